"""The robot as the experiment states it. It needs no Jacobians: they come by differences."""

import numpy as np

LANDMARKS = np.array([[6.0, 1.0], [-3.0, 7.0], [-4.0, -5.0]])


def commands(t):
    """The speed and the rate of turn."""
    return [1.0 + 0.3 * np.sin(0.5 * t), 0.5 + 0.3 * np.cos(0.4 * t)]


def drive(state, u, dt):
    speed, turn_rate = u
    heading = state[2]
    return state + dt * np.array([speed * np.cos(heading), speed * np.sin(heading), turn_rate])


def ranges_and_bearings(state):
    east, north = (LANDMARKS - state[:2]).T
    return np.column_stack([np.hypot(east, north), np.arctan2(north, east) - state[2]]).ravel()
