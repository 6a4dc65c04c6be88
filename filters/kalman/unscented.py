"""The unscented Kalman filter for additive noise (Julier and Uhlmann; Wan and van der Merwe).

The mean and 2n points at ±√(n + λ) standard deviations, λ = α²(n + κ) − n, stand in for the law.
They are drawn again before the analysis, so that they carry the model noise too.

A small α magnifies rounding errors by 1/α². Where that would show, the function is evaluated at
points that lie further out, and its slope and curvature are scaled back to the points of α.

Further `iterations` are posterior linearisation: the operator is regressed on the points of the
latest analysis, as Ax + b with residuals of covariance Ω, and the forecast is updated again with
A, b and R + Ω.
"""

from dataclasses import dataclass, field

import numpy as np

from filterbench.filters.gate import innovation_distance
from filterbench.filters.kalman.extended import NOTHING_TO_ITERATE, CovarianceFilter
from filterbench.filters.kalman.forms import (
    MatrixForm,
    RootForm,
    has_linear_sensors,
    initial_form,
    needs_root,
    root_distance,
)
from filterbench.filters.numerics.decompositions import (
    covariance_root,
    symmetrise,
    triangular,
)
from filterbench.filters.numerics.square_root import checked_whitener, square_root_update
from filterbench.filters.protocol import Count
from filterbench.models.angles import Angles
from filterbench.models.covariance import Covariance
from filterbench.models.derivatives.rounding_steps import Function
from filterbench.models.derivatives.rounding_warnings import warn_of_rounding
from filterbench.models.dynamics.model import Model
from filterbench.models.numerics.arrays import Array, apply_matrix
from filterbench.models.parameters import Positive

_DOUBLE = float(np.finfo(float).eps)
_ALLOWED = 1e-3  # the error that rounding may put into a mean, in standard deviations
_LOCAL = 0.03  # up to this α, the transform differs from its limit by terms of order α² ≈ _ALLOWED
_WIDENED = (
    "alpha = {:g} puts the sigma points so close that rounding would swamp them, so wider ones "
    "were used; raise alpha towards 1, move the origin nearer to the state, or compute in double "
    "precision"
)


