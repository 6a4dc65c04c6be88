"""Trials of a user's model and operator, for faults that would give wrong numbers in silence."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from filterbench.models.angles import NO_ANGLES, TURN, Angles
from filterbench.models.derivatives.finite_differences import directional_derivative
from filterbench.models.dynamics.model import Model
from filterbench.models.numerics.arrays import Array
from filterbench.models.observations.laws import ErrorLaw
from filterbench.models.observations.sensors import Sensor
from filterbench.models.parameters import BadKey
from filterbench.models.system import System
from filterbench.spec.building.forecast_model import KEY
from filterbench.spec.building.law_checks import vet_law
from filterbench.spec.building.system import Truth, scales_of
from filterbench.spec.schema.experiment import Setting, code_in
from filterbench.spec.user_code.loading import describe

_REPEATS, _PATIENCE = 500, 1.0  # calls; and seconds, after which a slow function is let off
_MOST_DIRECTIONS = 20
_IMPURE = (
    "its function gives different results for the same state, so the entries would get different "
    "truths. Make it depend on its arguments alone: state its noise as {}, and ask for the time "
    "as an argument `t`"
)


class _Subject(NamedTuple):
    key: str
    function: Callable[[Array], Array]
    tangent: Callable[[Array, Array], Array] | None
    """The user's own, if there is one."""
    start: Array
    scales: Array
    state_angles: Angles
    output_angles: Angles
    linear: bool = False
    draw: Callable[[Array, np.random.Generator], Array] | None = None
    """A random model's step."""

    def impure(self) -> BadKey:
        noise = "observations.variance"
        if self.key != "observations":
            noise = f"{self.key}.noise, or draw it from an argument `rng`"
        return BadKey(self.key, _IMPURE.format(noise))


def _model(key: str, system: System, start: Array, scales: Array) -> _Subject:
    def placed() -> Model:
        model = system.transition(1).model
        return model.at_instant(model.instant) if model.depends_on else model  # forgets its values

    def draw(x: Array, rng: np.random.Generator) -> Array:
        return placed().advance_randomly(x.copy(), 1, rng)

    def step(x: Array) -> Array:
        return (
            draw(x, np.random.default_rng(0)) if model.is_random else placed().advance(x.copy(), 1)
        )

    model, angles = system.model, system.angles
    tangent = (lambda x, d: placed().tangent(x, d, 1)[1]) if model.has_own_tangent else None
    random = draw if model.is_random else None
    return _Subject(key, step, tangent, start, scales, angles, angles, False, random)


def _subjects(setting: Setting, told: System, truth: Truth) -> Iterator[_Subject]:
    """Users' code, and whatever must suit the angles or the parameters that a file names."""
    system, angles = truth.system, truth.system.angles
    if code_in(setting.model) or angles:
        yield _model("model", system, truth.start, truth.scales)
    changed = setting.forecast_model and (setting.system_code() or told.angles)
    if (changed or setting.estimate) and not setting.initial.database:
        law = told.initial
        scales = scales_of(law.mean, law.covariance, told.noise)
        yield _model(KEY if setting.forecast_model else "model", told, law.mean, scales)
    for sensor in _sensors(system) if code_in(setting.observations) or angles else ():
        operator = sensor.operator
        yield _Subject(
            "observations",
            operator,
            operator.tangent if operator.has_own_tangent else None,
            truth.start,
            truth.scales,
            angles if isinstance(sensor.law, ErrorLaw) else NO_ANGLES,
            sensor.angles,
            operator.is_linear,
        )


def _sensors(system: System) -> list[Sensor]:
    first = system.timetable.start(1).after(1)
    return [s.at_instant(first) if s.depends_on else s for s in system.network.sensors]


def _trial_states(subject: _Subject) -> Array:
    """The initial mean, and those of some states near it at which the function has a value."""
    nudges = np.random.default_rng(0).uniform(-0.1, 0.1, (3, len(subject.start)))
    states = [subject.start]
    for state in subject.start + nudges * subject.scales:
        try:
            if np.isfinite(subject.function(state)).all():
                states.append(state)
        except Exception:  # outside its domain; the run will say so if it ever gets there
            continue
    return np.array(states)


def _same(first: Array, second: Array, tolerance: float = 1e-14) -> bool:
    return bool(np.allclose(first, second, rtol=tolerance, atol=0, equal_nan=True))


@np.errstate(all="ignore")
def vet(setting: Setting, told: System, truth: Truth) -> None:
    """Raises BadKey for a function with a memory or noise of its own, or with a wrong Jacobian."""
    for subject in _subjects(setting, told, truth):
        with _blaming(subject.key):
            states = _trial_states(subject)
            _vet_repeats(subject, states)
            _vet_turns(subject, states[-1])
            if subject.tangent:
                _vet_tangent(subject, states)
    for sensor in _sensors(truth.system) if code_in(setting.observations.law) else ():
        with _blaming("observations.law"):
            vet_law(sensor, truth.start, truth.scales)


