"""From a TOML file to an `Experiment`. Nothing is imported or run here."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from filterbench.errors import InputError, suggest
from filterbench.files.text import read_text
from filterbench.models.parameters import BadKey
from filterbench.spec.claims import Claim, Measurement
from filterbench.spec.experiment import FILE_FORMAT, SYSTEM_KEYS, Experiment, Header, Setting
from filterbench.spec.figures import DEFAULT_FIGURES, Figure
from filterbench.spec.grids import MAX_EXPANSION, Keys, expand, merged
from filterbench.spec.legacy import upgraded
from filterbench.spec.messages import validated
from filterbench.spec.tables import plain_numbers

MAX_FILE_BYTES = 5_000_000
SHIPPED = Path(__file__).parent.parent / "experiments"
SETTING_KEYS = (*SYSTEM_KEYS, "run", "metrics", "data", "entries", "diagnostics")
_TOP_KEYS = (*Header.model_fields, *SETTING_KEYS, "settings", "claims", "measurements", "figures")
_NAMED_BY_USERS = {"settings", "entries", "diagnostics", "claims", "figures", "groups", "windows"}
_NAMED_BY_USERS |= {"measurements", "estimate", "parameters"}
_KEYWORDS = {"kind", "scheme", "noise_at", "indices", "law", "origin", "statistic", "compare"}
_KEYWORDS |= {"expected", "tags", "role", "spacing"}
_ENTRY_KEYS = {"filter", "only", "grid", "tune"}


def find(names: Iterable[str | Path | Experiment]) -> list[Path | Experiment]:
    """The files that prefixes and paths stand for; with none, all shipped ones that are not slow.

    A whole name means that experiment alone. A prefix leaves out slow ones, if it matches others.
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
    """`overrides` maps dotted keys, such as "run.cycles", to values for every setting."""
    if isinstance(source, Experiment):
        return from_document(source.document, source.name, None, overrides)
    return from_document(_parse(source), source.stem, source, overrides)


def from_document(
    document: Keys, name: str, path: Path | None, overrides: Mapping[str, Any] | None = None
) -> Experiment:
    """Without a `path`, the document was written in Python."""
    where = str(path or f"experiment {name!r}")
    try:
        folder = path.parent if path else Path.cwd()
        tables = _tables(_in_lower_case(document), folder, plain_numbers(overrides or {}))
        experiment = Experiment(**tables, name=name, path=where, document={} if path else document)
        _check_names(experiment)
    except BadKey as error:
        raise InputError(f"{where}: {error}") from None
    return experiment


def resolve_reference(reference: Any, folder: Path) -> Any:
    """Make the path in `file.py:name` absolute, so that workers find it from anywhere."""
    if not isinstance(reference, str):
        return reference
    location, colon, name = reference.strip().rpartition(":")
    if not location.lower().endswith(".py"):
        return reference.strip()
    return f"{(folder / Path(location.replace(chr(92), '/')).expanduser()).resolve()}{colon}{name}"


def _is_slow(path: Path) -> bool:
    return "slow" in _parse(path).get("tags", [])


def _parse(path: Path) -> Keys:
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


def _in_lower_case(value: Any, parent: str = "") -> Any:
    """Our own keys and keywords in lower case. Names that users chose keep theirs."""
    if isinstance(value, list):
        return [_in_lower_case(item, parent) for item in value]
    if not isinstance(value, dict):
        return value.strip().lower() if parent in _KEYWORDS and isinstance(value, str) else value
    if parent in _NAMED_BY_USERS:
        return {name: _in_lower_case(item, f"one of {parent}") for name, item in value.items()}
    result = {}
    for key, item in value.items():
        lower = key.lower()
        if parent == "one of entries" and lower not in _ENTRY_KEYS:
            result[key] = item
        elif lower in result:
            raise BadKey(key, "stands twice, in different letter case; keep one")
        else:
            result[lower] = item if lower in {"grid", "tune"} else _in_lower_case(item, lower)
    return result


def _tables(document: Keys, folder: Path, overrides: Mapping[str, Any]) -> Keys:
    if isinstance(version := document.get("format_version"), int) and version > FILE_FORMAT:
        raise BadKey("format_version", f"{version} is newer than this release; upgrade filterbench")
    _refuse_unknown(document, _TOP_KEYS, "")
    header = validated(Header, {k: v for k, v in document.items() if k in Header.model_fields})
    base = {key: document[key] for key in SETTING_KEYS if key in document}
    variants = list(expand(document.get("settings") or {"": {}}, "settings"))
    settings: dict[str, Setting] = {}
    for name, changes, variables, _ in variants:
        _refuse_unknown(changes, (*SETTING_KEYS, "description"), f"settings.{name}.")
        try:
            table = upgraded(_overridden(merged(base, changes), overrides)) | {
                "variables": variables
            }
            settings[name] = _setting(table, name, [v[0] for v in variants], folder)
        except BadKey as error:
            raise BadKey(f"in setting {name!r}", str(error)) if name else error from None
        if sum(len(setting.entries) for setting in settings.values()) > MAX_EXPANSION:
            raise BadKey(
                "settings", f"hold over {MAX_EXPANSION:,} entries, the limit; thin the grids"
            )
    _override_entries(settings, overrides)
    claims = {
        name: validated(Claim, body, f"claims.{name}")
        for name, body, *_ in expand(_with_statements(document.get("claims", {})), "claims")
    }
    measurements = {
        name: validated(Measurement, body, f"measurements.{name}")
        for name, body, *_ in expand(document.get("measurements", {}), "measurements")
    }
    figures = {
        name: validated(Figure, body, f"figures.{name}")
        for name, body, *_ in expand(document.get("figures", {}), "figures")
    }
    return header.model_dump() | {
        "settings": settings,
        "claims": claims,
        "measurements": measurements,
        "figures": figures if "figures" in document else DEFAULT_FIGURES,
    }


