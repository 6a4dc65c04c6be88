"""Changing any key changes the result, or draws a message that names it."""

import copy
from typing import Literal, get_args, get_origin, get_type_hints

import numpy as np
import pytest

import filterbench
from filterbench import InputError
from filterbench.filters import BUILT_IN
from filterbench.filters.adaptive.altimetry import AltimetryFilter
from filterbench.models import MODELS, Problem, Streams
from filterbench.running import prepare
from filterbench.spec.building.system import system_of
from filterbench.spec.reading.filter_parameters import declared_parameters
from filterbench.spec.reading.grids import merge_tables, table_at_key
from filterbench.spec.schema.experiment import Setting
from filterbench.spec.schema.generated import section_of
from filterbench.spec.schema.sections import (
    Initial,
    Metrics,
    ModelSection,
    Observations,
    Prior,
    Run,
)
from filterbench.twin.entries import score_entry
from filterbench.twin.seeds import Seeds


def bend(x, gain):
    return gain * x + 0.3 * np.sin(np.roll(x, 1, axis=-1))


F = [[0.9, 0.2], [0.0, 0.7]]
PLAIN = {
    "model": {"kind": "linear", "transition": F},
    "observations": {"variance": 9.0},
    "initial": {"mean": 5.0, "variance": 1.0},
    "run": {"cycles": 6, "replicates": 1},
    "entries": {"e": {"filter": "ukf"}},
}
SCHEDULE = [{"indices": [0], "variance": 1.0}, {"indices": [1], "variance": 2.0}]
BASES = {
    "plain": {},
    "noisy": {"model": {"noise": 0.3, "inputs": [1.0, 2.0]}, "observations": {"every": 2}},
    "scheduled": {"model": {"noise": 0.3}, "observations": {"schedule": SCHEDULE}},
    "database": {
        "model": {"noise": 0.3},
        "initial": {"database": {"states": 9}, "truth_variance": 2.0},
    },
    "estimating": {"estimate": {"input": {"mean": 0.0, "variance": 1.0}}},
    "misled": {"model": {"noise": 0.3}, "forecast_model": {"noise": 0.6}},
}
CHANGES = {
    "model.transition": [[0.5, 0.0], [0.1, 0.5]],
    "model.rate": F,
    "model.size": 3,
    "model.drift": 1.0,
    "model.dt": 0.5,
    "model.control": [[1.0, 2.0], [0.0, 3.0]],
    "model.input": 0.7,
    "model.inputs": [3.0, -1.0],
    "model.noise": 0.9,
    "model.noise_rate": 0.9,
    "model.noise_at": "step",
    "model.angles": [0],
    "model.names": ["a", "b"],
    "forecast_model.input": 0.7,
    "forecast_model.noise": 2.0,
    "forecast_model.variables": [1, 0],
    "estimate.input.mean": 2.0,
    "estimate.input.variance": 2.0,
    "estimate.input.noise": 2.0,
    "observations.indices": [1],
    "observations.stride": 2,
    "observations.operator": "square",
    "observations.matrix": [[1.0, 1.0]],
    "observations.function": np.tanh,
    "observations.jacobian": np.diag,
    "observations.parameters": {"bias": 1.0},
    "observations.vectorised": True,
    "observations.sites": [1, 0],
    "observations.angles": [0],
    "observations.variance": 3.0,
    "observations.assumed_variance": 3.0,
    "observations.every": 3,
    "observations.shift": 1,
    "observations.law": "laplace",
    "observations.schedule": [{"variance": 5.0}],
    "initial.mean": 1.0,
    "initial.variance": 4.0,
    "initial.spin_up": 2,
    "initial.spin_up_variance": 4.0,
    "initial.database": {"states": 5, "discard": 2},
    "initial.truth_variance": 4.0,
    "initial.truth_offset": 1.0,
    "initial.filter_mean": 1.0,
    "run.cycles": 5,
    "run.burn_in": 2,
    "run.replicates": 2,
    "run.max_replicates": 4,
    "run.budget": 1,
    "metrics.every": 4,
    "metrics.rank_threshold": 0.999,
    "metrics.eigenvalues": 1,
    "metrics.add": ["innovation_rms"],
    "metrics.exact_points": 99,
    "metrics.groups": {"g": [0, 1]},
    "metrics.position": [0],
    "metrics.windows": {"w": [1, 2]},
    "data.std": "accuracy",
}
# What each of these states is true of the problem, and here it makes no difference.
SAME_PROBLEM = {
    ("model.noise_at", "scheduled"),  # a cycle has one step
    ("model.noise_at", "database"),
    ("model.noise_at", "misled"),
}


def test_the_changes_cover_every_key():
    sections = {"observations": Observations, "initial": Initial, "run": Run, "metrics": Metrics}
    sections |= {"model": section_of(MODELS["linear"], ModelSection), "estimate.input": Prior}
    keys = {f"{name}.{key}" for name, table in sections.items() for key in table.model_fields}
    assert keys - CHANGES.keys() == {"model.kind", "metrics.described"}


