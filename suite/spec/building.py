"""From a validated setup to the systems that generate the truth and that filters are told of."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from filterbench.models import KuramotoSivashinsky, Linear, Lorenz63, Lorenz96, Model
from filterbench.models.arrays import Array, frozen
from filterbench.models.covariance import Covariance, Diagonal, as_covariance
from filterbench.models.function import FunctionModel, over_states, rk4
from filterbench.models.initial import InitialLaw
from filterbench.models.observations import (
    FunctionOperator,
    MatrixOperator,
    Network,
    Operator,
    Selection,
    Sensor,
)
from filterbench.models.ocean import Basin, Ocean
from filterbench.models.ocean_altimetry import SurfaceHeight
from filterbench.models.streams import Streams
from filterbench.models.system import System
from filterbench.spec.code import describe, load, references_in
from filterbench.spec.experiment import Setup
from filterbench.spec.grids import BadKey
from filterbench.spec.sections import (
    AnyModel,
    Database,
    LinearSection,
    Observations,
    PythonSection,
    SensorSection,
)

_Result = TypeVar("_Result")
_MODELS: dict[str, Callable[..., Model]] = {
    "ocean": lambda **settings: Ocean(Basin(**settings)),
    "lorenz63": Lorenz63,
    "lorenz96": Lorenz96,
    "kuramoto-sivashinsky": KuramotoSivashinsky,
}
_built: dict[str, "World"] = {}


@dataclass(frozen=True, eq=False)
class World:
    """`told` is what the filters get. It differs from `true` only by an assumed variance."""

    true: System
    told: System
    start: Array
    spin_up: int
    spin_up_noise: Covariance
    truth_noise: Covariance
    truth_offset: Array


def build_world(setup: Setup) -> World:
    """Raises BadKey for shapes and covariances that do not fit. Recent worlds are kept."""
    if references_in(setup):  # that code may have changed
        return _build(setup)
    key = setup.model_dump_json()
    if key not in _built:
        if len(_built) >= 8:
            del _built[next(iter(_built))]
        _built[key] = _build(setup)
    return _built[key]


def _build(setup: Setup) -> World:
    model, initial = _model(setup.model), setup.initial
    size = model.size
    if initial.mean is None:
        start = _at("model", model.start)
    else:
        start = _vector("initial.mean", initial.mean, size)
    if isinstance(setup.model, PythonSection):
        _call("model", model.advance, start, 1)
    spread = _at("initial.variance", as_covariance, initial.variance, size)
    truth_variance = initial.variance if initial.truth_variance is None else initial.truth_variance

    def law() -> InitialLaw:
        if initial.database is None:
            return InitialLaw(frozen(start), spread)
        return InitialLaw.of_states(_free_run(told, start, initial.database))

    true_network, told_network = _networks(setup.observations, model, start)
    noise = _at("model.noise", as_covariance, setup.model.noise, size)
    each_step = setup.model.noise_at == "step"
    told = System(model, setup.observations.every, noise, told_network, law, each_step)
    return World(
        true=replace(told, network=true_network, law=lambda: told.initial),
        told=told,
        start=start,
        spin_up=initial.spin_up,
        spin_up_noise=_at(
            "initial.spin_up_variance", as_covariance, initial.spin_up_variance, size
        ),
        truth_noise=_at("initial.truth_variance", as_covariance, truth_variance, size),
        truth_offset=_vector("initial.truth_offset", initial.truth_offset, size),
    )


def _free_run(system: System, start: Array, database: Database) -> Array:
    state, rng = start[None], Streams.from_seeds([0])
    states = np.empty((database.states, len(start)))
    for cycle in range(-database.discard, database.states):
        state = system.forecast(state, rng)
        if cycle >= 0:
            states[cycle] = state[0]
    if not np.isfinite(state).all():
        raise BadKey("initial.database", "its free run blows up; lower model.dt")
    return states


def _model(section: AnyModel) -> Model:
    if isinstance(section, LinearSection):
        size = len(section.transition)
        transition = _matrix("model.transition", section.transition, size, size)
        if section.control is None:
            return Linear(transition, _vector("model.input", section.input, size), section.dt)
        control = _matrix("model.control", section.control, size, None)
        drift = control @ _vector("model.input", section.input, control.shape[1])
        return Linear(transition, drift, section.dt)
    if isinstance(section, PythonSection):
        key = "step" if section.step else "tendency"
        named = _at(f"model.{key}", load, getattr(section, key))
        function = over_states(named, section.size, section.vectorised)
        step = function if section.step else rk4(function, section.dt)
        return FunctionModel(step, section.size, section.dt, section.periodic)
    return _MODELS[section.kind](**section.model_dump(exclude={"kind", "noise", "noise_at"}))


def _networks(observations: Observations, model: Model, start: Array) -> tuple[Network, Network]:
    true, told = [], []
    for turn, change in enumerate(observations.schedule or [SensorSection()]):
        key = f"observations.schedule[{turn}]" if observations.schedule else "observations"
        operator = _operator(change if change.operators else observations, model, start, key)
        if observations.shift and not isinstance(operator, Selection):
            raise BadKey("observations.shift", "moves indices only; use schedule for matrices")
        source = observations if change.variance is None else change
        if source.variance is None:
            raise BadKey(f"{key}.variance", "is missing; add it")
        size = operator(start).shape[-1]
        noise = assumed = _at(f"{key}.variance", as_covariance, source.variance, size)
        if observations.law == "laplace" and not isinstance(noise, Diagonal):
            raise BadKey(f"{key}.variance", "Laplace errors are independent; give a number or list")
        given = (
            source.assumed_variance if change.assumed_variance is None else change.assumed_variance
        )
        if given is not None:
            assumed = _at(f"{key}.assumed_variance", as_covariance, given, size)
        true.append(Sensor(operator, noise, observations.law))
        told.append(Sensor(operator, assumed, observations.law))
    network = partial(Network, state_size=len(start), shift=observations.shift)
    return network(true), network(told)


def _operator(section: SensorSection, model: Model, start: Array, key: str) -> Operator:
    size = len(start)
    if section.surface_spacing is not None:
        return _at(f"{key}.surface_spacing", SurfaceHeight, model, section.surface_spacing)
    for name in ("indices", "sites"):
        if isinstance(places := getattr(section, name), list) and max(places, default=0) >= size:
            raise BadKey(f"{key}.{name}", f"{max(places)} is past the state; use 0 to {size - 1}")
    if section.matrix is not None:
        return MatrixOperator(_matrix(f"{key}.matrix", section.matrix, None, size))
    if section.function is not None:
        function = _at(f"{key}.function", load, section.function)
        probe = start[None].copy() if section.vectorised else start.copy()
        count = np.size(_call(f"{key}.function", function, probe))
        if section.sites is not None and len(section.sites) != count:
            raise BadKey(f"{key}.sites", f"give {count}, one for each observed quantity")
        sites = None if section.sites is None else np.array(section.sites)
        operator = FunctionOperator(over_states(function, count, bool(section.vectorised)), sites)
        _call(f"{key}.function", operator, start)
        return operator
    if isinstance(section.indices, list):
        return Selection(section.indices)
    return Selection(np.arange(0, size, section.stride or 1))


def _at(key: str, function: Callable[..., _Result], *arguments: Any) -> _Result:
    try:
        return function(*arguments)
    except ValueError as error:
        raise BadKey(key, str(error)) from None


def _call(key: str, function: Callable[..., _Result], *arguments: Any) -> _Result:
    """Try a user's function once, so that a fault in it shows before anything runs."""
    try:
        with np.errstate(all="ignore"):
            return function(*arguments)
    except Exception as error:
        raise BadKey(key, f"on the initial mean its function raised {describe(error)}") from None


def _vector(key: str, value: float | list[float], size: int) -> Array:
    if isinstance(value, list) and len(value) != size:
        raise BadKey(key, f"has {len(value)} values; give one number, or a list of {size}")
    return np.broadcast_to(np.asarray(value, dtype=float), size).copy()


def _matrix(key: str, rows: list[list[float]], height: int | None, width: int | None) -> Array:
    if not rows or not rows[0]:
        raise BadKey(key, "is empty; give a list of rows, as in [[1.0, 0.0]]")
    height, width = height or len(rows), width or len(rows[0])
    if len(rows) != height or any(len(row) != width for row in rows):
        lengths = " and ".join(map(str, sorted({len(row) for row in rows})))
        raise BadKey(key, f"has {len(rows)} rows of length {lengths}; give {height} × {width}")
    return np.array(rows, dtype=float)