def _with_statements(tables: Any) -> Any:
    """The claims of a grid test one statement, which by default is named after their table."""
    if not isinstance(tables, dict):
        return tables
    return {
        name: {"statement": name.translate(str.maketrans("{}", "()"))} | table
        if isinstance(table, dict) and "grid" in table
        else table
        for name, table in tables.items()
    }


def _refuse_unknown(table: Keys, known: Iterable[str], prefix: str) -> None:
    for key in table:
        if key not in known:
            raise BadKey(prefix + key, f"unknown key; {suggest(key, known)}")


def _overridden(table: Keys, overrides: Mapping[str, Any]) -> Keys:
    run = table.get("run")
    cycles = overrides.get("run.cycles")
    if isinstance(run, dict) and isinstance(cycles, int):
        burn_in, original = run.get("burn_in"), run.get("cycles")
        if isinstance(burn_in, int) and isinstance(original, int) and cycles <= burn_in < original:
            table = merged(table, {"run": {"burn_in": burn_in * max(cycles, 0) // original}})
    for key, value in overrides.items():
        if key.startswith("entries."):
            continue  # these wait until the grids are expanded
        for step in reversed(key.split(".")):
            value = {step: value}
        table = merged(table, value)
    return table


def _override_entries(settings: dict[str, Setting], overrides: Mapping[str, Any]) -> None:
    for key, value in overrides.items():
        if key.startswith("entries."):
            name, _, parameter = key.removeprefix("entries.").rpartition(".")  # names hold dots
            owners = [setting.entries for setting in settings.values() if name in setting.entries]
            if not owners:
                known = {entry for setting in settings.values() for entry in setting.entries}
                raise BadKey(key, f"{name!r} is no entry; {suggest(name, sorted(known))}")
            for entries in owners:
                change: Keys = {"parameters": entries[name].parameters | {parameter: value}}
                if parameter == "filter":
                    change = {"filter": resolve_reference(value, Path.cwd())}
                entries[name] = entries[name].model_copy(update=change)


def _setting(table: Keys, name: str, all_settings: list[str], folder: Path) -> Setting:
    def applies(body: Keys, key: str) -> bool:
        patterns = body.get("only", ["*"])
        if not isinstance(patterns, list) or not all(isinstance(p, str) for p in patterns):
            raise BadKey(f"{key}.only", 'must be a list of settings, as in ["n40", "sigma-*"]')
        for pattern in patterns:
            if not any(fnmatchcase(other, pattern) for other in all_settings):
                raise BadKey(
                    f"{key}.only", f"{pattern!r} is no setting; {suggest(pattern, all_settings)}"
                )
        return any(fnmatchcase(name, pattern) for pattern in patterns)

    entries = {}
    for entry, body, _, unused in expand(table.get("entries", {}), "entries"):
        if not applies(body, f"entries.{entry}"):
            continue
        body = unused | body  # a grid's variable that fills in nothing else is a key
        if not (isinstance(body.get("filter"), str) or callable(body.get("filter"))):
            raise BadKey(f"entries.{entry}.filter", 'is missing; add it, as in filter = "etkf"')
        parameters = {key: value for key, value in body.items() if key not in _ENTRY_KEYS}
        entries[entry] = {
            "filter": resolve_reference(body["filter"], folder),
            "parameters": parameters,
            "tune": body.get("tune", {}),
        }
    diagnostics = {
        key: body
        for key, body, *_ in expand(table.get("diagnostics", {}), "diagnostics")
        if applies(body, f"diagnostics.{key}")
    }
    for key in entries.keys() & diagnostics.keys():
        raise BadKey(f"diagnostics.{key}", "has the name of an entry; rename one")
    naming_code = {key: table[key] for key in (*SYSTEM_KEYS, "metrics") if key in table}
    parts = {"entries": entries, "diagnostics": diagnostics}
    return validated(Setting, table | _with_references(naming_code, folder) | parts)


def _with_references(value: Any, folder: Path) -> Any:
    if isinstance(value, dict):
        return {name: _with_references(item, folder) for name, item in value.items()}
    if isinstance(value, list):
        return [_with_references(item, folder) for item in value]
    return resolve_reference(value, folder)


def _check_names(experiment: Experiment) -> None:
    names = [name for name, _, _ in experiment.parts()]
    for name, claim in experiment.tested():
        keys = "entry", "versus", "baselines", "baselines"
        for key, entry in zip(keys, claim.entries, strict=False):
            if entry not in names:
                raise BadKey(f"{name}.{key}", f"{entry!r} is no entry; {suggest(entry, names)}")
    for name, figure in experiment.figures.items():
        if figure.entries != ["*"] and not any(map(figure.shows, names)):
            raise BadKey(
                f"figures.{name}.entries",
                f"match nothing; {suggest(figure.entries[0] if figure.entries else '', names)}",
            )
