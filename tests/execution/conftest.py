import signal
import subprocess
import sys
import time
from functools import partial

import pytest

# It logs each replicate that it starts, and misbehaves as its `fault` says.
USER_FILTER = """
import os
import time

from helpers import GAIN


class Nudge:
    def __init__(self, problem, rng, log=None, pause=0.0, fault=None):
        self.problem, self.mean, self.fault = problem, problem.initial_mean, fault
        self.gain = GAIN + 0.01 * rng.random()
        if log:
            with open(log, "a") as file:
                file.write(f"{os.getpid()}\\n")
        time.sleep(pause)

    def predict(self):
        self.mean = self.problem.step(self.mean)
        if self.fault == "hang":
            time.sleep(600)
        if self.fault == "exit":
            os._exit(3)

    def update(self, observation):
        H = self.problem.H
        self.mean = self.mean + self.gain * (observation - H @ self.mean) @ H
"""


@pytest.fixture
def user_filter(tmp_path):
    (tmp_path / "helpers.py").write_text("GAIN = 0.5\n")
    (tmp_path / "nudge.py").write_text(USER_FILTER)
    return tmp_path / "nudge.py"


@pytest.fixture
def wait_for():
    def wait(condition, seconds=120):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.02)

    return wait


@pytest.fixture
def launch(tmp_path):
    """Start `filterbench` in the background, in a process group of its own."""
    started = []

    def start(*arguments):
        command = [sys.executable, "-m", "filterbench", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        # In the background, a shell ignores Ctrl-C, and all its descendants inherit that.
        heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
        options = {"cwd": tmp_path, "start_new_session": True, "preexec_fn": heed}
        started.append(subprocess.Popen(command, **options, **pipes))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()
