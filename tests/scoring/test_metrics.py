import numpy as np
import pytest
from scipy import integrate, stats
from scipy.linalg import solve_discrete_are

import filterbench
from filterbench.twin.belief import Belief


class Recorder:
    """Fully observed without error, so the observation is the truth; it errs by a known amount."""

    def __init__(self, problem, rng):
        self.problem, self.mean = problem, problem.initial_mean

    def predict(self):
        self.mean = self.problem.step(self.mean)

    def update(self, observation):
        self.mean = observation + np.array([3.0, -4.0]) * self.problem.cycle


def test_errors_are_averaged_over_the_scored_cycles_as_defined(small_experiment):
    overrides = {"observations.indices": "all", "observations.variance": 0.0, "run.cycles": 700}
    overrides |= {"metrics.groups.second": [1, 2], "metrics.windows.late": [601, 700]}
    scores = filterbench.run(small_experiment(), filters=Recorder, overrides=overrides).scores
    row, cycles = scores[scores["entry"] == "Recorder"].iloc[0], np.arange(11, 701)
    assert row["rmse"] == pytest.approx(np.sqrt(12.5) * cycles.mean())
    assert row["mse_trace"] == pytest.approx(25 * (cycles**2).mean())
    assert row["rms_0"] == pytest.approx(3 * np.sqrt((cycles**2).mean()))
    assert row["bias_1"] == pytest.approx(-4 * cycles.mean())
    assert row["rmse_second_late"] == pytest.approx(4 * 650.5)
    assert row["evaluations"] == 1


def test_the_kalman_filter_scores_what_theory_says(small_experiment):
    overrides = {"metrics.innovations": True, "metrics.stiffness": True, "metrics.eigenvalues": 2}
    results = filterbench.run(small_experiment(), cycles=3000, replicates=32, overrides=overrides)
    found = results.scores.mean(numeric_only=True)
    forecast = solve_discrete_are(
        np.array([[0.9, 0.1], [0, 0.8]]).T, [[1.0], [0.0]], 0.5 * np.eye(2), 1
    )
    analysis = np.linalg.inv(np.linalg.inv(forecast) + np.diag([1, 0]))
    assert found["mse_trace"] == pytest.approx(analysis.trace(), rel=0.03)
    assert found["spread"] == pytest.approx(np.sqrt(analysis.trace() / 2), rel=1e-3)
    assert found["spread_ratio"] == pytest.approx(1, abs=0.03)
    assert found["crps"] == pytest.approx(np.sqrt(analysis.diagonal() / np.pi).mean(), rel=0.03)
    assert found["innovation_rms"] == pytest.approx(
        np.sqrt((forecast[0, 0] + 1) * 2 / np.pi), rel=0.02
    )
    assert found["eigenvalue_1"] == pytest.approx(np.linalg.eigvalsh(analysis)[1])
    assert (found["covariance_rank"], found["stiff_share"]) == (2, forecast[0, 0] > 1)
    histogram = results.series[results.series["series"] == "rank_histogram"]
    np.testing.assert_allclose(histogram["value"], 0.1, atol=0.012)


@pytest.mark.parametrize("weighted", [False, True])
def test_ensemble_crps_equals_its_double_sum(weighted):
    rng = np.random.default_rng(0)
    ensemble, truth = rng.normal(size=(2, 9, 4)), rng.normal(size=(2, 4))
    weights = rng.dirichlet(np.ones(9), size=2) if weighted else np.full((2, 9), 1 / 9)
    near = np.einsum("ri,rij->r", weights, np.abs(ensemble - truth[:, None]))
    apart = np.einsum(
        "ri,rk,rikj->r", weights, weights, np.abs(ensemble[:, :, None] - ensemble[:, None])
    )
    belief = Belief(ensemble.mean(axis=1), ensemble, 5 * weights if weighted else None)
    np.testing.assert_allclose(belief.crps(truth), (near - apart / 2) / 4)


def test_gaussian_crps_equals_its_integral():
    law = stats.norm(1, 2)
    expected = integrate.quad(lambda x: (law.cdf(x) - (x > 2.5)) ** 2, -30, 30, points=[2.5])[0]
    belief = Belief(np.array([[1.0]]), covariance=np.array([[[4.0]]]))
    assert belief.crps(np.array([[2.5]]))[0] == pytest.approx(expected)
