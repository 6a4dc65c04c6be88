"""Finished tasks on disk, one file to a key, so that a rerun does only what is missing."""

import hashlib
import json
import logging
import tempfile
import uuid
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path

from filterbench.errors import InputError
from filterbench.files.faults import cause_of, remedy_for
from filterbench.files.locks import lock_at
from filterbench.twin.outcome import Outcome

_log = logging.getLogger("filterbench")


class Store:
    """A folder of finished tasks.

    If it cannot be written but its parent can, the run goes on with a warning.

    Args:
        folder: Where the files are kept.
        fresh: Whether to reuse nothing.
        resume: Whether to reuse outcomes of users' code too. That is not the default, as such
            code may read files that we do not know of.
        shared: Whether several processes split one run between them. Each key is then computed
            once, even if it fails, and nothing counts as reused.
    """

    def __init__(
        self, folder: Path, fresh: bool = False, resume: bool = False, shared: bool = False
    ) -> None:
        self._folder, self._fresh, self._resume, self._shared = folder, fresh, resume, shared
        self._computed: set[str] = set()  # two settings of one run may hold the same task
        self._stale: set[str] = set()  # keys whose files should have been removed
        self._has_warned = False
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            self._handle_write_error(error)

    def fetch(self, key: str, compute: Callable[[], Outcome]) -> Outcome:
        """The stored outcome, or else the computed one, which is then stored."""
        with lock_at(self._folder / f"{key}.lock") if self._shared else nullcontext():
            if outcome := self.read(key):
                return outcome
            outcome = compute()
            self._computed.add(key)
            if self._shared or not outcome.failed:  # a failure may have been bad luck
                self._write(key, outcome)
            return outcome

    def read(self, key: str) -> Outcome | None:
        """None if the file is missing or damaged."""
        if key in self._stale:
            return None
        try:
            checksum, _, body = (self._folder / f"{key}.json").read_bytes().partition(b"\n")
        except OSError:
            return None
        if checksum != _checksum(body):
            return None
        outcome = Outcome(**json.loads(body))
        return replace(outcome, reused=not self._shared and key not in self._computed)

    def prepare(self, key: str, users_code: bool) -> None:
        """Remove an outcome that this run may not reuse, so that resuming it cannot either."""
        if self._fresh or (users_code and not self._resume and not self._shared):
            try:
                (self._folder / f"{key}.json").unlink(missing_ok=True)
            except OSError as error:
                self._stale.add(key)
                self._handle_write_error(error)

    def _write(self, key: str, outcome: Outcome) -> None:
        body = json.dumps(vars(outcome)).encode()
        partial = self._folder / f"{uuid.uuid4().hex}.partial"
        try:
            partial.write_bytes(_checksum(body) + b"\n" + body)
            partial.replace(self._folder / f"{key}.json")
            self._stale.discard(key)
        except OSError as error:
            with suppress(OSError):
                partial.unlink()
            self._handle_write_error(error, len(body))

    def _handle_write_error(self, error: OSError, size: int = 1) -> None:
        """Warn once. But if the results would be lost too, stop now and not at the run's end."""
        if self._shared:
            raise _write_error(self._folder, error) from None
        try:
            with tempfile.TemporaryFile(dir=self._folder.parent) as trial:
                trial.write(bytes(size))
        except OSError as outer:
            raise _write_error(self._folder.parent, outer) from None
        if not self._has_warned:
            self._has_warned = True
            _log.warning(
                "warning: cannot write to %s (%s), so this run cannot be resumed; delete it",
                self._folder,
                cause_of(error),
            )


def _write_error(folder: Path, error: OSError) -> InputError:
    return InputError(
        f"cannot write to {folder}: {cause_of(error)}; {remedy_for(error)}. Finished work is kept, "
        "and --resume does only the rest"
    )


def _checksum(body: bytes) -> bytes:
    return f'"{hashlib.sha256(body).hexdigest()}"'.encode()
