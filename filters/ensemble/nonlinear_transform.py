"""The local nonlinear ensemble transform filter (Tödter and Ahrens 2015), and its LETKF hybrid.

The members are weighted by the likelihood, whatever its law, as in a particle filter. But they are
not resampled: a transform gives equally weighted members the weighted mean and covariance. With
the weights w and the anomalies A, the mean moves by wᵀA and the anomalies become
√N (diag w − wwᵀ)^(1/2) A. The root is the symmetric one, which moves the members least, so that
neighbouring patches fit together. It also distorts the ensemble's shape: members of little weight
gather near the mean, and the next weights are then wrong even on a linear problem. So `rotate` is
on by default, with one rotation for the whole state. A small ensemble needs inflation too.

The root needs no eigendecomposition. Put the Sherman-Morrison formula into
√M = (2/π) ∫₀^∞ M(t² + M)⁻¹ dt. For one variable's anomalies a, that gives

    (√M a)ᵢ = (2/π) ∫₀^∞ uᵢ (aᵢ − ā) dt,    uᵢ = wᵢ/(t² + wᵢ),    ā = Σuᵢaᵢ / Σuᵢ,

which costs O(N) at each node of a quadrature, and sums to zero over the members at each of them.
"""

from dataclasses import dataclass
from functools import cache
from typing import Annotated

import numpy as np
import scipy
from annotated_types import Ge, Le

from filterbench.filters.ensemble.etkf import LETKF
from filterbench.filters.numerics.likelihoods import (
    global_weights,
    local_weights,
    require_independent_errors,
)
from filterbench.models.numerics.arrays import Array, as_contiguous

_SMALLEST_EIGENVALUE = 1e-12
_NODES = 24


@dataclass(eq=False)
class LNETF(LETKF):
    """Each patch of the grid has its own weights, from the tapered log-likelihood.

    Without a `halfwidth` this is the global NETF.
    """

    rotate: bool = True
    hybrid: Annotated[float, Ge(0), Le(1)] = 1.0
    """The power of the likelihood that gives the weights. An LETKF then assimilates the rest."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.halfwidth is not None and self.hybrid > 0:
            require_independent_errors(self.problem.sensor, local=True)
            self._patch_of = np.empty(self.problem.size, int)
            sizes = np.diff(self._starts)
            self._patch_of[self._variables] = np.repeat(np.arange(len(sizes)), sizes)

    def analyse(self, observation: Array) -> tuple[Array, Array]:
        if self.hybrid > 0:
            weights, columns = self._weights(observation), as_contiguous(self.anomalies.mT)
            self.mean = self.mean + np.vecdot(weights, columns)
            self.anomalies = as_contiguous(np.sqrt(self.members) * root_times(weights, columns).mT)
        return super().analyse(observation) if self.hybrid < 1 else (self.mean, self.anomalies)

    def white_departures(self, observation: Array) -> tuple[Array, Array]:
        """Those of the LETKF's share of the likelihood, which has the errors R/(1 − `hybrid`)."""
        observed, innovation = super().white_departures(observation)
        scale = np.sqrt(1 - self.hybrid)
        return scale * observed, scale * innovation

    def _weights(self, observation: Array) -> Array:
        """Each variable's weights (replicates, n, N), or (replicates, 1, N) if all share them."""
        if self.halfwidth is None:
            return global_weights(self.problem, observation, self.ensemble, self.hybrid)
        *_, starts, nearby, roots = self._domains(self.problem.sensor)
        tapers = self.hybrid * roots**2
        weights = local_weights(self.problem, observation, self.ensemble, starts, nearby, tapers)
        return weights.take(self._patch_of, axis=1)


def root_times(weights: Array, vectors: Array) -> Array:
    """(diag w − wwᵀ)^(1/2) a, to a part in 10⁶ of a, for weights w and vectors a, both (..., N)."""
    diagonal, rest = np.zeros(weights.shape), np.zeros(vectors.shape)
    ones = np.ones(weights.shape[-1])
    for node, width in zip(*_quadrature(), strict=True):
        u = width * weights / (node**2 + weights)
        diagonal += u
        rest += u * (np.vecdot(u, vectors) / (u @ ones))[..., None]
    return diagonal * vectors - rest


@cache
def _quadrature() -> tuple[Array, Array]:
    """Nodes t and widths c with Σ c·λ/(t² + λ) ≈ √λ, for λ from m = `_SMALLEST_EIGENVALUE` to 1.

    This is the midpoint rule in s, where t = √m·sn(s)/cn(s) with Jacobi's functions of the
    parameter 1 − m. Those are inaccurate in the upper half, which is the lower one under t → √m/t.
    """
    low = np.sqrt(_SMALLEST_EIGENVALUE)
    step = scipy.special.ellipkm1(_SMALLEST_EIGENVALUE) / _NODES
    points = step * (np.arange(_NODES // 2) + 0.5)
    sn, cn, dn, _ = scipy.special.ellipj(points, 1 - _SMALLEST_EIGENVALUE)
    nodes, widths = low * sn / cn, 2 / np.pi * step * low * dn / cn**2
    return np.append(nodes, low / nodes), np.append(widths, widths * low / nodes**2)
