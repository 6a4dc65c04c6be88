"""dataset.json, which says what an exported set holds and which experiment it belongs to."""

import hashlib
import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ValidationError

from filterbench.errors import InputError, suggest
from filterbench.files.text import read_text
from filterbench.models.numerics.arrays import Array
from filterbench.models.problem import Problem
from filterbench.models.system import System
from filterbench.models.unsuitable import Unsuitable
from filterbench.spec.reading.files import from_document, parse_file, read_experiment
from filterbench.spec.schema.experiment import SYSTEM_KEYS, Experiment, Setting, plain

FILE, EXPERIMENT_FILE = "dataset.json", "experiment.toml"
_MOST_BYTES = 50_000_000
_MOST_DESCRIBED = 200  # variables or observations, above which no matrix is written out


class Split(BaseModel):
    """The test, the training or the validation runs."""

    runs: int
    cycles: int
    digests: dict[str, str]
    """By array: the SHA-256 of its bytes, as little-endian float64 in C order."""


class Description(BaseModel):
    format_version: Literal[1] = 1
    digest: str
    """Of the test set as a whole."""
    experiment: str
    setting: str
    code_folder: str | None
    """Where the experiment's relative paths start, from this folder. None if it had no file."""
    overrides: dict[str, Any]
    seed: int
    burn_in: int
    splits: dict[str, Split]
    system: dict[str, Any]
    """The experiment's tables that state the system, without their defaults."""
    first_cycle: dict[str, Any]
    """What a filter is told of the first cycle, as plain numbers."""

    @classmethod
    def read(cls, folder: Path) -> "Description":
        if not (folder / FILE).is_file():
            raise InputError(f"{folder}: has no {FILE}; name a folder that `export` wrote")
        try:
            return cls.model_validate_json(read_text(folder / FILE, _MOST_BYTES))
        except ValidationError as error:
            first = error.errors()[0]
            where = ".".join(map(str, first["loc"])) or "its text"
            raise InputError(
                f"{folder / FILE}: {where}: {first['msg']}; export the set again, or if a later "
                "release wrote it, upgrade filterbench"
            ) from None

    def experiment_in(self, folder: Path, given: str | Path | Experiment | None) -> Experiment:
        """The set's copy of the experiment, or the `given` one, if it states the same system."""
        if given is not None:
            found = read_experiment(
                given if isinstance(given, Experiment) else Path(given), self.overrides
            )
        elif self.code_folder is None:
            raise InputError(
                f"{folder}: its experiment was made in Python; pass it as `experiment`"
            )
        else:
            path, code = folder / EXPERIMENT_FILE, (folder / self.code_folder).resolve()
            where = code if code.is_dir() else folder
            found = from_document(parse_file(path), self.experiment, path, self.overrides, where)
        if self.setting not in found.settings:
            hint = suggest(self.setting, found.settings)
            raise InputError(f"{found.path}: lacks the set's setting {self.setting!r}; {hint}")
        stated = system_tables(found.settings[self.setting])
        if changed := [key for key in SYSTEM_KEYS if stated.get(key) != self.system.get(key)]:
            raise InputError(
                f"{found.path}: [{changed[0]}] differs from the one that made {folder}; restore it "
                f"from {FILE}, or export the set again"
            )
        return found


def relative_folder(code: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(code.resolve(), folder.resolve())).as_posix()
    except ValueError:  # it lies on another drive
        return code.resolve().as_posix()


def system_tables(setting: Setting) -> dict[str, Any]:
    """References to code lose their folders, so that a set can move to another machine."""

    def portable(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: portable(item) for key, item in value.items()}
        if isinstance(value, list):
            return [portable(item) for item in value]
        return re.sub(r"^.*[/\\](?=.*\.py:)", "", value) if isinstance(value, str) else value

    return portable(plain(setting.model_dump(include=set(SYSTEM_KEYS), exclude_defaults=True)))


def first_cycle(system: System) -> dict[str, Any]:
    """The sizes, and those matrices that the problem has, for readers in other languages."""
    problem, most = Problem(system), system.network.most_quantities
    found: dict[str, Any] = {"n": problem.size, "p": most, "dt": problem.dt}
    changes = system.dynamics_change or system.sensors_change or system.network.shift
    found["holds_in_every_cycle"] = not (changes or len(system.network.sensors) > 1)
    readers: dict[str, Callable[[], Array]] = {
        "initial_covariance": lambda: problem.initial_covariance,
        "F": lambda: problem.F,
        "drift": lambda: problem.step(problem.F @ np.zeros(problem.size)),
        "Q": lambda: problem.Q,
        "H": lambda: problem.H,
        "R": lambda: problem.R,
    }
    for name, read in readers.items() if max(problem.size, most) <= _MOST_DESCRIBED else ():
        with suppress(Unsuitable):
            found[name] = read().tolist()
    return found


def as_bytes(array: Array) -> bytes:
    return np.ascontiguousarray(array, dtype="<f8").tobytes()


def digest_of(digests: Mapping[str, str]) -> str:
    """One hash for several arrays, from theirs."""
    return hashlib.sha256(" ".join(digests[name] for name in sorted(digests)).encode()).hexdigest()
