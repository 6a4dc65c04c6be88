"""Text files as people save them: with any byte-order mark, in UTF-16, with any line ending."""

import codecs
import re
import unicodedata
from pathlib import Path

from filterbench.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp850", "mac_roman", "cp932", "gbk", "cp949")


def read_text(
    path: Path,
    limit: int | None,
    encoding: str | None = None,
    remedy: str = "save it as UTF-8",
    keep_endings: bool = False,
    keep_bytes: bool = False,
) -> str:
    """Read a text file. Raise InputError if it is absent, too large or cannot be decoded.

    Args:
        path: The file.
        limit: The most bytes that it may have, or None for no limit.
        encoding: By default UTF-8, unless the first bytes show UTF-16 or UTF-32.
        remedy: What the error message advises if the bytes do not fit the encoding.
        keep_endings: Whether to keep the line endings, which otherwise become line feeds.
        keep_bytes: Whether bytes that do not fit stay in the text as surrogates, for `readable`
            and `spellings`.
    """
    return decode(read_bytes(path, limit), path, encoding, remedy, keep_endings, keep_bytes)


def read_bytes(path: Path, limit: int | None) -> bytes:
    """Return a file's content. Raise InputError if it is absent or has over `limit` bytes."""
    try:
        with path.open("rb") as file:
            data = file.read(-1 if limit is None else limit + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from None
    if limit is not None and len(data) > limit:
        raise InputError(f"{path}: is larger than the limit of {limit / 1e6:g} MB; split it")
    return data


def decode(
    data: bytes,
    path: Path,
    encoding: str | None,
    remedy: str,
    keep_endings: bool = False,
    keep_bytes: bool = False,
) -> str:
    """Like `read_text`, for content that is already read. `path` is only for messages."""
    encoding = encoding or _marked_encoding(data)
    try:
        text = data.decode(encoding, "surrogateescape" if keep_bytes else "strict")
    except LookupError:
        raise InputError(f"{encoding!r} is no known encoding; try utf-8 or cp1252") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: byte 0x{data[error.start]:02x} is not {encoding.upper()}, "
            f"and the file does not say which code page it uses; {remedy}"
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    return text if keep_endings else text.replace("\r\n", "\n").replace("\r", "\n")


def readable(text: str) -> str:
    """Show the bytes that `keep_bytes` left in a text as their Windows-1252 characters."""
    return re.sub(
        "[\udc80-\udcff]",
        lambda found: bytes([ord(found[0]) & 255]).decode("cp1252", "replace"),
        text,
    )


def spellings(cell: str) -> set[str]:
    """The `folded` names that a cell may hold, in any usual code page."""
    if readable(cell) == cell:
        return {folded(cell)}
    stored = cell.encode(errors="surrogateescape")
    return {folded(stored.decode(page, "replace")) for page in _PAGES}


def folded(text: str) -> str:
    """Normalise a name's letter case and spaces, so that it can be compared with others."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split()).strip("'")


def _marked_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:200:2], data[1:200:2]  # unmarked UTF-16 shows as zeros in every other byte
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else "utf-8"
