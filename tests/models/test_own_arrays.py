"""However a user's code treats its arrays, the numbers are those of code that copies them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import filterbench
from filterbench.models import MODELS, FunctionModel, Linear, Lorenz96, Model, Operator

ENTRIES = {name: name for name in ("ekf", "ukf", "rts", "enkf")}
_buffers = {}


def in_a_buffer(values, owner):
    buffer = _buffers.setdefault((owner, np.shape(values)), np.empty(np.shape(values)))
    buffer[...] = values
    return buffer


def fresh(states, factor):
    return factor * states


def in_place(states, factor):
    states *= factor
    return states


def buffered(states, factor):
    return in_a_buffer(factor * states, factor)


def scores(model, observations=None, entries=ENTRIES, metrics=(), noise=0.5):
    experiment = filterbench.experiment(
        model={"object": model, "noise": noise},
        observations={"variance": 1.0} | (observations or {}),
        initial={"mean": 1.0, "variance": 1.0},
        run={"cycles": 12, "burn_in": 0, "replicates": 2},
        entries=entries,
    )
    table = filterbench.run(experiment, jobs=1, metrics=metrics).scores
    assert (table["status"] == "ok").all(), table["note"].tolist()
    return table.drop(columns=[name for name in table if "seconds" in name])


def decay(style):
    class Steps:  # a base that is no Model
        def advance(self, states, steps):
            return style(states, 0.9**steps)

    class Decay(Steps, Model):
        size = 2

    return Decay()


def doubling(style):
    class Doubling(Operator):
        def __call__(self, states):
            return style(states, 2.0)

    return Doubling()


@pytest.mark.parametrize("style", [in_place, buffered])
def test_a_model_and_an_operator_may_reuse_arrays(style):
    found, plain = (scores(decay(s), {"operator": doubling(s)}) for s in (style, fresh))
    pd.testing.assert_frame_equal(found, plain)


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("form", ["covariance", "ensemble"])
def test_a_filter_may_work_in_place(batched, form):
    def nudging(keep):
        class Nudging:
            def __init__(self, problem, rng):
                self.mean, self.spread = problem.initial_mean.copy(), 1.0

            def hold(self, mean):
                self.spread *= 0.9
                self.mean = keep(mean, (id(self), "mean"))
                rows = self.spread * np.array([[1.0, 0], [0, 1], [-1, -1]])
                held = mean[..., None, :] + rows
                if form == "covariance":
                    held = np.broadcast_to(rows.T @ rows, (*mean.shape, 2))
                setattr(self, form, keep(held, (id(self), form)))

            def predict(self):
                self.hold(0.9 * self.mean)

            def update(self, observation):
                self.hold((self.mean + observation) / 2)

        Nudging.batched = batched
        return {"mine": Nudging}

    styles = (in_a_buffer, lambda values, _: values.copy())
    found, plain = (scores(decay(fresh), entries=nudging(keep)) for keep in styles)
    pd.testing.assert_frame_equal(found, plain)


def test_a_costly_model_may_be_a_plain_dataclass():
    @dataclass
    class Decay(Model):
        rate: float
        costly: bool = True
        size = 2

        def advance(self, states, steps):
            return self.rate**steps * states

    for rate in (0.9, 0.5):
        found, plain = (
            scores(Decay(rate, costly), entries={"ekf": "ekf"}, noise=0.0)
            for costly in (True, False)
        )
        pd.testing.assert_frame_equal(found, plain)


def built_in_models():
    given = {
        "linear": lambda: Linear([[1, 0.1], [0, 0.9]]),
        "python": lambda: FunctionModel(2, step=np.sin, jacobian=lambda x: np.diag(np.cos(x))),
        "lorenz96": lambda: Lorenz96(size=6),
        "ocean": lambda: MODELS["ocean"](columns=8, rows=8),
        "two-scale-lorenz96": lambda: MODELS["two-scale-lorenz96"](slow=4, fast=4),
    }
    return [pytest.param(given.get(kind, cls), id=kind) for kind, cls in MODELS.items()]


@pytest.mark.parametrize("make", built_in_models())
@pytest.mark.parametrize(("of_states", "of_directions"), [((3,), ()), ((), (3,)), ((3, 1), (2,))])
def test_tangents_broadcast_states_against_directions(make, of_states, of_directions):
    model, rng = make(), np.random.default_rng(0)
    states = 0.1 * rng.normal(size=(*of_states, model.size))
    directions = rng.normal(size=(*of_directions, 3, model.size))
    moved, carried = model.tangent(states, directions, 2)
    block = np.broadcast_shapes(of_states, of_directions)
    assert carried.shape == (*block, 3, model.size)
    states, moved = (np.broadcast_to(each, (*block, model.size)) for each in (states, moved))
    for place in np.ndindex(block):
        alone = model.tangent(states[place], np.broadcast_to(directions, carried.shape)[place], 2)
        np.testing.assert_allclose(moved[place], alone[0], atol=1e-9)
        np.testing.assert_allclose(carried[place], alone[1], atol=1e-6)
