"""The conversation with one running program: commands, its questions, and its replies."""

import threading
from collections.abc import Callable
from itertools import count
from typing import Any, TypeVar

from pydantic_core import to_json

from filterbench.models.unsuitable import Unsuitable
from filterbench.spec.user_code.programs.arrays import as_json
from filterbench.spec.user_code.programs.child import MAX_LINE_BYTES, Child
from filterbench.spec.user_code.programs.command import Command
from filterbench.spec.user_code.programs.faults import BadMessage, ProgramFault
from filterbench.spec.user_code.programs.replies import VERSION, Hello, parse
from filterbench.wording import one_line

Message = dict[str, Any]
_Result = TypeVar("_Result")


def _no_answer(question: Message) -> Any:
    raise BadMessage("asked a question, which it may do only in new, predict and update")


class Connection:
    """Starts a program and greets it. One that breaks the protocol is stopped."""

    def __init__(self, command: Command) -> None:
        self.child = Child(command)
        self._turns, self._ids, self._lock = count(1), count(1), threading.Lock()
        self._unused: list[int] = []
        try:
            self.hello = self.request({"command": "hello", "protocol": VERSION}, Hello.of)
        except (ProgramFault, Unsuitable):
            self.child.stop()
            raise

    def new_id(self) -> int:
        """The number for another instance. The program first drops those that are out of use."""
        if ids := [self._unused.pop() for _ in range(len(self._unused))]:
            self.request({"command": "drop", "ids": ids}, dict)
        return next(self._ids)

    def release(self, instance: int) -> None:
        """Only note it, since the garbage collector may call this in the middle of a command."""
        self._unused.append(instance)

    def request(
        self,
        command: Message,
        read: Callable[[Message], _Result],
        answer: Callable[[Message], Any] = _no_answer,
    ) -> _Result:
        """Send a command, `answer` the program's questions, and `read` its reply.

        Raises:
            Unsuitable: The program declines the problem, or asks for what that lacks.
            ProgramFault: It fails, or breaks the protocol.
        """
        with self._lock:
            if self.child.is_stopped:
                raise ProgramFault("the program was stopped after an earlier fault")
            try:
                reply, refusal = self._converse(command, answer)
                refusal = refusal or self._refusal_in(reply)
                if refusal is None:
                    return read(reply)
            except BadMessage as error:
                raise self.child.fault(str(error)) from None
            except BaseException:  # after Ctrl-C, for example, its next line would be a stale one
                self.child.stop(grace=0)
                raise
        raise refusal

    def _refusal_in(self, reply: Message) -> Exception | None:
        if "error" in reply:
            text = one_line(str(reply["error"]), 200).rstrip(". ")
            return ProgramFault(self.child.with_evidence(f"reports an error: {text}"))
        return Unsuitable(one_line(str(reply["decline"]), 200)) if "decline" in reply else None

    def _converse(
        self, command: Message, answer: Callable[[Message], Any]
    ) -> tuple[Message, Exception | None]:
        """The reply, and the exception that kept us from answering a question, if one did."""
        turn, refusal = next(self._turns), None
        self.child.begin_command()
        message = self._exchange({"turn": turn} | command)
        while "ask" in message:
            if refusal is None:
                try:
                    response = {"answer": as_json(answer(message))}
                except BadMessage:
                    raise
                except Exception as error:  # the problem lacks it, or a user's model raised
                    refusal, response = error, {"abort": str(error)}
            message = self._exchange(response)
        if message.pop("turn", None) != turn:
            raise BadMessage(
                f'must repeat "turn": {turn} in its reply, and reply just once to each command'
            )
        return message, refusal

    def _exchange(self, message: Message) -> Message:
        line = to_json(message, inf_nan_mode="null", fallback=_as_plain)
        if len(line) >= MAX_LINE_BYTES:
            raise BadMessage(f"needs a line of over {MAX_LINE_BYTES:,} bytes, which is the limit")
        return parse(self.child.exchange(line))


def _as_plain(value: Any) -> Any:
    """A parameter that was passed from Python may be one of NumPy's, or anything else."""
    if not hasattr(value, "tolist"):
        raise ValueError(f"a program's parameter cannot be a {type(value).__name__}")
    return value.tolist()