@dataclass(eq=False)
class UKF(CovarianceFilter):
    alpha: Positive = 1.0
    beta: float = 2.0
    kappa: float = 0.0
    inflation: Positive = 1.0
    iterations: Count = field(default=1, kw_only=True)

    def __post_init__(self) -> None:
        size = self.problem.size
        self._n_plus_lambda = self.alpha**2 * (size + self.kappa)
        if self._n_plus_lambda <= 0:
            raise ValueError(f"kappa must exceed {-size}, minus the size of the state")
        self._mean_weights = np.full(2 * size + 1, 1 / (2 * self._n_plus_lambda))
        self._mean_weights[0] = 1 - size / self._n_plus_lambda
        self._weights = self._mean_weights[:, None].copy()
        self._weights[0] += 1 - self.alpha**2 + self.beta
        self.mean = self.problem.initial_mean
        # Taken about a point this far from the centre towards the mean, the outer points alone
        # have the whole covariance. If there is no such point, that can be indefinite.
        outer = size / self._n_plus_lambda
        discriminant = 1 + outer * (self.beta - self.alpha**2)
        self._pivot = (1 - np.sqrt(discriminant)) / outer if discriminant >= 0 else None
        rooted = self._pivot is not None and needs_root(self.problem)
        self.form = initial_form(self.problem, self.mean.shape[:1], rooted)
        self._start_gate()
        if self.iterations > 1 and not has_linear_sensors(self.problem):
            # An exact observation would leave no spread along which to find the slope again.
            self.problem.require_invertible_noise()

    def idle_parameters(self) -> dict[str, str]:
        return NOTHING_TO_ITERATE if has_linear_sensors(self.problem) else {}

    def _offsets(self) -> Array:
        form = self.form
        root = np.sqrt(self._n_plus_lambda) * (
            covariance_root(form.matrix) if form.root is None else form.root
        )
        return np.concatenate([np.zeros_like(root[:, :1]), root, -root], axis=1)

    def _transform(
        self, function: Function, offsets: Array, angles: Angles, rounding: Array | None
    ) -> tuple[Array, Array]:
        """The mean (replicates, p) of the points' images, and their offsets from it.

        `rounding` (replicates,) is the rounding error of an image, in standard deviations.
        """
        stretch = None if rounding is None else self._stretch(rounding)
        points = function(self.mean[:, None] + (offsets if stretch is None else stretch * offsets))
        centre = points[:, :1]
        images = angles.nearest(points, centre) - centre
        if stretch is not None:
            ahead, behind = np.split(images[:, 1:], 2, axis=1)
            slope, curvature = (ahead - behind) / (2 * stretch), (ahead + behind) / (2 * stretch**2)
            images = np.concatenate([images[:, :1], curvature + slope, curvature - slope], axis=1)
        shift = self._mean_weights @ images
        return centre[:, 0] + shift, images - shift[:, None]

    def _stretch(self, rounding: Array) -> Array | None:
        """How much further out (replicates, 1, 1) the points must lie; None if no further."""
        needed = np.sqrt(rounding / _ALLOWED).clip(self.alpha, 1.0)
        if not (needed > self.alpha).any():
            return None
        if (needed > max(self.alpha, _LOCAL)).any():
            warn_of_rounding(_WIDENED.format(self.alpha))
        return (needed / self.alpha)[:, None, None]

    def _variances(self, offsets: Array) -> Array:
        return (offsets**2).sum(axis=1) / (2 * self._n_plus_lambda)

    def _rows(self, offsets: Array) -> Array:
        """A root of the covariance of points, from their offsets about their mean."""
        assert self._pivot is not None
        return (offsets[:, 1:] - (1 - self._pivot) * offsets[:, :1]) / np.sqrt(
            2 * self._n_plus_lambda
        )

    def predict(self) -> None:
        self.problem.count_evaluations(len(self.mean) * len(self._weights))
        for model, steps, noise in self.problem.transition.legs:
            advance, offsets, rounding = _step_function(model, steps), self._offsets(), None
            if self.alpha < 1:
                variances = self._variances(offsets) + noise.variances
                rounding = _rounding_error(
                    self.mean, model.grain(advance, self.mean, steps), variances
                )
            angles = self.problem.system.angles
            self.mean, offsets = self._transform(advance, offsets, angles, rounding)
            self._forecast_covariance(offsets, noise)

    def _forecast_covariance(self, offsets: Array, noise: Covariance) -> None:
        if isinstance(self.form, RootForm):
            self.form.root = triangular(self._rows(offsets), noise.root)
        else:
            self.form.matrix = offsets.mT @ (self._weights * offsets) + noise.matrix

    def update(self, observation: Array) -> None:
        forecast, offsets = (self.mean, self.form), self._offsets()
        self._analyse(offsets, *self._linearise(observation, offsets))
        self.form.inflate(self.inflation)
        self._restore_rejected(*forecast)

    def _linearise(self, observation: Array, offsets: Array) -> tuple[Array, Array]:
        """The images of the forecast's `offsets` and the innovation, for the last pass.

        It decides the gate on the first pass, and leaves the estimate at the forecast.
        """
        mean, form = self.mean, self.form
        observed, innovation = self._observe(observation, offsets)
        if self.gate is not None:
            self._apply_gate(self._distance(observed, innovation), innovation.shape[-1])
        for _ in range(0 if self.problem.sensor.operator.is_linear else self.iterations - 1):
            self._analyse(offsets, observed, innovation)
            latest = self._offsets()
            observed, innovation = self._observe(observation, latest)
            slope = _regression(latest, observed)
            # The residuals are the same at opposite points, and so uncorrelated with any offsets.
            # Added to the forecast's linear images, they bring Ω into S and nothing else.
            observed = observed + (offsets - latest) @ slope.mT
            innovation = innovation + apply_matrix(slope, self.mean - mean)
            self.mean, self.form = mean, form
        return observed, innovation

    def _observe(self, observation: Array, offsets: Array) -> tuple[Array, Array]:
        """The offsets of the points' images from their mean, and the innovation."""
        sensor, observe = self.problem.sensor, self.problem.observe
        rounding = None
        if self.alpha < 1:
            grain = sensor.operator.grain(observe, self.mean)
            rounding = np.maximum(
                _rounding_error(self.mean, None, self._variances(offsets)),
                _rounding_error(observe(self.mean), grain, sensor.noise.variances),
            )
        expected, observed = self._transform(observe, offsets, sensor.angles, rounding)
        return observed, self.problem.observation_difference(observation, expected)

    def _distance(self, observed: Array, innovation: Array) -> Array:
        noise = self.problem.observation_noise
        if isinstance(self.form, RootForm):
            return root_distance(innovation, self._rows(observed), noise.root)
        spread = observed.mT @ (self._weights * observed)
        return innovation_distance(innovation, spread + noise.matrix)

    def _analyse(self, offsets: Array, observed: Array, innovation: Array) -> None:
        """Replace `mean` and `form`; the old form is left as it is."""
        if isinstance(self.form, RootForm):
            gain, root = self._analyse_root(offsets, observed)
            self.form = RootForm(triangular(root))
        else:
            gain, self.form = self._analyse_matrix(offsets, observed)
        self.mean = self.mean + apply_matrix(gain, innovation)

    def _analyse_root(self, offsets: Array, observed: Array) -> tuple[Array, Array]:
        noise = self.problem.observation_noise
        return square_root_update(self._rows(offsets), self._rows(observed), noise.root)[:2]

    def _analyse_matrix(self, offsets: Array, observed: Array) -> tuple[Array, MatrixForm]:
        weighted, noise = (self._weights * observed).mT, self.problem.R
        inverse_root, ill_conditioned = checked_whitener(weighted @ observed + noise)
        gain = (inverse_root @ (weighted @ offsets)).mT @ inverse_root
        if self._pivot is not None and ill_conditioned.any():
            gain[ill_conditioned] = self._analyse_root(
                offsets[ill_conditioned], observed[ill_conditioned]
            )[0]
        left = offsets - observed @ gain.mT  # Joseph's form of P − KSKᵀ
        analysis = left.mT @ (self._weights * left) + gain @ noise @ gain.mT
        return gain, MatrixForm(symmetrise(analysis))


def _regression(offsets: Array, images: Array) -> Array:
    """A = CᵀP⁻¹ (replicates, p, n), the slope of the images on the points; P may be singular."""
    size = offsets.shape[-1]
    ahead, behind = np.split(images[:, 1:], 2, axis=1)
    no_noise = np.empty((0, size))
    return square_root_update((ahead - behind) / 2, offsets[:, 1 : size + 1], no_noise).gain


def _step_function(model: Model, steps: int) -> Function:
    return lambda states: model.advance(states, steps)


@np.errstate(all="ignore")
def _rounding_error(values: Array, grain: Array | None, variances: Array) -> Array:
    """The largest rounding error (replicates,) of `values` (replicates, p), in deviations."""
    errors = _DOUBLE * np.abs(values) + (0.0 if grain is None else grain)
    shares = errors / np.sqrt(variances)
    # A spread within a few roundings of zero is that of a variable that is known exactly.
    is_known = ~(variances > (100 * _DOUBLE * values) ** 2)
    return np.where(is_known, 0.0, shares).max(axis=-1)
