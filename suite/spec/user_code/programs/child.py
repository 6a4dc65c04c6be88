"""A child process with which we exchange lines, and which cannot hang us or outlive us."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from subprocess import DEVNULL, PIPE

from filterbench.spec.user_code.programs import watchdog
from filterbench.spec.user_code.programs.command import Command
from filterbench.spec.user_code.programs.faults import NoReply, ProgramFault
from filterbench.spec.user_code.programs.transcript import Transcript
from filterbench.wording import one_line

MAX_LINE_BYTES = 64_000_000
PATIENCE_VARIABLE, USUAL_PATIENCE = "FILTERBENCH_REPLY_SECONDS", 30.0
_GRACE_SECONDS = 1.0  # for a program to end by itself
_SHOWN_LINE, _SHOWN_STDERR = 120, 300  # characters


class Child:
    """The program, in a process group of its own, so that all it starts can be stopped with it.

    Raises:
        ProgramFault: It cannot be started.
    """

    def __init__(self, command: Command) -> None:
        self._patience = self._time_left = _patience()
        self._due: float | None = None
        self._is_late = False
        self._sent = self._received = self._stderr = b""
        self._stopped = threading.Event()
        arguments, self._transcript = command.arguments, Transcript()
        try:
            self._process = subprocess.Popen(
                arguments,
                cwd=command.folder,
                stdin=PIPE,
                stdout=PIPE,
                stderr=PIPE,
                start_new_session=True,
            )
        except OSError as error:
            self._transcript.close()
            raise ProgramFault(
                f"the program cannot start: {error.filename}: {error.strerror}. Build or install "
                f"it, and write a file in {command.folder} as ./NAME. No shell reads the command"
            ) from None
        self.pid = self._process.pid
        assert self._process.stdin is not None
        assert self._process.stdout is not None
        self._input, self._output = self._process.stdin, self._process.stdout
        self._watchdog = subprocess.Popen(
            [sys.executable, "-I", "-S", watchdog.__file__, str(self.pid)],
            stdin=PIPE,
            stdout=DEVNULL,
            stderr=DEVNULL,
            start_new_session=True,
        )
        self._stderr_reader = threading.Thread(target=self._read_stderr, daemon=True)
        self._stderr_reader.start()
        threading.Thread(target=self._watch, daemon=True).start()

    @property
    def is_stopped(self) -> bool:
        return self._stopped.is_set()

    def begin_command(self) -> None:
        """Give it the whole time for a reply again. Our own time for answers does not count."""
        self._time_left = self._patience

    def exchange(self, line: bytes) -> bytes:
        """Send a line, and return the next one that the program writes.

        Raises:
            ProgramFault: It ends, takes too long or writes too much. It is then stopped.
        """
        self._sent, self._received = line, b""
        self._transcript.add(self.pid, b">", line)
        self._due = due = time.monotonic() + self._time_left
        with suppress(OSError):  # if it has ended, what it wrote before still tells why
            self._input.write(line + b"\n")
            self._input.flush()
        self._received = self._output.readline(MAX_LINE_BYTES + 1)
        self._due, self._time_left = None, due - time.monotonic()
        if self._received:
            self._transcript.add(self.pid, b"<", self._received)
        if len(self._received) > MAX_LINE_BYTES:
            raise self.fault(f"wrote a line of over {MAX_LINE_BYTES:,} bytes, which is the limit")
        if self._is_late or self._time_left < 0:
            raise self.fault(
                f"did not reply in {self._patience:g} s. End each message with a newline, and "
                f"flush stdout. If it is only slow, raise {PATIENCE_VARIABLE}",
                NoReply,
            )
        if not self._received:
            self.stop()
            raise self.fault(f"{_ending(self._process.returncode)} before it replied")
        return self._received

    def fault(self, what: str, kind: type[ProgramFault] = ProgramFault) -> ProgramFault:
        """Stop the program, and return the error that tells what it did."""
        self.stop(grace=0)
        return kind(self.with_evidence(what))

    def with_evidence(self, what: str) -> str:
        """What the program did, followed by the last exchange and the end of its stderr."""
        if not self.is_stopped:
            self._stderr_reader.join(0.02)  # time for it to read what came just before the reply
        parts = [f"the program {what}.", f"Last line to it: {_text(self._sent, _SHOWN_LINE)}"]
        if self._received:
            parts.append(f"Last line from it: {_text(self._received, _SHOWN_LINE)}")
        if stderr := one_line(self._stderr.decode(errors="replace")).strip():
            parts.append(f"Its stderr ends: {stderr[-_SHOWN_STDERR:]}")
        return "\n".join(parts)

    def stop(self, grace: float = _GRACE_SECONDS) -> None:
        """Close its input, give it `grace` seconds to end by itself, and kill what is left."""
        if self.is_stopped:
            return
        self._stopped.set()
        if grace:
            with suppress(OSError, subprocess.TimeoutExpired):
                self._input.close()
                self._process.wait(grace)
        watchdog.kill_group(self.pid)
        self._watchdog.kill()
        self._watchdog.communicate()
        self._process.wait()
        self._stderr_reader.join(_GRACE_SECONDS)
        for pipe in (self._input, self._output):
            with suppress(OSError):
                pipe.close()
        self._transcript.close()

    def _read_stderr(self) -> None:
        """Keep its end. A program would block on a pipe that nobody reads."""
        assert self._process.stderr is not None
        with self._process.stderr as stderr:
            while text := os.read(stderr.fileno(), 2**16):
                self._stderr = (self._stderr + text)[-4 * _SHOWN_STDERR :]
                self._transcript.add_stderr(self.pid, text)

    def _watch(self) -> None:
        """Kill the group if a reply is late or the program has ended, which ends a blocked read."""
        while not self._stopped.wait(0.1):
            due = self._due
            self._is_late = due is not None and time.monotonic() > due
            if self._is_late or self._process.poll() is not None:
                watchdog.kill_group(self.pid)
                return


def _patience() -> float:
    text = os.environ.get(PATIENCE_VARIABLE) or str(USUAL_PATIENCE)
    with suppress(ValueError):
        if float(text) > 0:
            return float(text)
    raise ValueError(f"{PATIENCE_VARIABLE} is {text!r}; give a positive number of seconds")


def _ending(status: int) -> str:
    if status >= 0:
        return f"ended with the exit status {status}"
    return f"was ended by signal {-status} ({signal.strsignal(-status)})"


def _text(line: bytes, limit: int) -> str:
    return one_line(line[: 4 * limit].decode(errors="replace").strip(), limit)
