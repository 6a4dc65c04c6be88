"""A user's function that would give wrong numbers is refused, and one that is sound is not."""

import itertools

import numpy as np
import pytest

import filterbench
from filterbench import InputError
from filterbench.models import Operator

TURN = np.array([[0.9, 0.3], [0.0, 0.8]])


@pytest.fixture
def run(tables):
    def with_changes(entries="ekf", observations=(), **model):
        changes = {"observations": dict(observations) | {"variance": 1.0}}
        changes["model"] = {"kind": "python", "size": 2, "noise": 0.5} | model
        return filterbench.run(
            filterbench.experiment(**tables | changes, entries={"e": entries}), replicates=2
        ).scores

    return with_changes


def switching(after):
    calls = itertools.count()
    return lambda x: 0.9 * x + (next(calls) > after)


def noisy(size, chance=1.0):
    rng = np.random.default_rng(0)
    return lambda x: 0.9 * x + size * rng.normal(size=2) * (rng.random() < chance)


@pytest.mark.parametrize("step", [noisy(0.5), noisy(1e-9), noisy(1, chance=0.02), switching(100)])
def test_noise_or_a_counter_in_a_step_is_refused(run, step):
    with pytest.raises(InputError, match=r"different results for the same state.*model\.noise"):
        run(step=step)


def test_noise_in_an_operator_is_refused(run):
    with pytest.raises(InputError, match=r"observations\.variance"):
        run(step=lambda x: x, observations={"function": noisy(0.1)})


def test_a_counter_that_acts_late_fails_the_entry(run):
    scores = run(step=switching(900))
    assert set(scores["status"]) == {"failed"}
    assert "different results" in scores["note"][0]


def test_a_vectorised_function_may_not_mix_its_rows(run):
    with pytest.raises(InputError, match="mixes the states"):
        run(step=lambda x: 0.9 * np.roll(x, 1), vectorised=True)


def test_an_operator_that_is_not_linear_must_say_so(run):
    class Square(Operator):
        def __call__(self, states):
            return states**2

    with pytest.raises(InputError, match="is_linear = False"):
        run(step=lambda x: x, observations={"operator": Square()})


def test_jacobians_are_used_and_checked(run):
    sine = {"function": np.sin}
    expected = run(step=lambda x: TURN @ x, observations=sine)
    sine["jacobian"] = lambda x: np.diag(np.cos(x))
    found = run(step=lambda x: TURN @ x, jacobian=lambda x: TURN, observations=sine)
    np.testing.assert_allclose(found["rmse"], expected["rmse"], rtol=1e-6)
    with pytest.raises(InputError, match=r"model\.jacobian: .* differences give"):
        run(step=lambda x: TURN @ x, jacobian=lambda x: TURN.T)
    with pytest.raises(InputError, match=r"observations\.jacobian"):
        run(step=lambda x: x, observations=sine | {"jacobian": lambda x: np.eye(2)})


@pytest.mark.parametrize("name", ["pf", "sir"])
def test_a_particle_outside_the_domain_gets_no_weight(name, tmp_path):
    def drain(level):
        return level + 0.1 - 0.3 * np.sqrt(level)

    tank = filterbench.experiment(
        model={"kind": "python", "size": 1, "step": drain, "vectorised": True, "noise": 0.001},
        observations={"variance": 0.01},
        initial={"mean": 0.5, "variance": 0.16},
        entries={name: {"filter": name, "members": 20_000, "criterion": "entropy"}},
    )
    (tmp_path / "y.csv").write_text("t,y\n1,0.3\n")
    found = filterbench.assimilate(tank, tmp_path / "y.csv")
    start = np.linspace(0, 4, 100_001)
    weights = np.exp(-((start - 0.5) ** 2) / 0.32 - (drain(start) - 0.3) ** 2 / 0.022)
    exact = np.average(drain(start) + (0.3 - drain(start)) / 11, weights=weights)
    assert found.estimates["mean_0"][0] == pytest.approx(exact, abs=0.003)
    assert "got no weight" in found.scores["note"][0]
