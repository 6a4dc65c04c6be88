"""From a validated setting to the system that the filters are told of, and to the truth."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from filterbench.models.array_arguments import as_vector
from filterbench.models.covariance import Covariance, side_by_side
from filterbench.models.initial_law import InitialLaw
from filterbench.models.numerics.arrays import Array, read_only
from filterbench.models.numerics.streams import Streams
from filterbench.models.observations.sensors import Network
from filterbench.models.parameters import BadKey, at_key
from filterbench.models.system import System
from filterbench.spec.building.dynamics import Dynamics, dynamics_of, model_of
from filterbench.spec.building.forecast_model import KEY, forecast_dynamics, with_parameters
from filterbench.spec.building.inputs import input_notes, without_implied_control
from filterbench.spec.building.networks import NetworkBuilder
from filterbench.spec.building.notes import Notes
from filterbench.spec.schema.experiment import SYSTEM_KEYS, Setting, code_in
from filterbench.spec.schema.sections import Database
from filterbench.spec.user_code.exceptions import call_user_function

_recent_builds: dict[str, tuple[System, "Truth"]] = {}


@dataclass(frozen=True, eq=False)
class StateLayout:
    """How the filters' state follows from the truth's, if the two differ.

    It holds the truth's variables with the indices `carried`, followed by any estimated
    parameters, which have `true_values` and `prior_means`.
    """

    carried: Array
    true_values: Array
    prior_means: Array

    def of_truth(self, states: Array) -> Array:
        """True states (..., n) as the filters should estimate them, with the true parameters."""
        return self._select_and_append(states, self.true_values)

    def of_start(self, states: Array) -> Array:
        """Initial means (..., n) as the filters are told them, with the parameters' prior means."""
        return self._select_and_append(states, self.prior_means)

    def _select_and_append(self, states: Array, values: Array) -> Array:
        more = np.broadcast_to(values, (*states.shape[:-1], len(values)))
        return np.concatenate([states[..., self.carried], more], axis=-1)


@dataclass(frozen=True, eq=False)
class Truth:
    """The system that makes the true states and their observations, and how a run starts."""

    system: System
    start: Array
    """The initial mean (n,), before any spin-up."""
    spin_up: int
    """The cycles for which each replicate's mean runs freely, from `start` plus `spin_up_noise`."""
    spin_up_noise: Covariance
    spread: Covariance
    """The covariance of the true initial state about that mean."""
    offset: Array
    """An initial error (n,) that the filters are not told of."""
    scales: Array
    """Each variable's typical deviation."""
    notes: list[str]
    """What was repaired in the setting's numbers, or inferred from them."""
    layout: StateLayout | None
    """None if the filters' state is the truth's."""
    shares_mean: bool = True
    """Whether the filters start around each replicate's own mean, and not from one of theirs."""


def system_of(setting: Setting) -> System:
    """The system that the filters are told of: the first result of `build`."""
    return build(setting)[0]


def build(setting: Setting) -> tuple[System, Truth]:
    """Build a setting's model, noise, sensors and initial law. Recent results are cached.

    Returns:
        The system that the filters are told of, and the truth that generates the data.

    Raises:
        BadKey: Shapes do not fit, a covariance is invalid, or a user's function raises.
    """
    if setting.system_code():  # which may have changed
        return _build(setting)
    key = f"{setting.start_time} {setting.model_dump_json(include=set(SYSTEM_KEYS))}"
    if key not in _recent_builds:
        if len(_recent_builds) >= 8:
            del _recent_builds[next(iter(_recent_builds))]
        _recent_builds[key] = _build(setting)
    return _recent_builds[key]


