"""Runge-Kutta and Euler steps of ẋ = tendency(x, fraction of the step that has passed)."""

from collections.abc import Callable

from filterbench.models.numerics.arrays import Array

Tendency = Callable[[Array, float], Array]


def rk4(tendency: Tendency, x: Array, dt: float) -> Array:
    """The classical Runge-Kutta step."""
    k1 = tendency(x, 0.0)
    k2 = tendency(x + dt / 2 * k1, 0.5)
    k3 = tendency(x + dt / 2 * k2, 0.5)
    k4 = tendency(x + dt * k3, 1.0)
    return x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)


def integrate(tendency: Tendency, x: Array, steps: int, dt: float, scheme: str) -> Array:
    """Take `steps` steps of `dt` from x (..., n), with the scheme "rk4" or "euler"."""
    for _ in range(steps):
        x = x + dt * tendency(x, 0.0) if scheme == "euler" else rk4(tendency, x, dt)
    return x
