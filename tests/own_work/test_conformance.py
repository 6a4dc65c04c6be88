from pathlib import Path

import pytest

import filterbench
from filterbench.filters import BUILT_IN

EXAMPLE = (Path(__file__).parents[2] / "examples/my_filter.py").read_text()


def edited(*changes):
    source = EXAMPLE
    for right, wrong in changes:
        assert source.count(right) == 1
        source = source.replace(right, wrong)
    namespace = {}
    exec(source, namespace)
    return namespace["MyFilter"]


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_built_in_filter_passes_what_applies(name):
    assert filterbench.check(name).failed == []


@pytest.mark.parametrize(
    ("right", "wrong", "check", "words"),
    [
        (
            "self.rng.multivariate_normal(observation, R, members)",
            "observation",
            "kalman-filter",
            "unperturbed",
        ),
        ("self.problem.R, len", "self.problem.R**2, len", "kalman-filter", "standard deviation"),
        (
            "self.problem.R, len",
            "np.sqrt(self.problem.R), len",
            "kalman-filter",
            "standard deviation",
        ),
        (
            "forecast(self.ensemble, self.rng)",
            "step(self.ensemble)",
            "kalman-filter",
            "Q is forgotten",
        ),
        ("@ gain.T", "@ gain", "kalman-filter", "gain is transposed"),
        (
            "return self.ensemble.mean(axis=0)",
            "return self.problem.initial_mean",
            "protocol",
            "stale",
        ),
        ("(members - 1) * R", "members * R", "sample-gain", "N for N − 1"),
        (
            "self.rng.multivariate_normal",
            "np.random.multivariate_normal",
            "reproducibility",
            "`rng`",
        ),
        ("(self.inflation - 1)", "(self.inflation**0.5 - 1)", "inflation", "anomalies"),
        (
            "self.problem.R, len",
            "vars(self).setdefault('R', self.problem.R), len",
            "changing-sensors",
            "Kalman",
        ),
        ("self.ensemble.mean(axis=0)", "self.ensemble.mean(axis=0)[:, None]", "protocol", "shape"),
    ],
)
def test_a_typical_mistake_is_named(right, wrong, check, words):
    failed = {
        finding.check: finding.message
        for finding in filterbench.check(edited((right, wrong))).failed
    }
    assert words in failed[check]


def test_the_command_exits_1_on_a_mistake_and_2_on_a_missing_file(command_line, tmp_path):
    (tmp_path / "wrong.py").write_text(EXAMPLE.replace("@ gain.T", "@ gain"))
    done = command_line("check", "wrong.py:MyFilter")
    assert (done.returncode, "FAILED  kalman-filter" in done.stdout) == (1, True)
    assert command_line("check", "absent.py:MyFilter").returncode == 2
