"""Agreement with a textbook Kalman filter, and with the usual mistakes in writing one.

When a filter departs from the right answer, the same test is put to each wrong answer. The one
that it matches names the mistake.
"""

import numpy as np

from filterbench.conformance.probes import Probe, Subject, Trace
from filterbench.models.arrays import Array

REPLICATES = 24
MISTAKES = {
    "R squared": "R is taken as a standard deviation and squared, but it is a covariance",
    "R root": "the root of R, a standard deviation, is used where the covariance belongs",
    "no Q": "the model noise Q is forgotten in the forecast",
    "transposed": "the gain is transposed: K = PHᵀ(HPHᵀ + R)⁻¹ has a row for each variable",
    "unperturbed": "the observations are left unperturbed, so the spread lacks the term KRKᵀ",
    "first sensor": "H or R is kept from the first cycle; read them in every update",
    "one step": "the covariance is carried through one model step, not the whole cycle",
}


class Failed(Exception):
    """A check's verdict against the filter."""


class NotApplicable(Exception):
    """A check does not concern this filter."""


def kalman(probe: Probe, mistake: str = "", forgetting: float = 1.0) -> tuple[Array, Array]:
    """Means and variances (half cycles, n). With `forgetting`, the gain takes ρR for R."""
    step, mean, covariance = np.array(probe.F), probe.start, np.array(probe.P0, dtype=float)
    means, variances = [], []
    for cycle, (_, observation) in enumerate(probe.twin(), 1):
        for turn in range(probe.steps):
            mean = step @ mean + probe.drift
            if not (turn and mistake == "one step"):
                covariance = step @ covariance @ step.T
        covariance = covariance + (mistake != "no Q") * np.array(probe.Q)
        means.append(mean)
        variances.append(covariance.diagonal())
        operator, noise = probe.sensor(1 if mistake == "first sensor" else cycle)
        kept = ~np.isnan(observation)
        operator, noise = operator[kept], noise[kept][:, kept]
        noise = {"R squared": noise**2, "R root": np.sqrt(np.abs(noise))}.get(mistake, noise)
        total = operator @ covariance @ operator.T + forgetting * noise
        gain = covariance @ operator.T @ np.linalg.pinv(total)
        if mistake == "transposed" and len(noise) == len(mean):
            gain = gain.T
        mean = mean + gain @ (observation[kept] - operator @ mean)
        left = np.eye(len(mean)) - gain @ operator
        if mistake == "older forgetting":
            covariance = left @ covariance / forgetting
        else:
            covariance = left @ covariance @ left.T
            covariance = covariance + (mistake != "unperturbed") * (gain @ noise @ gain.T)
        means.append(mean)
        variances.append(covariance.diagonal())
    return np.array(means), np.array(variances).clip(0)


def departure(subject: Subject, trace: Trace, expected: tuple[Array, Array]) -> str:
    """The first half cycle at which the trace leaves the expected one; empty if there is none."""
    means, variances = expected
    ensemble = trace.beliefs[0].ensemble if trace.beliefs[0] else None
    members = 200 if ensemble is None else ensemble.shape[1]
    found = {"mean": (np.array(trace.means), means, np.sqrt(variances))}
    if trace.variances is not None:
        found["variance"] = trace.variances, variances, variances
    for half in range(len(means)):
        for name, (values, targets, scales) in found.items():
            allowed = 1e-7 * (1 + np.abs(targets[half]))
            if subject.accuracy != "exact":
                # Six standard errors, capped so that noise is no excuse; and a bias of order 1/N.
                scatter = np.minimum(
                    values[half].std(axis=0, ddof=1), 5 * scales[half] / members**0.5
                )
                allowed = allowed + 6 * scatter / np.sqrt(REPLICATES) + 5 * scales[half] / members
            average = values[half].mean(axis=0)
            i = int(np.argmax(np.abs(average - targets[half]) / allowed))
            if not abs(average[i] - targets[half][i]) <= allowed[i]:
                return (
                    f"after {'update' if half % 2 else 'predict'} in cycle {half // 2 + 1}, "
                    f"the {name} of variable {i} is {average[i]:.6g}; the Kalman filter has "
                    f"{targets[half][i]:.6g} ± {allowed[i]:.2g}"
                )
    return ""


def require_finite(trace: Trace) -> None:
    for half, mean in enumerate(trace.means):
        if not np.isfinite(mean).all():
            raise Failed(f"the mean is NaN or infinite in cycle {half // 2 + 1}")


def require_agreement(subject: Subject, probe: Probe) -> None:
    """An approximate filter need only stay finite."""
    trace = subject.run(probe, REPLICATES if subject.accuracy == "monte-carlo" else 2)
    require_finite(trace)
    if subject.accuracy == "approximate" or not (fault := departure(subject, trace, kalman(probe))):
        return
    if np.array_equal(trace.means[0], trace.means[1]):
        raise Failed(f"{fault}. The mean is stale: update leaves it as it was")
    if np.allclose(trace.means[0], probe.start):
        raise Failed(f"{fault}. The mean is stale: predict leaves it as it was")
    for mistake, meaning in MISTAKES.items():
        if not departure(subject, trace, kalman(probe, mistake)):
            raise Failed(f"{fault}. It behaves as if {meaning}")
    raise Failed(f'{fault}. If the method is not meant to agree, set accuracy = "approximate"')
