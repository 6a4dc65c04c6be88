"""Expanding and validating an experiment's tables, to give its settings, claims and figures."""

from collections.abc import Iterable, Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, TypeVar

from filterbench.errors import suggest
from filterbench.models.parameters import BadKey
from filterbench.spec.reading.grids import (
    MAX_EXPANSION,
    Keys,
    Variant,
    expand,
    how_to_use,
    merge_tables,
)
from filterbench.spec.reading.overrides import (
    Overrides,
    apply_overrides,
    flattening_warnings,
    overrides_by_name,
)
from filterbench.spec.schema.base import Section
from filterbench.spec.schema.claims import Claim, Measurement, role_of
from filterbench.spec.schema.experiment import (
    FILE_FORMAT,
    SYSTEM_KEYS,
    Experiment,
    Header,
    Setting,
    full_name,
)
from filterbench.spec.schema.figures import DEFAULT_FIGURES, Figure
from filterbench.spec.schema.legacy import upgrade_keys
from filterbench.spec.schema.sections import Bound, Lyapunov
from filterbench.spec.schema.validation import validate
from filterbench.spec.user_code.references import resolve_reference, resolve_references

SETTING_KEYS = (*SYSTEM_KEYS, "run", "metrics", "data", "entries", "diagnostics")
ENTRY_KEYS = {"filter", "only", "grid", "tune"}
_TOP_KEYS = (*Header.model_fields, *SETTING_KEYS, "settings", "claims", "measurements", "figures")
_DIAGNOSTIC_KEYS = {*Lyapunov.model_fields, *Bound.model_fields}
_Table = TypeVar("_Table", bound=Section)


def experiment_tables(document: Keys, folder: Path, overrides: Overrides) -> Keys:
    """The fields of an `Experiment`. Paths in the `document` are relative to the `folder`."""
    version = document.get("format_version")
    if isinstance(version, int) and version > FILE_FORMAT:
        raise BadKey("format_version", f"{version} is newer than this release; upgrade filterbench")
    _refuse_unknown(document, _TOP_KEYS, "")
    _refuse_unknown([key.partition(".")[0] for key in overrides], _TOP_KEYS, "")
    heading = {key: document[key] for key in Header.model_fields if key in document}
    header = validate(
        Header, apply_overrides(heading, _overrides_for(Header.model_fields, overrides))
    )
    reader = _Reader(document, folder, overrides)
    settings = reader.settings()
    claims = reader.named_tables(
        "claims", Claim, _with_default_statements(document.get("claims", {}))
    )
    measurements = reader.named_tables(
        "measurements", Measurement, document.get("measurements", {})
    )
    figures = reader.named_tables("figures", Figure, document.get("figures", {}))
    return header.model_dump() | {
        "settings": settings,
        "claims": claims,
        "measurements": measurements,
        "figures": figures if "figures" in document else DEFAULT_FIGURES,
        "warnings": reader.warnings(figures.values()) + _idle_limits(settings, claims, overrides),
    }


