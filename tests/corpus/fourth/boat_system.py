"""The boat's equations, for boat.toml."""

import math


def sail(state, u, dt):
    decay = math.exp(-dt / 40)
    return [
        state[0] + dt * state[3] + dt * u[0] * math.sin(state[2]),
        state[1] + dt * state[4] + dt * u[0] * math.cos(state[2]),
        state[2] + dt * u[1],
        decay * state[3],
        decay * state[4],
    ]


def helm(t):
    return [1.5 + 0.5 * math.sin(0.3 * t), 0.12 + 0.15 * math.cos(0.25 * t)]


def ranges_and_compass(state):
    boat = (state[0], state[1], 0.0)
    compass = math.atan2(math.sin(state[2]), math.cos(state[2]))
    return [math.dist(boat, (25, 10, -12)), math.dist(boat, (-15, 30, -12)), compass]
