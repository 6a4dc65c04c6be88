"""Running a filter many times without its printing, its warnings or its threads."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path

import numpy as np

from filterbench.execution.tasks import thread_pools


@contextmanager
def quietly() -> Iterator[None]:
    """What compiled code and child processes print is discarded too."""
    with ExitStack() as stack:
        nowhere = stack.enter_context(Path(os.devnull).open("w", encoding="utf-8"))
        sys.stdout.flush()
        sys.stderr.flush()
        for descriptor in (1, 2):
            with suppress(OSError):  # it may be closed
                saved = os.dup(descriptor)
                stack.callback(os.close, saved)
                stack.callback(os.dup2, saved, descriptor)
                os.dup2(nowhere.fileno(), descriptor)
        # Before the descriptors return, for what was written to streams that a filter has kept.
        stack.callback(sys.stdout.flush)
        stack.enter_context(redirect_stdout(nowhere))
        stack.enter_context(redirect_stderr(nowhere))
        stack.enter_context(thread_pools().limit(limits=1))
        stack.enter_context(np.errstate(all="ignore"))
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        yield
