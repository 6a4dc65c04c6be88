"""An ordinary filter made of a program, and the programs that this process has started."""

import atexit
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from inspect import Parameter, Signature
from pathlib import Path
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np

from filterbench.models.numerics.arrays import Array
from filterbench.models.problem import Problem
from filterbench.models.unsuitable import Unsuitable
from filterbench.spec.user_code.adapters import Adapter
from filterbench.spec.user_code.programs.command import Command, program_name
from filterbench.spec.user_code.programs.connection import Connection, Message
from filterbench.spec.user_code.programs.faults import ProgramFault
from filterbench.spec.user_code.programs.questions import answer
from filterbench.spec.user_code.programs.replies import OUTPUTS, read_state

_adapters: dict[tuple[str, Path], type["Program"]] = {}
_users: list[object] = []
"""One item for each call that is inside `stopping_programs`."""


class Program(Adapter):
    """Each object is one instance of the filter, inside a process that the whole class shares."""

    command: ClassVar[Command]
    defaults: ClassVar[dict[str, Any]] = {}
    connection: ClassVar[Connection | None] = None
    startup_fault: ClassVar[ProgramFault | None] = None
    """It is raised only when an instance is made, so that it fails just this filter's entries."""
    stage_names: ClassVar = {"__init__": "new"}

    def __init__(self, problem: Problem, rng: np.random.Generator, /, **parameters: Any) -> None:
        self._connection = self.connect()
        self._id = self._connection.new_id()
        weakref.finalize(self, self._connection.release, self._id)
        self._read = partial(read_state, size=problem.size)
        self._answer = partial(answer, problem, rng)
        # Apart from `rng`, so that its questions get the draws that a Python filter would get.
        self._seeds = np.random.Generator(rng.bit_generator.jumped())  # type: ignore[attr-defined]
        self._run("new", size=problem.size, parameters=self.defaults | parameters)

    def predict(self) -> None:
        self._run("predict")

    def update(self, observation: Array) -> None:
        self._run("update", observation=observation.tolist())

    def _run(self, name: str, **keys: Any) -> None:
        seed = int(self._seeds.integers(1, 2**31))
        command: Message = {"command": name, "id": self._id, "seed": seed, **keys}
        state = self._connection.request(command, self._read, self._answer)
        vars(self).update(dict.fromkeys(OUTPUTS) | state)

    @classmethod
    def connect(cls) -> Connection:
        """The running program. One that was stopped is started again."""
        if cls.startup_fault:
            raise type(cls.startup_fault)(str(cls.startup_fault))
        if cls.connection is None or cls.connection.child.is_stopped:
            cls.connection = Connection(cls.command)
        return cls.connection


def program_filter(reference: str) -> type[Program]:
    """The class of the filter `cmd:COMMAND LINE`, with the parameters and traits of its hello.

    Raises:
        ValueError: The command line cannot be split into arguments.
    """
    command = Command.of(reference, Path.cwd())
    key = str(command), command.folder
    if key not in _adapters:
        attributes = {"command": command} | _from_hello(command)
        _adapters[key] = type(program_name(command), (Program,), attributes)
    return _adapters[key]


def _from_hello(command: Command) -> dict[str, Any]:
    leading = [Parameter(name, Parameter.POSITIONAL_ONLY) for name in ("problem", "rng")]
    try:
        connection = Connection(command)
    except (ProgramFault, Unsuitable) as error:
        anything = Parameter("parameters", Parameter.VAR_KEYWORD)
        return {
            "startup_fault": error,
            "source": SimpleNamespace(),
            "__signature__": Signature([*leading, anything]),
        }
    defaults = connection.hello.parameters
    own = [Parameter(key, Parameter.KEYWORD_ONLY, default=v) for key, v in defaults.items()]
    return {
        "connection": connection,
        "defaults": defaults,
        "source": SimpleNamespace(**connection.hello.traits),
        "__signature__": Signature([*leading, *own]),
    }


@atexit.register
def stop_programs() -> None:
    for adapter in _adapters.values():
        if adapter.connection:
            adapter.connection.child.stop()


def forget_programs() -> None:
    """Make the next load start each program again, since it may have been rebuilt."""
    stop_programs()
    _adapters.clear()


@contextmanager
def stopping_programs() -> Iterator[None]:
    """Around a public function, so that no program is left running when it returns."""
    _users.append(None)
    try:
        yield
    finally:
        _users.pop()
        if not _users:
            stop_programs()
