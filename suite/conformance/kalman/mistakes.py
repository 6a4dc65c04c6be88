"""Usual mistakes, as changes to the reference. They never decide a verdict; they name its cause."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from filterbench.conformance.kalman.reference import Formula, joseph_term
from filterbench.conformance.matrices import pseudo_inverse, symmetric_root
from filterbench.models.numerics.arrays import Array, apply_matrix

USES = {
    "start": ("initial_covariance", "sample_initial", "initial_mean"),
    "model": ("step", "forecast", "propagate", "tangent", "F"),
    "slope": ("jacobian", "tangent", "propagate", "F", "step", "forecast"),
    "Q": ("Q", "noise_along", "forecast", "step"),
    "H": ("observation_jacobian", "H", "observe"),
    "h": ("observe", "H"),
    "R": ("R",),
    "": (),
}
"""The members of `problem` through which a filter may read each quantity, likeliest first."""


class Mistake(NamedTuple):
    """A wrong `formula` for one `term` of the reference. `uses` is a key of USES."""

    cause: str
    term: str
    formula: Formula
    uses: str = ""
    in_ensemble: str = ""
    """The cause, if it is another in an ensemble filter."""

    @property
    def method(self) -> str:
        if self.term in ("m0", "P0"):
            return "__init__"
        return "predict" if self.term in ("Pa", "F", "Q", "forecast", "FPF", "Pf") else "update"


def _square(matrix: Array) -> Array:
    return matrix @ matrix.mT


def _diagonal(matrix: Array) -> Array:
    return matrix * np.eye(matrix.shape[-1])


def _transposed_root(matrix: Array) -> Array:
    factor = np.linalg.cholesky(matrix)
    return factor.mT @ factor


# How a covariance {0} can be misread.
MISREADINGS: list[tuple[str, Callable[[Array], Array]]] = [
    ("{0} is taken as a standard deviation and squared, but it is a covariance", _square),
    ("the root of {0}, a standard deviation, is used where the covariance belongs", symmetric_root),
    ("only the diagonal of {0} is used, so its correlations are lost", _diagonal),
    ("the Cholesky factor of {0} is transposed: LᵀL is not LLᵀ", _transposed_root),
    ("{0} and its inverse are confused", pseudo_inverse),
    ("the identity stands in for {0}", lambda c: np.eye(c.shape[-1])),
    ("the first variance of {0} serves for all", lambda c: _diagonal(0 * c + c[..., :1, :1])),
]


def _misread(term: str, name: str, uses: str) -> Iterator[Mistake]:
    for cause, change in MISREADINGS:

        def formula(s: object, change: Callable[[Array], Array] = change) -> Array:
            return change(getattr(s, term))

        yield Mistake(cause.format(name), term, formula, uses)


def _identity(s: Any) -> Array:
    return np.eye(s.probe.size)


# fmt: off
MISTAKES = [
    Mistake("the model noise Q is forgotten in the forecast", "Q", lambda s: 0 * s.Q, "Q",
            in_ensemble="the model noise Q is forgotten, or all members get the same draw of it"),
    Mistake("predict adds the identity as well as Q, perhaps a package's default noise", "Q",
            lambda s: s.Q + _identity(s), "Q"),
    Mistake("Q is subtracted in the forecast, not added", "Q", lambda s: -s.Q, "Q"),
    Mistake("Q is added before the model acts, not after: F(P + Q)Fᵀ", "Q",
            lambda s: s.F @ s.Q @ s.F.mT, "Q"),
    Mistake("the noise is carried along the next cycle; take noise_along before the mean moves",
            "Q", lambda s: s.probe.cycle_noise(s.probe.step(s.last_mean)), "Q"),
    *_misread("Q", "Q", "Q"),
    Mistake("the mean is stale: predict leaves it as it was", "forecast",
            lambda s: s.last_mean, "model"),
    Mistake("the model is applied twice in predict", "forecast",
            lambda s: s.probe.step(s.forecast), "model"),
    Mistake("the mean is advanced by F or the Jacobian alone; use problem.step, which has the "
            "control term and the nonlinearity", "forecast",
            lambda s: apply_matrix(s.F, s.last_mean), "model"),
    Mistake("the control term is added before the model acts, not after", "forecast",
            lambda s: apply_matrix(s.F, s.last_mean + s.probe.step(0 * s.last_mean)), "model"),
    Mistake("the mean is advanced by the transpose of F; states are rows, so write x @ F.T",
            "forecast", lambda s: s.forecast + apply_matrix(s.F.mT - s.F, s.last_mean), "model"),
    Mistake("F is transposed in the covariance's forecast: FᵀPF for FPFᵀ", "F",
            lambda s: s.F.mT, "slope"),
    Mistake("a transpose is missing in the covariance's forecast: FPF for FPFᵀ", "FPF",
            lambda s: s.F @ s.Pa @ s.F, "slope"),
    Mistake("the covariance's forecast multiplies element by element; use @", "FPF",
            lambda s: s.F * s.Pa * s.F.mT, "slope"),
    Mistake("the covariance is not carried through the model: P + Q for FPFᵀ + Q", "FPF",
            lambda s: s.Pa, "slope"),
    Mistake("the covariance is stale: predict leaves it as it was", "Pf",
            lambda s: s.Pa, "slope"),
    Mistake("the covariance is carried through one model step, not the whole cycle", "F",
            lambda s: s.probe.F, "slope"),
    Mistake("the model's Jacobian is taken at the forecast; take it at the analysis, before the "
            "mean is advanced", "F", lambda s: s.probe.step_jacobian(s.probe.step(s.last_mean)),
            "slope"),
    Mistake("the model's Jacobian is kept from the initial mean; take it afresh in each cycle",
            "F", lambda s: s.probe.step_jacobian(s.probe.start), "slope"),
    Mistake("the model's Jacobian is taken at the last forecast, not at the analysis", "F",
            lambda s: s.probe.step_jacobian(getattr(s, "prior_mean", s.last_mean)), "slope"),
    Mistake("in predict, the rows of P's Cholesky factor are taken for its columns", "Pa",
            lambda s: _transposed_root(s.Pa)),
    Mistake("predict uses only the diagonal of P", "Pa", lambda s: _diagonal(s.Pa)),
    *_misread("P0", "the initial covariance", "start"),
    Mistake("the filter starts at zero, not at the initial mean", "m0", lambda s: 0 * s.m0,
            "start"),
    *_misread("R", "R", "R"),
    Mistake("R is left out of the gain: S must be HPHᵀ + R", "S", lambda s: s.HPH, "R"),
    Mistake("R is subtracted in the gain: S must be HPHᵀ + R", "S", lambda s: s.HPH - s.R, "R"),
    Mistake("HPHᵀ is left out of the gain: S must be HPHᵀ + R", "S", lambda s: s.R, "R"),
    Mistake("only the diagonal of S = HPHᵀ + R is inverted; taken one at a time, each observation "
            "must see the effect of those before it", "S", lambda s: _diagonal(s.S)),
    Mistake("R is added to every element of HPHᵀ by broadcasting", "S",
            lambda s: s.HPH + s.R.diagonal(), "R"),
    Mistake("the gain multiplies by S = HPHᵀ + R, not by its inverse", "K", lambda s: s.PH @ s.S),
    Mistake("the gain divides by S element by element; solve with the matrix", "K",
            lambda s: s.PH / s.S),
    Mistake("the gain is transposed: K = PHᵀ(HPHᵀ + R)⁻¹ has a row for each variable", "K",
            lambda s: s.K.mT),
    Mistake("H is transposed", "H", lambda s: s.H.mT, "H"),
    Mistake("R is kept from the first cycle; read it in every update", "R",
            lambda s: s.probe.sensor(1)[1], "R"),
    Mistake("H is kept from the first cycle; read it in every update", "H",
            lambda s: s.probe.observation_jacobian(s.probe.start, 1), "H"),
    Mistake("the observation's Jacobian is taken at the last analysis, not at the forecast", "H",
            lambda s: s.probe.observation_jacobian(s.last_mean, s.cycle), "H"),
    Mistake("the gain uses the covariance of the last analysis, not of the forecast", "P",
            lambda s: s.last_covariance),
    Mistake("the gain uses a covariance without Q: sigma points or anomalies must be formed again "
            "after the noise is added", "P", lambda s: s.P - s.Q),
    Mistake("Q is added a second time in update", "P", lambda s: s.P + s.Q, "Q"),
    Mistake("update adds the identity to P, perhaps a package's default noise", "P",
            lambda s: s.P + _identity(s)),
    Mistake("in update, the rows of P's Cholesky factor are taken for its columns", "P",
            lambda s: _transposed_root(s.P)),
    Mistake("the innovation has the wrong sign: it is the observation minus its forecast", "d",
            lambda s: -s.d, "h"),
    Mistake("the observation itself is used for the innovation; subtract its forecast", "d",
            lambda s: s.y, "h"),
    Mistake("the innovation is taken from the last analysis, not from the forecast", "d",
            lambda s: s.y - s.probe.observe(s.last_mean, s.cycle), "h"),
    Mistake("the innovation uses Hx for h(x); call problem.observe", "d",
            lambda s: s.y - apply_matrix(s.H, s.prior_mean), "H"),
    Mistake("the innovation is not whitened as the observed anomalies are", "d",
            lambda s: apply_matrix(symmetric_root(s.R), s.d), "R"),
    Mistake("the observations are not weighted by R⁻¹ in the information vector", "d",
            lambda s: s.d + apply_matrix(s.R, s.y) - s.y, "R"),
    Mistake("the increment replaces the mean; add it to the forecast", "analysis",
            lambda s: s.analysis - s.prior_mean),
    Mistake("the increment is added to the last analysis, not to the forecast", "analysis",
            lambda s: s.analysis - s.prior_mean + s.last_mean),
    Mistake("Joseph's form lacks its last term, KRKᵀ", "perturbations", lambda s: 0 * s.R, "R",
            in_ensemble="the anomalies get the whole gain and nothing else: the observations are "
            "left unperturbed, or a square-root filter lacks its root or its reduced gain"),
    Mistake("the covariance's update adds KRKᵀ and takes nothing away", "P_kept",
            lambda s: s.P, "h",
            in_ensemble="every member's innovation is taken from the mean; take it from that "
            "member's own forecast of the observation"),
    *_misread("perturbations", "R in the perturbations (the term KRKᵀ)", "R"),
    Mistake("update does not reduce the covariance", "P_after", lambda s: s.P),
    Mistake("the covariance's update has the wrong sign: P + KSKᵀ for P − KSKᵀ", "P_after",
            lambda s: 2 * s.P - s.P_after),
    Mistake("the covariance's update subtracts KRKᵀ; it must subtract KSKᵀ", "P_after",
            lambda s: s.P - s.K @ s.R @ s.K.mT),
    Mistake("the covariance's update subtracts KKᵀ; it must subtract KSKᵀ", "P_after",
            lambda s: s.P - s.K @ s.K.mT),
    Mistake("the covariance's update has P(I − KH) for (I − KH)P", "P_after",
            lambda s: s.P - s.P @ s.K @ s.H),
    Mistake("the covariance's update multiplies element by element; use @", "P_after",
            lambda s: (_identity(s) - s.K @ s.H) * s.P),
    Mistake("the covariance's update has HK for KH", "P_after", lambda s: s.P - s.H @ s.K @ s.P),
    Mistake("the covariance's update subtracts KH from 1, not from the identity", "P_after",
            lambda s: (1 - s.K @ s.H) @ s.P),
    Mistake("Joseph's form lacks its right-hand factor: (I − KH)P + KRKᵀ", "P_kept",
            lambda s: s.P - s.K @ s.PH.mT),
    Mistake("Joseph's form lacks a transpose: (I − KH)P(I − KH)", "P_kept",
            lambda s: (_identity(s) - s.K @ s.H) @ s.P @ (_identity(s) - s.K @ s.H)),
    Mistake("the anomalies are updated with the wrong sign", "P_after",
            lambda s: joseph_term(s, -s.K / 2)),
]
# fmt: on


class Scaling(NamedTuple):
    """A term that is off by a factor, which is fitted."""

    cause: str
    term: str
    uses: str = ""

    @property
    def is_distinct(self) -> bool:
        """Whether it can be told from others within noise, where a larger P mimics a smaller R."""
        return self.term not in ("P", "forecast", "analysis", "expected")


SCALINGS = [
    Scaling("predict multiplies the mean by {0}", "forecast"),
    Scaling("the model noise has {0} times the covariance Q", "Q", "Q"),
    Scaling("the forecast multiplies FPFᵀ by {0}", "FPF"),
    Scaling("predict multiplies the covariance by {0}", "Pf"),
    Scaling("the filter starts with {0} times the initial covariance", "P0", "start"),
    Scaling("the gain takes {0} times R, or the forecast covariance over that", "R", "R"),
    Scaling("the analysis takes {0} times the forecast covariance", "P"),
    Scaling("the gain is {0} times the Kalman gain", "K"),
    Scaling("the gain takes {0} times HPHᵀ, but PHᵀ as it is", "HPH"),
    Scaling("the perturbations (the term KRKᵀ) take {0} times R", "perturbations", "R"),
    Scaling("update multiplies the mean by {0}", "analysis"),
    Scaling("the expected observation is multiplied by {0}", "expected", "h"),
    Scaling("update multiplies the covariance by {0}", "P_after"),
]
