"""Weights and resampling, on a constant state where each particle can be followed."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from filterbench.conformance.checks.definition import check
from filterbench.conformance.checks.requirements import require_particles
from filterbench.conformance.classification.particle_measurements import (
    parents_of,
    resampled_parents,
    reweight_forecast,
)
from filterbench.conformance.kalman.agreement import run_finite
from filterbench.conformance.kalman.mistakes import MISREADINGS, USES
from filterbench.conformance.matrices import pseudo_inverse
from filterbench.conformance.probing.outputs import FilterOutputs
from filterbench.conformance.probing.probe import Need, Probe
from filterbench.conformance.probing.problems import ANALYSIS_ONLY, H, R, add_correlations
from filterbench.conformance.probing.subject import Subject
from filterbench.conformance.tolerances import COARSE, STANDARD_ERRORS
from filterbench.conformance.verdicts import Wrong, on_each, require
from filterbench.models.numerics.arrays import Array

_TRIALS = 400
_WEAK = ANALYSIS_ONLY.replace(
    sensors=((H, 20 * R),), cycles=2, innovation_size=0.5
)  # too weak to set off resampling


class _Weighting(NamedTuple):
    """One analysis that left the particles in place, with the logarithms of their weights."""

    old: Array
    new: Array
    errors: Array
    noise: Array

    def log_likelihood(self, noise: Array | None = None) -> Array:
        precision = pseudo_inverse(self.noise if noise is None else noise)
        return -np.vecdot(self.errors @ precision, self.errors) / 2

    def follows(self, rule: Callable[["_Weighting"], Array]) -> bool:
        return bool(np.std(self.new - rule(self)) < COARSE * np.std(self.log_likelihood()))


def _misread(change: Callable[[Array], Array]) -> Callable[[_Weighting], Array]:
    return lambda w: w.old + w.log_likelihood(change(w.noise))


_WRONG_RULES: dict[str, Callable[[_Weighting], Array]] = {
    "the old weights are dropped; multiply them by the likelihood": lambda w: w.log_likelihood(),
    "the log-likelihood −½dᵀR⁻¹d lacks its ½": _misread(lambda noise: noise / 2),
    "the log-likelihood −½dᵀR⁻¹d has its ½ twice": _misread(lambda noise: noise * 2),
    "the likelihood is the mean over the observations, not their product": (
        _misread(lambda noise: noise * len(noise))
    ),
    "the likelihood is added to the old weights; multiply them": (
        lambda w: np.logaddexp(w.old, w.log_likelihood())
    ),
    "the old weights are added to the log-likelihood without their logarithm": (
        lambda w: np.exp(w.old) + w.log_likelihood()
    ),
} | {text.format("R"): _misread(change) for text, change in MISREADINGS}


def _weightings(subject: Subject, probe: Probe) -> list[_Weighting]:
    trace, found = run_finite(subject, probe, 1), []
    for cycle, (before, after) in enumerate(zip(trace.forecasts, trace.analyses, strict=True), 1):
        if after.weights is not None and _is_unmoved(before, after):
            errors = trace.observations[cycle - 1] - trace.probe.observe(before.members[0], cycle)
            old, new = np.log(before.shares[0]), np.log(after.shares[0])
            found.append(_Weighting(old, new, errors, trace.probe.sensor(cycle)[1]))
    return found


def _is_unmoved(before: FilterOutputs, after: FilterOutputs) -> bool:
    return after.ensemble is not None and np.abs(after.ensemble - before.members).max() < COARSE


@check("observations", approximate=False)
def likelihood(subject: Subject) -> None:
    """Each weight is multiplied by the particle's likelihood."""
    require_particles(subject)

    def test(probe: Probe) -> None:
        found = _weightings(subject, probe)
        require(found, "it resamples or moves its particles before their weights can be read")
        for each in found:
            logs = each.log_likelihood()
            if each.follows(lambda w: w.old + w.log_likelihood()):
                continue
            ends = [logs.argmax(), logs.argmin()]
            shown, wanted = (np.exp(-np.diff(v[ends]))[0] for v in (each.new, each.old + logs))
            evidence = (
                f"the particle that fits best has {shown:.5g} times the weight of the one that "
                f"fits worst, and should have {wanted:.5g}"
            )
            found += _weightings(subject, probe.with_other_numbers().replace(F=probe.F))
            for cause, rule in _WRONG_RULES.items():
                if all(weighting.follows(rule) for weighting in found):
                    raise Wrong(cause, evidence, "update", USES["R"])
            raise Wrong("the weights are not the old ones times the likelihood", evidence)

    full = _WEAK.replace("a correlated R", sensors=((H, 20 * add_correlations(R)),))
    on_each([_WEAK, full.replace(needs=(Need.OBSERVATIONS,))], test)


