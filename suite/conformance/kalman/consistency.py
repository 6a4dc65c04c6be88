"""Whether a filter's mean, ensemble and covariance describe one distribution."""

import numpy as np

from filterbench.conformance.probing.outputs import FilterOutputs
from filterbench.conformance.probing.probe import Probe
from filterbench.conformance.probing.subject import Kind, Subject
from filterbench.conformance.probing.trace import Trace
from filterbench.conformance.verdicts import Caution, Wrong, format_pair


def require_consistent_outputs(subject: Subject, trace: Trace) -> None:
    """`mean`, `ensemble`, `covariance_root` and `covariance` must describe one distribution."""
    caution = None
    for method, when, shown in trace.outputs():
        where = trace.probe.condition + when
        if shown.ensemble is not None:
            _require_own_mean(subject, trace.probe, shown, where)
        if objection := _other_covariance(subject, trace.probe, shown, where):
            # A run scores only the first covariance, so another may be stale after predict.
            if method == "update" and not subject.approximate:
                raise Wrong(*objection)
            caution = caution or Caution(*objection)
    if caution and not trace.probe.feature:
        raise caution


def _require_own_mean(subject: Subject, probe: Probe, shown: FilterOutputs, where: str) -> None:
    if subject.kind is Kind.PARTICLE and shown.weights is not None and shown.weights.min() < 0:
        raise Wrong("some weights are negative", f"{where} the least is {shown.weights.min():.3g}")
    errors = (shown.mean - shown.centre) / probe.spreads
    # A random filter may take its mean before it perturbs or resamples.
    if not subject.is_off(errors, exact=subject.kind is Kind.SQUARE_ROOT):
        return
    headline = "`mean` is stale, or for another reason is not the mean of `ensemble`"
    if shown.weights is not None and np.allclose(shown.mean, shown.members.mean(axis=1)):
        headline = "`mean` ignores the weights; take the weighted mean of the particles"
    elif shown.weights is not None and not np.allclose(shown.weights.sum(axis=-1), 1):
        headline = "the weights do not sum to 1; normalise them"
    worst = np.unravel_index(np.abs(errors).argmax(), errors.shape)
    mean, centre = format_pair(shown.mean[worst], shown.centre[worst])
    raise Wrong(headline, f"{where}, `mean` has {mean} and the ensemble {centre}")


def _other_covariance(
    subject: Subject, probe: Probe, shown: FilterOutputs, where: str
) -> tuple[str, str] | None:
    """A headline and evidence, if two of the filter's attributes give different covariances."""
    if not shown.covariances:
        return None
    (first, scored), *others = shown.covariances.items()
    for name, other in others:
        errors = (other - scored) / np.outer(probe.spreads, probe.spreads)
        if subject.is_off(errors, slack=subject.fixed_inflation - 1):
            place = np.unravel_index(np.abs(errors.mean(axis=0)).argmax(), errors.shape[1:])
            found, wanted = format_pair(other.mean(axis=0)[place], scored.mean(axis=0)[place])
            entry = f"entry ({place[0]}, {place[1]})"
            evidence = f"{where}, {entry} is {found} by the one and {wanted} by the other"
            return f"`{name}` and `{first}` give different covariances", evidence
    return None
