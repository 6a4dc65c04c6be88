"""The gate, iterated updates, `urts` and `imm`, against FilterPy, SciPy and plain loops."""

import numpy as np
import pytest
from filterpy import kalman
from scipy import optimize, stats

from filterbench.filters import BUILT_IN
from filterbench.models import Problem, Streams
from filterbench.spec.building.system import system_of
from filterbench.spec.schema.experiment import Setting

F = np.array([[1.0, 1.0], [0.0, 1.0]])
Q = np.array([[1 / 3, 1 / 2], [1 / 2, 1.0]])
M = [[0.95, 0.05], [0.1, 0.9]]
START = np.array([0.0, 1.0])
TRACK = {
    "model": {"kind": "linear", "transition": F.tolist(), "noise": (0.01 * Q).tolist()},
    "observations": {"indices": [0], "variance": 1.0},
    "initial": {"mean": START.tolist(), "variance": 1.0},
}


def swing(x):
    return np.stack([x[..., 0] + 0.3 * x[..., 1], x[..., 1] - 0.3 * np.sin(x[..., 0])], axis=-1)


def curved(x):
    return np.stack([np.exp(0.5 * x[..., 0]) + x[..., 1], x[..., 1] + 0.1 * x[..., 1] ** 3], -1)


def linear(x):
    return x @ F.T


SWING = {"kind": "python", "size": 2, "step": swing, "vectorised": True}
CURVED = TRACK | {"observations": {"function": curved, "vectorised": True, "variance": 0.1}}
FORECAST, SPREAD = F @ START, F @ F.T + 0.01 * Q


def run(name, tables, observations, **parameters):
    """The filter after `observations` (cycles, replicates, p)."""
    observations = np.asarray(observations, dtype=float)
    system, count = system_of(Setting.model_validate(tables)), observations.shape[1]
    problem = Problem(system, system.initial.centred_on(np.tile(system.initial.mean, (count, 1))))
    running = BUILT_IN[name](problem, Streams.from_seeds(range(count)), **parameters)
    for observation in observations:
        problem.begin_cycle()
        running.predict()
        running.update(observation)
    return running


def covariance(running):
    root = running.covariance_root
    return running.covariance if root is None else root.mT @ root


def assert_close(found, expected, tolerance=1e-10):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize(
    ("name", "kind"),
    [(name, "linear") for name in ("kf", "ekf", "ukf", "urts", "ekf-aus", "imm")]
    + [("ekf", "python"), ("ukf", "python")],  # these hold the matrix, and not its root
)
def test_the_gate_equals_a_plain_loop(name, kind):
    tables = TRACK | {"observations": {"variance": 1.0}}
    if kind == "python":
        tables["model"] = SWING | {"step": linear, "noise": (0.01 * Q).tolist()}
    path = np.column_stack([np.arange(1.0, 13), np.ones(12)])
    observations = path[:, None] + np.random.default_rng(0).standard_t(2, (12, 6, 2))
    observations[-1, 0] += 30
    inflation = 1.0 if name == "kf" else 1.1
    more = {"kf": {}, "imm": {"factors": [1, 1], "inflation": inflation}}
    running = run(name, tables, observations, gate=2, **more.get(name, {"inflation": inflation}))
    limit = stats.chi2.isf(2 * stats.norm.sf(2), 2)
    for replicate in range(6):
        mean, spread, rejected = START, np.eye(2), []
        for y in observations[:, replicate]:
            mean, spread = F @ mean, F @ spread @ F.T + 0.01 * Q
            precision = np.linalg.inv(spread + np.eye(2))
            rejected.append((y - mean) @ precision @ (y - mean) > limit)
            if not rejected[-1]:
                mean = mean + spread @ precision @ (y - mean)
                spread = inflation**2 * (spread - spread @ precision @ spread)
        assert_close(running.mean[replicate], mean, 1e-7)  # a Python model is differenced
        assert_close(covariance(running)[replicate], spread, 1e-7)
        assert running.rejected[replicate] == rejected[-1]
        assert running.diagnostics["rejected_share"][replicate] == np.mean(rejected)
    assert 0 < running.rejected.sum() < 6


