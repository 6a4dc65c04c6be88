"""State-space systems: dynamics, noise, observations, and the `Problem` that a filter sees."""

from filterbench.models.covariance import Covariance, as_covariance
from filterbench.models.derivatives.rounding_warnings import RoundingWarning
from filterbench.models.diagnostics.cramer_rao import posterior_bounds
from filterbench.models.diagnostics.lyapunov import lyapunov_exponents
from filterbench.models.dynamics.function import FunctionModel
from filterbench.models.dynamics.growth import Growth, Square
from filterbench.models.dynamics.kuramoto import KuramotoSivashinsky
from filterbench.models.dynamics.linear import Linear
from filterbench.models.dynamics.lorenz63 import Lorenz63
from filterbench.models.dynamics.lorenz96 import Lorenz96
from filterbench.models.dynamics.model import Model
from filterbench.models.dynamics.saturation import Arctan
from filterbench.models.dynamics.turn import CoordinatedTurn, RangeBearing
from filterbench.models.dynamics.two_scale import TwoScaleLorenz96
from filterbench.models.initial_law import InitialLaw
from filterbench.models.numerics.streams import Streams
from filterbench.models.observations.function_law import FunctionLaw
from filterbench.models.observations.laws import (
    Gaussian,
    Laplace,
    Law,
    Poisson,
    StudentT,
    Volatility,
)
from filterbench.models.observations.operators import Operator
from filterbench.models.observations.sensors import Network, Sensor
from filterbench.models.ocean.altimetry import SurfaceHeight
from filterbench.models.ocean.model import Ocean
from filterbench.models.problem import Problem
from filterbench.models.system import System
from filterbench.models.timetable import Instant
from filterbench.models.unsuitable import Unsuitable

# What an experiment file can name, by `kind`.
MODELS: dict[str, type[Model]] = {
    model.kind: model
    for model in (
        Lorenz63,
        Lorenz96,
        TwoScaleLorenz96,
        KuramotoSivashinsky,
        Growth,
        CoordinatedTurn,
        Linear,
        Ocean,
        FunctionModel,
    )
}
OPERATORS: dict[str, type[Operator]] = {
    operator.kind: operator for operator in (SurfaceHeight, RangeBearing, Square, Arctan)
}
LAWS: dict[str, type[Law]] = {
    law.kind: law for law in (Gaussian, Laplace, StudentT, Poisson, Volatility, FunctionLaw)
}

__all__ = [
    "CoordinatedTurn",
    "Covariance",
    "FunctionLaw",
    "FunctionModel",
    "Gaussian",
    "Growth",
    "InitialLaw",
    "Instant",
    "KuramotoSivashinsky",
    "Laplace",
    "Law",
    "Linear",
    "Lorenz63",
    "Lorenz96",
    "Model",
    "Network",
    "Ocean",
    "Operator",
    "Poisson",
    "Problem",
    "RoundingWarning",
    "Sensor",
    "Streams",
    "StudentT",
    "System",
    "TwoScaleLorenz96",
    "Unsuitable",
    "as_covariance",
    "lyapunov_exponents",
    "posterior_bounds",
]
