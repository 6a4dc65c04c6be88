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
from filterbench.results.ownership import (
    MANIFEST,
    TABLE_FILES,
    Kind,
    owned,
    require_no_foreign_files,
)
from filterbench.results.replacing import BACKUP, keep_copies, replace_files, undo_unfinished

_LOCK = ".filterbench-lock"
_UNFINISHED = ".filterbench-unfinished"  # left by earlier releases, beside tables of two runs
_LOCK_TIMEOUT = 600  # seconds
_log = logging.getLogger("filterbench")


@contextmanager
def _as_results_errors(folder: Path) -> Iterator[None]:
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


def require_writable(
    folder: Path, kind: Kind, reports: Iterable[str] = (), inputs: Iterable[Path] = ()
) -> None:
    """Raise ResultsError, before anything is computed, if the results could not be saved.

    Args:
        folder: The result folder, which is made if it is missing.
        kind: The command whose tables will be written.
        reports: The paths, within the folder, of the reports that may be written.
        inputs: The user's input files, none of which may be replaced.
    """
    names = [*TABLE_FILES[kind], *reports]
    with _as_results_errors(folder):
        for path in inputs:
            outputs = [folder / name for name in [*names, *owned(folder)]]
            if path.exists() and any(each.exists() and path.samefile(each) for each in outputs):
                raise ResultsError(
                    f"{path}: is the input, and would be replaced; choose another folder"
                )
        with writing(folder), tempfile.TemporaryFile(dir=folder):
            require_no_foreign_files(folder, kind, names)


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Lock the folder against other runs, and undo any save that was interrupted."""
    with _as_results_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with lock_at(folder.resolve() / _LOCK, _LOCK_TIMEOUT):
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
                stack.enter_context(lock_at(folder.resolve() / _LOCK, _LOCK_TIMEOUT))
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
    """Write a result's tables. Call it inside `writing(folder)`.

    Args:
        folder: The result folder.
        kind: The command that made the tables.
        tables: The content of each file, by name.
        same_as_before: Tells whether the folder's present results equal these, apart from times.

    Returns:
        The folder to which earlier, different results were moved, if there were any.
    """
    require_no_foreign_files(folder, kind, tables)
    ours = owned(folder)
    repeated = not ours or (
        not _edited_files(folder, ours).keys() & tables.keys() and same_as_before()
    )
    if repeated:
        kept = replace_files(folder, tables, ours, retained=ours, removed=())
    else:
        kept = replace_files(folder, tables, ours, retained={}, removed=ours, keep_old=True)
        _log.warning("The earlier results in %s are kept in %s.", folder, kept)
    (folder / _UNFINISHED).unlink(missing_ok=True)
    return kept


def publish_reports(folder: Path, kind: Kind, reports: Mapping[str, bytes]) -> None:
    """Write `reports`, by path, and remove outdated ones. Call it inside `writing(folder)`.

    A report that the user has edited is copied to `earlier/` before it is replaced.
    """
    require_no_foreign_files(folder, kind, reports)
    before = owned(folder)
    tables = {name: was for name, was in before.items() if name in TABLE_FILES[kind]}
    ours = {name: was for name, was in before.items() if name not in tables}
    edited = set()
    for name, written_digest in ours.items():
        content = (folder / name).read_bytes()
        if digest(content) != written_digest and content != reports.get(name):
            edited.add(name)
    if at_risk := {name: ours[name] for name in edited & reports.keys()}:
        kept = keep_copies(folder, at_risk)
        _log.warning("Reports in %s that may have been edited are kept in %s.", folder, kept)
    outdated = ours.keys() - reports.keys() - edited
    replace_files(folder, reports, before, retained=tables, removed=outdated)


def _edited_files(folder: Path, ours: Mapping[str, str | None]) -> dict[str, str]:
    return {n: was for n, was in ours.items() if was and digest((folder / n).read_bytes()) != was}