def outcome(tables):
    """All that a run would give, apart from its timings."""
    [experiment] = prepare([filterbench.experiment(**copy.deepcopy(tables))])
    [setting] = experiment.settings.values()
    rows = score_entry(setting, "e", Seeds(0, range(setting.run.replicates)), ("trajectory",))
    timeless = [{k: v for k, v in row.items() if "seconds" not in k} for row in rows.rows]
    return repr((timeless, rows.curves, setting.state_names(system_of(setting).model.size)))


@pytest.mark.parametrize("base", BASES)
def test_a_key_changes_the_result_or_is_named(base, caplog):
    tables = merge_tables(PLAIN, BASES[base])
    before, silent = outcome(tables), []
    for key, value in CHANGES.items():
        if base == "estimating" and "input" not in key:
            continue  # vetting a model with estimated parameters is slow
        caplog.clear()
        try:
            is_same = outcome(merge_tables(tables, table_at_key(key, value))) == before
        except InputError:
            continue
        if is_same and key not in caplog.text and (key, base) not in SAME_PROBLEM:
            silent.append(key)
    assert not silent


RING = {
    "model": {"kind": "python", "size": 4, "step": bend, "vectorised": True, "periodic": True}
    | {"parameters": {"gain": 0.9}},
    "observations": {"indices": [0, 1, 3], "variance": 2.0},
    "initial": {"mean": 0.5, "variance": [1.0, 2.0, 0.5, 1.5]},
}
LINE = {
    "model": {"kind": "linear", "transition": [[0.9]], "noise": 0.3},
    "observations": {"variance": 0.3},
    "initial": {"variance": 1.0},
}
OTHER_VALUES = {"members": 9, "points": 150, "start": [[1.0, 2.0, 0.0, 0.0]], "tolerance": 50.0}
OTHER_VALUES |= {"threshold": 0.95, "ddof": 0, "kappa": 1.0, "lag": 1}


def other_value(factory, name, default):
    hint = get_type_hints(factory)[name]
    if name in OTHER_VALUES:
        return OTHER_VALUES[name]
    if get_origin(hint) is Literal:
        return next(choice for choice in get_args(hint) if choice != default)
    if hint is bool:
        return not default
    if int in (hint, *get_args(hint)):
        return 1 if default not in (1, 0) else 2
    return 0.7


@np.errstate(all="ignore")
def course(factory, system, parameters):
    """A filter's estimates through twelve cycles, and the parameters that it calls idle."""
    problem = Problem(system, system.initial.centred_on(system.initial.mean[None]))
    running, found = factory(problem, Streams.from_seeds([0]), **parameters), []
    draws = np.random.default_rng(0).normal(size=(12, 1, len(problem.R)))
    for observation in draws * np.linspace(0.1, 3, 12)[:, None, None]:
        problem.begin_cycle()
        running.predict()
        running.update(observation)
        found += [running.mean.copy(), getattr(running, "lag", None)]
    return repr([np.asarray(each).tolist() for each in found]), running.idle_parameters()


@pytest.mark.parametrize(
    "name", [name for name, kind in BUILT_IN.items() if not issubclass(kind, AltimetryFilter)]
)
def test_a_filters_parameter_changes_its_estimates_or_is_called_idle(name):
    factory, silent = BUILT_IN[name], []
    tables = LINE if name.startswith(("grid", "kf", "3dvar", "oi", "climatology")) else RING
    system = system_of(Setting.model_validate(tables))
    # At the default threshold the two criteria for resampling nearly coincide.
    usual = {"threshold": 0.2} if name in ("pf", "sir") else {}
    before, _ = course(factory, system, usual)
    for key, declared in declared_parameters(factory).items():
        change = {key: other_value(factory, key, declared.default)}
        try:
            after, idle = course(factory, system, usual | change)
        except ValueError:
            continue
        if (after == before) != (key in idle):
            silent.append(key)
    assert not silent


def test_an_idle_parameter_or_figure_key_is_named(small_experiment, caplog):
    more = '[entries.pf]\nfilter = "pf"\nunbiased = true\n[figures.f]\nkind = "cost"\nx = "members"'
    prepare([small_experiment(more)])
    assert "entries.pf.unbiased has no effect, as there is no `bandwidth`" in caplog.text
    assert "figures.f.x has no effect" in caplog.text


def test_a_default_that_hides_the_experiments_value_is_named(caplog):
    model = {"kind": "python", "size": 1, "step": lambda x, dt=0.1: dt * x, "dt": 0.5}
    prepare([filterbench.experiment(**PLAIN | {"model": model})])
    assert "model.dt, in model.step, has no effect" in caplog.text
