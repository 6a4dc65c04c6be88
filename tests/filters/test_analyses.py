"""One analysis of each method against its paper's equations, written out plainly."""

import tracemalloc

import numpy as np
import pytest
from scipy.linalg import sqrtm
from scipy.optimize import minimize_scalar

from filterbench.filters.ensemble.finite_size import finite_size_inflation
from filterbench.filters.ensemble.kalman_bucy import step_sizes
from filterbench.filters.noise_scale import NoiseScale
from filterbench.models.localisation import gaspari_cohn

H = np.array([[1.0, 0.5, 0.0], [0.0, -1.0, 2.0]])
R = np.array([[2.0, 0.6], [0.6, 1.0]])
Q = np.array([[0.5, 0.2, 0.0], [0.2, 0.4, 0.1], [0.0, 0.1, 0.3]])
F = np.array([[0.9, 0.3, 0.0], [-0.2, 1.0, 0.1], [0.0, 0.1, 0.7]])
Y = np.array([[1.5, -0.7], [0.2, 0.4]])


def linear(noise=0.0, variance=R, matrix=H):
    return {
        "model": {"kind": "linear", "transition": F.tolist(), "noise": np.asarray(noise).tolist()},
        "observations": {"matrix": matrix.tolist(), "variance": np.asarray(variance).tolist()},
        "initial": {"mean": [1.0, 0.0, -1.0], "variance": [1.0, 2.0, 0.5]},
    }


def ring(size, **observations):
    return {
        "model": {"kind": "lorenz96", "size": size},
        "observations": {"variance": 0.5, **observations},
        "initial": {"mean": 2.0, "variance": 1.0},
    }


def moments(running, ddof=1):
    return running.mean[0].copy(), np.cov(running.ensemble[0].T, ddof=ddof)


def analysis(mean, covariance, rho=1.0):
    """Pham's (3.4) and (3.5), with ρR in the gain."""
    gain = covariance @ H.T @ np.linalg.inv(H @ covariance @ H.T + rho * R)
    kept = np.eye(3) - gain @ H
    return mean + gain @ (Y[0] - H @ mean), kept @ covariance @ kept.T + gain @ R @ gain.T


def assert_moments(found, expected, atol=1e-12):
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=atol, rtol=0)


@pytest.mark.parametrize("name", ["etkf", "letkf", "ensrf"])
@pytest.mark.parametrize("members", [3, 9, 60])
def test_square_root_filters_give_kalmans_moments_with_inflation_on_the_anomalies(
    build_filter, name, members
):
    running = build_filter(
        name, linear(), members=members, prior_inflation=1.2, inflation=1.1, rotate=True
    )
    mean, covariance = moments(running)
    mean, covariance = analysis(mean, 1.2**2 * covariance)
    running.update(Y)
    assert_moments(moments(running), (mean, 1.1**2 * covariance))


def test_the_denkf_overstates_the_covariance_by_a_quarter_of_khphk(build_filter):
    running = build_filter("denkf", linear())
    mean, prior = moments(running)
    mean, posterior = analysis(mean, prior)
    reduction = prior - posterior  # KHP
    running.update(Y)
    assert_moments(
        moments(running), (mean, posterior + reduction @ np.linalg.solve(prior, reduction) / 4)
    )


@pytest.mark.parametrize("ddof", [0, 1])
def test_the_enkf_with_centred_draws_has_kalmans_mean(build_filter, ddof):
    running = build_filter("enkf", linear(), members=5, ddof=ddof, forgetting=0.7)
    expected = analysis(*moments(running, ddof), rho=0.7)[0]
    running.update(Y)
    np.testing.assert_allclose(running.mean[0], expected)


@pytest.mark.parametrize("sampled_noise", [False, True])
def test_forgetting_leaves_the_enkfs_draws_at_r(build_filter, sampled_noise):
    parameters = {"forgetting": 0.3, "centred": False, "sampled_noise": sampled_noise}
    running = build_filter("enkf", linear(), members=200_000, **parameters)
    expected = analysis(*moments(running), rho=0.3)
    running.update(Y)
    assert_moments(moments(running), expected, atol=0.015)


