"""Weights, resampling and jitter, seen on a still model where each particle can be followed."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from filterbench.conformance.agreement import run_finite
from filterbench.conformance.checks.definition import check
from filterbench.conformance.measures import (
    Jitter,
    jitter_of,
    parents_of,
    resampled_parents,
    weighted,
)
from filterbench.conformance.mistakes import MISREADINGS, USES
from filterbench.conformance.probes import SELECTIVE, STILL, H, Need, Probe, R, correlated
from filterbench.conformance.reference import inverse
from filterbench.conformance.subject import Kind, Subject
from filterbench.conformance.tolerances import COARSE, DISCRETISATION, STANDARD_ERRORS
from filterbench.conformance.traces import Snapshot
from filterbench.conformance.verdicts import Caution, Wrong, on_each, require
from filterbench.models.numerics.arrays import Array

_TRIALS = 400
_WEAK = STILL.but(sensors=((H, 20 * R),), cycles=2, surprise=0.5)  # too weak to set off resampling


def _require_particles(subject: Subject) -> None:
    require(subject.kind is Kind.PARTICLE, "it is no particle filter")
    shown = subject.run(STILL, 1).forecasts[0]
    require(shown.ensemble is not None, "it does not show its particles as `ensemble`")


class _Weighting(NamedTuple):
    """One analysis that left the particles in place, with the logarithms of their weights."""

    old: Array
    new: Array
    errors: Array
    noise: Array

    def log_likelihood(self, noise: Array | None = None) -> Array:
        precision = inverse(self.noise if noise is None else noise)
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


def _is_unmoved(before: Snapshot, after: Snapshot) -> bool:
    return after.ensemble is not None and np.abs(after.ensemble - before.members).max() < COARSE


@check("observations", approximate=False)
def likelihood(subject: Subject) -> None:
    """Each weight is multiplied by the particle's likelihood."""
    _require_particles(subject)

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
            found += _weightings(subject, probe.varied().but(F=probe.F))
            for cause, rule in _WRONG_RULES.items():
                if all(weighting.follows(rule) for weighting in found):
                    raise Wrong(cause, evidence, "update", USES["R"])
            raise Wrong("the weights are not the old ones times the likelihood", evidence)

    full = _WEAK.but("a correlated R", sensors=((H, 20 * correlated(R)),))
    on_each([_WEAK, full.but(needs=(Need.OBSERVATIONS,))], test)


@check("likelihood")
def resampling(subject: Subject) -> None:
    """On average, a particle's copies carry the weight that it had."""
    _require_particles(subject)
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
    weights = (seen if is_known else weighted(trace)).average(is_twin.astype(float))
    is_copy = (parents[..., None] == places).astype(float)
    carried, copies = after.average(is_copy), is_copy.mean(axis=1)
    if not (evidence := _bias(carried, weights)):
        return
    resampled = np.ptp(copies, axis=1) > 0
    if not _bias(copies[resampled], weights[resampled]):
        raise Wrong("the copies follow the weights, but then get uneven weights again", evidence)
    if is_known:
        raise Wrong("resampling is biased: particle i must get N·wᵢ copies on average", evidence)
    raise Wrong("the copies of a particle do not follow its likelihood", evidence)


def _bias(carried: Array, weights: Array) -> str:
    """A group of particles, by place, size or remainder, that gets more or less than its due."""
    count = weights.shape[1]
    due, places = count * weights, np.broadcast_to(np.arange(count), weights.shape)
    rounds_up = due.round() > due
    remainders = {"": due >= 0, " when N·w is just above a whole number": ~rounds_up}
    remainders[" when N·w is just below a whole number"] = rounds_up
    groups = {"particles with N·w below 1": due < 1, "particles with N·w above 2": due > 2}
    for when, chosen in remainders.items():
        groups |= {f"particle {i}{when}": (places == i) & chosen for i in range(count)}
    for name, chosen in groups.items():
        excess = ((count * carried - due) * chosen).sum(axis=1)
        # A count of rare copies scatters by the root of its expectation, even if none was drawn.
        scatter = np.sqrt(np.sum(excess**2) + np.minimum(due, 0.25)[chosen].sum() / 4 + 1)
        if abs(excess.sum()) > (STANDARD_ERRORS - 1) * scatter:  # the excess is in the scatter too
            found, wanted = (count * carried)[chosen].mean(), due[chosen].mean()
            return (
                f"over {len(weights)} trials with {count} particles, {name} got {found:.3g} "
                f"copies' weight on average, not {wanted:.3g}"
            )
    return ""


