"""The benchmark's cases in DAPPER and FilterPy. `python peers.py CASE` runs one, start to end."""

import contextlib
import io
import os
import sys
import time

import numpy as np

CASES = ["lorenz63/etkf-10", "lorenz63/pf-800", "lorenz63/ekf", "lorenz96/etkf-24"]
CASES += ["lorenz96/enkf-40", "lorenz96/letkf-7", "lorenz96/ekf"]
CYCLES = 1001
os.environ.setdefault("MPLBACKEND", "Agg")


def run_dapper(case: str, seed: int = 1, lean: bool = False) -> tuple[float, float]:
    """CPU seconds for truth, filter and statistics, and the RMSE. `lean` scores the error only."""
    with contextlib.redirect_stdout(io.StringIO()):
        import dapper
        import dapper.da_methods as methods
        import dapper.tools.progressbar
        from dapper.mods.Lorenz63.sakov2012 import HMM as LORENZ63
        from dapper.mods.Lorenz96.raanes2016 import HMM as LAG
        from dapper.mods.Lorenz96.sakov2008 import HMM as LORENZ96

    dapper.tools.progressbar.disable_progbar = True
    dapper.rc.comps["error_only"] = lean
    windows = LORENZ96.copy()
    windows.tseq = dapper.mods.Chronology(0.05, dko=4, Ko=CYCLES - 1, BurnIn=20)
    model, method = {
        "lorenz63/etkf-10": (LORENZ63, methods.EnKF("Sqrt", N=10, infl=1.02, rot=True)),
        "lorenz63/pf-800": (LORENZ63, methods.PartFilt(N=800, reg=0.9, NER=0.2)),
        "lorenz63/ekf": (LORENZ63, methods.ExtKF(infl=180)),
        "lorenz96/etkf-24": (LORENZ96, methods.EnKF("Sqrt", N=24, infl=1.013, rot=True)),
        "lorenz96/enkf-40": (LORENZ96, methods.EnKF("PertObs", N=40, infl=1.06)),
        "lorenz96/letkf-7": (LORENZ96, methods.LETKF(N=7, rot=True, infl=1.04, loc_rad=4)),
        "lorenz96/ekf": (LORENZ96, methods.ExtKF(infl=10)),
        "lorenz96-lag/enks-4": (LAG, methods.EnKS("Sqrt", N=25, Lag=4, infl=1.08)),
        "lorenz96-windows/ienks-4": (
            windows,
            methods.iEnKS("Sqrt", N=20, Lag=4, infl=1.06, wtol=1e-5),  # as our tolerance
        ),
    }[case]
    model.tseq.Ko = CYCLES - 1
    dapper.set_seed(seed)
    started = time.process_time()
    method.assimilate(model, *model.simulate(), liveplots=False)
    method.stats.average_in_time()
    return time.process_time() - started, float(method.avrgs.err.rms.a.val)


def run_filterpy(cycles: int, replicates: int) -> tuple[float, float]:
    """The vehicle's Kalman filter: CPU seconds for one replicate, and the median RMSE."""
    from filterpy.kalman import KalmanFilter

    rng, scores = np.random.default_rng(0), []
    transition, control = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])
    started = time.process_time()
    for _ in range(replicates):
        kalman = KalmanFilter(dim_x=2, dim_z=1, dim_u=1)
        kalman.F, kalman.B, kalman.H = transition, control, np.array([[1.0, 0.0]])
        kalman.Q, kalman.R = 0.04 * control @ control.T, np.array([[100.0]])
        kalman.P, truth = kalman.Q.copy(), np.zeros((2, 1))
        errors = np.empty((cycles, 2, 1))
        for cycle, (push, noise) in enumerate(rng.standard_normal((cycles, 2))):
            truth = transition @ truth + control * (1 + 0.2 * push)
            kalman.predict(u=1.0)
            kalman.update(truth[0] + 10 * noise)
            errors[cycle] = kalman.x - truth
        scores.append(np.sqrt((errors**2).mean(axis=1)).mean())
    return (time.process_time() - started) / replicates, float(np.median(scores))


if __name__ == "__main__":
    print(run_dapper(sys.argv[1]))
