"""Checks of a user's model and operator for faults that would silently give wrong numbers."""

import time

import numpy as np

from filterbench.models.angles import TURN
from filterbench.models.derivatives.finite_differences import directional_derivative
from filterbench.models.numerics.arrays import Array
from filterbench.models.parameters import BadKey
from filterbench.models.system import System
from filterbench.spec.building.law_checks import check_law
from filterbench.spec.building.system import Truth
from filterbench.spec.building.trial_functions import TrialFunction, first_sensors, trial_functions
from filterbench.spec.schema.experiment import Setting, code_in
from filterbench.spec.user_code.exceptions import call_user_function

_REPEATS = 500
_REPEAT_SECONDS = 1.0  # after which a slow function is spared the remaining repeats
_MAX_DIRECTIONS = 20


@np.errstate(all="ignore")
def check_user_functions(setting: Setting, told: System, truth: Truth) -> None:
    """Try the user's model, operator and observation law near the initial mean.

    Args:
        setting: Says which of them are the user's code.
        told: The filters' system, from `build(setting)`.
        truth: The truth, from the same call.

    Raises:
        BadKey: A function raises, is not repeatable, mixes the rows of a batch, is not periodic
            in an angle or has a wrong Jacobian; or a law's sampler and density disagree.
    """
    for trial in trial_functions(setting, told, truth):
        call_user_function(trial.key, _check_function, trial)
    if code_in(setting.observations.law):
        for sensor in first_sensors(truth.system):
            call_user_function("observations.law", check_law, sensor, truth.start, truth.scales)


class PurityMonitor:
    """Detects a function whose results change during a run, after the trial calls.

    Create it before the run, with the arguments of `check_user_functions`, and call
    `error_message` afterwards.
    """

    @np.errstate(all="ignore")
    def __init__(self, setting: Setting, told: System, truth: Truth) -> None:
        trials = trial_functions(setting, told, truth)
        self._before = [(trial, trial.function(trial.states)) for trial in trials]

    @np.errstate(all="ignore")
    def error_message(self) -> str:
        """The error message if a function now gives other results; otherwise empty."""
        try:
            for trial, outputs in self._before:
                _require_same_outputs(trial, trial.states, outputs)
        except BadKey as error:
            return str(error)
        return ""


def _check_function(trial: TrialFunction) -> None:
    outputs = np.array([trial.function(state) for state in trial.states])
    _check_repeatable(trial, outputs)
    if trial.random_step:
        _check_independent_draws(trial)
    else:
        _check_independent_rows(trial, outputs)
    _check_periodic_in_angles(trial, trial.states[-1])
    if trial.tangent:
        _check_jacobian(trial)


def _require_same_outputs(trial: TrialFunction, states: Array, earlier: Array) -> None:
    if np.allclose(trial.function(states), earlier, rtol=1e-14, atol=0, equal_nan=True):
        return
    noise = "observations.variance"
    if trial.key != "observations":
        noise = f"{trial.key}.noise, or draw it from an argument `rng`"
    raise BadKey(
        trial.key,
        "its function gives different results for the same state, so the entries would get "
        f"different truths. Make it depend on its arguments alone: state its noise as {noise}, "
        "and ask for the time as an argument `t`",
    )


def _check_periodic_in_angles(trial: TrialFunction, state: Array) -> None:
    """An angle and the same angle a turn later are one state."""
    value = trial.function(state)
    for place in trial.state_angles.places[:_MAX_DIRECTIONS]:
        shifted = state.copy()
        shifted[place] += TURN
        turned = trial.function(shifted)
        gaps = np.abs(trial.output_angles.wrapped(turned - value))
        moved = gaps > 1e-5 * (np.abs(value) + np.abs(state).max() + TURN)
        if moved.any():
            raise BadKey(
                f"{trial.key}.angles",
                f"a whole turn of variable {place} changes output {moved.argmax()} by "
                f"{gaps[moved.argmax()]:.6g}; name that output as an angle too, or if the variable "
                "is not an angle in radians, leave it out of model.angles",
            )


def _check_repeatable(trial: TrialFunction, outputs: Array) -> None:
    deadline = time.monotonic() + _REPEAT_SECONDS
    for call in range(_REPEATS):
        row = call % len(outputs)
        _require_same_outputs(trial, trial.states[row], outputs[row])
        if call > len(outputs) and time.monotonic() > deadline:
            break


def _check_independent_rows(trial: TrialFunction, outputs: Array) -> None:
    """A batch of states must give the `outputs` that they gave one at a time."""
    # A product of matrices rounds differently for many rows, so only a gross difference counts.
    allowed = 1e-5 * np.abs(outputs).max(axis=0) + 1e-3 * np.ptp(outputs, axis=0)
    if (np.abs(trial.function(trial.states) - outputs) > allowed).any():
        raise BadKey(
            trial.key,
            "its function mixes the states that it is given together; work along the last axis, "
            "as in np.roll(x, 1, axis=-1), or leave out `vectorised`",
        )


def _check_independent_draws(trial: TrialFunction) -> None:
    """Many copies of a state must scatter as widely as one does from call to call."""
    assert trial.random_step is not None
    copies = np.tile(trial.start, (200, 1))
    rng = np.random.default_rng(0)
    together = trial.random_step(copies, rng)
    apart = np.array([trial.random_step(state, rng) for state in copies[:20]])
    is_noisy = np.count_nonzero(apart != apart[0], axis=0) > 3
    if (is_noisy & (np.ptp(together, axis=0) == 0)).any():
        raise BadKey(
            trial.key,
            "its function gives all the states the same draw; draw one for each row, as in "
            "rng.normal(size=x.shape), or leave out `vectorised`",
        )


def _check_jacobian(trial: TrialFunction) -> None:
    assert trial.tangent is not None
    scales, size = trial.scales, len(trial.scales)
    if size <= _MAX_DIRECTIONS:
        directions = np.diag(scales)
    else:
        directions = scales * np.random.default_rng(0).normal(size=(_MAX_DIRECTIONS, size))
    # The mean itself may sit on a kink, so it is used only if there is no other state.
    states = trial.states[1:] if len(trial.states) > 1 else trial.states
    for state in states:
        given = trial.tangent(state, directions)
        found = directional_derivative(
            trial.function, state, directions, scales, trial.output_angles
        )
        allowed = 1e-3 * np.abs(found) + 1e-5 * np.abs(found).max(axis=0) + 1e-300
        excess = np.nan_to_num(np.abs(given - found) / allowed, nan=0)
        excess = np.where(np.isnan(given), 2.0, excess)  # only the user's NaN is a fault
        if excess.max() > 1 and trial.is_linear:
            raise BadKey("observations.operator", "is not linear; set is_linear = False on it")
        if excess.max() > 1:
            j, i = np.unravel_index(excess.argmax(), excess.shape)
            unit = scales[j] if size <= _MAX_DIRECTIONS else 1.0
            along = f"by variable {j}" if size <= _MAX_DIRECTIONS else "along a random direction"
            of = "of one step's output" if trial.key != "observations" else "of quantity"
            raise BadKey(
                f"{trial.key}.jacobian",
                f"makes the derivative {of} {i} {along} {given[j, i] / unit:.6g}, but differences "
                f"give {found[j, i] / unit:.6g}, near the initial mean; mend it (a row for each "
                "output, a column for each variable), or leave it out",
            )
