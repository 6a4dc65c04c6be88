"""Replacing the files of a result folder all together, and nothing else in it."""

import hashlib
import json
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from filterbench.errors import ResultsError

_LOCK = ".filterbench-lock"
_STAGING = ".filterbench-staging"
_WRITTEN = ".filterbench-files"  # each file of ours with its digest, to know the stale ones later
_UNFINISHED = ".filterbench-unfinished"  # present while the tables may come from two runs
_PATIENCE = 600  # seconds
_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d")


def file_stem(name: str) -> str:
    """Safe on every file system and in a link. A name that has to change gets a digest."""
    stem = re.sub(r"[^a-z0-9_]+", "-", name.lower())[:60].strip("-")
    if stem and stem == name and not _DEVICES.fullmatch(stem):
        return stem
    return f"{stem}-{_digest(name.encode(errors='replace'))[:8]}".lstrip("-")


def _lock(folder: Path) -> FileLock:
    return FileLock(folder.resolve() / _LOCK, timeout=_PATIENCE, is_singleton=True)


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Hold the folder against other runs."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _lock(folder):
            yield
    except Timeout:
        raise ResultsError(f"{folder}: another run holds it; wait, or use another folder") from None
    except OSError as error:
        raise ResultsError(
            f"{folder}: cannot write the results ({error.strerror or error}); "
            "make room, or choose a folder that you may write to"
        ) from None


@contextmanager
def reading(folder: Path) -> Iterator[None]:
    """Wait for a run that is writing. A folder that cannot be locked can still be read."""
    with ExitStack() as stack:
        with suppress(OSError):
            if (folder / _WRITTEN).exists():
                stack.enter_context(_lock(folder))
        if (folder / _UNFINISHED).exists():
            raise ResultsError(
                f"{folder}: a run was stopped while it saved, so the files may not belong "
                "together; run it again, which reuses the finished work"
            )
        yield


def publish(folder: Path, tables: Mapping[str, bytes], reports: Mapping[str, bytes]) -> None:
    """Write every file aside, then rename them all. The caller holds the folder."""
    files = {**reports, **tables}
    staging, earlier = folder / _STAGING, _written(folder)
    digests = {name: _digest(content) for name, content in reports.items()}
    files[_WRITTEN] = json.dumps(digests, indent=1).encode()
    shutil.rmtree(staging, ignore_errors=True)
    try:
        staging.mkdir()
        for place, (name, content) in enumerate(files.items()):
            (staging / str(place)).write_bytes(content)
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            if (folder / name).is_dir():
                raise ResultsError(f"{folder / name}: a folder is in this file's place; move it")
        if tables:
            (folder / _UNFINISHED).touch()
        for place, name in enumerate(files):
            (staging / str(place)).replace(folder / name)
        (folder / _UNFINISHED).unlink(missing_ok=True)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    for name in earlier.keys() - files.keys():
        _remove_stale(folder, name, earlier[name])


def _written(folder: Path) -> dict[str, str]:
    try:
        return dict(json.loads((folder / _WRITTEN).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _remove_stale(folder: Path, name: str, digest: str) -> None:
    """A file that was edited since we wrote it is the user's, and stays."""
    with suppress(OSError, ValueError, TypeError):
        path = folder / name
        parents = path.resolve().relative_to(folder.resolve()).parents
        if _digest(path.read_bytes()) == digest:
            path.unlink()
            for parent in parents[:-1]:
                (folder / parent).rmdir()  # only if empty


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]