@pytest.mark.parametrize(("name", "members"), [("second-order", 7), ("seik", 4), ("seik", 9)])
@pytest.mark.parametrize("rho", [1.0, 0.8])
def test_phams_filters_are_second_order_exact(build_filter, name, members, rho):
    running = build_filter(name, linear(Q), members=members, forgetting=rho)
    mean, covariance = moments(running, 0)
    running.predict()
    forecast = F @ mean, F @ covariance @ F.T + Q
    assert_moments(moments(running, 0), forecast)
    running.update(Y)
    assert_moments(moments(running, 0), analysis(*forecast, rho))


def test_the_singular_filter_is_exact_in_the_mean_alone(build_filter):
    running = build_filter("second-order", linear(), members=5, rank=2)
    mean, covariance = analysis(*moments(running, 0))
    running.update(Y)
    np.testing.assert_allclose(running.mean[0], mean)
    assert np.abs(moments(running, 0)[1] - covariance).max() > 1e-4


def test_the_second_order_filter_is_exact_with_more_observations_than_members(build_filter):
    operator = np.random.default_rng(0).normal(size=(12, 3))
    running = build_filter(
        "second-order", linear(variance=np.eye(12) + 0.2, matrix=operator), members=7
    )
    information = operator.T @ np.linalg.solve(np.eye(12) + 0.2, operator)
    expected = np.linalg.inv(np.linalg.inv(moments(running, 0)[1]) + information)
    running.update(np.zeros((2, 12)))
    np.testing.assert_allclose(moments(running, 0)[1], expected, atol=1e-12)


def test_the_older_forgetting_divides_the_forecast_covariance(build_filter):
    running = build_filter("seik", linear(), members=4, forgetting=0.8, forget="covariance")
    mean, covariance = moments(running, 0)
    running.update(Y)
    assert_moments(moments(running, 0), analysis(mean, covariance / 0.8))


def test_seik_starts_from_the_leading_eofs_and_projects_the_noise(build_filter):
    running = build_filter("seik", linear(Q), members=3)
    assert_moments(moments(running, 0), ([1, 0, -1], np.diag([1, 2, 0])))
    running.predict()
    projector = F[:, :2] @ np.linalg.pinv(F[:, :2])
    expected = F @ np.diag([1, 2, 0]) @ F.T + projector @ Q @ projector
    np.testing.assert_allclose(moments(running, 0)[1], expected, atol=1e-12)


def test_the_adaptive_scale_follows_the_squared_innovation(build_filter):
    scale = NoiseScale(build_filter("enkf", linear()).problem, 0.9)
    surprise = Y[0] @ np.linalg.solve(R, Y[0]) / 2
    assert scale.update(Y)[0, 0, 0] == pytest.approx(0.9 + 0.1 * surprise)
    assert scale.update(Y)[0, 0, 0] == pytest.approx(0.81 + 0.19 * surprise)


@pytest.mark.parametrize("name", ["bgr09", "br10"])
@pytest.mark.parametrize("scheme", ["euler", "stable"])
def test_kalman_bucy_forms_agree_and_tend_to_the_etkf_at_first_order(build_filter, name, scheme):
    def analysed(name, **parameters):
        running = build_filter(name, linear(), members=4, **parameters)
        running.update(Y)
        return running.ensemble

    state, finer = (analysed(name, scheme=scheme, steps=steps) for steps in (400, 800))
    np.testing.assert_allclose(
        analysed(name, scheme=scheme, steps=400, form="transform"), state, atol=1e-12
    )
    coarse, fine = (np.abs(found - analysed("etkf")).max() for found in (state, finer))
    assert coarse / fine == pytest.approx(2, abs=0.1)


def test_the_scalar_bucy_equation_and_its_stiffness(build_filter):
    setup = {"model": {"kind": "linear", "transition": [[1.0]]}, "initial": {"variance": 100.0}}
    setup["observations"] = {"variance": 1.0}

    def ratio(**parameters):
        running = build_filter("br10", setup, members=5, **parameters)
        beta = running.ensemble[0].var(ddof=1)
        running.update(np.zeros((2, 1)))
        return running.ensemble[0].var(ddof=1) / beta * (beta + 1)  # 1 if P/Pᵇ = 1/(β + 1)

    assert ratio(steps=20_000) == pytest.approx(1, abs=0.01)
    with np.errstate(all="ignore"):
        assert not ratio(steps=8) < 1000
    assert 1 < ratio(steps=8, scheme="stable") < 1.5
    np.testing.assert_array_equal(64 * step_sizes(8, "stable"), [1, 1, 2, 4, 8, 16, 16, 16])


