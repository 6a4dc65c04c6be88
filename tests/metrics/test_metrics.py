import numpy as np
import pytest
from scipy import integrate, stats
from scipy.linalg import solve_discrete_are

import filterbench
from filterbench.metrics.belief import Belief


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
    np.testing.assert_allclose(belief.crps(truth)[0], (near - apart / 2) / 4)
    others = 1 - (weights**2).sum(axis=1)
    np.testing.assert_allclose(belief.crps(truth)[1], (near - apart / others / 2) / 4)


def test_gaussian_crps_equals_its_integral():
    law = stats.norm(1, 2)
    expected = integrate.quad(lambda x: (law.cdf(x) - (x > 2.5)) ** 2, -30, 30, points=[2.5])[0]
    belief = Belief(np.array([[1.0]]), covariance=np.array([[[4.0]]]))
    assert belief.crps(np.array([[2.5]]))[0] == pytest.approx(expected)


def test_the_fair_crps_does_not_depend_on_the_ensembles_size():
    rng = np.random.default_rng(0)
    ensemble, truth = rng.normal(size=(1, 3, 200_000)), rng.normal(size=(1, 200_000))
    plain, fair = Belief(ensemble.mean(axis=1), ensemble).crps(truth)
    assert fair[0] == pytest.approx(np.pi**-0.5, rel=0.01)
    assert plain[0] == pytest.approx(4 / 3 * np.pi**-0.5, rel=0.01)


class Diverging(Recorder):
    covariance = np.eye(2)

    def update(self, observation):
        self.mean = np.full(2, np.nan)


@pytest.mark.parametrize(
    "target",
    [
        {"metric": "covariance_rank", "min": 2},
        {"metric": "covariance_rank", "max": 2},
        {"metric": "spread", "min": 0.1, "statistic": "mean"},
        {"metric": "spread", "above": 0.1, "statistic": "share", "min": 0.5},
        {"metric": "bias_0", "min": -1},
        {"metric": "seconds", "max": 100},
        {"metric": "spread", "entry": "kf", "versus": "bad", "max": 1},
    ],
)
def test_a_filter_that_diverges_supports_no_claim(tables, target):
    claims = {"c": {"says": "", "entry": "bad"} | target}
    entries = {"kf": "kf", "bad": Diverging}
    found = filterbench.run(
        filterbench.experiment(**tables, entries=entries, claims=claims), replicates=32
    )
    assert found.claims["verdict"][0] in ("not reproduced", "inconclusive")
    assert found.scores.groupby("entry")["lost"].all().to_dict() == {"bad": True, "kf": False}


class Telling(Recorder):
    @property
    def diagnostics(self):
        return {"crps": -1.0, "status": 2.0, "long": np.arange(300.0)}


def test_a_filters_own_numbers_neither_replace_ours_nor_are_cut(tables):
    results = filterbench.run(filterbench.experiment(**tables, entries={"own": Telling}))
    row = results.scores.iloc[0]
    assert (row["own_crps"], row["own_status"], row["long_299"]) == (-1, 2, 299)
    assert np.isnan(row["crps"])
    assert "`crps` is reported as `own_crps`" in repr(results)


def test_a_window_past_the_run_has_no_score(small_experiment):
    windows = {"metrics.windows": {"after": [70, 80], "across": [51, 80], "end": [51, 60]}}
    row = filterbench.run(small_experiment(), overrides=windows).scores.iloc[0]
    assert "rmse_after" not in row
    assert row["rmse_across"] == row["rmse_end"]
    assert "after begins after the last cycle" in row["note"]
    assert "across is cut short at cycle 60" in row["note"]


def test_a_window_and_a_group_cannot_share_a_name(small_experiment):
    both = {"metrics.windows.x": [1, 9], "metrics.groups.x": [0, 1]}
    with pytest.raises(filterbench.InputError, match="two things would be called 'rmse_x'"):
        filterbench.run(small_experiment(), overrides=both)


def test_lost_tells_a_collapsed_ensemble_from_a_sound_one():
    entries = {f"n{members}": {"filter": "etkf", "members": members} for members in (5, 40)}
    entries["n40"]["inflation"] = 1.05
    lorenz96 = filterbench.experiment(
        model={"kind": "lorenz96"},
        observations={"variance": 1.0},
        initial={"spin_up": 200, "variance": 0.1},
        run={"cycles": 300, "burn_in": 100, "replicates": 6},
        entries=entries,
    )
    scores = filterbench.run(lorenz96).scores
    assert scores.groupby("entry")["lost"].mean().to_dict() == {"n5": 1, "n40": 0}
    assert not scores["diverged"].any()


def test_a_plain_function_is_a_metric(small_experiment, tmp_path):
    @filterbench.metric(label="squared norm", better="lower")
    def norm(truth, mean):
        return ((mean - truth) ** 2).sum()

    filterbench.run(small_experiment(), metrics=[norm], out=tmp_path / "out")
    scores = filterbench.Results.load(tmp_path / "out").scores
    np.testing.assert_allclose(scores["norm"], scores["mse_trace"])
    assert "Squared norm" in (tmp_path / "out/experiments/small.md").read_text("utf-8")


def test_a_file_names_a_metric_for_its_claims(small_experiment, tmp_path):
    (tmp_path / "mine.py").write_text("def width(variances):\n    return variances.mean() ** 0.5")
    claim = '[claims.c]\nsays = ""\nentry = "kf"\nmetric = "width"\nmin = 0.5\nmax = 1.5'
    results = filterbench.run(small_experiment(f'[metrics]\nadd = ["mine.py:width"]\n{claim}'))
    assert results.claims["verdict"][0] == "reproduced"
    np.testing.assert_allclose(results.scores["width"], results.scores["spread"], rtol=0.01)


def test_with_exact_instruments_a_near_miss_is_not_lost(tables):
    class Near(Recorder):
        def update(self, observation):
            self.mean = np.array([observation[0] + 0.01, 0.0])

    tables["observations"]["variance"] = 0.0
    entries = {"near": Near, "deaf": "free-run"}
    scores = filterbench.run(filterbench.experiment(**tables, entries=entries)).scores
    assert scores.groupby("entry")["lost"].mean().to_dict() == {"near": 0, "deaf": 1}
