"""The analyses of DAPPER's ensemble Kalman filter."""

from dapper.da_methods.ensemble import EnKF_analysis
from dapper.tools.randvars import GaussRV
from dapper.tools.seeding import set_seed


def analysis(ensemble, observation, problem, rng, upd_a="Sqrt"):
    set_seed(int(rng.integers(1, 2**32)))  # DAPPER draws from one generator of its own
    noise = GaussRV(C=problem.R, M=len(observation))
    return EnKF_analysis(ensemble, problem.observe(ensemble), noise, observation, upd_a)