@pytest.mark.parametrize(("patch", "variance"), [(1, 0.5), (3, 0.5), (2, 1e-9)])
def test_the_letkf_is_an_etkf_for_each_patch_with_tapered_precision(build_filter, patch, variance):
    setup = ring(14, stride=2, variance=variance)
    running = build_filter("letkf", setup, members=5, halfwidth=3.0, patch=patch)
    before, observation = running.ensemble[1], np.linspace(0, 3, 14).reshape(2, 7)
    running.update(observation)
    mean, anomalies = before.mean(axis=0), before - before.mean(axis=0)
    for first in range(0, 14, patch):
        own = np.arange(first, min(first + patch, 14))
        distance = np.abs(own.mean() - np.arange(0, 14, 2))
        weighted = (
            anomalies[:, ::2] * gaspari_cohn(np.minimum(distance, 14 - distance), 3) / variance
        )
        inverse = np.linalg.inv(4 * np.eye(5) + weighted @ anomalies[:, ::2].T)
        weights = inverse @ weighted @ (observation[1] - mean[::2]) + sqrtm(4 * inverse).real
        expected = mean[own] + weights @ anomalies[:, own]
        np.testing.assert_allclose(running.ensemble[1][:, own], expected, atol=1e-12 / variance)


def test_the_local_eakf_is_andersons_two_steps(build_filter):
    running = build_filter("eakf", ring(12, indices=[3, 4, 11]), members=6, halfwidth=2.0)
    ensemble, observation = running.ensemble[0], np.array([[1.0, 2.5, 0.0]] * 2)
    for site, value in zip([3, 4, 11], observation[0], strict=True):
        prior, variance = ensemble[:, site], ensemble[:, site].var(ddof=1)
        posterior = 1 / (1 / variance + 1 / 0.5)
        centre = posterior * (prior.mean() / variance + value / 0.5)
        change = centre + np.sqrt(posterior / variance) * (prior - prior.mean()) - prior
        distance = np.abs(np.arange(12) - site)
        taper = gaspari_cohn(np.minimum(distance, 12 - distance), 2)
        ensemble = ensemble + np.outer(change, taper * np.cov(ensemble.T)[site] / variance)
    running.update(observation)
    np.testing.assert_allclose(running.ensemble[0], ensemble)


def test_the_finite_size_inflation_minimises_the_dual_cost():
    rng = np.random.default_rng(0)
    observed, innovation = rng.normal(size=(10, 6)) / 3, rng.normal(size=6) / 2
    kept = np.trace(np.linalg.inv(np.eye(10) + observed @ observed.T)) / 10
    correction = (1.1 * 0.9) ** (kept / 2)

    def cost(zeta):
        fit = innovation @ np.linalg.solve(np.eye(6) + observed.T @ observed / zeta, innovation)
        return fit + 1.1 / correction * zeta - correction / 0.9 * np.log(zeta)

    best = minimize_scalar(cost, bounds=(0.01, 5), options={"xatol": 1e-10}).x
    assert finite_size_inflation(observed[None], innovation[None])[0, 0] == pytest.approx(
        best**-0.5
    )


def test_the_iterative_filter_is_the_etkf_on_a_linear_model(build_filter):
    iterative, plain = (build_filter(name, linear(), members=5) for name in ("ienkf", "etkf"))
    for running in (iterative, plain):
        running.predict()
        running.update(Y)
    np.testing.assert_allclose(iterative.ensemble, plain.ensemble, atol=1e-12)


def test_ekf_aus_follows_the_posters_algorithm(build_filter):
    running = build_filter("ekf-aus", ring(10, stride=2), directions=4)
    state, columns = running.mean[0], running.covariance_root[0].T
    operator, observation = np.eye(10)[::2], np.full((2, 5), 2.5)
    for _ in range(20):
        state, rows = running.problem.model.tangent(state, columns.T, 1)
        basis = np.linalg.qr(rows.T)[0]
        gamma, seen = basis.T @ rows.T @ rows @ basis, operator @ basis
        gain = gamma @ seen.T @ np.linalg.inv(seen @ gamma @ seen.T + 0.5 * np.eye(5))
        state = state + basis @ gain @ (observation[0] - operator @ state)
        values, vectors = np.linalg.eigh(gamma - gain @ seen @ gamma)
        columns = basis @ vectors * np.sqrt(values)
        running.predict()
        running.update(observation)
    root = running.covariance_root[0]
    assert_moments((running.mean[0], root.T @ root), (state, columns @ columns.T), atol=1e-10)


