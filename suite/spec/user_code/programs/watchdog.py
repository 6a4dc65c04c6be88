"""A script that kills a group of processes once its own input closes.

Only filterbench holds the other end, so this works even if filterbench itself is killed.
"""

import os
import signal
import sys
from contextlib import suppress


def kill_group(leader: int) -> None:
    with suppress(OSError):  # it has ended already
        if sys.platform == "win32":
            os.kill(leader, signal.SIGTERM)
        else:
            os.killpg(leader, signal.SIGKILL)


if __name__ == "__main__":
    sys.stdin.read()
    kill_group(int(sys.argv[1]))
