"""Small linear-Gaussian problems, and what a filter does on them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from filterbench.models.arrays import Array
from filterbench.models.system import System
from filterbench.spec.building import build_world
from filterbench.spec.experiment import Setup
from filterbench.spec.parameters import declared_parameters
from filterbench.twin.belief import Belief
from filterbench.twin.blocks import Block
from filterbench.twin.loop import Cycle, run_cycles
from filterbench.twin.seeds import Seeds

Rows = Sequence[Sequence[float]]
LARGE_ENSEMBLE = 200
_NEUTRAL = {"inflation": 1.0, "prior_inflation": 1.0, "forgetting": 1.0}


@dataclass(frozen=True)
class Probe:
    """By default nothing is symmetric or near 1, so that no mistake cancels."""

    F: Rows = ((0.8, 0.4, 0.0), (-0.3, 0.7, 0.2), (0.1, 0.0, 0.6))
    Q: Rows = ((2.0, 0, 0), (0, 1.5, 0), (0, 0, 3.0))
    P0: Rows = ((3.0, 0, 0), (0, 2.0, 0), (0, 0, 4.0))
    sensors: Sequence[tuple[Rows, Rows]] = (
        (
            ((1.0, 0.6, 0.0), (0.0, 0.8, -0.5), (0.0, 0.0, 1.0)),
            ((4.0, 0, 0), (0, 9.0, 0), (0, 0, 6.0)),
        ),
    )
    """H and R, taking turns."""
    drift: float = 0.0
    steps: int = 1
    cycles: int = 4
    missing: Mapping[int, Sequence[int]] = field(default_factory=dict)
    """The quantities that are missing in a cycle."""
    surprise: float = 0.0
    """Added to every observation."""
    observed_as: Mapping[str, Any] | None = None
    """Another way to write the sensors in an experiment file."""

    @property
    def start(self) -> Array:
        return 1.0 + np.arange(len(self.F))

    def sensor(self, cycle: int) -> tuple[Array, Array]:
        operator, noise = self.sensors[(cycle - 1) % len(self.sensors)]
        return np.array(operator, dtype=float), np.array(noise, dtype=float)

    def system(self) -> System:
        schedule = [{"matrix": operator, "variance": noise} for operator, noise in self.sensors]
        setup = {
            "model": {"kind": "linear", "transition": self.F, "noise": self.Q, "input": self.drift},
            "observations": {"every": self.steps, **(self.observed_as or {"schedule": schedule})},
            "initial": {"mean": self.start.tolist(), "variance": self.P0},
        }
        return build_world(Setup.model_validate(setup)).told

    def twin(self) -> list[tuple[Array, Array]]:
        """A truth and its observation for each cycle, with NaN for what is missing."""
        rng, pairs = np.random.default_rng(1), []
        truth = rng.multivariate_normal(self.start, self.P0)
        pushes = rng.multivariate_normal(0 * truth, self.Q, self.cycles)
        for cycle, push in enumerate(pushes, 1):
            for _ in range(self.steps):
                truth = np.array(self.F) @ truth + self.drift
            truth = truth + push
            operator, noise = self.sensor(cycle)
            error = np.sqrt(noise.diagonal()) * rng.standard_normal(len(noise))
            observation = operator @ truth + error + self.surprise
            observation[list(self.missing.get(cycle, []))] = np.nan
            pairs.append((truth, observation))
        return pairs


class Trace:
    """Each half cycle's mean (R, n) and belief: forecast 1, analysis 1, forecast 2, …"""

    def __init__(self, first: int = 1) -> None:
        self.means: list[Array] = []
        self.beliefs: list[Belief | None] = []
        self.evaluations = 0.0
        self._first = first

    def forecast(self, cycle: Cycle, block: Block) -> None:
        if cycle.number < self._first:
            return
        belief = block.belief()
        arrays = {} if belief is None else vars(belief)  # copied, as filters may work in place
        copies: dict[str, Any] = {
            k: v.copy() if isinstance(v, np.ndarray) else v for k, v in arrays.items()
        }
        self.means.append(block.mean.copy())
        self.beliefs.append(Belief(**copies) if copies else None)
        self.evaluations = block.evaluations

    analysis = forecast

    @property
    def variances(self) -> Array | None:
        found = [belief.variances for belief in self.beliefs if belief]
        return np.array(found) if len(found) == len(self.means) else None


@dataclass(frozen=True)
class Subject:
    """The filter under test. Unless told otherwise it runs without inflation or forgetting."""

    factory: Any
    parameters: Mapping[str, Any]

    @property
    def accuracy(self) -> str:
        return str(getattr(self.factory, "accuracy", "monte-carlo"))

    def takes(self, name: str) -> bool:
        return name in declared_parameters(self.factory)

    def run(
        self, probe: Probe, replicates: int = 2, first: int = 1, seed: int = 0, **changes: Any
    ) -> Trace:
        """All replicates get the same observations, so they differ by the filter's noise alone."""
        return self.run_on(probe.system(), probe.twin(), replicates, first, seed, **changes)

    def run_on(
        self,
        system: System,
        twin: Sequence[tuple[Array, Array]],
        replicates: int = 2,
        first: int = 1,
        seed: int = 0,
        **changes: Any,
    ) -> Trace:
        large = {"members": LARGE_ENSEMBLE} if self.accuracy == "monte-carlo" else {}
        defaults = {name: value for name, value in (_NEUTRAL | large).items() if self.takes(name)}
        law = system.initial.centred_on(np.tile(system.initial.mean, (replicates, 1)))
        seeds = Seeds(seed, range(replicates), "checks").sequences("filter")
        block = Block(self.factory, {**defaults, **self.parameters, **changes}, system, law, seeds)
        cycles = (Cycle.of(k, np.tile(y, (replicates, 1))) for k, (_, y) in enumerate(twin, 1))
        trace = Trace(first)
        run_cycles(block, cycles, trace)
        return trace
