"""The localised EnKF and DEnKF, and the ensemble filters' gate, against dense formulas."""

import tracemalloc
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chi2, norm

import filterbench
from filterbench.filters import BUILT_IN
from filterbench.filters.numerics.tapered_gain import TaperedGain


def ring(size, **observations):
    return {
        "model": {"kind": "lorenz96", "size": size},
        "observations": {"variance": 0.5} | observations,
        "initial": {"variance": 1.0},
    }


def dense_gain(problem, anomalies, halfwidth):
    P = anomalies.T @ anomalies / (len(anomalies) - 1)
    P = P * problem.taper(problem.distances(problem.positions, problem.positions), halfwidth)
    return P @ problem.H.T @ np.linalg.inv(problem.H @ P @ problem.H.T + problem.R)


@settings(max_examples=10)
@given(st.integers(0, 2**32 - 1), st.floats(0.4, 9.0), st.booleans())
def test_the_tapered_gain_is_that_of_the_schur_product(build_filter, seed, halfwidth, correlated):
    rng = np.random.default_rng(seed)
    noise = 0.5 * np.eye(7) + 0.2 * correlated
    setup = ring(20, indices=rng.integers(0, 20, 7).tolist(), variance=noise.tolist())
    running = build_filter("enkf", setup, members=6)
    problem, anomalies, innovations = running.problem, running.anomalies, rng.normal(size=(2, 3, 7))
    gain = TaperedGain(problem, halfwidth)
    found = gain.times(innovations, anomalies, problem.observe(anomalies), 1 / 5)
    for own, each, rows in zip(found, innovations, anomalies, strict=True):
        np.testing.assert_allclose(own, each @ dense_gain(problem, rows, halfwidth).T, atol=1e-9)


@pytest.mark.parametrize("name", ["enkf", "denkf"])
def test_a_localised_mean_gets_the_tapered_gain(name, build_filter):
    running = build_filter(name, ring(20, stride=2), 1, members=6, halfwidth=2.0)
    problem, [mean], [anomalies] = running.problem, running.mean, running.anomalies
    gain, innovation = dense_gain(problem, anomalies, 2.0), np.cos(np.arange(10.0))
    running.update((problem.H @ mean + innovation)[None])
    np.testing.assert_allclose(running.mean[0], mean + gain @ innovation, atol=1e-10)
    if name == "denkf":
        expected = anomalies - anomalies @ (gain @ problem.H).T / 2
        np.testing.assert_allclose(running.anomalies[0], expected, atol=1e-10)


@pytest.mark.parametrize("name", ["enkf", "denkf", "rhf", "lnetf", "local-pf"])
def test_a_local_filter_forms_no_square_matrix(name, build_filter):
    def cycle(size):
        running = build_filter(name, ring(size), 1, members=6, halfwidth=2.0)
        running.predict()
        running.update(np.zeros((1, size)))

    cycle(10)  # compiles
    tracemalloc.start()
    cycle(3000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 3000**2 / 3


@pytest.mark.parametrize("name", ["enkf", "etkf", "eakf", "seik"])
@pytest.mark.parametrize("members", [4, 12])  # fewer and more than the observations
def test_the_gate_opens_at_the_chi_square_quantile(name, members, build_filter):
    gated, plain = (build_filter(name, ring(6), members=members, **g) for g in ({"gate": 3}, {}))
    forecast, limit, innovations = gated.ensemble, chi2.isf(2 * norm.sf(3), 6), []
    for anomalies, share in zip(gated.anomalies, (0.999, 1.001), strict=True):
        S, d = (
            anomalies.T @ anomalies / (members - (name != "seik")) + gated.problem.R,
            np.arange(6.0),
        )
        innovations.append(d * np.sqrt(share * limit / (d @ np.linalg.solve(S, d))))
    observation = gated.mean + innovations
    gated.update(observation)
    plain.update(observation)
    assert gated.diagnostics["rejected_share"].tolist() == [0, 1]
    np.testing.assert_allclose(gated.ensemble, [plain.ensemble[0], forecast[1]], atol=1e-12)


def test_a_rejected_value_leaves_the_consistency_with_its_degree_of_freedom(filtered, tables):
    values = np.cos(np.arange(30.0))[:, None]
    spiked, missing = values.copy(), values.copy()
    spiked[20], missing[20] = 500.0, np.nan
    _, gated = filtered(spiked, {"kf": {"filter": "kf", "gate": 4.0}}, **tables)
    _, plain = filtered(missing, ["kf"], **tables)
    column = "innovation_consistency"
    assert gated.loc["kf", column] == pytest.approx(plain.loc["kf", column], rel=1e-10)
    assert gated.loc["kf", "log_likelihood"] < -10_000
    assert "rejected the values of 1 cycle" in gated.loc["kf", "note"]


def test_a_subclass_keeps_its_own_meaning_of_gate(small_experiment):
    @dataclass(eq=False)
    class Own(BUILT_IN["enkf"]):
        gate: float = 0.01

        def _assimilate(self):
            raise AssertionError

    own, plain = (
        filterbench.run(small_experiment(), filters=filterbench.Guest(each, name="it")).scores
        for each in (Own, "enkf")
    )
    assert own["rmse"].tolist() == plain["rmse"].tolist()
