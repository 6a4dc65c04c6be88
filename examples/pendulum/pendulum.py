"""A model and a nonlinear observation as plain functions. Tangents come by finite differences."""

import numpy as np


def swing(state):
    angle, speed = state
    return np.array([speed, -9.81 * np.sin(angle)])


def sideways_position(state):
    return np.sin(state[:1])
