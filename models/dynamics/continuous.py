"""The exact step of dx = (Ax + b)dt + noise, for any length (Van Loan, 1978)."""

import numpy as np
import scipy  # which loads its slow `linalg` on first use

from filterbench.models.numerics.arrays import Array


def exact_step(rate: Array, forcing: Array, dt: float) -> tuple[Array, Array]:
    """Φ = exp(A·dt), and the offset ∫exp(As)ds·b."""
    size = len(rate)
    scale = np.abs(forcing).max() * dt or 1.0  # a large b would otherwise cost Φ its digits
    joint = np.zeros((size + 1, size + 1))
    joint[:size, :size], joint[:size, size] = rate * dt, forcing * (dt / scale)
    found = scipy.linalg.expm(joint)
    return found[:size, :size], scale * found[:size, size]


def exact_noise(rate: Array, noise_rate: Array, dt: float) -> Array:
    """Q = ∫exp(As)·W·exp(Aᵀs)ds, for the `noise_rate` W.

    Van Loan's matrix holds exp(−A·dt), which overflows for a stiff A. So it is taken over a short
    step, which is then doubled.
    """
    size, scale = len(rate), np.abs(noise_rate).max() or 1.0
    doublings = int(np.ceil(np.log2(max(np.abs(rate).sum(axis=0).max() * dt, 1.0))))
    joint = np.block([[-rate, noise_rate / scale], [np.zeros_like(rate), rate.T]])
    found = scipy.linalg.expm(joint * (dt / 2**doublings))
    transition = found[size:, size:].T
    noise = transition @ found[:size, size:]
    for _ in range(doublings):
        noise, transition = transition @ noise @ transition.T + noise, transition @ transition
    return scale * (noise + noise.T) / 2