class _Reader:
    def __init__(self, document: Keys, folder: Path, overrides: Overrides) -> None:
        self._document, self._folder, self._overrides = document, folder, overrides
        self._expanded: list[Variant] = []
        self._variants = self._expand(
            document.get("settings") or {"": {}}, "settings", SETTING_KEYS
        )
        self._names = [variant.name for variant in self._variants]

    def _expand(self, tables: Any, section: str, keys: Iterable[str] | None) -> list[Variant]:
        found = list(expand(tables, section, None if keys is None else set(keys)))
        self._expanded += found
        return found

    def settings(self) -> dict[str, Setting]:
        base = {key: self._document[key] for key in SETTING_KEYS if key in self._document}
        own_overrides = overrides_by_name("settings", self._overrides, self._names)
        settings: dict[str, Setting] = {}
        for variant in self._variants:
            name, own = variant.name, own_overrides.get(variant.name, {})
            given = [*variant.body, *(key.partition(".")[0] for key in own)]
            _refuse_unknown(given, (*SETTING_KEYS, "description"), f"settings.{name}.")
            changes = _overrides_for(SETTING_KEYS, self._overrides) | own
            # Overrides of entries wait until the grids are expanded.
            changes = {key: changes[key] for key in changes if not key.startswith("entries.")}
            try:
                table = upgrade_keys(apply_overrides(merge_tables(base, variant.body), changes))
                settings[name] = self._setting(table | {"variables": variant.variables}, name)
            except BadKey as error:
                if not name:
                    raise
                raise BadKey(f"in setting {name!r}", str(error)) from None
            if sum(len(setting.entries) for setting in settings.values()) > MAX_EXPANSION:
                raise BadKey(
                    "settings", f"hold over {MAX_EXPANSION:,} entries, the limit; thin the grids"
                )
        # Settings may differ in nothing but the entries that `only` gives them.
        parts = [(*setting.entries, *setting.diagnostics) for setting in settings.values()]
        _refuse_duplicates(self._variants, parts)
        _override_entries(settings, self._overrides)
        for name, own in own_overrides.items():
            _override_entries({name: settings[name]}, own)
        return settings

    def _setting(self, table: Keys, name: str) -> Setting:
        entries = {}
        for entry in self._expand(table.get("entries", {}), "entries", None):
            key, body = f"entries.{entry.name}", entry.body
            if not self._applies_to_setting(body, key, name):
                continue
            if not (isinstance(body.get("filter"), str) or callable(body.get("filter"))):
                raise BadKey(f"{key}.filter", 'is missing; add it, as in filter = "etkf"')
            entries[entry.name] = {
                "filter": resolve_reference(body["filter"], self._folder),
                "tune": body.get("tune", {}),
                **_parameters_and_assumptions(body),
            }
        variants = self._expand(table.get("diagnostics", {}), "diagnostics", _DIAGNOSTIC_KEYS)
        _refuse_duplicates(variants)
        diagnostics = {
            each.name: each.body
            for each in variants
            if self._applies_to_setting(each.body, f"diagnostics.{each.name}", name)
        }
        if shared := sorted(entries.keys() & diagnostics.keys()):
            raise BadKey(f"diagnostics.{shared[0]}", "has the name of an entry; rename one")
        with_references = {key: table[key] for key in (*SYSTEM_KEYS, "metrics") if key in table}
        parts = {"entries": entries, "diagnostics": diagnostics}
        return validate(Setting, table | resolve_references(with_references, self._folder) | parts)

    def _applies_to_setting(self, body: Keys, key: str, setting: str) -> bool:
        patterns = body.get("only", ["*"])
        if not isinstance(patterns, list) or not all(isinstance(p, str) for p in patterns):
            raise BadKey(f"{key}.only", 'must be a list of settings, as in ["n40", "sigma-*"]')
        for pattern in patterns:
            if not any(fnmatchcase(other, pattern) for other in self._names):
                hint = suggest(pattern, self._names)
                raise BadKey(f"{key}.only", f"{pattern!r} is no setting; {hint}")
        return any(fnmatchcase(setting, pattern) for pattern in patterns)

    def named_tables(self, section: str, kind: type[_Table], tables: Any) -> dict[str, _Table]:
        """The claims, the measurements or the figures."""
        variants = self._expand(tables, section, kind.model_fields)
        _refuse_duplicates(variants)
        changes = overrides_by_name(
            section, self._overrides, [variant.name for variant in variants]
        )
        return {
            name: validate(kind, apply_overrides(body, changes.get(name, {})), f"{section}.{name}")
            for name, body, *_ in variants
        }

    def warnings(self, figures: Iterable[Figure]) -> list[str]:
        """Warn of keys, grid variables and overrides that do less than they appear to."""
        axes = {axis for figure in figures for axis in (figure.x, figure.y)}
        found = flattening_warnings(
            _overrides_for(SETTING_KEYS, self._overrides), {v.name: v.body for v in self._variants}
        )
        for name, table in self._document.get("claims", {}).items():
            if "statement" in table and role_of(table) in ("peer", "check"):
                found.append(
                    f"claims.{name}.statement has no effect, as only a paper's claims are counted "
                    'as statements; add role = "paper".'
                )
        for variant in self._expanded:
            # A label may stand for the variables that do the work, as σ does for a variance.
            all_are_labels = len(variant.labels) == len(variant.variables)
            for label in variant.labels:
                if all_are_labels or (label not in variant.placeholders and label not in axes):
                    key = f"{variant.key}.grid.{label}"
                    found.append(f"{key} changes nothing but a name; {how_to_use(label)}.")
        return list(dict.fromkeys(found))


