"""From a notebook: an EnKF over the whole record, of which only the means are kept."""

import numpy as np


def run_enkf(observations, problem, rng, N=100):
    E = problem.sample_initial(rng, N)
    track = []
    for k, row in enumerate(observations, start=1):
        stage = problem.at(k)
        E = stage.forecast(E, rng)
        y = row[np.isfinite(row)]
        if y.size > 0:
            Z = stage.observe(E)
            dE, dZ = E - E.mean(0), Z - Z.mean(0)
            Pzz = dZ.T @ dZ / (N - 1) + stage.R
            Pxz = dE.T @ dZ / (N - 1)
            D = rng.multivariate_normal(y, stage.R, N)
            E = E + np.linalg.solve(Pzz, (D - Z).T).T @ Pxz.T
        track.append(E.mean(0))
    return np.array(track)
