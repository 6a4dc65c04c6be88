"""A filter that has none of the shapes is shown the right one."""

import numpy as np
import pytest

import filterbench
from filterbench import Guest, InputError


class Started:
    def __init__(self, problem, rng):
        self.mean = problem.initial_mean


def class_with(**methods):
    return type("Mine", (Started,), methods)


def sized(observations):
    return observations


sized.sizes = 2


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda ensemble, y: ensemble, r"takes \(ensemble, y\); a function is `f\(ensemble, obs"),
        (lambda ensemble, observation, H: ensemble, "asks for `H`, .* read it from `problem`"),
        (lambda observations, truth: truth, "asks for `truth`, which is not supplied"),
        (lambda E, y, H, R: E, r"or `f\(observations\)`"),
        (lambda ys: ys, r"or `f\(observations\)`"),
        (lambda observations, /: observations, "by name"),
        (sized, r"as in sizes = \(4, 2\)"),
        (object(), "give the class itself"),
    ],
)
def test_wrong_arguments_are_refused_before_the_run(small_experiment, function, message):
    with pytest.raises(InputError, match=message):
        filterbench.run(small_experiment(), filters=function)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (class_with(predict=lambda self: None), "no method `update`; a class has `predict(self)`"),
        (class_with(step=lambda self: None), "write `step(self, observation)`"),
        (class_with(step=lambda self, u, z: None), "Mine.step takes (u, z)"),
        (class_with(predict=lambda self, dt: 0, update=lambda self, y: 0), "`predict(self)`"),
        (class_with(step=lambda self, y: 1 / 0), "cycle 1: step raised ZeroDivisionError"),
        (class_with(step=lambda self, y: delattr(self, "mean")), "no `mean` after step"),
        (lambda problem, rng: class_with(step=print)(problem, rng), "name that class itself"),
        (lambda problem, rng: None, "returned None; otherwise a function is"),
        (lambda E, y: E.mean(axis=0), "`f(ensemble, observation)`"),
        (lambda ensemble, observation: None, "returned None; return the new ensemble (20, 2)"),
        (lambda ensemble, observation: ensemble.T, "returned the shape (2, 20)"),
        (lambda ensemble, observation: (ensemble, observation), "returned a tuple"),
        (lambda ensemble, observation: ensemble + 0j, "no array of reals"),
        (lambda observations: None, "returned None; return the means (12, 2)"),
        (lambda observations: np.zeros((13, 2)), "returned the shape (13, 2)"),
        (lambda observations: (np.zeros((12, 2)),) * 2, "and the covariances (12, 2, 2)"),
        (lambda observations, problem: problem.at(0), "counted from 1"),
        (Guest(lambda ensemble, observation: ensemble, {"members": 1}), "`members` is 1"),
        (Guest(lambda ensemble, observation: ensemble, {"inflation": 0}), "or 1 for none"),
    ],
)
def test_what_shows_only_in_the_run_fails_the_entry(tables, source, message):
    guest = source if isinstance(source, Guest) else Guest(source)
    tables["run"] = {"cycles": 12, "burn_in": 0, "replicates": 1}
    entry = {"filter": guest.filter, **guest.parameters}
    scores = filterbench.run(filterbench.experiment(**tables, entries={"it": entry})).scores
    assert scores["status"][0] == "failed"
    assert message in scores["note"][0]
