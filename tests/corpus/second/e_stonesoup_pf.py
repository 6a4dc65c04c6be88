"""Stone Soup's particle predictor, updater and resampler behind the filterbench protocol."""

from datetime import datetime, timedelta

import numpy as np
from stonesoup.base import Property
from stonesoup.models.base import GaussianModel
from stonesoup.models.measurement import MeasurementModel
from stonesoup.models.transition import TransitionModel
from stonesoup.predictor.particle import ParticlePredictor
from stonesoup.resampler.particle import ESSResampler
from stonesoup.types.array import StateVector, StateVectors
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import ParticleState
from stonesoup.updater.particle import ParticleUpdater


def rows(state):
    return np.asarray(state.state_vector, dtype=float).T


class _Dynamics(TransitionModel, GaussianModel):
    problem: object = Property(doc="The filterbench problem")
    rng: object = Property(doc="Source of the model noise")

    @property
    def ndim_state(self):
        return self.problem.size

    def covar(self, **kwargs):
        return self.problem.Q

    def function(self, state, noise=False, **kwargs):
        x = rows(state)
        moved = self.problem.forecast(x, self.rng) if noise else self.problem.step(x)
        return StateVectors(moved.T)


class _Sensor(MeasurementModel, GaussianModel):
    problem: object = Property(doc="The filterbench problem")

    @property
    def ndim_meas(self):
        return len(self.problem.R)

    def covar(self, **kwargs):
        return self.problem.R

    def function(self, state, noise=False, **kwargs):
        z = StateVectors(self.problem.observe(rows(state)).T)
        return z + self.rvs(z.shape[1]) if noise else z


class StoneSoupPF:
    ddof = 0

    def __init__(self, problem, rng, members=1000):
        n = problem.size
        sensor = _Sensor(ndim_state=n, mapping=tuple(range(n)), problem=problem)
        self.predictor = ParticlePredictor(_Dynamics(problem=problem, rng=rng))
        self.updater = ParticleUpdater(sensor, resampler=ESSResampler())
        self.state = ParticleState(
            StateVectors(problem.sample_initial(rng, members).T),
            log_weight=np.full(members, -np.log(members)),
            timestamp=datetime(2000, 1, 1),
        )

    @property
    def ensemble(self):
        return rows(self.state)

    @property
    def weights(self):
        return np.exp(np.asarray(self.state.log_weight, dtype=float))

    @property
    def mean(self):
        return self.weights @ self.ensemble

    def predict(self):
        later = self.state.timestamp + timedelta(seconds=1)
        self.state = self.predictor.predict(self.state, timestamp=later)

    def update(self, observation):
        detection = Detection(StateVector(observation), timestamp=self.state.timestamp)
        self.state = self.updater.update(SingleHypothesis(self.state, detection))
        # Drop the history, which would otherwise keep every past cloud alive.
        self.state.parent = None
        self.state.hypothesis = None