@contextmanager
def _blaming(key: str) -> Iterator[None]:
    try:
        yield
    except BadKey:
        raise
    except Exception as error:
        raise BadKey(key, f"near the initial mean it raised {describe(error)}") from None


def _vet_turns(subject: _Subject, state: Array) -> None:
    """An angle and the same angle a turn later are one state."""
    value = subject.function(state)
    for place in subject.state_angles.places[:_MOST_DIRECTIONS]:
        turned = subject.function(state + TURN * (np.arange(len(state)) == place))
        gaps = np.abs(subject.output_angles.wrapped(turned - value))
        if (moved := gaps > 1e-5 * (np.abs(value) + np.abs(state).max() + TURN)).any():
            raise BadKey(
                f"{subject.key}.angles",
                f"a whole turn of variable {place} changes output {moved.argmax()} by "
                f"{gaps[moved.argmax()]:.6g}; name that output as an angle too, or if the variable "
                "is not an angle in radians, leave it out of model.angles",
            )


def _vet_repeats(subject: _Subject, states: Array) -> None:
    first = np.array([subject.function(state) for state in states])
    deadline = time.monotonic() + _PATIENCE
    for call in range(_REPEATS):
        turn = call % len(states)
        if not _same(subject.function(states[turn]), first[turn]):
            raise subject.impure()
        if call > len(states) and time.monotonic() > deadline:
            break
    if subject.draw:
        return _vet_own_draws(subject)
    # A product of matrices rounds differently for many rows, so only a gross difference counts.
    allowed = 1e-5 * np.abs(first).max(axis=0) + 1e-3 * np.ptp(first, axis=0)
    if (np.abs(subject.function(states) - first) > allowed).any():
        raise BadKey(
            subject.key,
            "its function mixes the states that it is given together; work along the last axis, "
            "as in np.roll(x, 1, axis=-1), or leave out `vectorised`",
        )


def _vet_own_draws(subject: _Subject) -> None:
    """Many copies of a state must scatter as widely as one does from call to call."""
    assert subject.draw is not None
    copies = np.tile(subject.start, (200, 1))
    rng = np.random.default_rng(0)
    together, apart = subject.draw(copies, rng), [subject.draw(x, rng) for x in copies[:20]]
    if ((np.ptp(together, axis=0) == 0) & (np.not_equal(apart, apart[0]).sum(axis=0) > 3)).any():
        raise BadKey(
            subject.key,
            "its function gives all the states the same draw; draw one for each row, as in "
            "rng.normal(size=x.shape), or leave out `vectorised`",
        )


def _vet_tangent(subject: _Subject, states: Array) -> None:
    assert subject.tangent is not None
    scales, size = subject.scales, len(subject.scales)
    if size <= _MOST_DIRECTIONS:
        directions = np.diag(scales)
    else:
        directions = scales * np.random.default_rng(0).normal(size=(_MOST_DIRECTIONS, size))
    for state in states[1:] if len(states) > 1 else states:  # the mean may sit on a kink
        given = subject.tangent(state, directions)
        found = directional_derivative(
            subject.function, state, directions, scales, subject.output_angles
        )
        allowed = 1e-3 * np.abs(found) + 1e-5 * np.abs(found).max(axis=0) + 1e-300
        excess = np.nan_to_num(np.abs(given - found) / allowed, nan=0) + 2 * np.isnan(given)
        if excess.max() > 1 and subject.linear:
            raise BadKey("observations.operator", "is not linear; set is_linear = False on it")
        if excess.max() > 1:
            j, i = np.unravel_index(excess.argmax(), excess.shape)
            unit = scales[j] if size <= _MOST_DIRECTIONS else 1.0
            along = f"by variable {j}" if size <= _MOST_DIRECTIONS else "along a random direction"
            of = "of one step's output" if subject.key != "observations" else "of quantity"
            raise BadKey(
                f"{subject.key}.jacobian",
                f"makes the derivative {of} {i} {along} {given[j, i] / unit:.6g}, but differences "
                f"give {found[j, i] / unit:.6g}, near the initial mean; mend it (a row for each "
                "output, a column for each variable), or leave it out",
            )


class Witness:
    """Notices a function that changes only after many calls, by its answers before and after."""

    @np.errstate(all="ignore")
    def __init__(self, setting: Setting, told: System, truth: Truth) -> None:
        self._seen = []
        for subject in _subjects(setting, told, truth):
            states = _trial_states(subject)
            self._seen.append((subject, states, subject.function(states)))

    @np.errstate(all="ignore")
    def complaint(self) -> str:
        changed = (s for s, states, then in self._seen if not _same(s.function(states), then))
        return next((str(subject.impure()) for subject in changed), "")
