"""Stone Soup's particle filter. Its resampler draws from NumPy's global generator."""

from datetime import datetime, timedelta

import numpy as np
from stonesoup.base import Property
from stonesoup.models.base import GaussianModel
from stonesoup.models.measurement import MeasurementModel
from stonesoup.models.transition import TransitionModel
from stonesoup.predictor.particle import ParticlePredictor
from stonesoup.resampler.particle import ESSResampler
from stonesoup.types.array import CovarianceMatrix, StateVectors
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import ParticleState
from stonesoup.updater.particle import ParticleUpdater


def rows(state):
    return np.asarray(state.state_vector, dtype=float).T


class Dynamics(TransitionModel):
    problem: object = Property(doc="The benchmark's problem")
    rng: object = Property(doc="The source of the model noise")

    @property
    def ndim_state(self):
        return self.problem.size

    def function(self, state, noise=False, **kwargs):
        x = rows(state)
        moved = self.problem.forecast(x, self.rng) if noise else self.problem.step(x)
        return StateVectors(moved.T)

    def rvs(self, num_samples=1, **kwargs):
        raise NotImplementedError

    def pdf(self, state1, state2, **kwargs):
        raise NotImplementedError


class Sensor(MeasurementModel, GaussianModel):
    problem: object = Property(doc="The benchmark's problem")

    @property
    def ndim_meas(self):
        return len(self.problem.R)

    def function(self, state, noise=False, **kwargs):
        return StateVectors(self.problem.observe(rows(state)).T)

    def covar(self, **kwargs):
        return CovarianceMatrix(self.problem.R)


class StoneSoupPF:
    def __init__(self, problem, rng, members=1000):
        n = problem.size
        self.predictor = ParticlePredictor(Dynamics(problem=problem, rng=rng))
        sensor = Sensor(ndim_state=n, mapping=tuple(range(n)), problem=problem)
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
        return np.exp(self.state.log_weight)

    @property
    def mean(self):
        return np.asarray(self.state.mean, dtype=float).ravel()

    def predict(self):
        later = self.state.timestamp + timedelta(seconds=1)
        self.state = self.predictor.predict(self.state, timestamp=later)

    def update(self, observation):
        detection = Detection(np.array(observation)[:, None], timestamp=self.state.timestamp)
        self.state = self.updater.update(SingleHypothesis(self.state, detection))
