import numpy as np


def enkf_update(ensemble, observation, problem, rng):
    """Perturbed-observation analysis, member by member and in place."""
    n_ens, n_state = ensemble.shape
    predicted = np.array([problem.observe(member) for member in ensemble])
    joint = np.cov(np.hstack([ensemble, predicted]), rowvar=False)
    Cxy = joint[:n_state, n_state:]
    Cyy = joint[n_state:, n_state:]
    K = Cxy @ np.linalg.inv(Cyy + problem.R)
    noise_root = np.linalg.cholesky(problem.R)
    for i in range(n_ens):
        noisy = observation + noise_root @ rng.standard_normal(len(observation))
        ensemble[i] += K @ (noisy - predicted[i])
    return ensemble
