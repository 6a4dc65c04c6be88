from dataclasses import dataclass, field

import numpy as np


@dataclass
class RTPSAndrews:
    """All-at-once square-root filter (Andrews' gain) with relaxation to the prior spread."""

    problem: object
    rng: np.random.Generator
    members: int = 40
    rtps: float = 0.2
    ensemble: np.ndarray = field(init=False, repr=False)

    def __post_init__(self):
        self.ensemble = self.problem.sample_initial(self.rng, self.members)

    @property
    def mean(self):
        return self.ensemble.mean(axis=0)

    def predict(self):
        self.ensemble = self.problem.forecast(self.ensemble, self.rng)

    def update(self, observation):
        prior = self.ensemble - self.mean
        hx = self.problem.observe(self.ensemble)
        hp = hx - hx.mean(axis=0)
        pht = prior.T @ hp / (self.members - 1)
        Ls = np.linalg.cholesky(hp.T @ hp / (self.members - 1) + self.problem.R)
        Lr = np.linalg.cholesky(self.problem.R)
        half = np.linalg.solve(Ls, pht.T).T
        centre = self.mean + half @ np.linalg.solve(Ls, observation - hx.mean(axis=0))
        posterior = prior - (half @ np.linalg.solve(Ls + Lr, hp.T)).T
        sb, sa = prior.std(axis=0, ddof=1), posterior.std(axis=0, ddof=1)
        self.ensemble = centre + posterior * (1 + self.rtps * (sb - sa) / sa)