@check("likelihood")
def resampling(subject: Subject) -> None:
    """On average, a particle's copies carry the weight that it had."""
    require_particles(subject)
    require(subject.size_parameter, "no parameter sets the number of its particles")
    require(subject.generator != "fixed", "its replicates all draw the same numbers")
    found = resampled_parents(subject, _TRIALS)
    require(found, "its particles are not copies of their parents")
    assert found is not None
    parents, trace = found
    (before, after), seen, places = trace.forecasts, trace.analyses[0], np.arange(parents.shape[1])
    is_known = seen.weights is not None and _is_unmoved(before, seen)
    require(is_known or not subject.approximate, "it declares itself approximate")
    require(is_known or subject.shows_forecast, "it may resample unseen, within its one call")
    # A filter that resamples at once has twins, whose copies are all put down to the first.
    is_twin = np.asarray(parents_of(before.members, before.members))[..., None] == places
    weights = (seen if is_known else reweight_forecast(trace)).average(is_twin.astype(float))
    is_copy = (parents[..., None] == places).astype(float)
    carried, copies = after.average(is_copy), is_copy.mean(axis=1)
    evidence = _resampling_bias(carried, weights)
    if evidence is None:
        return
    resampled = np.ptp(copies, axis=1) > 0
    if _resampling_bias(copies[resampled], weights[resampled]) is None:
        raise Wrong("the copies follow the weights, but then get uneven weights again", evidence)
    if is_known:
        raise Wrong("resampling is biased: particle i must get N·wᵢ copies on average", evidence)
    raise Wrong("the copies of a particle do not follow its likelihood", evidence)


def _resampling_bias(carried: Array, weights: Array) -> str | None:
    """Evidence that a group of particles gets more or less weight than it should, if any does.

    They are grouped by their index, by their weight, and by the remainder of N·w.
    """
    count = weights.shape[1]
    due, places = count * weights, np.broadcast_to(np.arange(count), weights.shape)
    rounds_up = due.round() > due
    remainders = {"": due >= 0, " when N·w is just above a whole number": ~rounds_up}
    remainders[" when N·w is just below a whole number"] = rounds_up
    groups = {"particles with N·w below 1": due < 1, "particles with N·w above 2": due > 2}
    for when, chosen in remainders.items():
        groups |= {f"particle {i}{when}": (places == i) & chosen for i in range(count)}
    for name, chosen in groups.items():
        excess = np.where(chosen, count * carried - due, 0.0).sum(axis=1)
        # A count of rare copies scatters by the root of its expectation, even if none was drawn.
        scatter = np.sqrt(np.sum(excess**2) + np.minimum(due, 0.25)[chosen].sum() / 4 + 1)
        if abs(excess.sum()) > (STANDARD_ERRORS - 1) * scatter:  # the excess is in the scatter too
            found, wanted = (count * carried)[chosen].mean(), due[chosen].mean()
            return (
                f"over {len(weights)} trials with {count} particles, {name} got {found:.3g} "
                f"copies' weight on average, not {wanted:.3g}"
            )
    return None
