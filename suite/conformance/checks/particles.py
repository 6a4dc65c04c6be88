"""Weights, resampling and jitter, seen on a still model where each particle can be followed."""

import numpy as np

from filterbench.conformance.agreement import run_finite
from filterbench.conformance.checks.basics import significant
from filterbench.conformance.checks.record import check
from filterbench.conformance.measures import (
    SELECTIVE,
    parents_of,
    resampled_parents,
    resampling_spread,
    weighted,
)
from filterbench.conformance.mistakes import MISREADINGS, USES
from filterbench.conformance.probes import STILL, H, R, correlated
from filterbench.conformance.reference import inverse
from filterbench.conformance.subject import Kind, Subject
from filterbench.conformance.traces import Snapshot, Trace
from filterbench.conformance.verdicts import Wrong, require
from filterbench.models.numerics.arrays import Array
from filterbench.models.unsuitable import Unsuitable

_TRIALS = 400


def _require_particles(subject: Subject) -> None:
    require(subject.kind is Kind.PARTICLE, "it is no particle filter")
    require(subject.shows_ensemble, "it does not show its particles as `ensemble`")


@check("observations")
def likelihood(subject: Subject) -> None:
    """Each weight is multiplied by the particle's likelihood."""
    _require_particles(subject)
    require(not subject.approximate, "it declares itself approximate")
    seen = False
    for noise in (20 * R, 20 * correlated(R)):  # weak enough not to set off resampling
        try:
            trace = run_finite(subject, STILL.but(sensors=((H, noise),), cycles=2, surprise=0.5), 1)
        except Unsuitable:
            continue
        for cycle in (1, 2):
            seen |= _weights_follow_likelihood(trace, cycle)
    require(seen, "it resamples or moves its particles before their weights can be read")


def _weights_follow_likelihood(trace: Trace, cycle: int) -> bool:
    """False if the weights cannot be seen."""
    before, after = trace.forecasts[cycle - 1], trace.analyses[cycle - 1]
    assert before.ensemble is not None
    moved = after.ensemble is None or np.abs(after.ensemble - before.ensemble).max() > 3e-3
    if moved or after.weights is None:
        return False
    errors = (trace.observations[cycle - 1][:, None] - trace.probe.observe(before.ensemble, cycle))[
        0
    ]
    noise = trace.probe.sensor(cycle)[1]
    old, new = np.log(before.shares[0]), np.log(after.shares[0])

    def density(covariance: Array) -> Array:
        return -np.vecdot(errors @ inverse(covariance), errors) / 2

    def explains(logs: Array) -> bool:
        return bool(np.std(new - logs) < 0.01 * np.std(density(noise)))

    if explains(old + density(noise)):
        return True
    causes = {
        "the old weights are dropped; multiply them by the likelihood": density(noise),
        "the log-likelihood −½dᵀR⁻¹d lacks its ½": old + 2 * density(noise),
        "the log-likelihood −½dᵀR⁻¹d has its ½ twice": old + density(noise) / 2,
        "the likelihood is the mean over the observations, not their product": (
            old + density(noise) / len(noise)
        ),
        "the likelihood is added to the old weights; multiply them": np.log(
            np.exp(old) + np.exp(density(noise))
        ),
        "the old weights are added to the log-likelihood without their logarithm": (
            np.exp(old) + density(noise)
        ),
    }
    causes |= {text.format("R"): old + density(change(noise)) for text, change, _ in MISREADINGS}
    unknown = "the weights are not the old ones times the likelihood exp(−½dᵀR⁻¹d)"
    cause = next((text for text, logs in causes.items() if explains(logs)), unknown)
    best, worst = density(noise).argmax(), density(noise).argmin()
    found, wanted = (np.exp(v[best] - v[worst]) for v in (new, old + density(noise)))
    evidence = (
        f"in cycle {cycle}, the particle that fits best has {found:.5g} times the weight of the "
        f"one that fits worst, and should have {wanted:.5g}"
    )
    raise Wrong(cause, evidence, "update", USES["R"])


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
    before, after = trace.forecasts
    count = parents.shape[1]
    is_copy = parents[..., None] == np.arange(count)
    carried, copies = after.average(is_copy.astype(float)), is_copy.mean(axis=1)
    seen = trace.analyses[0]
    assert seen.ensemble is not None
    assert before.ensemble is not None
    unmoved = np.abs(seen.ensemble - before.ensemble).max(axis=(1, 2)) < 3e-3
    known = bool(unmoved.all() and seen.weights is not None)
    require(known or not subject.approximate, "it declares itself approximate")
    # A filter that resamples at once has twins, whose copies are all put down to the first.
    is_twin = np.asarray(parents_of(before.ensemble, before.ensemble))[..., None] == np.arange(
        count
    )

    def pooled(shown: Snapshot) -> Array:
        return shown.average(is_twin.astype(float))

    weights = pooled(seen if known else weighted(before, trace))
    if not (evidence := _bias(carried, weights)):
        return
    resampled = (copies != 1 / count).any(axis=1)
    if not _bias(copies[resampled], weights[resampled]):
        cause = (
            "the weights count twice: they are not reset to 1/N after resampling, or an auxiliary "
            "filter does not divide by its parent's look-ahead weight"
        )
    elif known or np.ptp(after.shares, axis=1).any():
        cause = "resampling is biased: particle i must get N·wᵢ copies on average"
    else:
        cause = "the weights are not the likelihood, or resampling does not follow them"
        for power, text in ((2.0, "lacks its ½"), (0.5, "has its ½ twice")):
            if not _bias(carried, pooled(weighted(before, trace, power))):
                cause = f"the log-likelihood −½dᵀR⁻¹d {text}"
    raise Wrong(cause, evidence, "predict" if known else "update")