@pytest.mark.parametrize("name", ["kf", "ekf", "ukf", "urts", "ekf-aus", "imm"])
def test_only_a_gate_reports_rejections_and_it_lets_nan_pass(name):
    observations = [[[1.0], [np.nan]], [[2.0], [2.0]]]
    plain, gated = (run(name, TRACK, observations, gate=gate) for gate in (None, 3))
    assert not hasattr(plain, "rejected")
    assert hasattr(plain, "diagnostics") == (name in ("kf", "imm"))
    assert "rejected_share" not in getattr(plain, "diagnostics", {})
    assert np.isnan(gated.mean).all(axis=1).tolist() == [False, True]
    assert_close(gated.mean, plain.mean)


def test_the_iterated_ekf_finds_the_mode():
    y, white = np.array([5.0, 2.5]), np.linalg.inv(np.linalg.cholesky(SPREAD))
    best = optimize.least_squares(
        lambda x: np.concatenate([white @ (x - FORECAST), (y - curved(x)) / np.sqrt(0.1)]),
        FORECAST,
        jac="cs",
        ftol=None,
        xtol=1e-14,
        gtol=None,
    )
    running = run("ekf", CURVED, [[y]], iterations=20)
    assert_close(running.mean[0], best.x, 1e-6)
    assert_close(covariance(running)[0], np.linalg.inv(best.jac.T @ best.jac), 1e-6)
    assert abs(run("ekf", CURVED, [[y]]).mean[0] - best.x).max() > 0.05


@pytest.mark.parametrize(
    ("name", "beta", "kappa"), [("ukf", 2, 1), ("urts", 2, 1), ("ukf", 0, -0.5)]
)
def test_posterior_linearisation_equals_a_plain_loop(name, beta, kappa):
    y, mean, spread = np.array([5.0, 2.5]), FORECAST, SPREAD
    rule = kalman.MerweScaledSigmaPoints(2, 1.0, beta, kappa)
    for _ in range(3):
        points = rule.sigma_points(mean, spread)
        expected, variance = kalman.unscented_transform(curved(points), rule.Wm, rule.Wc)
        cross = (points - mean).T * rule.Wc @ (curved(points) - expected)
        slope = np.linalg.solve(spread, cross).T
        total = slope @ (SPREAD - spread) @ slope.T + variance + 0.1 * np.eye(2)
        gain = SPREAD @ slope.T @ np.linalg.inv(total)
        mean = FORECAST + gain @ (y - expected - slope @ (FORECAST - mean))
        spread = SPREAD - gain @ total @ gain.T
    running = run(name, CURVED, [[y]], iterations=3, beta=beta, kappa=kappa)
    assert_close(running.mean[0], mean)
    assert_close(covariance(running)[0], spread)


@pytest.mark.parametrize("name", ["ekf", "ukf"])
def test_the_first_pass_decides_the_gate(name):
    observations = np.random.default_rng(1).normal([2.6, 1.1], 2, (1, 40, 2))
    once, thrice = (run(name, CURVED, observations, gate=2, iterations=i) for i in (1, 3))
    assert 0 < once.rejected.sum() < 40
    assert (thrice.rejected == once.rejected).all()
    assert_close(thrice.mean[once.rejected] - FORECAST, 0)


@pytest.mark.parametrize("lag", [None, 3])
def test_urts_equals_filterpy(lag):
    tables = CURVED | {"model": SWING | {"noise": 0.05}}
    observations = np.random.default_rng(2).normal([2.0, 0.5], 0.4, (7, 1, 2))
    parameters = {"alpha": 0.8, "beta": 2.0, "kappa": 1.0}
    filtered = [run("ukf", tables, observations[:k], **parameters) for k in range(1, 8)]
    rule = kalman.MerweScaledSigmaPoints(2, **parameters)
    reference = kalman.UnscentedKalmanFilter(2, 2, 1.0, curved, lambda x, dt: swing(x), rule)
    reference.Q = 0.05 * np.eye(2)
    means, spreads, _ = reference.rts_smoother(
        np.array([each.mean[0] for each in filtered]),
        np.array([covariance(each)[0] for each in filtered]),
    )
    running = run("urts", tables, observations, lag=lag, **parameters)
    for back in range((lag or 6) + 1):
        mean, deviations = running.smoothed(back)
        assert_close(mean[0], means[-1 - back])
        assert_close(deviations[0] ** 2, spreads[-1 - back].diagonal())


