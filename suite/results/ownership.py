"""Which files of a folder filterbench wrote. It replaces no others."""

import json
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Literal

from filterbench.errors import ResultsError
from filterbench.results.names import possible_reports

MANIFEST = ".filterbench-files"  # each file of ours, with its digest
Kind = Literal["run", "assimilation"]
TABLE_FILES: dict[Kind, tuple[str, ...]] = {
    "run": ("scores.csv", "claims.csv", "diagnostics.csv", "series.csv", "run.json"),
    "assimilation": ("estimates.csv", "scores.csv"),
}
_HOLDS = {"run": "the results of a run", "assimilation": "the results of `assimilate`"}


def read_manifest(folder: Path, manifest: str = MANIFEST) -> dict[str, str] | None:
    """The manifest, without any name that leads out of the folder."""
    try:
        found = dict(json.loads((folder / manifest).read_bytes()))
        return {name: str(found[name]) for name in found if _is_inside(name)}
    except (OSError, ValueError, TypeError):
        return None


def _is_inside(name: str) -> bool:
    return not Path(name).is_absolute() and ".." not in Path(name).parts


def kind_of(folder: Path) -> Kind | None:
    """Return which command's results the folder holds, if any."""
    names = read_manifest(folder)
    with suppress(OSError, ValueError, TypeError):
        if {"format_version", "experiments"} <= set(json.loads((folder / "run.json").read_bytes())):
            return "run"
    with suppress(OSError), (folder / "estimates.csv").open("rb") as file:
        if names is not None and ("estimates.csv" in names or file.read(11) == b"entry,time,"):
            return "assimilation"
    return "run" if names and "run.json" in names else None


def owned(folder: Path) -> dict[str, str | None]:
    """Return the folder's files that filterbench wrote, with their digests then, where known.

    An older manifest may leave out the tables, and a copied folder may have lost that hidden file.
    """
    kind, names = kind_of(folder), read_manifest(folder)
    found: dict[str, str | None] = dict.fromkeys(TABLE_FILES[kind] if kind else ())
    if names is None and kind == "run":
        found |= dict.fromkeys(_reports_of_record(folder))
    return {name: was for name, was in (found | (names or {})).items() if (folder / name).is_file()}


def _reports_of_record(folder: Path) -> list[str]:
    """The reports that the run in run.json can have written."""
    figures = {}
    with suppress(OSError, ValueError, TypeError, AttributeError):
        experiments = json.loads((folder / "run.json").read_bytes())["experiments"]
        figures = {name: list(each.get("figures", ())) for name, each in experiments.items()}
    names = [name for name in possible_reports(figures) if (folder / name).is_file()]
    drawn = [name.removesuffix(".svg") for name in names if name.endswith(".svg")]
    for suffix in (".png", ".pdf"):
        # We draw all figures in a format, or none. A lone one is the user's own conversion.
        if all((folder / f"{stem}{suffix}").is_file() for stem in drawn):
            names += [f"{stem}{suffix}" for stem in drawn]
    return names


def require_no_foreign_files(folder: Path, kind: Kind, names: Iterable[str]) -> None:
    """Raise ResultsError if writing these files would replace one that is not ours."""
    if (held := kind_of(folder)) not in (None, kind):
        raise ResultsError(f"{folder}: holds {_HOLDS[held]}; choose another folder")
    ours = owned(folder)
    for name in names:
        if name not in ours and (path := _obstacle(folder, name)):
            raise ResultsError(
                f"{path}: filterbench did not write this, and will not replace it; move it, or "
                "choose another folder"
            )


def _obstacle(folder: Path, name: str) -> Path | None:
    """Return the file that has this name, or that stands where one of its folders must go."""
    if os.path.lexists(folder / name):
        return folder / name
    above = (folder / parent for parent in Path(name).parents)
    return next((path for path in above if path.is_file()), None)
