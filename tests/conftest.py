import subprocess
import sys
import textwrap

import numpy as np
import pytest
from hypothesis import settings

from filterbench.filters import BUILT_IN
from filterbench.models.problem import Problem
from filterbench.models.streams import Streams
from filterbench.spec.building import build_world
from filterbench.spec.experiment import Setup

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

RANDOM_WALK = """
[model]
kind = "linear"
transition = [[0.9, 0.1], [0.0, 0.8]]
noise = 0.5

[observations]
indices = [0]
variance = 1.0

[initial]
variance = 1.0

[run]
cycles = 60
burn_in = 10
replicates = 8

[entries.kf]
filter = "kf"
"""


@pytest.fixture(scope="session")
def build_filter():
    """A built-in filter on a block of replicates, from the tables of an experiment file."""

    def build(name, setup, replicates=2, **parameters):
        system = build_world(Setup.model_validate(setup)).told
        law = system.initial.centred_on(np.tile(system.initial.mean, (replicates, 1)))
        problem = Problem(system, law)
        problem.begin_cycle()
        return BUILT_IN[name](problem, Streams.from_seeds(range(replicates)), **parameters)

    return build


@pytest.fixture
def small_experiment(tmp_path):
    """Write a small linear experiment, with more tables appended, and return its path."""

    def write(more="", name="small"):
        path = tmp_path / f"{name}.toml"
        path.write_text(RANDOM_WALK + textwrap.dedent(more), encoding="utf-8")
        return path

    return write


@pytest.fixture
def command_line(tmp_path):
    """Run `filterbench` as a process of its own, in the test's folder."""

    def run(*arguments, **options):
        command = [sys.executable, "-m", "filterbench", *map(str, arguments)]
        return subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, timeout=300, **options
        )

    return run
