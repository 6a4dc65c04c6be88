"""From a TOML file to an `Experiment`. Nothing is imported or run here."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from filterbench.errors import InputError, suggest
from filterbench.files.text import read_text
from filterbench.models.parameters import BadKey
from filterbench.spec.reading.document import ENTRY_KEYS, experiment_tables, require_known_names
from filterbench.spec.reading.grids import Keys
from filterbench.spec.schema.base import plain_numbers
from filterbench.spec.schema.experiment import Experiment

MAX_FILE_BYTES = 5_000_000
SHIPPED = Path(__file__).parents[2] / "experiments"
_NAMED_BY_USERS = {"settings", "entries", "diagnostics", "claims", "figures", "groups", "windows"}
_NAMED_BY_USERS |= {"measurements", "estimate", "parameters"}
_KEYWORDS = {"kind", "scheme", "noise_at", "indices", "law", "origin", "statistic", "compare"}
_KEYWORDS |= {"expected", "tags", "role", "spacing"}


def find(names: Iterable[str | Path | Experiment]) -> list[Path | Experiment]:
    """Resolve names of shipped experiments, prefixes of those, and paths, to files.

    A full name means that experiment alone. A prefix leaves out the slow experiments, unless it
    matches no others. No names at all mean every shipped experiment that is not slow.

    Returns:
        The files, without repeats. An `Experiment` passes through.

    Raises:
        InputError: A name matches nothing, or two experiments have the same name.
    """
    shipped = {path.stem: path for path in sorted(SHIPPED.glob("*.toml"))}
    found: list[Path | Experiment] = []
    for name in list(names) or [""]:
        if isinstance(name, Experiment):
            found.append(name)
            continue
        path = Path(name)
        matches = [file for stem, file in shipped.items() if stem.startswith(str(name).lower())]
        if (
            isinstance(name, Path)
            or path.suffix.lower() == ".toml"
            or (not matches and path.is_file())
        ):
            found.append(path)
        elif name.lower() in shipped:
            found.append(shipped[name.lower()])
        elif matches:
            quick = [file for file in matches if not _is_slow(file)]
            found += quick or matches
        else:
            hint = suggest(name, shipped)
            raise InputError(f"no experiment begins with {name!r}, and no such file; {hint}")
    by_name: dict[str, Path | Experiment] = {}
    for each in found:
        stem = each.stem if isinstance(each, Path) else each.name
        other = by_name.setdefault(stem, each)
        if isinstance(each, Path) and isinstance(other, Path):
            if other.resolve() != each.resolve():
                raise InputError(f"{each} and {other} would both be named {stem!r}; rename one")
        elif other is not each:
            raise InputError(f"two experiments are named {stem!r}; give one another name")
    return list(by_name.values())


def read_experiment(
    source: Path | Experiment, overrides: Mapping[str, Any] | None = None
) -> Experiment:
    """Read and validate an experiment, without importing the code that it names.

    Args:
        source: A TOML file, or an experiment that `filterbench.experiment` made.
        overrides: Values by dotted key, such as {"run.cycles": 100}, which replace the source's.

    Raises:
        InputError: With the file, the key and the remedy.
    """
    if isinstance(source, Experiment):
        return from_document(source.document, source.name, None, overrides)
    return from_document(parse_file(source), source.stem, source, overrides)


def from_document(
    document: Keys,
    name: str,
    path: Path | None,
    overrides: Mapping[str, Any] | None = None,
    folder: Path | None = None,
) -> Experiment:
    """Validate parsed tables. `path` is their file, or None if they were written in Python.

    Paths to code start from the `folder`, which by default is the file's.
    """
    where = str(path or f"experiment {name!r}")
    try:
        folder = folder or (path.parent if path else Path.cwd())
        changes = plain_numbers(overrides or {})
        tables = experiment_tables(_fold_case(document), folder, changes)
        experiment = Experiment(**tables, name=name, path=where, document={} if path else document)
        require_known_names(experiment)
    except BadKey as error:
        raise InputError(f"{where}: {error}") from None
    return experiment


def _is_slow(path: Path) -> bool:
    return "slow" in parse_file(path).get("tags", [])


def parse_file(path: Path) -> Keys:
    text = read_text(path, MAX_FILE_BYTES)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: its brackets are nested too deeply; check them") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        remedy = "write key = value, with text in straight quotes, true or false in lower case"
        if re.search(r"=\s*-?\d+,\d", line):
            remedy = "write decimals with a point"
        shown = f" in {line[:80]!r}" if line else ""
        raise InputError(f"{path}: not valid TOML: {error}{shown}; {remedy}") from None


def _fold_case(value: Any, parent: str = "") -> Any:
    """Our own keys and keywords in lower case. Names that users chose keep theirs."""
    if isinstance(value, list):
        return [_fold_case(item, parent) for item in value]
    if not isinstance(value, dict):
        return value.strip().lower() if parent in _KEYWORDS and isinstance(value, str) else value
    if parent in _NAMED_BY_USERS:
        return {name: _fold_case(item, f"one of {parent}") for name, item in value.items()}
    result = {}
    for key, item in value.items():
        lower = key.lower()
        if parent == "one of entries" and lower not in ENTRY_KEYS:
            result[key] = item
        elif lower in result:
            raise BadKey(key, "stands twice, in different letter case; keep one")
        else:
            result[lower] = item if lower in {"grid", "tune"} else _fold_case(item, lower)
    return result