@pytest.mark.parametrize("inflation", [1.0, 1.2])
def test_urts_equals_rts_with_a_singular_forecast(inflation):
    tables = TRACK | {"model": {"kind": "linear", "transition": [[0.6, 0.3], [0.6, 0.3]]}}
    observations = np.random.default_rng(3).normal(size=(6, 2, 1))
    found, exact = (run(n, tables, observations, inflation=inflation) for n in ("urts", "rts"))
    for back in range(7):
        assert_close(found.smoothed(back), exact.smoothed(back))


def test_urts_refuses_weights_that_can_be_indefinite():
    with pytest.raises(ValueError, match=r"beta must be at least 0\.5"):
        run("urts", TRACK, [[[1.0]]], beta=0, kappa=-1)


def test_the_imm_gives_known_values_and_counts_every_mode():
    running = run("imm", TRACK, np.c_[[1, 2, 3, 7, 12]][:, None], factors=[1, 400], switching=M)
    assert_close(running.mean[0], [11.508785, 4.607243], 5e-7)
    assert_close(running.diagnostics["mode_probability"][0, 1], 0.867419, 5e-7)
    assert running.problem.evaluations == 5 * 2 * 3


@pytest.mark.parametrize("switching", [0.2, [[0.8, 0.15, 0.05], [0.3, 0.7, 0], [0.1, 0.4, 0.5]]])
def test_the_imm_equals_filterpy(switching):
    factors, start, modes = [1, 30, 900], [0.6, 0.3, 0.1], []
    for factor in factors:
        modes.append(mode := kalman.KalmanFilter(2, 1))
        mode.x, mode.F, mode.Q, mode.H = START.copy(), F, 0.01 * factor * Q, np.eye(1, 2)
    matrix = 0.1 + 0.7 * np.eye(3) if switching == 0.2 else np.array(switching)
    reference = kalman.IMMEstimator(modes, np.array(start), matrix)
    observations = np.random.default_rng(4).normal(1, 3, (10, 1, 1)).cumsum(axis=0)
    for y in observations:
        reference.predict()
        reference.update(y[0])
    running = run(
        "imm", TRACK, observations, factors=factors, switching=switching, probabilities=start
    )
    assert_close(running.mean[0], reference.x)
    assert_close(covariance(running)[0], reference.P)
    assert_close(running.diagnostics["mode_probability"][0], reference.mu)


@pytest.mark.parametrize(
    "parameters", [{"factors": [1, 1]}, {"switching": 0, "probabilities": [1, 0]}]
)
def test_the_imm_with_one_effective_mode_is_the_kalman_filter(parameters):
    observations = [[[1.0]], [[500.0]], [[3.0]]]
    found, exact = run("imm", TRACK, observations, **parameters), run("kf", TRACK, observations)
    assert_close(found.mean, exact.mean)
    assert_close(covariance(found), covariance(exact))


def test_the_imm_rejects_only_what_no_mode_explains():
    running = run("imm", TRACK, [[[11.0], [100.0]]], factors=[1, 1e4], switching=M, gate=3)
    assert running.rejected.tolist() == [False, True]
    assert_close(running.mean[1], FORECAST)
    assert_close(running.diagnostics["mode_probability"][1], [0.525, 0.475])


@pytest.mark.parametrize(
    ("name", "value"),
    [("factors", value) for value in (2.0, [1], [1, -1], [1, np.inf], ["a", "b"])]
    + [("switching", value) for value in (1.5, np.nan, [[1]], [[1], [0, 1]], np.transpose(M))]
    + [("probabilities", value) for value in ([1], [0.5, 0.6], [1.5, -0.5])],
)
def test_the_imm_names_a_bad_parameter(name, value):
    with pytest.raises(ValueError, match=name):
        run("imm", TRACK, [[[1.0]]], **{name: value})