def _build(setting: Setting) -> tuple[System, Truth]:
    notes, initial, model = Notes(), setting.initial, model_of(setting.model, "model")
    steps = setting.observations.every
    true = dynamics_of(
        setting.model, model, steps, "model", notes, setting.cycle_lengths, setting.start_time
    )
    size = model.size
    if initial.mean is None:
        start = at_key("model", model.start)
    else:
        start = as_vector("initial.mean", initial.mean, size)
    spread = true_spread = notes.covariance("initial.variance", initial.variance, size)
    if initial.truth_variance is not None:
        true_spread = notes.covariance("initial.truth_variance", initial.truth_variance, size)
    scales = scales_of(start, spread, true.first_noise)
    if code_in(setting.model):
        true = true.at_scales(scales)
    builder = NetworkBuilder(setting.observations, true, start, scales, notes, [*setting.estimate])
    true_network, network = builder.networks()
    true = without_implied_control(true, true_network)
    true_law = InitialLaw(read_only(start), true_spread)
    true_system = _system(true, true_network, lambda: true_law)
    if code_in(setting.model) or true.inputs:
        _try_one_step(true_system, start, "model")

    told, carried = true, np.arange(size)
    if setting.forecast_model:
        told, carried = forecast_dynamics(setting.forecast_model, setting.model, true, notes)
        told = without_implied_control(told, network)
        network = builder.with_parameters_of(network, told.model)
    if setting.estimate:
        if initial.database:
            raise BadKey("estimate", "needs a normal initial law; leave out initial.database")
        told = with_parameters(told, setting.estimate, setting.observations.parameters)
    told_start = start
    if initial.filter_mean is not None:
        told_start = as_vector("initial.filter_mean", initial.filter_mean, size)
    law, layout = InitialLaw(read_only(told_start), spread), _state_layout(setting, true, carried)
    if layout:
        variances = np.array([prior.variance for prior in setting.estimate.values()])
        covariance = side_by_side(spread.subset(carried), variances)
        law = InitialLaw(read_only(layout.of_start(told_start)), covariance)
    told_scales = scales_of(law.mean, law.covariance, told.first_noise)
    if layout:
        network = builder.for_other_states(network, carried, told.angles, told_scales)
    if setting.estimate or code_in(setting.forecast_model or {}) or code_in(setting.model):
        told = told.at_scales(told_scales)

    def filter_initial_law() -> InitialLaw:
        return _database_law(system, law.mean, initial.database) if initial.database else law

    system = _system(told, network, filter_initial_law)
    if setting.forecast_model or setting.estimate:
        _try_one_step(system, law.mean, KEY if setting.forecast_model else "model")
    notes.add(input_notes((true, true_network), (told, network)))
    return system, Truth(
        system=true_system,
        start=start,
        spin_up=initial.spin_up,
        spin_up_noise=notes.covariance("initial.spin_up_variance", initial.spin_up_variance, size),
        spread=true_spread,
        offset=as_vector("initial.truth_offset", initial.truth_offset, size),
        scales=scales,
        notes=notes.all(),
        layout=layout,
        shares_mean=initial.filter_mean is None and not initial.database,
    )


def scales_of(start: Array, spread: Covariance, noise: Covariance) -> Array:
    """Each variable's typical deviation (n,): from the covariances, or else from its size."""
    scales = np.sqrt(np.maximum(spread.variances, noise.variances))
    return np.where(scales > 0, scales, np.where(start == 0, 1.0, np.abs(start)))


def _state_layout(setting: Setting, true: Dynamics, carried: Array) -> StateLayout | None:
    priors = setting.estimate
    if not priors and np.array_equal(carried, np.arange(true.model.size)):
        return None
    known = true.model.estimable | setting.observations.parameters
    values = [known.get(name, np.nan) for name in priors]  # only the filters' model may have one
    return StateLayout(
        carried, np.array(values), np.array([prior.mean for prior in priors.values()])
    )


def _system(dynamics: Dynamics, network: Network, law: Callable[[], InitialLaw]) -> System:
    reads = dynamics.noise.depends_on
    changes = reads - {"dt"} if dynamics.lengths is None else reads
    return System(
        dynamics.model,
        dynamics.steps,
        dynamics.first_noise,
        network,
        law,
        dynamics.noise_each_step,
        dynamics.angles,
        dynamics.inputs,
        dynamics.noise if changes else None,
        dynamics.lengths,
        dynamics.start_time,
    )


def _try_one_step(system: System, start: Array, key: str) -> None:
    rng = np.random.default_rng(0)
    call_user_function(
        key, lambda: system.transition(1).model.advance_randomly(start.copy(), 1, rng)
    )


def _database_law(system: System, start: Array, database: Database) -> InitialLaw:
    state, rng = start[None].copy(), Streams.from_seeds([0])
    states = np.empty((database.states, len(start)))
    for cycle in range(-database.discard, database.states):
        state = system.forecast(state, rng, 1 + database.discard + cycle)
        if cycle >= 0:
            states[cycle] = state[0]
    if not np.isfinite(state).all():
        raise BadKey("initial.database", "its free run blows up; lower model.dt")
    return InitialLaw.of_states(system.angles.gathered(states))
