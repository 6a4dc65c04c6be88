"""`check --on`: right filters of each family pass, and a planted bug is named."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import filterbench
from filterbench.cli import app
from filterbench.testing import conformance_tests

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples/robot"
robots = type("Robots", (), runpy.run_path(str(Path(__file__).with_name("robots.py"))))
EKF, Sequential, UKF, EnKF = robots.EKF, robots.Sequential, robots.UKF, robots.EnKF
changed, with_entry = robots.changed, robots.with_entry


def drive(x, u, dt):
    headings = x[..., 2]
    return x + dt * np.stack(
        [u[0] * np.cos(headings), u[0] * np.sin(headings), u[1] + 0 * headings], -1
    )


def robot(cycles=8):
    """The example's, in few cycles. A bearing crosses the cut in the third or so."""
    return filterbench.experiment(
        model={
            "kind": "python",
            "size": 3,
            "names": ["x", "y", "heading"],
            "angles": [2],
            "step": drive,
            "vectorised": True,
            "inputs": lambda t: [1 + 0.3 * np.sin(t), 0.8],
            "dt": 0.2,
            "noise": EKF.Q,
        },
        observations={
            "function": lambda x: EKF.h(None, x),
            "vectorised": True,
            "angles": [1, 3, 5],
            "variance": EKF.R,
        },
        initial={"mean": EKF.start, "variance": EKF.P0},
        run={"cycles": cycles},
    )


RIGHT = {
    "extended": EKF,
    "by differences": robots.Differenced,
    "single precision": changed(EKF, precision=np.float32),
    "iterated": changed(EKF, iterations=4),
    "cubature": UKF,
    "narrow points": changed(UKF, alpha=1e-3, beta=2.0),
    "wide points": changed(UKF, kappa=3.0, beta=2.0),
    "EnKF": EnKF,
    "ETKF": robots.ETKF,
    "particles": robots.Particles,
    "mean only": robots.mean_only(EKF),
    "hidden members": robots.mean_only(EnKF),
    "one call": robots.one_call(EnKF),
    "whole record": robots.whole_record(EKF),
}


@pytest.mark.parametrize("name", RIGHT)
def test_a_right_filter_passes(name):
    found = filterbench.check(RIGHT[name], on=robot())
    assert found.ok, found
    assert not found.warnings


def flipped_bearing(self, dx, dy, r):
    return [[-dx / r, -dy / r, 0], [-dy / r**2, -dx / r**2, -1]]


def sine_for_cosine(self, x, right):
    return right * np.tan(x[2])


NEGATED = with_entry(EKF, "F", (0, 2), lambda self, x, right: -right)
BUGS = {
    "mean": (changed(EKF, start=np.array([0, 0.5, 0.3])), "initial-law", "mean of `y` is 0.5"),
    "hidden P0": (
        robots.whole_record(changed(EKF, P0=np.diag([0.04, 0.04, 0.1]))),
        "analysis",
        "The initial law",
    ),
    "model": (
        changed(UKF, f=lambda self, x: EKF.f(self, x) + np.array([0, 0.05, 0])),
        "forecast",
        "The model disagrees with the file in its forecast of `y`.",
    ),
    "sign in F": (NEGATED, "forecast", "in F[0, 2].\n"),
    "sine in F": (with_entry(EKF, "F", (1, 2), sine_for_cosine), "forecast", "in F[1, 2].\n"),
    "late F": (changed(EKF, F=lambda s, x: EKF.F(s, s.f(x))), "forecast", "at the forecast"),
    "F in one call": (robots.one_call(NEGATED), "analysis", "in F[0, 2].\n"),
    "Q": (
        changed(EKF, Q=np.diag([0.002, 0.003, 0.0005])),
        "forecast",
        "Q[1, 1] acts as 0.003, and the file gives 0.002",
    ),
    "h": (
        changed(EKF, h=lambda self, x: EKF.h(self, x) + 0.5 * np.eye(6)[2]),
        "analysis",
        "The observation function disagrees with the file in h[2].",
    ),
    "H": (changed(Sequential, rows=flipped_bearing), "analysis", "in H[1, 0], H[3, 0], H[5, 0].\n"),
    "R": (
        changed(EKF, R=np.diag([0.04, 0.05, *[0.04, 0.0025] * 2])),
        "analysis",
        "R[1, 1] acts as 0.05, and the file gives 0.0025",
    ),
    "angle": (changed(EKF, difference=lambda self, a, b: a - b), "analysis", "not wrapped"),
}


@pytest.mark.parametrize("name", BUGS)
def test_a_planted_bug_fails_one_check_which_names_it(name):
    wrong, check, words = BUGS[name]
    (failure,) = filterbench.check(wrong, on=robot()).failed
    assert failure.check == check
    assert words in failure.message


