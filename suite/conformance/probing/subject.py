"""The filter under test, with its declared and inferred traits."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import partial
from numbers import Real
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from filterbench.conformance import tolerances
from filterbench.conformance.probing.probe import Probe
from filterbench.conformance.probing.restrictions import OCEAN, Restriction
from filterbench.conformance.probing.trace import Trace
from filterbench.conformance.probing.traits import Family, Traits
from filterbench.conformance.verdicts import Declined, require
from filterbench.models.numerics.arrays import Array
from filterbench.models.problem import Problem
from filterbench.models.unsuitable import Unsuitable
from filterbench.spec.reading.filter_parameters import declared_parameters
from filterbench.spec.user_code.global_generators import seeded_globals
from filterbench.spec.user_code.shapes import shows_forecast
from filterbench.twin.blocks import Block
from filterbench.twin.loop import run_cycles
from filterbench.twin.seeds import Seeds


class Kind(Enum):
    DETERMINISTIC = "a deterministic filter"
    SQUARE_ROOT = "an ensemble filter with a deterministic analysis"
    STOCHASTIC = "an ensemble filter with a random analysis"
    PARTICLE = "a particle filter"
    UNKNOWN = "a random filter of no clear family"


_FAMILIES: dict[Kind, Family] = {
    Kind.DETERMINISTIC: "kalman",
    Kind.SQUARE_ROOT: "ensemble",
    Kind.STOCHASTIC: "ensemble",
    Kind.PARTICLE: "particle",
}


class Widening(NamedTuple):
    """The values at which a parameter does not, and does, widen the filter's spread."""

    neutral: Any
    active: Any


