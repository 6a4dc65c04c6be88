"""The traits that a filter does not declare, found from what it does and from nothing else."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import product
from numbers import Integral
from typing import Any

import numpy as np

from filterbench.conformance.agreement import agrees
from filterbench.conformance.features import with_features
from filterbench.conformance.measures import is_linear_in_observation, is_smooth
from filterbench.conformance.probes import BASIC, BLIND, FIRST_ALONE, SELECTIVE, STILL
from filterbench.conformance.restrictions import (
    DIRECT,
    NO_NOISE,
    OCEAN,
    ONE_OBSERVATION,
    ONE_VARIABLE,
    Restriction,
    fixed_sizes,
)
from filterbench.conformance.subject import Kind, Subject
from filterbench.conformance.tolerances import (
    DOUBLE_ROUNDING,
    GROSS,
    ROUNDING,
    sampling_scatter,
)
from filterbench.conformance.verdicts import Declined
from filterbench.models.problem import Problem
from filterbench.twin.blocks import FilterFailure

TROUBLE = (Declined, FilterFailure, np.linalg.LinAlgError)
_SIMPLER: list[tuple[Restriction, ...]] = [(), (NO_NOISE,), (DIRECT,), (DIRECT, NO_NOISE)]
_USUAL_SIZES = sorted(product(range(1, 10), range(1, 7)), key=sum, reverse=True)
# Members and replicates that bring the Monte Carlo error of a variance down to about 2%; and half
# as good, for a filter that takes its members one by one.
_EFFORT = {
    Kind.SQUARE_ROOT: ((64, 48), (64, 48)),
    Kind.STOCHASTIC: ((200, 24), (100, 18)),
    Kind.UNKNOWN: ((400, 24), (200, 18)),
    Kind.PARTICLE: ((1000, 24), (300, 18)),
}
_TRANSFORM_EFFORT = 150, 24  # moving N particles, and not just copying them, can cost N³


def study(subject: Subject) -> Subject:
    """Raises Declined if it declines every probe, and FilterFailure if it breaks on the first."""
    subject = _with_restrictions(subject.but(changes=subject.declared.neutral or {}))
    if subject.on_ocean:
        return _with_generator(subject)
    subject = _with_least_noise(subject)
    steps: dict[str, Callable[[Subject], Subject]] = {
        "size_parameter": _with_size,
        "generator": _with_generator,
        "family": _with_kind,
        "neutral": with_features,
    }
    for trait, step in steps.items():
        try:
            subject = step(subject)
        except TROUBLE:  # a check will report the fault itself
            subject = subject.but(unsure=(*subject.unsure, trait))
    if subject.approximate and subject.kind is not Kind.DETERMINISTIC:
        with suppress(*TROUBLE):
            subject = subject.but(shrinks=_shrinks(subject))
    return subject


def _shrinks(subject: Subject) -> bool:
    trace = subject.run(BASIC.moved_by(300.0).but(surprise=0.0, cycles=1))
    is_inwards = trace.shift.mean(axis=0) @ trace.probe.start < 0
    return bool(is_inwards and subject.is_off(trace.shift / trace.probe.spreads))


def _candidates(subject: Subject) -> Iterator[Subject]:
    """With ever more restrictions."""
    if sizes := subject.declared.sizes:
        yield from _of_sizes(subject, sizes)
        return
    for restrictions in (*_SIMPLER, (ONE_OBSERVATION,), (ONE_VARIABLE, ONE_OBSERVATION)):
        yield subject.but(restrictions=restrictions)
    for sizes in _USUAL_SIZES:
        yield from _of_sizes(subject, sizes)
    yield subject.but(restrictions=(OCEAN,))


def _of_sizes(subject: Subject, sizes: tuple[int, int]) -> Iterator[Subject]:
    for others in _SIMPLER:
        yield subject.but(restrictions=(fixed_sizes(*sizes), *others), sizes=sizes)


def _with_restrictions(subject: Subject) -> Subject:
    reasons: list[Declined] = []
    for candidate in _candidates(subject):
        try:
            candidate.run(BASIC, 1)
        except Declined as reason:
            reasons.append(reason)
        except FilterFailure:
            if not (candidate.on_ocean or (candidate.sizes and not subject.declared.sizes)):
                raise
        else:
            return candidate
    tried = (
        "" if subject.declared.sizes else "; if it takes only some sizes, declare `sizes = (n, p)`"
    )
    raise Declined("", f"{reasons[0]}{tried}")


def sizes_that_run(subject: Subject) -> tuple[int, int] | None:
    """For a filter that breaks on the first probe: the largest usual sizes at which it does not."""
    for sizes in _USUAL_SIZES if subject.declared.sizes is None else ():
        with suppress(*TROUBLE):
            subject.but(restrictions=(fixed_sizes(*sizes),)).run(BASIC, 1)
            return sizes
    return None


def _with_least_noise(subject: Subject) -> Subject:
    with suppress(*TROUBLE):
        if subject.run(STILL.but(cycles=2), 1).is_finite:
            return subject
    return subject if NO_NOISE in subject.restrictions else subject.but(least_noise=DOUBLE_ROUNDING)


def _with_size(subject: Subject) -> Subject:
    members = subject.run(BASIC, 1).members
    subject = subject.but(size=members, shows_ensemble=members is not None)
    declared = subject.declared.size_parameter
    for name, value in subject.free_parameters.items():
        is_count = isinstance(value, Integral) and int(value) > 1
        if name == declared or (not declared and is_count and sets_size(subject, name)):
            return subject.but(size_parameter=name, size=members or int(value))
    return subject


def sets_size(subject: Subject, name: str) -> bool:
    """Whether a larger value gives more members; or, where they are hidden, less scatter."""
    factor = 2 if subject.shows_ensemble else 9
    larger = subject.with_values(**{name: factor * subject.values[name]})
    with suppress(*TROUBLE):
        if subject.shows_ensemble:
            return larger.run(BASIC, 1).members != subject.size
        probe = BASIC.but(cycles=1)
        usual, more = subject.run(probe, 12), larger.run(probe, 12)
        scatter, less = (each.analyses[0].mean.var(axis=0).sum() for each in (usual, more))
        if scatter > DOUBLE_ROUNDING**2:
            return bool(less < scatter / np.sqrt(factor))
        # With a generator that it seeds itself nothing scatters, but the result still changes.
        changes = np.abs(more.analyses[0].mean - usual.analyses[0].mean).max() > ROUNDING
        return bool(changes and more.model_runs > usual.model_runs * np.sqrt(factor))
    return False


def _with_generator(subject: Subject) -> Subject:
    def last_means(seed: int = 0, global_seed: int = 0) -> Any:
        return subject.run(BASIC, 2, seed, global_seed).analyses[-1].mean

    first = last_means()
    if not np.array_equal(first, last_means(), equal_nan=True):
        return subject.but(generator="unseeded")
    if np.array_equal(first, last_means(seed=1), equal_nan=True):
        sampled = subject.size_parameter and not agrees(subject, BASIC)
        return subject.but(generator="fixed") if sampled else subject
    if not np.array_equal(first, last_means(global_seed=1), equal_nan=True):
        return subject.but(generator="global")
    return subject


def _with_kind(subject: Subject) -> Subject:
    if not is_random(subject) and not (subject.shows_ensemble and subject.size_parameter):
        return subject
    kind, unsure = Kind.UNKNOWN, subject.unsure
    subject = subject.but(kind=kind)
    try:
        kind = _kind_of(subject)
    except TROUBLE:
        unsure = (*unsure, "family")
    members, replicates = _EFFORT[kind][_loops(subject)]
    if kind is Kind.PARTICLE and subject.shows_ensemble and not weights_or_copies(subject):
        members, replicates = _TRANSFORM_EFFORT
    if subject.generator == "fixed":  # all its replicates are one, so that one must be large
        members, replicates = 5 * members, 2
    subject = subject.but(kind=kind, replicates=replicates, unsure=unsure)
    with suppress(*TROUBLE):  # it may refuse that size
        if subject.size_parameter:
            subject.sized(members).run(BASIC.but(cycles=1), 1)
            return subject.sized(members)
    return subject


def is_random(subject: Subject) -> bool:
    means = subject.run(BASIC, 2).analyses[-1].mean
    return subject.generator != "ours" or bool(np.ptp(means, axis=0).max() > DOUBLE_ROUNDING)


def _kind_of(subject: Subject) -> Kind:
    family = subject.declared.family
    if family == "particle":
        return Kind.PARTICLE
    is_paired = subject.generator != "unseeded"
    if family != "ensemble" and not (is_paired and is_linear_in_observation(subject, STILL)):
        if weights_or_copies(subject):
            return Kind.PARTICLE
        # A gain follows an observation however far, and weights cannot leave the particles.
        near, far = (_reach(subject, distance) for distance in (12.0, 24.0))
        if not (near > GROSS and far > near / np.sqrt(2)):
            return Kind.UNKNOWN
        if far < np.sqrt(2) * near:
            return Kind.PARTICLE
    if subject.run(STILL, 1).analyses[0].covariance is None:
        return Kind.UNKNOWN
    return Kind.SQUARE_ROOT if _has_deterministic_analysis(subject) else Kind.STOCHASTIC


def weights_or_copies(subject: Subject) -> bool:
    """Whether an ordinary analysis leaves uneven weights, or members that are the same."""
    for _, _, shown in subject.run(SELECTIVE, 2).snapshots():
        if shown.ensemble is not None and shown.is_finite:
            has_copies = len(np.unique(shown.ensemble[0], axis=0)) < len(shown.ensemble[0])
            if has_copies or np.ptp(shown.shares, axis=1).any():
                return True
    return False


def _reach(subject: Subject, distance: float) -> float:
    """By how many spreads the mean follows an observation that is so many away."""
    trace = subject.run(FIRST_ALONE.but(surprise=distance * FIRST_ALONE.surprise), 4)
    return float(np.abs(trace.shift[:, 0]).mean() / trace.probe.spreads[0])


def _has_deterministic_analysis(subject: Subject) -> bool:
    """Whether the analysis variance is a function of the forecast's, with no noise of its own."""
    if subject.size_parameter:
        subject = subject.sized(int(np.clip(subject.size or 0, 16, 64)))
    blind = subject.run(BLIND.but(cycles=1), 3)
    if (
        not np.ptp(blind.analyses[0].variances / blind.forecasts[0].variances, axis=0).max()
        < ROUNDING
    ):
        return False  # as with additive inflation
    trace = subject.run(FIRST_ALONE.but(F=np.diag([1.4, 0.9, 0.9]), cycles=16, surprise=0.0), 1)
    if not subject.shows_ensemble and np.abs(trace.shift).max() > ROUNDING:
        return False  # it shows P − KSKᵀ, and keeps its perturbed members to itself
    before, after = (
        np.array([shown.variances[0, 0] for shown in snapshots])
        for snapshots in (trace.forecasts, trace.analyses)
    )
    # Perturbed observations would scatter the variances about ten times as much.
    return is_smooth(
        before, after, sampling_scatter(subject.working_size or subject.size or 100) / 10
    )


def _loops(subject: Subject) -> bool:
    """Whether it calls the problem for each member, which makes large samples slow."""
    calls = 0

    class Counting(Problem):
        def __getattribute__(self, name: str) -> Any:
            nonlocal calls
            calls += name in ("step", "forecast", "observe", "observation_jacobian")
            return super().__getattribute__(name)

    subject.run(BASIC.but(cycles=1), 1, problem_type=Counting)
    return calls >= (subject.size or np.inf)
