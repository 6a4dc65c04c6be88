"""What to tell a user whose file could not be written."""

import errno
import os

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_REFUSED = (errno.EACCES, errno.EPERM, errno.EBUSY, errno.ETXTBSY)


def cause_of(error: OSError) -> str:
    return error.strerror or (os.strerror(error.errno) if error.errno else str(error))


def remedy_for(error: OSError) -> str:
    if error.errno in _NO_ROOM:
        return "free some space, or choose another folder"
    if error.errno in _REFUSED:
        return "close any program that has it open, or choose a folder that you may write to"
    return "choose a folder that you may write to"
