"""How a command or a worker process begins.

This module imports little, because a worker has to load it before `preload` can take effect.
"""

import gc
import os
import signal
import threading
import time
from contextlib import suppress
from importlib import import_module

import psutil


def preload(module: str) -> None:
    """Import a module, and keep the garbage collector off all that the process has made so far.

    Imports make hundreds of thousands of objects, and hardly any garbage. This is for our own
    processes only, because the collector of a user's program is not ours to change.
    """
    gc.disable()
    try:
        import_module(module)
    finally:
        gc.freeze()
        gc.enable()


def begin_worker(parent: int, module: str) -> None:
    """Preload a module, leave Ctrl-C to the parent process, and exit if that is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    preload(module)

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
