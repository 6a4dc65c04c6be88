"""The drone's equations, for drone.toml."""

import math


def fly(state, u, dt):
    x, z, vx, vz, pitch = state
    return [
        x + vx * dt,
        z + vz * dt,
        vx + (u[0] * math.sin(pitch) - 0.3 * vx) * dt,
        vz + (u[0] * math.cos(pitch) - 9.81 - 0.3 * vz) * dt,
        pitch + u[1] * dt,
    ]


def sticks(t):
    return [10.2 + 0.8 * math.sin(1.1 * t), 0.45 * math.cos(1.3 * t)]


def laser_uwb_flow(state):
    x, z, vx, _, pitch = state
    return [z / math.cos(pitch), math.hypot(x + 8, z - 1), vx / z]