def _idle_limits(
    settings: Mapping[str, Setting], claims: Mapping[str, Claim], overrides: Overrides
) -> list[str]:
    """Warn of a `max_replicates` in the run without claims, or in a claim without the run's."""
    doubles = any(setting.run.max_replicates for setting in settings.values())
    if doubles and not claims:
        return [
            "run.max_replicates has no effect, as only claims ask for more replicates; add a "
            "claim, or set run.replicates."
        ]
    if doubles or any(key.endswith("run.replicates") for key in overrides):
        return []
    return [
        f"claims.{name}.max_replicates has no effect without run.max_replicates; add that."
        for name, claim in claims.items()
        if claim.max_replicates
    ]


def _overrides_for(keys: Iterable[str], overrides: Overrides) -> Keys:
    known = set(keys)
    return {key: value for key, value in overrides.items() if key.partition(".")[0] in known}


def _refuse_duplicates(variants: Sequence[Variant], traits: Sequence[object] | None = None) -> None:
    """Refuse a grid that gives the same table twice. `traits` tell equal tables apart."""
    first_of: dict[object, Variant] = {}
    for variant, trait in zip(variants, traits or [None] * len(variants), strict=True):
        first = first_of.setdefault((variant.key, variant.content, trait), variant)
        differing = [
            name for name, value in variant.variables.items() if first.variables.get(name) != value
        ]
        if differing:
            raise BadKey(
                f"{variant.key}.grid.{differing[0]}",
                f"is not used, so {first.name!r} and {variant.name!r} would be the same; "
                + how_to_use(differing[0]),
            )


def _with_default_statements(tables: Any) -> Any:
    """The claims of a grid test one statement, which by default is named after their table."""
    if not isinstance(tables, dict):
        return tables
    return {
        name: {"statement": name.translate(str.maketrans("{}", "()"))} | table
        if isinstance(table, dict) and "grid" in table
        else table
        for name, table in tables.items()
    }


def _refuse_unknown(given: Iterable[str], known: Sequence[str], prefix: str) -> None:
    for key in given:
        if key not in known:
            raise BadKey(prefix + key, f"unknown key; {suggest(key, known)}")


def _parameters_and_assumptions(body: Keys) -> Keys:
    """An `assumes` that is no table is a parameter of a user's filter."""
    parameters = {key: value for key, value in body.items() if key not in ENTRY_KEYS}
    assumes = parameters.pop("assumes") if isinstance(body.get("assumes"), dict) else {}
    return {"parameters": parameters, "assumes": assumes}


def _override_entries(settings: dict[str, Setting], overrides: Overrides) -> None:
    """An entry's own name means it in every setting, and its full name in one."""
    places: dict[str, list[tuple[Setting, str]]] = {}
    for setting_name, setting in settings.items():
        for own in setting.entries:
            for name in {own, full_name(setting_name, own)}:
                places.setdefault(name, []).append((setting, own))
    for name, changes in overrides_by_name("entries", overrides, places).items():
        for setting, own in places[name]:
            entry = setting.entries[own]
            plain = {key: v for key, v in changes.items() if not key.startswith("assumes.")}
            update = _parameters_and_assumptions(entry.parameters | plain)
            assumed = {key.partition(".")[2]: changes[key] for key in changes.keys() - plain.keys()}
            update["assumes"] = dict(entry.assumes) | update["assumes"] | assumed
            if "filter" in changes:
                update["filter"] = resolve_reference(changes["filter"], Path.cwd())
            setting.entries[own] = entry.replace(**update)


def require_known_names(experiment: Experiment) -> None:
    """Refuse a claim or a figure that names no entry."""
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
