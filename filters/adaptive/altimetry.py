"""Filters for sea-surface height in a layered ocean (Hoang and Baraille 2011, section VI).

The gain (19) has three parts. The innovation is interpolated to every cell; a vertical gain k
shares each cell's value among the layers; and geostrophy turns that into a change of velocity.
The filters differ in k: Cooper and Haines derive it from physics, and the PEF estimates it.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from inspect import getfile
from typing import Any, Literal

import numpy as np
import scipy

from filterbench.filters.adaptive.gain import Adaptation, AdaptiveGain
from filterbench.filters.adaptive.prediction_errors import offline_samples
from filterbench.filters.numerics.decompositions import covariance_root
from filterbench.filters.numerics.ensembles import gain_times
from filterbench.filters.protocol import Count, Memory
from filterbench.models.covariance import Diagonal
from filterbench.models.numerics.arrays import Array
from filterbench.models.numerics.streams import Streams
from filterbench.models.observations.sensors import Sensor
from filterbench.models.ocean.altimetry import SurfaceHeight
from filterbench.models.ocean.cache import cached
from filterbench.models.ocean.model import Ocean
from filterbench.models.parameters import NonNegative, Positive
from filterbench.models.unsuitable import Unsuitable

_HORIZ_ITERATIONS = 50  # section VII.A.2


@dataclass(eq=False)
class AltimetryFilter(AdaptiveGain):
    """`correlation_length` is in metres. So is `spread`, the forecast's error in height, which
    matters only against noisy observations, and `amplitude`, the RMS of a perturbation of h.

    A `modification` gives the weight `alpha` (16) to `patterns` prediction-error samples: "horiz"
    to the horizontal structure of offline ones, "ric" to the layer covariances of online ones.
    """

    rate: Positive = 0.2
    delay: NonNegative = 10.0
    correlation_length: Positive = 400e3
    spread: Positive = 0.05
    amplitude: Positive = 1.0
    modification: Literal["none", "horiz", "ric"] = "none"
    patterns: Count = 10
    alpha: Memory = 0.5

    @classmethod
    def largest_array(cls, size: int, parameters: Mapping[str, Any]) -> int:
        patterns = parameters.get("patterns", cls.patterns) if "modification" in parameters else 0
        return int(size * (1 + max(patterns, parameters.get("vectors", 0), 4)))

    def __post_init__(self) -> None:
        ocean, sensors = self.problem.model, self.problem.system.network.sensors
        heights = all(isinstance(sensor.operator, SurfaceHeight) for sensor in sensors)
        if not (isinstance(ocean, Ocean) and heights):
            raise Unsuitable("this filter needs the ocean model, observed by its surface height")
        self.ocean = ocean
        self._length = self.amplitude * np.sqrt(ocean.size / 3)
        self._interpolator = lru_cache(maxsize=1)(self._find_interpolator)
        self._fixed, self._parts = self.vertical_gain()
        online = self.modification == "ric"
        samples = np.empty((1, 0, ocean.size))
        if self.modification == "horiz":
            samples = self.sample(self.patterns, _HORIZ_ITERATIONS, shared=True)[1]
        elif online:
            samples = self._random_samples(self.rng, self.patterns)
        self.begin(self._parts.shape[-2], samples, self._length if online else None)

    def idle_parameters(self) -> dict[str, str]:
        found = super().idle_parameters()
        if self.modification == "none":
            found |= dict.fromkeys(["patterns", "alpha"], "there is no `modification`")
        if self.problem.observation_noise.is_zero:
            found["spread"] = "the observations have no noise"
        return found

    @abstractmethod
    def vertical_gain(self) -> tuple[Array, Array]:
        """k(θ) = fixed + θ @ parts, as fixed (layers,) and parts (..., q, layers)."""

    def correction(self, theta: Array, innovation: Array) -> Array:
        height = innovation @ self._interpolator(self.problem.sensor)
        thickness = np.zeros(1)
        if self.modification == "horiz":
            thickness = self._along_patterns(height)
            height = height - thickness.sum(axis=-2)
        thickness = thickness + self._gain(theta)[..., None] * height[..., None, :]
        return self._balanced(thickness)

    def update(self, observation: Array) -> None:
        super().update(observation)
        gain = self._gain(self.theta[:, None])
        self.diagnostics["gain"] = gain[:, 0]
        if self.modification == "ric":
            # Samples of the analysis error, whose layer covariance is that of (29) with R = 0.
            height = self._thickness(self.samples).sum(axis=-2, keepdims=True)
            self.samples = self.samples - self._balanced(gain[..., None] * height)

    def sample(self, vectors: int, iterations: int, shared: bool) -> list[Array]:
        """The layer covariance (22) and the last samples, from a free run from the climatology.

        Shared samples are made once, from a fixed start, and kept on disk. Neither kind counts
        towards the filter's cost per cycle.
        """
        system = self.problem.system

        def run(rng: Streams) -> list[Array]:
            states = np.tile(system.initial.mean, (len(rng), 1))
            first, covariances = self._random_samples(rng, vectors), []
            step = partial(self.ocean.advance, steps=system.steps)
            for samples in offline_samples(step, states, first, self._length, iterations):
                covariances.append(self._layer_covariance(samples))
            return [np.mean(covariances, axis=0), samples]

        if not shared:
            return run(self.rng)
        start = system.initial.mean.tobytes()
        settings = self.ocean, system.steps, vectors, iterations, self.amplitude, start
        sources = __file__, getfile(offline_samples)
        return cached(lambda: run(Streams.from_seeds([0])), settings, sources)

    def _gain(self, theta: Array) -> Array:
        gain: Array = self._fixed + theta @ self._parts
        if self.modification != "ric":
            return gain
        # (16) and (23), with both covariances scaled to the same variance of the height.
        with_height = self._layer_covariance(self.samples).sum(axis=-2, keepdims=True)
        online: Array = with_height / with_height.sum(axis=-1, keepdims=True)
        return (1 - self.alpha) * gain + self.alpha * online

    def _along_patterns(self, height: Array) -> Array:
        """The part of (16)'s correction that lies along the samples, by Woodbury's identity."""
        thickness = self._thickness(self.samples)
        observed = thickness.sum(axis=-2)
        weight = self.alpha / (1 - self.alpha) / (observed**2).sum(axis=-2).mean()
        rows = thickness.reshape(*observed.shape[:2], -1)
        along = gain_times(height, rows, observed, weight, Diagonal(np.ones(height.shape[-1])))
        return along.reshape(*height.shape[:2], self.ocean.layers, -1)

    def _find_interpolator(self, sensor: Sensor) -> Array:
        """(p, cells): optimal interpolation under the correlation exp(−distance/length)."""
        ocean, sites = self.ocean, sensor.operator.sites
        places = np.indices(ocean.shape[2:]).reshape(2, -1).T * [ocean.dy, ocean.dx]
        correlation = np.exp(
            -scipy.spatial.distance.cdist(places[sites], places) / self.correlation_length
        )
        among = correlation[:, sites] + sensor.noise.matrix / self.spread**2
        return np.linalg.solve(among, correlation)

    def _random_samples(self, rng: Streams, count: int) -> Array:
        """Water at rest under a flat surface, with its interfaces moved at random."""
        fields = np.zeros((len(rng), count, *self.ocean.shape))
        thickness = rng.standard_normal((len(rng), count, *self.ocean.shape[1:]))
        fields[:, :, 0] = thickness - thickness.mean(axis=2, keepdims=True)
        return fields.reshape(len(rng), count, -1)

    def _layer_covariance(self, samples: Array) -> Array:
        thickness = self._thickness(samples)
        return (thickness @ thickness.mT).mean(axis=1) / thickness.shape[-1]

    def _thickness(self, states: Array) -> Array:
        """h as (..., layers, cells)."""
        return states[..., : self.ocean.size // 3].reshape(
            *states.shape[:-1], self.ocean.layers, -1
        )

    def _balanced(self, thickness: Array) -> Array:
        return self.ocean.balanced(thickness.reshape(*thickness.shape[:-1], *self.ocean.shape[2:]))


@dataclass(eq=False)
class CHF(AltimetryFilter):
    """Cooper and Haines: all interfaces move alike, so far that the bottom pressure is unchanged.

    θ scales the displacement of each interface (24); the surface always meets the observations.
    """

    def idle_parameters(self) -> dict[str, str]:
        found = super().idle_parameters()
        if self.modification == "none":
            found["amplitude"] = "there is no `modification`, so nothing is sampled"
        return found

    def vertical_gain(self) -> tuple[Array, Array]:
        units = np.eye(self.ocean.layers)
        surface, bottom = self.ocean.pressure_matrix[-1, [0, -1]]
        return units[0], surface / (bottom - surface) * (units[:-1] - units[1:])


@dataclass(eq=False)
class LayerPEF(AltimetryFilter):
    """k from the layer covariance Ω = DDᵀ of `vectors` samples over `iterations` cycles (23).

    θ scales the columns of the Cholesky factor D (27). With `shared = false`, each replicate draws
    samples of its own.

    `constrained` is our variant, not the paper's: θ scales the displacement of each interface, as
    in the CHF, so that Σk stays 1 and the analysis meets the observed height for every θ.
    """

    vectors: Count = 1
    iterations: Count = 72
    shared: bool = True
    constrained: bool = False

    def vertical_gain(self) -> tuple[Array, Array]:
        root = covariance_root(self.sample(self.vectors, self.iterations, self.shared)[0])
        heights = root.sum(axis=-1, keepdims=True)
        parts = root * heights / (heights**2).sum(axis=-2, keepdims=True)
        if not self.constrained:
            return np.zeros(self.ocean.layers), parts
        units, gain = np.eye(self.ocean.layers), parts.sum(axis=-2)
        displacements = gain.cumsum(axis=-1)[..., :-1] - 1
        return units[0], displacements[..., None] * (units[:-1] - units[1:])


@dataclass(eq=False)
class ACHF(CHF):
    """The adaptive Cooper-Haines filter."""

    adaptation: Adaptation = "spsa"


@dataclass(eq=False)
class LayerAPEF(LayerPEF):
    """The adaptive PEF of the ocean."""

    adaptation: Adaptation = "spsa"
