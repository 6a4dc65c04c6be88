"""A Kalman filter's covariance, held whole or as a square root.

The whole matrix is quicker. The root keeps twice the range, which a diffuse prior needs.
"""

import numpy as np

from filterbench.filters.gate import innovation_distance
from filterbench.filters.numerics.decompositions import (
    covariance_root,
    symmetrise,
    triangular,
)
from filterbench.filters.numerics.square_root import (
    WIDEST_RATIO,
    checked_whitener,
    square_root_update,
)
from filterbench.models.dynamics.linear import Linear
from filterbench.models.numerics.arrays import Array, apply_matrix, as_contiguous
from filterbench.models.observations.operators import Selection
from filterbench.models.observations.sensors import Sensor
from filterbench.models.problem import Problem

SMALL_STATE = 32


def has_linear_sensors(problem: Problem) -> bool:
    return all(sensor.operator.is_linear for sensor in problem.system.network.sensors)


def needs_root(problem: Problem) -> bool:
    """Whether the variances span too wide a range; or whether they may, and a root costs little."""
    system = problem.system
    sensors = system.network.sensors
    widest = max(problem.initial.covariance.variances.max(), problem.model_noise.variances.max())
    if widest > WIDEST_RATIO * min(sensor.noise.variances.min() for sensor in sensors):
        return True
    mixes_units = not all(isinstance(sensor.operator, Selection) for sensor in sensors)
    unforeseen = mixes_units or system.sensors_change or system.noise_of is not None
    return problem.size <= SMALL_STATE and (unforeseen or isinstance(problem.model, Linear))


def kalman_analysis(covariance: Array, sensor: Sensor, state: Array) -> tuple[Array, Array]:
    """The gain K (..., n, p) and the analysis covariance, with H the operator's slope at `state`.

    Joseph's form, (I − KH)P(I − KH)ᵀ + KRKᵀ, stays semi-definite under rounding. With
    B = (I − KH)P it is B − (BHᵀ − KR)Kᵀ, which needs no product of two n × n matrices.
    """
    operator, noise = sensor.operator, sensor.noise.matrix
    if not operator.is_linear:
        units = np.broadcast_to(np.eye(state.shape[-1]), (*state.shape, state.shape[-1]))
        slope = operator.tangent(state, units)

    def times_h(rows: Array) -> Array:
        return operator(rows) if operator.is_linear else rows @ slope

    cross = as_contiguous(times_h(covariance).mT)  # HP
    inverse_root, ill_conditioned = checked_whitener(times_h(cross) + noise)
    transposed = inverse_root.mT @ (inverse_root @ cross)
    gain = transposed.mT
    analysis = covariance - gain @ cross
    analysis -= (times_h(analysis) - sensor.noise.times(transposed).mT) @ transposed
    if ill_conditioned.any():
        root = covariance_root(covariance)
        found = square_root_update(root, times_h(root), sensor.noise.root)
        gain = np.where(ill_conditioned[..., None, None], found.gain, gain)
        analysis = np.where(ill_conditioned[..., None, None], found.root.mT @ found.root, analysis)
    return gain, symmetrise(analysis)


def root_distance(innovation: Array, observed: Array, noise_root: Array) -> Array:
    """dᵀS⁻¹d (...,) without forming S, from the rows (..., m, p) of HPHᵀ and a root of R."""
    found = square_root_update(observed[..., :0], observed, noise_root)
    white = apply_matrix(found.whitener, innovation)
    return np.vecdot(white, white)


def _units(shape: tuple[int, ...]) -> Array:
    """The unit directions at states of this shape."""
    return np.eye(shape[-1]) + np.zeros((*shape, 1))


class MatrixForm:
    """The covariance as a matrix (..., n, n)."""

    root = None

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix

    def inflate(self, factor: float) -> None:
        if factor != 1:
            self.matrix = factor**2 * self.matrix

    def forecast(self, problem: Problem, state: Array) -> Array:
        """Returns the state one cycle later."""
        state, self.matrix = problem.propagate(state, self.matrix)
        return state

    def analyse(self, sensor: Sensor, state: Array) -> Array:
        """Returns the gain."""
        gain, self.matrix = kalman_analysis(self.matrix, sensor, state)
        return gain

    def distance(self, sensor: Sensor, state: Array, innovation: Array) -> Array:
        """dᵀS⁻¹d, with H the operator's slope at `state`."""
        slope = sensor.operator.tangent(state, _units(state.shape))
        return innovation_distance(innovation, slope.mT @ self.matrix @ slope + sensor.noise.matrix)


class RootForm:
    """The covariance as a root (..., m, n), so that it is `root.T @ root`."""

    def __init__(self, root: Array) -> None:
        self.root = root

    @property
    def matrix(self) -> Array:
        return self.root.mT @ self.root

    def inflate(self, factor: float) -> None:
        self.root = factor * self.root

    def forecast(self, problem: Problem, state: Array) -> Array:
        units = _units(state.shape)
        problem.count_evaluations(state.size // problem.size * (1 + problem.size))
        for model, steps, noise in problem.transition.legs:
            state, transposed = model.tangent(state, units, steps)
            self.root = triangular(self.root @ transposed, noise.root)
        return state

    def analyse(self, sensor: Sensor, state: Array) -> Array:
        observed = self.root @ sensor.operator.tangent(state, _units(state.shape))
        gain, self.root, *_ = square_root_update(self.root, observed, sensor.noise.root)
        return gain

    def distance(self, sensor: Sensor, state: Array, innovation: Array) -> Array:
        observed = self.root @ sensor.operator.tangent(state, _units(state.shape))
        return root_distance(innovation, observed, sensor.noise.root)


def initial_form(problem: Problem, block: tuple[int, ...], rooted: bool) -> MatrixForm | RootForm:
    covariance = problem.initial.covariance
    if rooted:
        return RootForm(as_contiguous(np.tile(triangular(covariance.root), (*block, 1, 1))))
    return MatrixForm(np.tile(covariance.matrix, (*block, 1, 1)))