def test_the_ukf_equals_filterpys_on_lorenz63(build_filter):
    from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

    setup = linear() | {"model": {"kind": "lorenz63", "dt": 0.05}}
    ours = build_filter("ukf", setup, alpha=0.8, kappa=1.0)
    points = MerweScaledSigmaPoints(3, alpha=0.8, beta=2.0, kappa=1.0)
    theirs = UnscentedKalmanFilter(
        3, 2, 1, lambda x: H @ x, lambda x, _: ours.problem.step(x), points
    )
    theirs.x, theirs.P, theirs.Q, theirs.R = ours.mean[0].copy(), ours.covariance[0], 0 * Q, R
    for _ in range(10):
        for running, observation in ((ours, Y), (theirs, Y[0])):
            running.predict()
            running.update(observation)
    assert_moments((ours.mean[0], ours.covariance[0]), (theirs.x, theirs.P), atol=1e-9)


@pytest.mark.parametrize(("name", "share"), [("oi", 1.0), ("3dvar", 0.3)])
def test_baselines_use_the_stationary_covariance(build_filter, name, share):
    setup = {"model": {"kind": "linear", "transition": [[0.6]], "noise": 0.64}}
    setup["observations"] = {"variance": 1.0}  # the stationary variance is 1
    running = build_filter(name, setup, **({"scale": share} if name == "3dvar" else {}))
    running.predict()
    running.update(np.full((2, 1), 10.0))
    assert running.mean[0, 0] == pytest.approx(10 * share / (share + 1), rel=0.04)


@pytest.mark.parametrize(("threshold", "resamples"), [(0.36, True), (0.37, False)])
def test_entropy_decides_on_resampling(build_filter, threshold, resamples):
    running = build_filter("pf", linear(), members=2, criterion="entropy", threshold=threshold)
    running._reweight(-np.log([[0.9, 0.1]] * 2))  # log 2 + 0.9 log 0.9 + 0.1 log 0.1 = 0.368
    running.predict()
    np.testing.assert_allclose(running.weights[0], [0.5, 0.5] if resamples else [0.9, 0.1])


def test_regularisation_widens_the_posterior_by_h_squared(build_filter):
    running = build_filter("pf", linear(), members=200_000, threshold=1.0, bandwidth=0.7)
    mean, covariance = analysis(*moments(running))
    running.update(Y)
    running.predict()
    assert_moments(moments(running), (F @ mean, 1.49 * F @ covariance @ F.T), atol=0.03)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [(name, {}) for name in ("enkf", "denkf", "etkf", "enkf-n", "ienkf", "seik", "br10", "pf")]
    + [(name, {"halfwidth": 2.0}) for name in ("letkf", "eakf")]
    + [("second-order", {"rank": 2})],
)
def test_no_ensemble_filter_forms_a_matrix_of_the_states_size(build_filter, name, parameters):
    def cycle(size):
        running = build_filter(
            name, ring(size, variance=1e4), replicates=1, members=5, **parameters
        )
        running.predict()
        running.update(np.zeros((1, size)))
        return running.mean

    cycle(20)  # compiles
    tracemalloc.start()
    try:
        assert np.isfinite(cycle(8000)).all()
        assert tracemalloc.get_traced_memory()[1] < 8000**2  # an eighth of such a matrix
    finally:
        tracemalloc.stop()


def test_only_duplicates_are_jittered_and_by_the_unbiased_covariance(build_filter):
    setup = {"model": {"kind": "linear", "transition": [[1.0]]}, "observations": {"variance": 1.0}}
    parameters = {"threshold": 1.0, "bandwidth": 1.0, "jitter": "duplicates", "unbiased": True}
    running = build_filter("pf", setup, replicates=5000, members=3, **parameters)
    running.ensemble[:] = [[0.0], [3.0], [9.0]]
    running._reweight(np.tile([0, np.log(2), 700], (5000, 1)))  # weights 2/3, 1/3 and 0
    running.predict()
    assert (running.ensemble[:, 2] == 3).all()
    assert running.ensemble[:, :2].var() == pytest.approx(2 / (1 - 5 / 9), rel=0.05)