def parameter_values(factory: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """Every parameter, as given or by default."""
    declared = declared_parameters(factory)
    return {k: p.default for k, p in declared.items() if p.default is not p.empty} | dict(given)


@dataclass(frozen=True)
class Subject:
    """A filter with its parameters. `classify` infers all but the first three fields."""

    factory: Any
    parameters: Mapping[str, Any]
    declared: Traits
    kind: Kind = Kind.DETERMINISTIC
    generator: Literal["ours", "global", "unseeded", "fixed"] = "ours"
    """Its source of random numbers: our `rng`, a global one, or its own without or with a seed."""
    restrictions: tuple[Restriction, ...] = ()
    """What must be done to a probe for the filter to take it."""
    sizes: tuple[int, int] | None = None
    noise_floor: float = 0.0
    """The fraction of P₀ that replaces Q = 0, for a filter that breaks without model noise."""
    shows_ensemble: bool = False
    size_parameter: str | None = None
    size: int | None = None
    """The number of members, as given or by default."""
    working_size: int | None = None
    """The number of members with which the checks run it."""
    replicates: int = 2
    changes: Mapping[str, Any] = field(default_factory=dict)
    """Values in place of the user's, which at first turn off localisation, inflation and jitter."""
    simplifications: tuple[Restriction, ...] = ()
    """What must be done to a probe besides, for the filter to equal the Kalman filter."""
    widening: Mapping[str, Widening] = field(default_factory=dict)
    """The parameters that inflate, relax or jitter."""
    localised: bool = False
    fixed_inflation: float = 1.0
    """A factor on the covariance that no parameter turns off."""
    fixed_jitter: float = 0.0
    """Likewise the share by which resampling widens the covariance."""
    half_gain: bool = False
    """Whether the anomalies get half the gain, as in the DEnKF."""
    shrinks_to_zero: bool = False
    """Whether its analysis draws the mean towards zero, as a sampler that starts there does."""
    unknown_traits: tuple[str, ...] = ()
    """The traits that could not be measured."""

    def replace(self, **changes: Any) -> Self:
        return replace(self, **changes)

    def with_values(self, **values: Any) -> Self:
        return self.replace(changes={**self.changes, **values})

    def with_size(self, members: int) -> Self:
        require(self.size_parameter, "no parameter sets the size of its ensemble")
        return self.replace(working_size=members)

    def with_own_parameters(self) -> Self:
        """With the user's own parameters, apart from the ensemble's size."""
        return self.replace(changes={}, simplifications=())

    def without_widening(self) -> Self:
        """With the user's own parameters, but without inflation, relaxation or jitter."""
        return self.with_own_parameters().with_values(
            **{k: v.neutral for k, v in self.widening.items()}
        )

    @property
    def approximate(self) -> bool:
        return self.declared.accuracy == "approximate"

    @property
    def on_ocean(self) -> bool:
        return OCEAN in self.restrictions

    @property
    def shows_forecast(self) -> bool:
        return shows_forecast(self.factory)

    @property
    def has_gain(self) -> bool:
        return self.kind in (Kind.DETERMINISTIC, Kind.SQUARE_ROOT, Kind.STOCHASTIC)

    @property
    def values(self) -> dict[str, Any]:
        return parameter_values(self.factory, self.parameters)

    @property
    def free_parameters(self) -> dict[str, Any]:
        """The numbers and switches whose role is not yet known. `lag` belongs to the protocol."""
        known = {self.size_parameter, "lag", *self.changes}
        return {k: v for k, v in self.values.items() if k not in known and isinstance(v, Real)}

    @property
    def _draws(self) -> float:
        """The effective size of its ensemble."""
        size = self.working_size or self.size or tolerances.ASSUMED_SIZE
        return size if self.has_gain else size / tolerances.PARTICLES_PER_DRAW

    @property
    def bias(self) -> float:
        """The bias that its finite ensemble may have, in standard deviations."""
        return 0.0 if self.kind is Kind.DETERMINISTIC else tolerances.sampling_bias(self._draws)

    def chance(self, errors: Array) -> Array:
        """How far from zero the average of `errors` (replicates, ...) may lie, if it is right."""
        return tolerances.chance(errors, self._draws, self.generator != "fixed") + self.fixed_jitter

    def is_off(self, errors: Array, exact: bool = False, slack: float = 0.0) -> bool:
        """Whether `errors` (replicates, ...) exceed rounding; or, unless `exact`, chance."""
        if exact or self.kind is Kind.DETERMINISTIC:
            return not np.abs(errors).max() <= tolerances.ROUNDING + slack
        return not (np.abs(errors.mean(axis=0)) <= self.chance(errors) + slack).all()

    def restrict(self, probe: Probe) -> Probe:
        """The probe in a form that the filter takes. Raises Declined if that loses its purpose."""
        for restriction in (*self.restrictions, *self.simplifications):
            if set(probe.needs) & set(restriction.rules_out):
                raise Declined(probe.feature, f"it can only be checked {restriction.description}")
            probe = restriction.apply(probe)
        if self.noise_floor and not probe.Q.any():
            probe = probe.replace(Q=self.noise_floor * np.diag(probe.P0.diagonal()))
        return probe

    def run(
        self,
        probe: Probe,
        replicates: int | None = None,
        seed: int = 0,
        global_seed: int = 0,
        problem_type: type[Problem] = Problem,
        smoothing: bool = False,
    ) -> Trace:
        """Run the filter on a probe. Raises Declined, or FilterFailure.

        Args:
            probe: It is first restricted to what the filter takes.
            replicates: By default, enough for the Monte Carlo error that the checks allow.
            seed: Of the generators that the filter is given, and of the global ones.
            global_seed: Changes the global generators alone.
            problem_type: A subclass of Problem may record what the filter calls.
            smoothing: Whether to ask a smoother for its estimates of earlier states.
        """
        probe, count = self.restrict(probe), replicates or self.replicates
        system, parameters = probe.system(), {**self.parameters, **self.changes}
        if self.size_parameter and self.working_size:
            parameters[self.size_parameter] = self.working_size
        law = system.initial.centred_on(np.tile(system.initial.mean, (count, 1)))
        seeds = Seeds(seed, range(count), "checks").sequences("filter")
        record = None if probe.observations is None else partial(probe.record, count)
        try:
            with seeded_globals(np.random.SeedSequence([seed, global_seed])):
                block = Block(self.factory, parameters, system, law, seeds, problem_type, record)
                trace = Trace(probe, block, smoothing)
                run_cycles(block, trace.cycles(), trace)
        except Unsuitable as reason:
            raise Declined(probe.feature, str(reason)) from None
        return trace

    @property
    def traits(self) -> Traits:
        """Those that the checks go by, whether declared or inferred."""
        return Traits(
            family=self.declared.family or _FAMILIES.get(self.kind),
            sizes=self.sizes,
            size_parameter=self.size_parameter,
            neutral=dict(self.changes) or self.declared.neutral,
        )

    def __str__(self) -> str:
        traits = [f"{self.size} members"] if self.size else []
        if self.size and self.size_parameter:
            traits[0] += f" (`{self.size_parameter}`)"
        active = [f"`{k}`" for k, v in self.widening.items() if self.values[k] != v.neutral]
        verb = "jittered" if self.kind is Kind.PARTICLE else "inflated"
        limits = [each.description for each in (*self.restrictions, *self.simplifications)]
        if active:
            traits.append(f"{verb} by {' and '.join(active)}")
        if self.fixed_inflation != 1:
            traits.append(f"always inflated by {self.fixed_inflation**0.5:.4g}")
        if self.fixed_jitter:
            traits.append("always jittered")
        if self.localised:
            traits.append("localised")
        if self.half_gain:
            traits.append("half the gain for the anomalies, as in the DEnKF")
        if self.approximate:
            traits.append("declared approximate")
        if limits:
            traits.append(f"checked {' and '.join(limits)}")
        return f"{self.kind.value}: {', '.join(traits)}" if traits else self.kind.value
