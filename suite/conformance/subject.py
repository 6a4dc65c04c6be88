"""The filter under test, with what is known of its kind."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from numbers import Real
from typing import Any, Literal, Self

import numpy as np

from filterbench.conformance.probes import OceanProbe, Probe
from filterbench.conformance.traces import Trace
from filterbench.conformance.verdicts import NotApplicable
from filterbench.models.problem import Problem
from filterbench.spec.parameters import declared_parameters
from filterbench.twin.blocks import Block
from filterbench.twin.entries import seeded_globals
from filterbench.twin.loop import run_cycles
from filterbench.twin.seeds import Seeds

_SIGMA_NAMES = {"alpha", "beta", "kappa"}


class Kind(Enum):
    DETERMINISTIC = "a deterministic filter"
    SQUARE_ROOT = "an ensemble filter with a deterministic analysis"
    STOCHASTIC = "an ensemble filter with a random analysis"
    PARTICLE = "a particle filter"
    HIDDEN = "a random filter that shows only its mean"


@dataclass(frozen=True)
class Subject:
    """`nature.study` fills in all but the first two fields, from the filter's behaviour."""

    factory: Any
    parameters: Mapping[str, Any]
    kind: Kind = Kind.DETERMINISTIC
    restrictions: tuple[Callable[[Probe], Probe], ...] = ()
    """What must be done to a probe for the filter to take it."""
    least_noise: float = 0.0
    """Stands in for Q = 0, if that trips the filter."""
    shows_ensemble: bool = False
    loops: bool = False
    """Whether it takes its members one by one, which calls for smaller samples."""
    transforms: bool = False
    """Whether it is a particle filter that forms N × N matrices."""
    size_parameter: str | None = None
    size: int | None = None
    """The ensemble's, as given or by default."""
    working_size: int | None = None
    """The ensemble's in the checks."""
    plain: Mapping[str, Any] = field(default_factory=dict)
    """Values of parameters that turn off localisation, inflation and jitter."""
    widening: Mapping[str, Any] = field(default_factory=dict)
    """Those of them that turn off inflation or jitter."""
    localised: bool = False
    fixed_inflation: float = 1.0
    """A factor on the covariance that no parameter turns off."""
    fixed_jitter: float = 0.0
    """Likewise the share by which resampling widens the covariance."""
    half_gain: bool = False
    """Whether the anomalies get half the gain, as in the DEnKF."""
    approximate: bool = False
    """Whether it says so, and is indeed neither the Kalman filter nor the DEnKF."""
    generator: Literal["ours", "global", "unseeded", "fixed"] = "ours"

    def but(self, **changes: Any) -> Self:
        return replace(self, **changes)

    @property
    def declared_approximate(self) -> bool:
        return getattr(self.factory, "accuracy", "") == "approximate"

    @property
    def at_sea(self) -> bool:
        return OceanProbe.like in self.restrictions

    @property
    def values(self) -> dict[str, Any]:
        """Every parameter, as given or by default."""
        declared = declared_parameters(self.factory)
        defaults = {name: p.default for name, p in declared.items() if p.default is not p.empty}
        return defaults | dict(self.parameters)

    @property
    def free_parameters(self) -> dict[str, Any]:
        """The numbers and switches whose part is not known."""
        values, taken = self.values, {self.size_parameter, "lag", *self.plain}
        if len(_SIGMA_NAMES & values.keys()) > 1:
            taken |= _SIGMA_NAMES
        return {
            name: value
            for name, value in values.items()
            if name not in taken and value is not False and isinstance(value, Real)
        }

    @property
    def replicates(self) -> int:
        """Enough to bring the Monte Carlo error of a variance down to a few per cent."""
        if self.kind is Kind.DETERMINISTIC or self.generator == "fixed":
            return 2
        if self.loops and self.kind is not Kind.SQUARE_ROOT:
            return 18
        return 48 if self.kind is Kind.SQUARE_ROOT else 24

    def adapted(self, probe: Probe) -> Probe:
        for restriction in self.restrictions:
            probe = restriction(probe)
        if self.least_noise and not probe.Q.any():
            probe = probe.but(Q=self.least_noise * np.diag(probe.P0.diagonal()))
        return probe

    def sized(self, members: int) -> Self:
        if self.size_parameter is None:
            raise NotApplicable("no parameter sets the size of its ensemble")
        return self.but(working_size=members)

    def with_default(self, *names: str) -> Self:
        """With these parameters no longer turned off."""
        return self.but(plain={k: v for k, v in self.plain.items() if k not in names})

    def with_values(self, **values: Any) -> Self:
        return self.but(plain={**self.plain, **values})

    def run(
        self,
        probe: Probe,
        replicates: int | None = None,
        seed: int = 0,
        global_seed: int = 0,
        problem_type: type[Problem] = Problem,
        smoothing: bool = False,
    ) -> Trace:
        probe, count = self.adapted(probe), replicates or self.replicates
        system, parameters = probe.system(), {**self.parameters, **self.plain}
        if self.size_parameter and self.working_size:
            parameters[self.size_parameter] = self.working_size
        law = system.initial.centred_on(np.tile(system.initial.mean, (count, 1)))
        seeds = Seeds(seed, range(count), "checks").sequences("filter")
        trace = Trace(probe, count)
        with seeded_globals(np.random.SeedSequence([seed, global_seed])):
            block = Block(self.factory, parameters, system, law, seeds, problem_type)
            trace.begin(block, smoothing)
            run_cycles(block, trace.cycles(), trace)
        return trace

    def __str__(self) -> str:
        traits = [f"{self.size} members"] if self.size else []
        if self.size and self.size_parameter:
            traits[0] += f" (`{self.size_parameter}`)"
        active = [name for name, off in self.widening.items() if self.values.get(name) != off]
        if active:
            verb = "jittered" if self.kind is Kind.PARTICLE else "inflated"
            traits.append(f"{verb} by " + " and ".join(f"`{name}`" for name in active))
        found = {
            f"always inflated by {self.fixed_inflation**0.5:.4g}": self.fixed_inflation != 1,
            "always jittered": self.fixed_jitter,
            "localised": self.localised,
            "half the gain for the anomalies, as in the DEnKF": self.half_gain,
            "declared approximate": self.approximate,
            "for the ocean only": self.at_sea,
        }
        traits += [trait for trait, holds in found.items() if holds]
        return self.kind.value + (": " + ", ".join(traits) if traits else "")
