import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import filterbench
from filterbench.cli import app
from filterbench.conformance.examination import Examination
from filterbench.filters import BUILT_IN
from filterbench.testing import conformance_tests

EXAMPLE = (Path(__file__).parents[2] / "examples/my_filter.py").read_text()
STYLES = runpy.run_path(str(Path(__file__).with_name("styles.py")))


def edited(*changes):
    source = EXAMPLE
    for right, wrong in changes:
        assert source.count(right) == 1
        source = source.replace(right, wrong)
    namespace = {}
    exec(source, namespace)
    return namespace["MyFilter"]


@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_filters_neither_fail_nor_warn(name):
    findings = filterbench.check(name)
    # The score filter starts from noise about zero, so by definition it depends on the origin.
    expected = ["own-origin"] if name == "ensf" else []
    assert (findings.failed, [each.check for each in findings.warnings]) == ([], expected)
    assert findings.ok == (name not in ("climatology", "free-run"))


@pytest.mark.parametrize(
    ("style", "nature", "warning"),
    [
        ("Kalman", "a deterministic filter.", None),
        ("SinglePrecision", "deterministic", "precision"),
        ("Fading", "inflated by `memory`", None),
        ("GaussHermite", "deterministic", "singular-noise"),
        ("Nudging", "declared approximate", None),
        ("SampledNoise", "random analysis: 30 members (`N`)", None),
        ("FixedSeed", "random analysis", "reproducibility"),
        ("AlwaysInflated", "always inflated by 1.04", None),
        ("Relaxed", "(`size`), inflated by `alpha`", None),
        ("HalfGain", "DEnKF", None),
        ("IndexedLocal", "localised", "exact-observations"),
        ("FixedLocal", "localised", "exact-observations"),
        ("Resampled", "a particle filter: 500 members (`n_particles`)", "other-law"),
        ("Roughened", "always jittered", "other-law"),
        ("GaussianParticles", "a particle filter", "other-law"),
    ],
)
def test_a_right_filter_is_recognised_and_passes(style, nature, warning):
    findings = filterbench.check(STYLES[style])
    assert (findings.failed, findings.ok) == ([], True)
    assert nature in findings.nature
    warned = [finding.check for finding in findings.warnings]
    assert warned[:1] == [warning or "angles"]  # none of these styles wraps an angle


def test_another_generator_only_warns():
    findings = filterbench.check(edited(("self.rng.multivariate", "np.random.multivariate")))
    assert findings.ok
    assert "`rng`" in findings.warnings[0].message


@pytest.mark.parametrize("accuracy", ["exact", "monte-carlo", "approximate"])
def test_ignoring_the_observations_fails_whatever_is_declared(accuracy):
    deaf = type("Deaf", (STYLES["Kalman"],), {"accuracy": accuracy, "update": lambda *_: None})
    [finding] = filterbench.check(deaf).failed
    assert "ignores the observations" in finding.message


def test_declining_every_analysis_is_not_ok():
    class Shy(STYLES["Kalman"]):
        def update(self, observation):
            raise filterbench.Unsuitable("not this one")

    test = conformance_tests(Shy)
    with pytest.raises(pytest.skip.Exception):
        test("kalman-filter")
    with pytest.raises(pytest.fail.Exception, match="No check of the analysis could run"):
        test("observations")
    findings = filterbench.check(Shy)
    assert (findings.failed, findings.ok) == ([], False)


def test_a_wrong_answer_on_a_degenerate_input_fails():
    class Padded(STYLES["Kalman"]):
        def __init__(self, problem, rng):
            super().__init__(problem, rng)
            if not self.covariance.any():
                self.covariance = np.eye(problem.size)

    assert [finding.check for finding in filterbench.check(Padded).failed] == ["singular-noise"]


def test_the_long_run_fails_a_covariance_that_freezes_and_warns_of_the_short_form():
    class Frozen(STYLES["Kalman"]):
        def update(self, observation):
            super().update(observation)
            if self.problem.cycle > 100:
                self.covariance = 0.98 * self.covariance

    assert [finding.check for finding in filterbench.check(Frozen).failed] == ["long-run"]
    assert Examination(STYLES["GaussHermite"], {}).finding("long-run").status == "warning"


@pytest.mark.parametrize("sign", [-1, 0])
def test_the_oceans_filters_are_really_tested(sign):
    class Broken(BUILT_IN["chf"]):
        def correction(self, theta, innovation):
            return sign * super().correction(theta, innovation)

    assert [finding.check for finding in filterbench.check(Broken).failed] == ["observations"]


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
        ("(self.ensemble - self.mean)\n", "self.ensemble\n", "inflation", "moves the mean"),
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
    finding = Examination(edited((right, wrong)), {}).finding(check)
    assert (finding.status, words in finding.message) == ("failed", True)


def test_another_meaning_of_an_agreed_name_only_warns():
    on_covariance = edited(("(self.inflation - 1)", "(self.inflation**0.5 - 1)"))
    finding = Examination(on_covariance, {}).finding("inflation")
    assert (finding.status, "not the factor on the anomalies" in finding.message) == (
        "warning",
        True,
    )


def test_a_fault_is_printed_once_with_the_users_own_line(tmp_path):
    (tmp_path / "wrong.py").write_text(EXAMPLE.replace("(observation, R,", "(observation, R[0],"))
    report = str(filterbench.check(f"{tmp_path}/wrong.py:MyFilter"))
    assert report.count("ValueError") == 1
    assert "wrong.py, line 23: `perturbed = " in " ".join(report.split())


def test_the_command_exits_1_on_a_mistake_and_2_on_a_missing_file(command_here, tmp_path):
    (tmp_path / "wrong.py").write_text(EXAMPLE.replace("@ gain.T", "@ gain"))
    done = CliRunner().invoke(app, ["check", f"{tmp_path}/wrong.py:MyFilter"])
    assert (done.exit_code, "FAILED  kalman-filter" in done.stdout) == (1, True)
    assert re.search(r"skipped \d+ checks: not run until `kalman-filter` passes\n", done.stdout)
    assert command_here("check", "absent.py:MyFilter").returncode == 2
