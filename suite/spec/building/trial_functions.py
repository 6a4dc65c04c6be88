"""The functions of a setting that need checking, and the states at which they are tried."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from filterbench.models.angles import NO_ANGLES, Angles
from filterbench.models.dynamics.model import Model
from filterbench.models.numerics.arrays import Array
from filterbench.models.observations.laws import ErrorLaw
from filterbench.models.observations.sensors import Sensor
from filterbench.models.system import System
from filterbench.spec.building.forecast_model import KEY
from filterbench.spec.building.system import Truth, scales_of
from filterbench.spec.schema.experiment import Setting, code_in


@dataclass(frozen=True, kw_only=True)
class TrialFunction:
    """One step of a model, or an observation operator, as a function of the state alone."""

    key: str
    """The table that errors name: "model", "forecast_model" or "observations"."""
    function: Callable[[Array], Array]
    """From states (..., n) to outputs (..., p)."""
    tangent: Callable[[Array, Array], Array] | None
    """The user's derivative at a state (n,) along directions (m, n), if there is one."""
    start: Array
    """The initial mean (n,)."""
    scales: Array
    """Each variable's typical deviation (n,)."""
    state_angles: Angles
    output_angles: Angles
    is_linear: bool = False
    random_step: Callable[[Array, np.random.Generator], Array] | None = None
    """For a model that draws its own noise. `function` is then this with a fixed seed."""

    @cached_property
    def states(self) -> Array:
        """The initial mean, and up to three states near it where the function is finite."""
        offsets = np.random.default_rng(0).uniform(-0.1, 0.1, (3, len(self.start)))
        nearby = self.start + offsets * self.scales
        finite = [x for x in nearby if np.isfinite(value_or_nan(self.function, x)).all()]
        return np.array([self.start, *finite])


def value_or_nan(function: Callable[..., Array], *arguments: Array) -> Array:
    """NaN if the function raises. A trial state may lie outside its domain, which is no fault."""
    try:
        return function(*arguments)
    except Exception:
        return np.array(np.nan)


def trial_functions(setting: Setting, told: System, truth: Truth) -> Iterator[TrialFunction]:
    """Those that run users' code, or that have to agree with declared angles or parameters."""
    system, angles = truth.system, truth.system.angles
    if code_in(setting.model) or angles:
        yield _model_step("model", system, truth.start, truth.scales)
    differs = setting.forecast_model and (setting.system_code() or told.angles)
    if (differs or setting.estimate) and not setting.initial.database:
        law = told.initial
        scales = scales_of(law.mean, law.covariance, told.noise)
        yield _model_step(KEY if setting.forecast_model else "model", told, law.mean, scales)
    if code_in(setting.observations) or angles:
        for sensor in first_sensors(system):
            operator = sensor.operator
            yield TrialFunction(
                key="observations",
                function=operator,
                tangent=operator.tangent if operator.has_own_tangent else None,
                start=truth.start,
                scales=truth.scales,
                state_angles=angles if isinstance(sensor.law, ErrorLaw) else NO_ANGLES,
                output_angles=sensor.angles,
                is_linear=operator.is_linear,
            )


def first_sensors(system: System) -> list[Sensor]:
    """Every sensor of the schedule, as it is at the first observation time."""
    first = system.timetable.start(1).after(1)
    return [s.at_instant(first) if s.depends_on else s for s in system.network.sensors]


def _model_step(key: str, system: System, start: Array, scales: Array) -> TrialFunction:
    def first_model() -> Model:
        # A new copy has no cached matrices, so it calls the user's functions of time again.
        model = system.transition(1).model
        return model.at_instant(model.instant) if model.depends_on else model

    def random_step(states: Array, rng: np.random.Generator) -> Array:
        return first_model().advance_randomly(states.copy(), 1, rng)

    def step(states: Array) -> Array:
        if system.model.is_random:
            return random_step(states, np.random.default_rng(0))
        return first_model().advance(states.copy(), 1)

    def tangent(state: Array, directions: Array) -> Array:
        return first_model().tangent(state, directions, 1)[1]

    return TrialFunction(
        key=key,
        function=step,
        tangent=tangent if system.model.has_own_tangent else None,
        start=start,
        scales=scales,
        state_angles=system.angles,
        output_angles=system.angles,
        random_step=random_step if system.model.is_random else None,
    )
