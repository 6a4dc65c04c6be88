"""The altimetry filters on a tiny ocean: their algebra, and a twin run from an experiment file."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from filterbench.execution import sizing
from filterbench.execution.preflight import preflight
from filterbench.execution.session import Options, Session
from filterbench.filters.adaptive.altimetry import ACHF, CHF, LayerAPEF, LayerPEF
from filterbench.models import Problem, Unsuitable
from filterbench.models.numerics.streams import Streams
from filterbench.models.ocean.model import Ocean
from filterbench.scoring.verdicts import judge
from filterbench.spec.building.system import system_of
from filterbench.spec.reading.files import SHIPPED, read_experiment
from filterbench.spec.schema.claims import Claim
from filterbench.spec.schema.experiment import Setting
from filterbench.twin import truth
from filterbench.twin.entries import score_entry
from filterbench.twin.seeds import Seeds

TINY = {"kind": "ocean", "columns": 14, "rows": 18, "spin_up": 100}
CELLS = 14 * 18


@pytest.fixture(autouse=True, scope="module")
def _cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FILTERBENCH_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


def build(kind, spacing=3, variance=0.0, seeds=(0,), model=TINY, **parameters):
    observations = {
        "every": 2,
        "operator": {"kind": "surface-height", "spacing": spacing},
        "variance": variance,
    }
    system = system_of(Setting(model=model, observations=observations))
    law = system.initial.centred_on(np.tile(system.initial.mean, (len(seeds), 1)))
    return kind(Problem(system, law), Streams.from_seeds(seeds), **parameters)


def correct(running, innovation, theta=1.0):
    thetas = np.broadcast_to(theta, running.theta.shape)[:, None]
    return running.ocean.fields(running.correction(thetas, innovation[None, None])[0, 0])


def noise(*shape):
    return 0.01 * np.random.default_rng(0).standard_normal(shape)


def test_cooper_haines_has_the_printed_gain_and_leaves_the_bottom_at_rest():
    h, u, v = correct(build(CHF, spacing=1), 1 + noise(CELLS))
    assert_allclose(h[:, 0, 0] / h[:, 0, 0].sum(), [185.965, 0, 0, -184.965], atol=1e-3)
    assert_allclose([u[3], v[3]], 0, atol=1e-12)
    assert np.abs(u[0]).max() > 1e-3


def test_theta_scales_each_interfaces_displacement():
    h = correct(build(ACHF, spacing=1), np.ones(CELLS), [0.5, 1.0, 1.5])[0, :, 0, 0]
    assert_allclose(np.cumsum(h[::-1])[::-1], [1, *(-184.965 * np.array([0.5, 1, 1.5]))], 1e-5)


@pytest.mark.parametrize("kind", [CHF, LayerPEF])
@pytest.mark.parametrize("modification", ["none", "horiz", "ric"])
def test_the_analysis_meets_the_noise_free_observations_that_are_present(kind, modification):
    running = build(kind, modification=modification, patterns=2)
    running.problem.begin_cycle(np.arange(30) % 7 != 0)
    running.predict()
    observation = running.problem.observe(running.mean) + noise(1, 25)
    running.update(observation)
    assert_allclose(running.problem.observe(running.mean), observation, atol=1e-10)


def test_the_pef_is_the_kalman_gain_of_its_separable_covariance():
    pef, innovation = build(LayerPEF, variance=1e-3, vectors=2, iterations=8), noise(30)
    [layers], _ = pef.sample(2, 8, shared=True)
    places = np.indices((18, 14)).reshape(2, -1).T * [pef.ocean.dy, pef.ocean.dx]
    covariance = np.kron(0.05**2 * layers / layers.sum(), np.exp(-cdist(places, places) / 400e3))
    H = pef.problem.H[:, : 4 * CELLS]
    expected = covariance @ H.T @ np.linalg.solve(H @ covariance @ H.T + pef.problem.R, innovation)
    assert_allclose(correct(pef, innovation)[0].ravel(), expected, atol=1e-7)


def test_horiz_is_the_kalman_gain_of_the_blended_covariance():
    chf, innovation = (
        build(CHF, spacing=1, modification="horiz", patterns=3, alpha=0.2),
        noise(CELLS),
    )
    H, samples = chf.problem.H[:, : 4 * CELLS], chf.samples[0, :, : 4 * CELLS]
    gain = correct(build(CHF, spacing=1), np.ones(CELLS))[0, :, 0, 0]
    sampled = samples.T @ samples * CELLS / ((samples @ H.T) ** 2).sum()
    blend = 0.8 * np.kron(np.outer(gain, gain), np.eye(CELLS)) + 0.2 * sampled
    expected = blend @ H.T @ np.linalg.solve(H @ blend @ H.T, innovation)
    assert_allclose(correct(chf, innovation)[0].ravel(), expected, atol=1e-6)


def test_rics_samples_have_the_analysis_covariance():
    chf = build(CHF, modification="ric", patterns=2)
    chf.problem.begin_cycle()
    chf.predict()
    before = np.hstack(chf.samples[0, :, : 4 * CELLS].reshape(2, 4, CELLS))
    chf.update(chf.problem.observe(chf.mean))
    after = np.hstack(chf.samples[0, :, : 4 * CELLS].reshape(2, 4, CELLS))
    kept = np.eye(4) - np.outer(chf.diagnostics["gain"], np.ones(4))
    assert_allclose(after @ after.T, kept @ before @ before.T @ kept.T)


@pytest.mark.parametrize("shared", [True, False])
def test_a_replicate_does_not_depend_on_its_block(shared):
    alone, together = (
        build(LayerAPEF, seeds=seeds, shared=shared, iterations=4) for seeds in ([5], [4, 5])
    )
    for observation in noise(3, 1, 30):
        for running in (alone, together):
            running.problem.begin_cycle()
            running.predict()
            running.update(np.repeat(observation, len(running.mean), axis=0))
    assert_array_equal(alone.mean[0], together.mean[1])


def test_other_problems_are_declined():
    system = system_of(Setting(model=TINY, observations={"stride": 9, "variance": 1.0}))
    with pytest.raises(Unsuitable, match="surface height"):
        CHF(Problem(system), Streams.from_seeds([0]))


@pytest.fixture(scope="module")
def small_experiment():
    """The shipped experiment, shrunk."""
    changes = {f"model.{key}": value for key, value in TINY.items()} | {
        "observations.every": 3,
        "observations.operator.spacing": 2,
        "initial.database": {"states": 40},
        "initial.spin_up": 100,
        "run": {"cycles": 20, "burn_in": 10, "replicates": 3},
        "metrics.groups": dict.fromkeys(["u", "v", "velocity"], (4 * CELLS, 12 * CELLS)),
    }
    return preflight(read_experiment(SHIPPED / "hoang-ocean.toml", changes))


def velocity_error(experiment, name):
    setting, entry = experiment.locate(name)
    [row] = score_entry(experiment.settings[setting], entry, Seeds(0, range(1))).rows
    return row["rmse_velocity"]


def test_every_entry_beats_the_free_run(small_experiment):
    left_out = ("sparse/lyapunov", "many/free-run")
    names = [name for name, _, _ in small_experiment.parts() if name not in left_out]
    errors = {name: velocity_error(small_experiment, name) for name in names}
    free = errors.pop("sparse/free-run")
    assert {name: error for name, error in errors.items() if not error < free} == {}


def test_a_truth_is_run_only_once(small_experiment, monkeypatch):
    first, days, advance = velocity_error(small_experiment, "sparse/chf"), [], Ocean.advance
    monkeypatch.setattr(Ocean, "advance", lambda o, x, n: days.append(n) or advance(o, x, n))
    assert velocity_error(small_experiment, "sparse/chf") == first
    assert sum(days) == 20 * 3


def test_many_truths_need_the_memory_of_one(small_experiment, monkeypatch):
    def days_run(states_remembered):
        days.clear()
        monkeypatch.setattr(truth, "_remembered", {})
        monkeypatch.setattr(truth, "_CACHED_BYTES", states_remembered * 12 * CELLS * 8)
        with Session([small_experiment], Options(jobs=1)) as session:
            session.start(("hoang-ocean", name) for name in ("sparse/free-run", "sparse/chf"))
        return sum(days)

    days, advance = [], Ocean.advance
    velocity_error(small_experiment, "sparse/chf")  # makes the climatology
    monkeypatch.setattr(sizing, "_MAX_BLOCK", 1)
    monkeypatch.setattr(Ocean, "advance", lambda o, x, n: days.append(n) or advance(o, x, n))
    assert days_run(1 + 20) == days_run(10_000) < days_run(1)


def test_a_claim_can_compare_two_gains():
    errors = {"a": 1.0, "b": 3.0, "base-a": 2.0, "base-b": 4.0}
    runs = {
        name: pd.DataFrame(
            {"rmse": error * np.arange(1, 7), "diverged": False, "status": "ok", "note": ""}
        )
        for name, error in errors.items()
    }
    row = judge(Claim(says="", entry="a", versus="b", baselines=("base-a", "base-b"), max=1), runs)
    assert (row["measured"], row["verdict"]) == (pytest.approx(0.5 / 0.75), "reproduced")
    assert row["quantity"] == "median rmse, (a / base-a) / (b / base-b)"


def test_the_constrained_apef_starts_as_the_pef_and_always_meets_the_height(build_filter):
    observations = {"operator": {"kind": "surface-height", "spacing": 3}, "variance": 0.0}
    setting = {"model": TINY, "observations": observations}
    gains = [
        build_filter("layer-apef", setting, iterations=3, constrained=constrained).vertical_gain()
        for constrained in (False, True)
    ]
    free, pinned = (fixed + parts.sum(axis=-2) for fixed, parts in gains)
    np.testing.assert_allclose(pinned, free, rtol=1e-9)
    fixed, parts = gains[1]
    assert (fixed + np.array([0.3, 1.9, 1.2]) @ parts).sum() == pytest.approx(1)
