"""The system as one entry is told it, with the Q and R of its `assumes`."""

from dataclasses import replace

import numpy as np

from filterbench.models.covariance import Covariance, Diagonal, Factored
from filterbench.models.observations.sensors import Sensor
from filterbench.models.system import System
from filterbench.models.timetable import Changing
from filterbench.spec.schema.experiment import Assumptions


def as_assumed(system: System, assumes: Assumptions) -> System:
    """Raises Unsuitable if there is no R to scale."""
    if assumes.q_factor != 1 or assumes.q_added:
        changing = system.noise_of
        system = replace(
            system,
            noise=_model_noise(system.noise, assumes),
            noise_of=changing
            and Changing(lambda now: _model_noise(changing.at(now), assumes), changing.depends_on),
        )
    if assumes.r_factor != 1:
        sensors = [_scaled(sensor, assumes.r_factor) for sensor in system.network.sensors]
        system = replace(system, network=replace(system.network, sensors=sensors))
    return system


def _model_noise(noise: Covariance, assumes: Assumptions) -> Covariance:
    noise = noise.scaled(assumes.q_factor)
    if not assumes.q_added:
        return noise
    if isinstance(noise, Diagonal):
        return Diagonal(noise.variances + assumes.q_added)
    added = np.sqrt(assumes.q_added) * np.eye(noise.size)
    return Factored(np.linalg.qr(np.vstack([noise.root, added])).R)


def _scaled(sensor: Sensor, factor: float) -> Sensor:
    changing = sensor.noise_of
    return replace(
        sensor,
        noise=sensor.noise.scaled(factor),
        noise_of=changing
        and Changing(lambda now: changing.at(now).scaled(factor), changing.depends_on),
    )
