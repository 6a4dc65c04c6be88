"""Relaxation to the prior spread, and adaptive inflation."""

import numpy as np
import pytest

import filterbench


@pytest.mark.parametrize("name", ["etkf", "enkf", "eakf", "seik"])
def test_relaxation_blends_the_spreads_and_keeps_the_mean(build_filter, tables, name):
    plain, relaxed = (build_filter(name, tables, relaxation=share) for share in (0.0, 0.7))
    prior = plain.ensemble.std(axis=1)
    for running in (plain, relaxed):
        running.update(np.array([[2.0], [-1.0]]))
    np.testing.assert_allclose(relaxed.mean, plain.mean)
    expected = 0.7 * prior + 0.3 * plain.ensemble.std(axis=1)
    np.testing.assert_allclose(relaxed.ensemble.std(axis=1), expected)


def test_adaptive_inflation_makes_up_for_a_forgotten_q():
    """On a random walk the Kalman filter has Pᶠ = Pᵃ + Q, so the right factor is √(Pᶠ/Pᵃ)."""
    experiment = filterbench.experiment(
        model={"kind": "linear", "transition": [[1.0]], "noise": 1.0},
        forecast_model={"noise": 0.0},
        observations={"variance": 1.0},
        initial={"variance": 1.0},
        run={"cycles": 1500, "burn_in": 500, "replicates": 32},
        entries={"e": {"filter": "etkf", "members": 5, "adaptive_inflation": 0.4}},
    )
    scores, golden = filterbench.run(experiment).scores, (1 + np.sqrt(5)) / 2
    assert scores["learned_inflation"].mean() == pytest.approx(golden, rel=0.08)
    assert scores["mse_trace"].mean() == pytest.approx(1 / golden, rel=0.05)
