"""What to tell a user whose file could not be written."""

import errno
import os

_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_REFUSED = (errno.EACCES, errno.EPERM, errno.EBUSY, errno.ETXTBSY)


def cause_of(error: OSError) -> str:
    """Return the operating system's words for the error, without the path."""
    return error.strerror or (os.strerror(error.errno) if error.errno else str(error))


def remedy_for(error: OSError) -> str:
    """Return what the user can do about the error, as a clause to end a message."""
    if error.errno in _NO_SPACE:
        return "free some space, or choose another folder"
    if error.errno in _REFUSED:
        return "close any program that has it open, or choose a folder that you may write to"
    return "choose a folder that you may write to"
