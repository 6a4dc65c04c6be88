"""Trials of a user's model and operator, for faults that would give wrong numbers in silence."""

import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from filterbench.models.differences import directional_derivative
from filterbench.models.numerics.arrays import Array
from filterbench.models.parameters import BadKey
from filterbench.spec.building import Truth
from filterbench.spec.code import describe
from filterbench.spec.experiment import Setting, code_in

_REPEATS, _PATIENCE = 500, 1.0  # calls; and seconds, after which a slow function is let off
_MOST_DIRECTIONS = 20
_IMPURE = (
    "its function gives different results for the same state, so the entries would get different "
    "truths. Make it depend on its argument alone: state its noise as {}, and keep any time or "
    "counter as a variable of the state"
)


class _Subject(NamedTuple):
    key: str
    function: Callable[[Array], Array]
    tangent: Callable[[Array, Array], Array] | None
    """The user's own, if there is one."""
    noise_key: str
    linear: bool = False

    def impure(self) -> BadKey:
        return BadKey(self.key, _IMPURE.format(self.noise_key))


def _subjects(setting: Setting, truth: Truth) -> Iterator[_Subject]:
    model = truth.system.model
    if code_in(setting.model):
        tangent = (lambda x, d: model.tangent(x, d, 1)[1]) if model.has_own_tangent else None
        yield _Subject("model", lambda x: model.advance(x.copy(), 1), tangent, "model.noise")
    for sensor in truth.system.network.sensors if code_in(setting.observations) else ():
        own = sensor.operator.tangent if sensor.operator.has_own_tangent else None
        yield _Subject(
            "observations", sensor.operator, own, "observations.variance", sensor.operator.is_linear
        )


def _trial_states(subject: _Subject, truth: Truth) -> Array:
    """The initial mean, and those of some states near it at which the function has a value."""
    nudges = np.random.default_rng(0).uniform(-0.1, 0.1, (3, len(truth.start)))
    states = [truth.start]
    for state in truth.start + nudges * truth.scales:
        try:
            if np.isfinite(subject.function(state)).all():
                states.append(state)
        except Exception:  # outside its domain; the run will say so if it ever gets there
            continue
    return np.array(states)


def _same(first: Array, second: Array, tolerance: float = 1e-14) -> bool:
    return bool(np.allclose(first, second, rtol=tolerance, atol=0, equal_nan=True))


@np.errstate(all="ignore")
def vet(setting: Setting, truth: Truth) -> None:
    """Raises BadKey for a function with a memory or noise of its own, or with a wrong Jacobian."""
    for subject in _subjects(setting, truth):
        try:
            states = _trial_states(subject, truth)
            _vet_repeats(subject, states)
            if subject.tangent:
                _vet_tangent(subject, states, truth.scales)
        except BadKey:
            raise
        except Exception as error:
            raise BadKey(
                subject.key, f"near the initial mean it raised {describe(error)}"
            ) from None


def _vet_repeats(subject: _Subject, states: Array) -> None:
    first = np.array([subject.function(state) for state in states])
    deadline = time.monotonic() + _PATIENCE
    for call in range(_REPEATS):
        turn = call % len(states)
        if not _same(subject.function(states[turn]), first[turn]):
            raise subject.impure()
        if call > len(states) and time.monotonic() > deadline:
            break
    # A product of matrices rounds differently for many rows, so only a gross difference counts.
    allowed = 1e-5 * np.abs(first).max(axis=0) + 1e-3 * np.ptp(first, axis=0)
    if (np.abs(subject.function(states) - first) > allowed).any():
        raise BadKey(
            subject.key,
            "its function mixes the states that it is given together; work along the last axis, "
            "as in np.roll(x, 1, axis=-1), or leave out `vectorised`",
        )


def _vet_tangent(subject: _Subject, states: Array, scales: Array) -> None:
    assert subject.tangent is not None
    size = len(scales)
    if size <= _MOST_DIRECTIONS:
        directions = np.diag(scales)
    else:
        directions = scales * np.random.default_rng(0).normal(size=(_MOST_DIRECTIONS, size))
    for state in states[1:] if len(states) > 1 else states:  # the mean may sit on a kink
        given = subject.tangent(state, directions)
        found = directional_derivative(subject.function, state, directions, scales)
        allowed = 1e-3 * np.abs(found) + 1e-5 * np.abs(found).max(axis=0) + 1e-300
        excess = np.nan_to_num(np.abs(given - found) / allowed, nan=0) + 2 * np.isnan(given)
        if excess.max() > 1 and subject.linear:
            raise BadKey("observations.operator", "is not linear; set is_linear = False on it")
        if excess.max() > 1:
            j, i = np.unravel_index(excess.argmax(), excess.shape)
            unit = scales[j] if size <= _MOST_DIRECTIONS else 1.0
            along = f"by variable {j}" if size <= _MOST_DIRECTIONS else "along a random direction"
            of = "of one step's output" if subject.key == "model" else "of quantity"
            raise BadKey(
                f"{subject.key}.jacobian",
                f"makes the derivative {of} {i} {along} {given[j, i] / unit:.6g}, but differences "
                f"give {found[j, i] / unit:.6g}, near the initial mean; mend it (a row for each "
                "output, a column for each variable), or leave it out",
            )


class Witness:
    """Notices a function that changes only after many calls, by its answers before and after."""

    @np.errstate(all="ignore")
    def __init__(self, setting: Setting, truth: Truth) -> None:
        self._seen = []
        for subject in _subjects(setting, truth):
            states = _trial_states(subject, truth)
            self._seen.append((subject, states, subject.function(states)))

    @np.errstate(all="ignore")
    def complaint(self) -> str:
        changed = (s for s, states, then in self._seen if not _same(s.function(states), then))
        return next((str(subject.impure()) for subject in changed), "")
