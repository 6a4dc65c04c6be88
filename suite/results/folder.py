"""Writing a result folder: all files together, and without losing anything that it held."""

import logging
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import Timeout

from filterbench.errors import ResultsError
from filterbench.files.faults import cause_of, remedy_for
from filterbench.files.locks import lock_at
from filterbench.results.names import digest
from filterbench.results.ownership import MANIFEST, TABLE_FILES, Kind, owned, refuse_others
from filterbench.results.replacing import BACKUP, keep_copies, replace_files, undo_unfinished

_LOCK = ".filterbench-lock"
_UNFINISHED = ".filterbench-unfinished"  # left by earlier releases, beside tables of two runs
_PATIENCE = 600  # seconds
_log = logging.getLogger("filterbench")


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
        path = Path(str(error.filename or folder))
        place = path if path.exists() and not path.name.startswith(".") else folder
        raise ResultsError(
            f"{place}: cannot write the results ({cause_of(error)}); {remedy_for(error)}"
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
            undo_unfinished(folder)
            yield


@contextmanager
def reading(folder: Path) -> Iterator[Path]:
    """Wait for a run that is writing, and yield the folder that has the last whole result.

    A folder that cannot be locked can still be read.
    """
    with ExitStack() as stack:
        with suppress(OSError):
            if (folder / MANIFEST).exists():
                stack.enter_context(lock_at(folder.resolve() / _LOCK, _PATIENCE))
        whole = folder / BACKUP if (folder / BACKUP / "run.json").exists() else folder
        is_first_cut_off = (folder / BACKUP).exists() and not (whole / "run.json").exists()
        if is_first_cut_off or (folder / _UNFINISHED).exists():
            raise ResultsError(
                f"{folder}: a run was stopped while it saved, so the files may not belong "
                "together; run it again, which reuses the finished work"
            )
        yield whole


def publish_tables(
    folder: Path, kind: Kind, tables: Mapping[str, bytes], same_as_before: Callable[[], bool]
) -> Path | None:
    """The caller holds the folder. Returns where an earlier, different result was put."""
    refuse_others(folder, kind, tables)
    ours = owned(folder)
    repeated = not ours or (not _edited(folder, ours).keys() & tables.keys() and same_as_before())
    if repeated:
        kept = replace_files(folder, tables, ours, staying=ours, removed=())
    else:
        kept = replace_files(folder, tables, ours, staying={}, removed=ours, keep_old=True)
        _log.warning("The earlier results in %s are kept in %s.", folder, kept)
    (folder / _UNFINISHED).unlink(missing_ok=True)
    return kept


def publish_reports(folder: Path, kind: Kind, reports: Mapping[str, bytes]) -> None:
    """The caller holds the folder. Reports that are no longer made are removed."""
    refuse_others(folder, kind, reports)
    before = owned(folder)
    tables = {name: was for name, was in before.items() if name in TABLE_FILES[kind]}
    ours = {name: was for name, was in before.items() if name not in tables}
    edited = {
        name: was
        for name, was in ours.items()
        if digest(now := (folder / name).read_bytes()) != was and now != reports.get(name)
    }
    if at_risk := {name: edited[name] for name in edited.keys() & reports.keys()}:
        kept = keep_copies(folder, at_risk)
        _log.warning("Reports in %s that may have been edited are kept in %s.", folder, kept)
    outdated = ours.keys() - reports.keys() - edited.keys()
    replace_files(folder, reports, before, staying=tables, removed=outdated)


def _edited(folder: Path, ours: Mapping[str, str | None]) -> dict[str, str]:
    return {n: was for n, was in ours.items() if was and digest((folder / n).read_bytes()) != was}
