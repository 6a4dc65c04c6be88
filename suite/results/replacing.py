"""Replacing some of a folder's files, all or none, wherever the work is cut off.

The new files are written aside, and the old ones are linked into a backup. One rename makes that
the folder's `BACKUP`, and one more removes it when all is done. So if it is there, a save was cut
off: readers read it, and the next writer puts it back. The caller holds the folder's lock.
"""

import json
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

from filterbench.results.names import digest
from filterbench.results.ownership import MANIFEST, read_manifest

EARLIER = "earlier"
BACKUP = ".filterbench-backup"
_STAGING = ".filterbench-staging"
_INCOMING = ".filterbench-incoming"  # in the backup: the manifest of the new files
_RECORD = "run.json"  # goes first and comes last, so that a mixture of two runs never loads

Digests = Mapping[str, str | None]


def replace_files(
    folder: Path,
    files: Mapping[str, bytes],
    before: Digests,
    retained: Digests,
    removed: Iterable[str],
    keep_old: bool = False,
) -> Path | None:
    """Write some files and delete others, so that either all of it happens or none.

    Args:
        folder: The result folder.
        files: The new contents, by path within the folder.
        before: The digests of the files that filterbench owns there now.
        retained: The digests of those that the new manifest lists beside `files`.
        removed: The paths to delete.
        keep_old: Whether to move the old files to a folder under `earlier/`.

    Returns:
        That folder, if `keep_old` is set.
    """
    incoming = {name: digest(content) for name, content in files.items()}
    outgoing = sorted({*removed, *(before.keys() & files.keys())}, key=lambda n: n != _RECORD)
    with _staging(folder) as staging:
        for name, content in files.items():
            _write(staging / "new" / name, content, shown=folder / name)
        _write(staging / "new" / MANIFEST, _manifest({**retained, **incoming}), folder / MANIFEST)
        _back_up(folder, outgoing, before, staging / "old")
        (staging / "old" / _INCOMING).write_bytes(_manifest(incoming))
        try:
            (staging / "old").replace(folder / BACKUP)
            for name in outgoing:
                if name == _RECORD or name not in files:
                    _remove(folder, name)
            for name in sorted([MANIFEST, *files], key=lambda name: name == _RECORD):
                _move(staging / "new" / name, folder / name)
            return _retire_backup(folder, staging, keep_old)
        except BaseException:
            with suppress(OSError):  # if this fails too, it is the next writer's task
                _restore(folder, staging)
            raise


def undo_unfinished(folder: Path) -> None:
    """Put back what a save that was cut off had replaced."""
    if (folder / BACKUP).is_dir():
        with _staging(folder) as staging:
            _restore(folder, staging)


def keep_copies(folder: Path, files: Digests) -> Path:
    """Copy some files to a new folder under `earlier/`, and return it."""
    with _staging(folder) as staging:
        _back_up(folder, files, files, staging / "old", link=False)
        return _move(staging / "old", _new_archive_folder(folder))


def _restore(folder: Path, staging: Path) -> None:
    backup = folder / BACKUP
    if not backup.is_dir():
        return
    incoming = read_manifest(backup, _INCOMING) or {}
    old = [name for name in [MANIFEST, *(read_manifest(backup) or {})] if (backup / name).is_file()]
    is_edited = False
    for name in sorted({*old, *incoming}, key=lambda name: name == _RECORD):
        now = _digest_at(folder / name)
        if now == _digest_at(backup / name):
            continue
        if name != MANIFEST and now not in (None, incoming.get(name)):
            is_edited = True  # after the interruption, so both versions must survive
        elif name in old:
            _move(_copy(backup / name, staging / "back" / name), folder / name)
        else:
            _remove(folder, name)
    _retire_backup(folder, staging, keep=is_edited and len(old) > 1)


def _retire_backup(folder: Path, staging: Path, keep: bool) -> Path | None:
    place = _move(folder / BACKUP, _new_archive_folder(folder) if keep else staging / "retired")
    with suppress(OSError):
        (place / _INCOMING).unlink()
    return place if keep else None


def _new_archive_folder(folder: Path) -> Path:
    stamp = f"{datetime.now(UTC):%Y-%m-%d-%H%M%S}"
    names = (f"{stamp}-{attempt}" if attempt > 1 else stamp for attempt in count(1))
    return next(path for name in names if not (path := folder / EARLIER / name).exists())


@contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    staging = folder / _STAGING
    shutil.rmtree(staging, ignore_errors=True)
    try:
        staging.mkdir()
        yield staging
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _back_up(
    folder: Path, names: Iterable[str], digests: Digests, place: Path, link: bool = True
) -> None:
    _write(place / MANIFEST, _manifest(digests), shown=folder / MANIFEST)
    for name in names:
        with _errors_naming(folder / name):
            _copy(folder / name, place / name, link)


def _manifest(digests: Digests) -> bytes:
    return json.dumps({name: digests[name] or "" for name in sorted(digests)}, indent=1).encode()


def _digest_at(path: Path) -> str | None:
    return digest(path.read_bytes()) if path.is_file() else None


@contextmanager
def _errors_naming(path: Path) -> Iterator[None]:
    """Let an error name the file that the user knows, and none of our temporary ones."""
    try:
        yield
    except OSError as error:
        if not isinstance(error, FileExistsError):  # which names a file in a folder's place
            error.filename = str(path)
        raise


def _write(path: Path, content: bytes, shown: Path) -> None:
    with _errors_naming(shown):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)


def _copy(source: Path, target: Path, link: bool = True) -> Path:
    """Copy a file, by a hard link if possible, since the disk may be full."""
    target.parent.mkdir(parents=True, exist_ok=True)
    if link:
        with suppress(OSError):
            os.link(source.resolve(), target)
            return target
    return Path(shutil.copy2(source, target))


def _move(source: Path, target: Path) -> Path:
    with _errors_naming(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        return source.replace(target)


def _remove(folder: Path, name: str) -> None:
    with _errors_naming(folder / name):
        (folder / name).unlink()
    with suppress(OSError):
        for parent in Path(name).parents[:-1]:
            (folder / parent).rmdir()  # only if it is empty
