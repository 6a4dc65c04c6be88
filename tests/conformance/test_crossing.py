"""Bounds, pairs of runs, second outputs, and what a message may claim."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from filterbench.conformance.examination import Examination

STYLES = runpy.run_path(str(Path(__file__).with_name("styles.py")))
Kalman, Ensemble = STYLES["Kalman"], STYLES["Ensemble"]


def finding(factory, check, **parameters):
    return Examination(factory, parameters).finding(check)


class Blended(Ensemble):
    """A hybrid whose gain takes half of its covariance from the start."""

    accuracy = "approximate"

    def __init__(self, problem, rng, N=30, fault=""):
        super().__init__(problem, rng, N)
        self.fault = fault

    def update(self, observation):
        observed, X, Y = self.departures()
        H, B = self.problem.observation_jacobian(self.mean), self.problem.initial_covariance / 2
        static = 0 if self.fault == "denominator" else H @ B @ H.T
        gain = np.linalg.solve(Y.T @ Y / 2 + static + self.problem.R, Y.T @ X / 2 + H @ B)
        if self.fault != "perturbations":
            observation = self.rng.multivariate_normal(observation, self.problem.R, len(X))
        self.ensemble = self.ensemble + (observation - observed) @ gain

    def predict(self):
        if self.fault == "noise":
            self.ensemble = self.problem.step(self.ensemble)
        else:
            super().predict()


@pytest.mark.parametrize(
    ("fault", "check"),
    [
        ("denominator", "gain-bound"),
        ("perturbations", "variance-bound"),
        ("noise", "variance-bound"),
    ],
)
def test_an_approximation_cannot_break_the_bounds(fault, check):
    assert finding(Blended, check).status == "passed"
    assert finding(Blended, check, fault=fault).status == "failed"


def test_a_covariance_beside_the_ensemble_must_be_its_own():
    class Both(Ensemble):
        factor = 1
        covariance = property(lambda self: self.factor * np.cov(self.ensemble.T))

    assert finding(Both, "protocol").status == "passed"
    Both.factor = 3
    assert "different covariances" in finding(Both, "protocol").message


def test_a_relaxation_of_whole_members_moves_the_mean():
    class Whole(Ensemble):
        def __init__(self, problem, rng, N=30, keep=0.4):
            super().__init__(problem, rng, N)
            self.keep = keep

        def update(self, observation):
            prior = self.ensemble
            super().update(observation)
            self.ensemble = self.keep * prior + (1 - self.keep) * self.ensemble

    assert finding(Whole, "inflation")[1:2] == ("failed",)


@pytest.mark.parametrize(("keeps", "status"), [(False, "passed"), (True, "failed")])
def test_a_taper_must_follow_the_values_that_are_present(keeps, status):
    class Tapered(Ensemble):
        taper = None

        def gain(self, X, Y, draws):
            problem, places = self.problem, self.problem.observation_positions
            if self.taper is None or not keeps or len(self.taper) < len(places):
                self.taper = problem.taper(problem.distances(places, problem.positions), 3.0)
            among = problem.taper(problem.distances(places, places), 3.0)
            cross = self.taper[: len(places)] * (Y.T @ X)
            return np.linalg.solve(among * (Y.T @ Y) + problem.R, cross)

    assert finding(Tapered, "own-observations").status == status


class Backwards(Kalman):
    def __init__(self, problem, rng, lag=2, fault=""):
        super().__init__(problem, rng)
        self.lag, self.fault, self.history = lag, fault, []

    def predict(self):
        before = self.mean, self.covariance, self.problem.jacobian(self.mean)
        super().predict()
        self.history.append((*before, self.mean, self.covariance))

    def smoothed(self, back):
        later, newest = self.mean, self.history[-1][2]
        for mean, P, F, forecast, spread in self.history[::-1][:back]:
            F = newest if self.fault == "newest F" else F
            gain = P @ F.T @ (1 / spread.diagonal() * np.eye(len(P)))
            gain = gain if self.fault == "diagonal" else P @ F.T @ np.linalg.inv(spread)
            later = mean + gain @ (later - forecast)
        return later


@pytest.mark.parametrize(
    ("fault", "status"), [("", "passed"), ("newest F", "failed"), ("diagonal", "failed")]
)
def test_a_smoother_meets_every_problem(fault, status):
    assert finding(Backwards, "smoother", fault=fault).status == status


def test_a_factor_that_fits_the_mean_alone_is_not_given_as_the_cause():
    class Repeated(Kalman):
        def update(self, observation):
            prior, P = self.mean, self.covariance
            super().update(observation)
            H = self.problem.H
            gain = P @ H.T @ np.linalg.inv(2 * H @ P @ H.T + self.problem.R)
            self.mean = prior + gain @ (observation - H @ prior)

    message = finding(Repeated, "kalman-filter").message
    assert message.startswith("The analysis gives a wrong mean, but the right covariance.")


def test_a_forecast_in_update_is_shown_the_one_call_form():
    class Fused(Kalman):
        def predict(self):
            pass

        def update(self, observation):
            Kalman.predict(self)
            super().update(observation)

    assert "step(observation)" in finding(Fused, "drift").message


def test_a_forecast_from_the_centre_point_only_warns():
    class Control(STYLES["GaussHermite"]):
        def predict(self):
            centre = self.problem.step(self.mean)
            super().predict()
            self.mean = centre

    assert finding(Control, "sigma-points").status == "warning"


def test_a_function_of_the_whole_record_must_not_look_ahead():
    ekf = runpy.run_path(str(Path(__file__).parents[2] / "examples/whole_record.py"))["ekf"]

    def peeking(observations, problem):
        means, covariances = ekf(observations=observations, problem=problem)
        means[:-1] += 0.1 * (means[1:] - means[:-1])
        return means, covariances

    assert finding(ekf, "look-ahead").status == "passed"
    assert finding(peeking, "look-ahead").status == "failed"