def _bias(carried: Array, weights: Array) -> str:
    """A group of particles, by place, size or remainder, that gets more or less than its due."""
    count = weights.shape[1]
    due, places = count * weights, np.broadcast_to(np.arange(count), weights.shape)
    remainders = {"": due >= 0, " when N·w is just above a whole number": due % 1 < 0.5}
    remainders[" when N·w is just below a whole number"] = due % 1 >= 0.5
    groups = {"particles with N·w below 1": due < 1, "particles with N·w above 2": due > 2}
    groups |= {
        f"particle {i}{when}": (places == i) & chosen
        for when, chosen in remainders.items()
        for i in range(count)
    }
    for name, chosen in groups.items():
        excess = ((count * carried - due) * chosen).sum(axis=1)
        # A count of rare copies scatters by the root of its expectation, even if none was drawn.
        scatter = np.sqrt(np.sum(excess**2) + np.minimum(due, 0.25)[chosen].sum() / 4 + 1)
        if abs(excess.sum()) > 5 * scatter:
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
    subject = subject.with_default(*subject.widening)
    trace = run_finite(subject.sized(50) if subject.size_parameter else subject, SELECTIVE, 4)
    before, after = trace.forecasts[0].ensemble, trace.forecasts[1].ensemble
    assert before is not None
    assert after is not None
    require(parents_of(after[:, :50], before) is None, "it adds none")
    if all(len(np.unique(each, axis=0)) < 0.7 * len(each) for each in after) and all(
        parents_of(each[None, [i]], parents[None]) is None
        for each, parents in zip(after, before, strict=True)
        for i in range(5)
    ):
        raise Wrong(
            "all particles get one and the same jitter; draw one for each, after resampling",
            "without model noise, the copies of a particle have moved but are still identical",
            "update",
        )
    require(not subject.approximate and subject.generator != "fixed", "its size cannot be judged")
    spread, larger = resampling_spread(subject), resampling_spread(subject, 10.0)
    size, rescaled = (each.added.trace() / len(each.added) for each in (spread, larger))
    noise = 6 * max(spread.error.max(), larger.error.max()) + 0.02
    # A jitter is either in proportion to the particles, or of a fixed size and so soon negligible.
    if abs(rescaled - size) > noise + 0.1 * abs(size) and abs(rescaled - size / 100) > noise:
        raise Wrong(
            "the jitter does not scale with the particles; multiply the draws by a root of the "
            "covariance, not by the covariance",
            f"it adds {size:.3g} of the variance, but {rescaled:.3g} in units ten times smaller",
            "update",
        )
    if significant(spread.shifts, exact=False, bias=0.01):
        cause = "the jitter moves the mean; shrink the particles towards their weighted mean"
        moved = np.abs(spread.shifts.mean(axis=0)).max()
        raise Wrong(cause, f"resampling moves it by {moved:.2g} of the spread", "update")
    if subject.size_parameter and size > noise:
        fewer = resampling_spread(subject.sized(30))
        if fewer.added.trace() / len(fewer.added) + 6 * fewer.error.max() < size / 1.5:
            cause = "the jitter grows with the number of particles; its exponent must be negative"
            raise Wrong(
                cause, f"with {subject.working_size} it adds {size:.2g} of the variance", "update"
            )
    if size < -noise / 2:
        raise Wrong(
            "resampling shrinks the particles by more than the jitter gives back",
            f"it takes away {-size:.3g} of the variance",
            "update",
        )
    _require_shape(spread.added, spread.root, size, noise)


def _require_shape(added: Array, root: Array, size: float, noise: float) -> None:
    whitener, identity = np.linalg.inv(root), np.eye(len(root))
    independent = whitener @ ((root @ added @ root.T) * identity) @ whitener.T
    misses = [np.abs(added - shape).max() for shape in (size * identity, independent)]
    if min(misses) > noise + 0.15 * abs(size):
        raise Wrong(
            "the jitter has the wrong shape: its root is transposed, or its covariance ignores "
            "the weights",
            f"it widens the particles by {np.linalg.eigvalsh(added)[-1]:.2g} of their variance in "
            f"one direction and by {np.linalg.eigvalsh(added)[0]:.2g} in another",
            "update",
        )
    if size > 2.5:
        raise Wrong("the jitter is too wide", f"it adds {size:.2g} times the variance", "update")
