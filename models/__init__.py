"""Dynamics, noise, observation operators, and the `Problem` that a filter sees."""

from filterbench.models.bounds import posterior_bounds
from filterbench.models.dynamics import Model
from filterbench.models.errors import Unsuitable
from filterbench.models.kuramoto import KuramotoSivashinsky
from filterbench.models.linear import Linear
from filterbench.models.lorenz63 import Lorenz63
from filterbench.models.lorenz96 import Lorenz96
from filterbench.models.lyapunov import lyapunov_exponents
from filterbench.models.problem import Problem

__all__ = [
    "KuramotoSivashinsky",
    "Linear",
    "Lorenz63",
    "Lorenz96",
    "Model",
    "Problem",
    "Unsuitable",
    "lyapunov_exponents",
    "posterior_bounds",
]
