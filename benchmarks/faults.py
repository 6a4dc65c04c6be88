"""Realistic mistakes, each a small edit to our own source, with where it should show."""

from typing import NamedTuple


class Fault(NamedTuple):
    name: str
    file: str
    right: str
    wrong: str
    runs: tuple[str, ...]
    """Experiments, each with the entries that the edit touches and their rivals in claims."""
    check: str = ""
    """The filter, with any parameters, whose conformance checks are run too."""


LORENZ63, LORENZ96 = "standard-lorenz63", "standard-lorenz96"
ETKF = (f"{LORENZ96} etkf-*", f"{LORENZ63} etkf-*")
ENKF = (f"{LORENZ96} enkf-40 enkf-28", f"{LORENZ63} enkf-*")
PARTICLES = (f"{LORENZ63} pf-100", "pham-lorenz63 pf-* enkf-50-rho1")

# fmt: off
FAULTS = [
    # Models
    Fault("Lorenz-63: the sign of xz, as Tran's (11) prints it", "models/dynamics/lorenz63.py",
          "return sigma * (y - x), x * (rho - z)", "return sigma * (y - x), x * (rho + z)",
          (f"{LORENZ63} etkf-10",)),
    Fault("Lorenz-63: β = 3/8", "models/dynamics/lorenz63.py",
          "= 8 / 3", "= 3 / 8", (f"{LORENZ63} etkf-10",)),
    Fault("Lorenz-63: a term missing from the tangent", "models/dynamics/lorenz63.py",
          "dx * (rho - z) - x * dz - dy", "dx * (rho - z) - dy", (f"{LORENZ63} ekf",)),
    Fault("Lorenz-96: the ring is not closed", "models/dynamics/lorenz96.py",
          "load(points, at + size - 2, 0), load(points, at + size - 1, 0)", "zeros(), zeros()",
          (f"{LORENZ96} etkf-*",)),
    Fault("Lorenz-96: the tangent lacks the damping", "models/dynamics/lorenz96.py",
          "behind), -1.0, here)", "behind), 0.0, here)",
          (f"{LORENZ96} ekf", "trevisan-exponents n40/*")),
    Fault("Kuramoto-Sivashinsky: the advection's ½ lost", "models/dynamics/kuramoto.py",
          "-0.5j * wavenumbers", "-1j * wavenumbers", ("standard-kuramoto letkf-6",)),
    Fault("the Jacobian of one step, not of the cycle", "models/problem.py",
          "state, transposed = model.tangent(state, units, steps)",
          "transposed = model.tangent(state, units, 1)[1]; "
          "state = model.advance(state, steps)", (f"{LORENZ63} ekf",), "ekf"),
    Fault("each step gets the whole cycle's noise", "models/transition.py",
          "self.noise.scaled(1 / self.steps)", "self.noise",
          ("tran-lorenz63 sde-q1-r1/bound sde-q1-r1/formula-9",)),
    Fault("a variance taken as a standard deviation", "models/covariance.py",
          "spreads = np.sqrt(self.variances)", "spreads = self.variances",
          (f"{LORENZ63} etkf-10 enkf-100",), "etkf"),
    Fault("the observed points do not shift", "models/observations/sensors.py",
          "turn * self.shift % self.state_size", "0", ("trevisan-sizes n40/*",), "enkf"),
    Fault("the bound leaves out the model noise", "models/diagnostics/cramer_rao.py",
          "mean.mT @ bound @ mean + leg_noise.matrix", "mean.mT @ bound @ mean",
          ("tran-lorenz63 ode-q25-r1/*",)),
    # Kalman filters
    Fault("Q forgotten in the Kalman forecast", "filters/kalman/extended.py",
          "as_contiguous(transition.cycle_noise.root)",
          "0 * as_contiguous(transition.cycle_noise.root)",
          ("hoang-vehicle steady/kf",), "kf"),
    Fault("FᵀPF for FPFᵀ", "models/problem.py",
          "transposed.mT @ (covariance @ transposed)",
          "transposed @ (covariance @ transposed.mT)",
          (f"{LORENZ63} ekf",), "ekf"),
    Fault("Joseph's form without KRKᵀ", "filters/kalman/forms.py",
          "times_h(analysis) - sensor.noise.times(transposed).mT", "times_h(analysis)",
          (f"{LORENZ96} ekf", "hoang-vehicle steady/kf"), "kf"),
    Fault("UKF: sigma points at n + λ, not its root", "filters/kalman/unscented.py",
          "np.sqrt(self._n_plus_lambda) * (", "self._n_plus_lambda * (", (), "ukf"),
    Fault("EKF-AUS: the covariance is not reduced", "filters/kalman/unstable_subspace.py",
          "_unless_rejected(self.inflation * root,", "_unless_rejected(self.covariance_root,",
          ("trevisan-sizes n40/*",), "ekf-aus"),
    Fault("3D-Var ignores its scale", "filters/baselines.py",
          "self.scale * self._background", "self._background", (f"{LORENZ96} 3dvar",), "3dvar"),
    # Ensemble filters
    Fault("N for N − 1 in the square-root filters", "filters/ensemble/base.py",
          "1 / np.sqrt(self.members - 1)", "1 / np.sqrt(self.members)", ETKF, "etkf"),
    Fault("inflation on the covariance, not the anomalies", "filters/ensemble/base.py",
          "self.inflation * self.anomalies", "np.sqrt(self.inflation) * self.anomalies",
          ETKF + ENKF, "etkf"),
    Fault("members get no model noise", "filters/ensemble/base.py",
          "self.problem.forecast(self.ensemble, self.rng)", "self.problem.step(self.ensemble)",
          ("tran-lorenz63 ode-q25-r1/*",), "etkf"),
    Fault("the innovation's sign", "filters/ensemble/base.py",
          "(observation, operator(self.mean))", "(operator(self.mean), observation)", ETKF, "etkf"),
    Fault("observations left unperturbed", "filters/ensemble/enkf.py",
          "spread * draws - observed", "-observed", ENKF, "enkf"),
    Fault("forgetting applied to the perturbations too", "filters/ensemble/enkf.py",
          "spread = np.sqrt(scale)", "spread = np.sqrt(scale * self.forgetting)",
          ("pham-tails enkf-*",), "enkf"),
    Fault("DEnKF: the anomalies get the whole gain", "filters/ensemble/enkf.py",
          "increments[:, 1:] / 2", "increments[:, 1:]", (f"{LORENZ96} denkf-40",), "denkf"),
    Fault("a rotation that moves the mean", "filters/numerics/sampling.py",
          "centring[-1] += np.sqrt(members)", "centring[-1] += 1.0", ETKF, "etkf rotate=true"),
    Fault("a taper that ends at the half-width", "models/localisation.py",
          "np.abs(distances) / halfwidth", "2 * np.abs(distances) / halfwidth",
          (f"{LORENZ96} letkf-7 eakf-7",), "letkf"),
    Fault("localisation ignores that the grid wraps", "models/dynamics/model.py",
          "np.array([float(size)])", "None",
          (f"{LORENZ96} letkf-7 eakf-7",), "letkf"),
    Fault("serial filter: the anomalies get the whole gain", "filters/ensemble/serial.py",
          "1 / (variance + np.sqrt(variance))", "1 / variance", (f"{LORENZ96} ensrf-28",), "ensrf"),
    Fault("iterative EnKF forgets the prior", "filters/ensemble/iterative.py",
          "innovation += apply_matrix(observed.mT, weights[rows])", "pass",
          (f"{LORENZ63} ienkf-10",), "ienkf"),
    Fault("Kalman-Bucy: the ½ lost", "filters/numerics/pseudo_time.py",
          "-0.5, change", "-1.0, change", ("amezcua-frequent letkf br10",), "br10"),
    Fault("exact sampling without its factor √N", "filters/numerics/sampling.py",
          "np.sqrt(members) * frame.mT", "frame.mT",
          ("pham-lorenz63 so-* enkf-50-rho1",), "second-order"),
    Fault("SEIK: forgetting divides the covariance in both forms", "filters/ensemble/seik.py",
          'self.forget == "gain" and rho != 1', "False",
          ("pham-lorenz63 seik-* so-5-rho0.7 sso-4-rho0.6", "pham-tails seik-*"), "seik"),
    # Particle filters
    Fault("weights not reset after resampling", "filters/particle/weighted.py",
          "self.weights[rows], self._log_weights[rows] = 1 / self.members, -np.log(self.members)",
          "pass", PARTICLES, "pf"),
    Fault("old weights dropped when there was no resampling", "filters/particle/weighted.py",
          "(self._log_weights - costs)", "(-costs)", PARTICLES, "pf"),
    Fault("the likelihood without its ½", "models/observations/laws.py",
          "np.full(noise.size, 0.5)", "np.ones(noise.size)", PARTICLES, "pf"),
    Fault("SIR weights by the moved particles", "filters/particle/optimal.py",
          "problem.observe(self._noiseless)", "problem.observe(self.ensemble)",
          ("tran-lorenz63 ode-q25-r25/sir ode-q25-r25/enkf ode-q1-r25/sir",), "sir"),
]
# fmt: on
