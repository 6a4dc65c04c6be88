"""The car's equations, for car.toml."""

import numpy as np


def drive(state, u, dt):
    heading, speed = state[2:]
    rates = [
        speed * np.cos(heading),
        speed * np.sin(heading),
        speed / 2.6 * np.tan(u[1]),
        u[0] - 0.05 * speed,
    ]
    return state + dt * np.array(rates)


def controls(t):
    return [0.3 + 0.8 * np.sin(0.6 * t), 0.15 + 0.3 * np.sin(0.45 * t)]


def antenna_and_odometer(state):
    antenna = state[0] + 1j * state[1] + 1.2 * np.exp(1j * state[2])
    return [antenna.real, antenna.imag, state[3]]