@check("resampling")
def jitter(subject: Subject) -> None:
    """Each copy gets a draw of its own, scaled like the particles or alike in all directions."""
    _require_particles(subject)
    subject = subject.as_given()
    trace = run_finite(subject.sized(50) if subject.size_parameter else subject, SELECTIVE, 4)
    before, after = (shown.members for shown in trace.forecasts)
    require(parents_of(after[:, :50], before) is None, "it adds none")
    moved = [row for row in after[0, :50] if parents_of(row[None, None], before[:1]) is None]
    if len(np.unique(moved, axis=0)) < (1 - DISCRETISATION) * len(moved):
        raise Wrong(
            "the copies of a particle share one jitter; draw one for each, after resampling",
            "without model noise, they have moved but are still identical",
        )
    require(not subject.approximate and subject.generator != "fixed", "its size cannot be judged")
    found, rescaled = jitter_of(subject), jitter_of(subject, units=10.0)
    noise = max(_noise_of(each.covariances).max() for each in (found, rescaled))
    # A jitter is either in proportion to the particles, or of a fixed size and so soon negligible.
    gaps = rescaled.size - found.size, rescaled.size - found.size / 10**2
    if np.abs(gaps).min() > noise + DISCRETISATION / 2 * abs(found.size):
        raise Wrong(
            "the jitter neither scales with the particles' spread nor has a fixed size",
            f"it adds {found.size:.3g} of the variance, but {rescaled.size:.3g} in units ten "
            "times smaller",
        )
    if (np.abs(found.shifts.mean(axis=0)) > _noise_of(found.shifts)).any():
        shift = np.abs(found.shifts.mean(axis=0)).max()
        raise Wrong("resampling with jitter moves the mean", f"by {shift:.2g} of the spread")
    if found.size < -_noise_of(found.covariances.diagonal(0, 1, 2).mean(axis=1)):
        evidence = f"it takes away {-found.size:.3g} of the variance"
        raise Wrong("resampling shrinks the particles by more than the jitter gives back", evidence)
    if subject.size_parameter and found.size > noise:
        _require_fading(subject, found)
    _require_shape(found, noise)


def _noise_of(values: Array) -> Array:
    """Of their average. They are measured from the same particles, so they have no bias of 1/N."""
    return COARSE + STANDARD_ERRORS * values.std(axis=0, ddof=1) / np.sqrt(len(values))


def _require_fading(subject: Subject, found: Jitter) -> None:
    fewer = jitter_of(subject.sized(30))
    if fewer.size + _noise_of(fewer.covariances).max() < (1 - DISCRETISATION) * found.size:
        raise Wrong(
            "the jitter grows with the number of particles",
            f"with 30 it adds {fewer.size:.2g} of the variance, and with {subject.working_size} "
            f"it adds {found.size:.2g}",
        )


def _require_shape(found: Jitter, noise: float) -> None:
    added, root = found.covariances.mean(axis=0), found.root
    whitener, identity = np.linalg.inv(root), np.eye(len(root))
    independent = whitener @ ((root @ added @ root.T) * identity) @ whitener.T
    misses = [np.abs(added - shape).max() for shape in (found.size * identity, independent)]
    least, *_, most = np.linalg.eigvalsh(added).repeat(2)
    if min(misses) > noise + DISCRETISATION / 2 * abs(found.size):
        raise Wrong(
            "the jitter has neither the shape of the particles nor independent components",
            f"it widens them by {most:.2g} of their variance in one direction and by {least:.2g} "
            "in another",
        )
    if found.size > 1 + noise:
        raise Caution(
            "the jitter is wider than the particles",
            f"it adds {found.size:.2g} times their variance",
        )
