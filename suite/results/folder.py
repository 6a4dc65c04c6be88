"""Writing a result folder: all files together, and without losing anything that it held."""

import json
import logging
import re
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

from filelock import Timeout

from filterbench.errors import ResultsError
from filterbench.files.locks import lock_at
from filterbench.results.ownership import MANIFEST, TABLE_FILES, Kind, digest, owned, refuse_others

EARLIER = "earlier"
_LOCK = ".filterbench-lock"
_STAGING = ".filterbench-staging"
_UNFINISHED = ".filterbench-unfinished"  # present while the tables may come from two runs
_PATIENCE = 600  # seconds
_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d")
_log = logging.getLogger("filterbench")


def file_stem(name: str) -> str:
    """Safe on every file system and in a link. A name that has to change gets a digest."""
    stem = re.sub(r"[^a-z0-9_]+", "-", name.lower())[:60].strip("-")
    if stem and stem == name and not _DEVICES.fullmatch(stem):
        return stem
    return f"{stem}-{digest(name.encode(errors='replace'))[:8]}".lstrip("-")


@contextmanager
def _reporting_faults(folder: Path) -> Iterator[None]:
    try:
        yield
    except Timeout as timeout:
        remedy = f"wait, or use another folder. If none is running, delete {timeout.lock_file}"
        raise ResultsError(f"{folder}: another run holds it; {remedy}") from None
    except FileExistsError as error:
        raise ResultsError(
            f"{error.filename}: is a file, so cannot hold results; name a folder"
        ) from None
    except OSError as error:
        raise ResultsError(
            f"{folder}: cannot write the results ({error.strerror or error}); "
            "free some space, or choose a folder that you may write to"
        ) from None


def require_room(
    folder: Path, kind: Kind, reports: Iterable[str] = (), inputs: Iterable[Path] = ()
) -> None:
    """Before anything is computed: raise ResultsError if the results could not be saved."""
    names = [*TABLE_FILES[kind], *reports]
    with _reporting_faults(folder):
        for path in inputs:
            for name in (name for name in [*names, *owned(folder)] if (folder / name).exists()):
                if path.exists() and path.samefile(folder / name):
                    raise ResultsError(
                        f"{path}: is the input, and would be replaced; choose another folder"
                    )
        with writing(folder), tempfile.TemporaryFile(dir=folder):
            refuse_others(folder, kind, names)


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Hold the folder against other runs."""
    with _reporting_faults(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with lock_at(folder.resolve() / _LOCK, _PATIENCE):
            yield


@contextmanager
def reading(folder: Path) -> Iterator[None]:
    """Wait for a run that is writing. A folder that cannot be locked can still be read."""
    with ExitStack() as stack:
        with suppress(OSError):
            if (folder / MANIFEST).exists():
                stack.enter_context(lock_at(folder.resolve() / _LOCK, _PATIENCE))
        if (folder / _UNFINISHED).exists():
            raise ResultsError(
                f"{folder}: a run was stopped while it saved, so the files may not belong "
                "together; run it again, which reuses the finished work"
            )
        yield


def publish_tables(
    folder: Path, kind: Kind, tables: Mapping[str, bytes], same_as_before: Callable[[], bool]
) -> Path | None:
    """The caller holds the folder. Returns where an earlier, different result was put."""
    refuse_others(folder, kind, tables)
    ours = owned(folder)
    repeated = not ours or (not _edited(folder, ours).keys() & tables.keys() and same_as_before())
    with _staged(folder, tables) as put_in_place:
        kept = None if repeated else _set_aside(folder, ours)
        (folder / _UNFINISHED).touch()
        put_in_place(ours if repeated else {})
        (folder / _UNFINISHED).unlink()
    if kept:
        _log.warning("The earlier results in %s are kept in %s.", folder, kept)
    return kept


def publish_reports(folder: Path, kind: Kind, reports: Mapping[str, bytes]) -> None:
    """The caller holds the folder. Reports that are no longer made are removed."""
    refuse_others(folder, kind, reports)
    ours = owned(folder)
    tables = {name: ours.pop(name) for name in TABLE_FILES[kind] if name in ours}
    edited = {
        name: was
        for name, was in ours.items()
        if digest(now := (folder / name).read_bytes()) != was and now != reports.get(name)
    }
    with _staged(folder, reports) as put_in_place:
        if at_risk := {name: edited[name] for name in edited.keys() & reports.keys()}:
            kept = _set_aside(folder, at_risk)
            _log.warning("Reports in %s that may have been edited are kept in %s.", folder, kept)
        put_in_place(tables)
    for name in ours.keys() - reports.keys() - edited.keys():
        (folder / name).unlink()
        _prune(folder, name)


def _edited(folder: Path, ours: Mapping[str, str | None]) -> dict[str, str]:
    return {n: was for n, was in ours.items() if was and digest((folder / n).read_bytes()) != was}


@contextmanager
def _staged(
    folder: Path, files: Mapping[str, bytes]
) -> Iterator[Callable[[Mapping[str, str | None]], None]]:
    """Write every file aside. What is yielded renames them all, and lists them with some others."""
    staging = folder / _STAGING

    def put_in_place(others: Mapping[str, str | None]) -> None:
        _write_manifest(folder, {**others, **{name: digest(files[name]) for name in files}})
        for place, name in enumerate(files):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (staging / str(place)).replace(folder / name)

    shutil.rmtree(staging, ignore_errors=True)
    try:
        staging.mkdir()
        for place, content in enumerate(files.values()):
            (staging / str(place)).write_bytes(content)
        yield put_in_place
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _write_manifest(folder: Path, digests: Mapping[str, str | None]) -> None:
    partial = folder / f"{MANIFEST}.partial"
    partial.write_text(json.dumps({n: d or "" for n, d in sorted(digests.items())}, indent=1))
    partial.replace(folder / MANIFEST)


def _set_aside(folder: Path, files: Mapping[str, str | None]) -> Path:
    stamp = f"{datetime.now(UTC):%Y-%m-%d-%H%M%S}"
    names = (f"{stamp}-{turn}" if turn > 1 else stamp for turn in count(1))
    place = next(path for name in names if not (path := folder / EARLIER / name).exists())
    place.mkdir(parents=True)
    _write_manifest(place, files)
    for name in files:
        (place / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).replace(place / name)
        _prune(folder, name)
    return place


def _prune(folder: Path, name: str) -> None:
    with suppress(OSError):
        for parent in Path(name).parents[:-1]:
            (folder / parent).rmdir()  # only if it is empty
