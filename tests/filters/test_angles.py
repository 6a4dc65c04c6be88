"""Where the cut lies changes nothing, for any filter or score."""

import numpy as np
import pytest

import filterbench
from filterbench import InputError
from filterbench.filters import BUILT_IN
from filterbench.models.angles import Angles

GENERAL = sorted(
    BUILT_IN.keys() - {"chf", "achf", "layer-pef", "layer-apef", "kf", "grid", "grid-smoother"}
)
SCORES = ["rmse", "forecast_rmse", "rms_0", "bias_0", "spread", "crps", "nees", "innovation_rms"]


def wrap(x):
    return (x + np.pi) % (2 * np.pi) - np.pi


def swinging(centre, noise):
    """An angle that swings about a centre. The model and the instrument both wrap it."""

    def step(x):
        rate = 0.8 * x[:, 1] - 0.2 * np.sin(x[:, 0] - centre)
        return np.stack([wrap(x[:, 0] + rate), rate], axis=1)

    model = {"kind": "python", "size": 2, "step": step, "vectorised": True, "noise": noise}
    return {
        "model": model | {"angles": [0]},
        "initial": {"mean": [centre, 0.0], "variance": 0.04},
        "run": {"cycles": 8, "replicates": 2},
        "metrics": {"add": ["innovation_rms"]},
    }


@pytest.mark.parametrize(
    "observations",
    [{"indices": [0]}, {"function": lambda x: wrap(x[:, :1]), "vectorised": True, "angles": [0]}],
)
def test_a_swing_about_the_cut_scores_as_one_about_zero(observations):
    def scores(centre, names, noise):
        entries = {name: {"filter": name} for name in names}
        for name in entries.keys() & {"pef", "apef", "naf", "foaf"}:
            entries[name]["amplitude"] = 0.1
        tables = swinging(centre, noise) | {"observations": observations | {"variance": 0.04}}
        found = filterbench.run(filterbench.experiment(**tables, entries=entries)).scores
        return found[found["status"] != "skipped"].set_index("entry")[
            [*SCORES, "smoothed_rmse", "lost"]
        ]

    for names, noise in ((GENERAL, 0.004), (["ienkf", "ienks", "4dvar"], 0.0)):
        on_cut, away = scores(np.pi, names, noise), scores(0.0, names, noise)
        assert len(set(names) - set(away.index)) <= 4  # the iterative ones, and perhaps sir
        for name in away.index.unique():
            found, expected = (each.loc[name].astype(float) for each in (on_cut, away))
            np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-6, err_msg=name)


def test_a_bearing_across_the_cut(filtered):
    entries = {"ekf": "ekf", "ukf": "ukf", "grid": "grid", "pf": {"filter": "pf", "members": 9000}}
    estimates, scores = filtered(
        [np.arctan2(-1.0, -100.0)],
        entries,
        model={"kind": "linear", "transition": [[1.0]]},
        observations={"function": lambda y: np.arctan2(y, -100), "variance": 1e-4, "angles": [0]},
        initial={"mean": 1.0, "variance": 1.0},
    )
    likelihood = -np.log(2 * np.pi * 2e-4) / 2 - 1
    for name, found in estimates.items():
        tolerance = 0.04 if name == "pf" else 1e-3
        np.testing.assert_allclose(found[["mean_0", "std_0"]], [[0, 0.5**0.5]], atol=tolerance)
        assert scores["log_likelihood"][name] == pytest.approx(likelihood, abs=tolerance)


def test_a_compass_is_followed_round_and_round(filtered, plain_kalman):
    headings = np.cumsum(np.random.default_rng(0).normal(0.9, 0.2, 20))
    model = {"kind": "linear", "transition": [[1.0]], "drift": 0.9, "noise": 0.04, "angles": [0]}
    tables = {"model": model, "observations": {"variance": 0.04}, "initial": {"variance": 0.04}}
    estimates, _ = filtered(wrap(headings), ["kf", "grid"], **tables)
    expected, _ = plain_kalman(headings, [0], [[0.04]], lambda _: (1, 0.9, 0.04, 1, 0.04))
    for found in estimates.values():
        np.testing.assert_allclose(found["mean_0"], wrap(expected[:, 0]), atol=1e-8)
        np.testing.assert_allclose(found["std_0"], expected[:, 1], atol=1e-8)


def test_the_mean_is_the_plain_one_away_from_the_cut():
    rows, weights = np.array([[3.0, 9.0], [3.4, -9.0], [3.1, 2.0]]), np.array([-2.0, 1.0, 2.0])
    wrapped = Angles([0]).wrapped(rows)
    np.testing.assert_allclose(Angles([0]).mean(wrapped, weights), weights @ rows)
    np.testing.assert_allclose(Angles([0]).mean(wrapped), rows.mean(axis=0))


def test_what_is_no_angle_is_refused():
    tables = swinging(0.0, 0.01) | {"entries": {"ekf": "ekf"}}
    unnamed = {"function": lambda x: x[:1], "variance": 1.0}
    with pytest.raises(InputError, match=r"observations\.angles: a whole turn"):
        filterbench.run(filterbench.experiment(**tables, observations=unnamed))
    tables["model"]["angles"] = [1]
    with pytest.raises(InputError, match=r"model\.angles: a whole turn of variable 1"):
        filterbench.run(filterbench.experiment(**tables, observations={"variance": 1.0}))