def test_an_ensembles_wrong_noise_shows_over_many_cycles():
    wrong = changed(EnKF, Q=np.diag([0.002, 0.002, 0.002]))
    (failure,) = filterbench.check(wrong, on=robot(40)).failed
    assert "in Q[2, 2].\n" in failure.message


def test_sigma_points_that_are_averaged_across_the_cut_are_named():
    def wrapping(self, x):
        moved = EKF.f(self, x)
        moved[..., 2] = robots.wrap(moved[..., 2])
        return moved

    found = filterbench.check(changed(UKF, f=wrapping), on=EXAMPLE / "robot.toml")
    assert "not wrapped" in found.failed[0].message


def test_a_jacobian_is_not_taken_for_its_negative():
    class LongStep(Fixed):
        def predict(self):
            F = np.array([[1, 2e6], [0, 0.9]])
            self.mean = self.problem.step(self.mean)
            self.covariance = F @ self.covariance @ F.T + self.problem.Q

    (failure,) = filterbench.check(LongStep, on=linear()).failed
    assert "in F[0, 1].\n" in failure.message


def test_a_slip_in_the_algebra_gets_its_symptom_and_no_part():
    class Timid(EKF):
        def update(self, y):
            before = self.covariance
            super().update(y)
            self.covariance = (before + self.covariance) / 2

    (failure,) = filterbench.check(Timid, on=robot()).failed
    assert "no one part explains it" in failure.message


def test_a_published_variant_only_warns():
    found = filterbench.check(changed(UKF, redraws=False), on=robot())
    assert found.ok
    assert "reused the sigma points" in found.warnings[0].message


def linear(**tables):
    model = {"kind": "linear", "transition": [[1, 1e6], [0, 0.9]], "noise": [0, 1e-14]}
    usual = {
        "observations": {"indices": [0], "variance": 1.0},
        "initial": {"mean": [6e6, 0], "variance": 0.0},
    }
    return filterbench.experiment(model=model, run={"cycles": 6}, **usual | tables)


class Fixed:
    """A Kalman filter with R written in."""

    def __init__(self, problem, rng):
        self.problem = problem
        self.mean, self.covariance = problem.initial_mean, problem.initial_covariance

    def predict(self):
        self.mean, self.covariance = self.problem.propagate(self.mean, self.covariance)

    def update(self, y):
        H, P = self.problem.H, self.covariance
        gain = P @ H.T / (H @ P @ H.T + 1.0)
        self.mean, self.covariance = self.mean + gain @ (y - H @ self.mean), P - gain @ H @ P


def test_each_setting_is_checked_in_any_units_from_a_known_start():
    settings = {"same": {}, "noisy": {"observations": {"variance": 4.0}}}
    found = filterbench.check(Fixed, on=linear(settings=settings))
    assert [failure.check for failure in found.failed] == ["noisy/analysis"]
    assert "R[0, 0] acts as 1, and the file gives 4" in found.failed[0].message


def test_an_entry_is_named_with_its_sensor_in_a_schedule():
    schedule = [{"indices": [0], "variance": 1.0}, {"indices": [0], "variance": 0.5}]
    (failure,) = filterbench.check(Fixed, on=linear(observations={"schedule": schedule})).failed
    assert "in R[0, 0] of schedule[1].\n" in failure.message


def test_a_filter_keeps_a_parameter_that_is_named_on():
    given = set()

    def factory(problem, rng, on=False):
        given.add(on)
        raise filterbench.Unsuitable("that is enough")

    filterbench.check(factory, on=True)
    assert given == {True}


def test_a_random_model_is_refused_with_the_remedy():
    random = filterbench.experiment(
        model={"kind": "python", "size": 1, "step": lambda x, rng: x + rng.normal()},
        observations={"variance": 1.0},
    )
    with pytest.raises(filterbench.InputError, match=r"model\.step.*state it as model\.noise"):
        filterbench.check("pf", on=random)


def test_pytest_gets_a_case_for_each_check():
    test = conformance_tests(NEGATED, on=robot())
    test("analysis")
    with pytest.raises(pytest.fail.Exception, match=r"F\[0, 2\]"):
        test("forecast")


def test_the_manual_shows_what_the_command_prints(tmp_path, monkeypatch):
    source = (EXAMPLE / "ekf.py").read_text("utf-8")
    (tmp_path / "ekf.py").write_text(source.replace("-v * dt * sin", "v * dt * sin"), "utf-8")
    monkeypatch.chdir(EXAMPLE)
    result = CliRunner().invoke(app, ["check", f"{tmp_path}/ekf.py:RobotEKF", "--on", "robot.toml"])
    assert result.exit_code == 1
    assert result.stdout in (ROOT / "docs/own-model.md").read_text("utf-8")
