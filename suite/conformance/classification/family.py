"""Inferring the traits that a filter does not declare, from its behaviour alone."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import product
from numbers import Integral
from typing import Any

import numpy as np

from filterbench.conformance.classification.features import with_features
from filterbench.conformance.classification.measurements import is_linear_in_observation, is_smooth
from filterbench.conformance.kalman.agreement import agrees
from filterbench.conformance.probing.problems import (
    ANALYSIS_ONLY,
    BASIC,
    FIRST_OBSERVED,
    UNEVEN_WEIGHTS,
    UNINFORMATIVE,
)
from filterbench.conformance.probing.restrictions import (
    DIRECT,
    NO_NOISE,
    OCEAN,
    ONE_OBSERVATION,
    ONE_VARIABLE,
    Restriction,
    fixed_sizes,
)
from filterbench.conformance.probing.subject import Kind, Subject
from filterbench.conformance.tolerances import (
    ASSUMED_SIZE,
    DOUBLE_ROUNDING,
    GROSS,
    ROUNDING,
    sampling_scatter,
)
from filterbench.conformance.verdicts import RUN_ERRORS, Declined
from filterbench.models.numerics.arrays import Array
from filterbench.models.numerics.streams import Random
from filterbench.models.problem import Problem
from filterbench.twin.blocks import FilterFailure

_SIMPLER: list[tuple[Restriction, ...]] = [(), (NO_NOISE,), (DIRECT,), (DIRECT, NO_NOISE)]
_USUAL_SIZES = sorted(product(range(1, 10), range(1, 7)), key=sum, reverse=True)
# Members and replicates that bring the Monte Carlo error of a variance down to about 2%.
_EFFORT = {
    Kind.SQUARE_ROOT: (64, 48),
    Kind.STOCHASTIC: (200, 24),
    Kind.UNKNOWN: (400, 24),
    Kind.PARTICLE: (1000, 24),
}
# About half as accurate, for a filter that is slow because it takes its members one by one.
_LOOPING_EFFORT = {
    Kind.SQUARE_ROOT: (64, 48),
    Kind.STOCHASTIC: (100, 18),
    Kind.UNKNOWN: (200, 18),
    Kind.PARTICLE: (300, 18),
}
_TRANSFORM_EFFORT = 150, 24  # moving N particles, and not just copying them, can cost N³


def classify(subject: Subject) -> Subject:
    """The filter with its family, its ensemble's size, its inflation and so on filled in.

    Raises Declined if it declines every probe, and FilterFailure if it breaks on the first.
    """
    subject = _with_restrictions(subject.replace(changes=subject.declared.neutral or {}))
    if subject.on_ocean:
        return _with_generator(subject)
    subject = _with_noise_floor(subject)
    steps: dict[str, Callable[[Subject], Subject]] = {
        "size_parameter": _with_size,
        "generator": _with_generator,
        "family": _with_kind,
        "neutral": with_features,
    }
    for trait, step in steps.items():
        try:
            subject = step(subject)
        except RUN_ERRORS:  # a check will report the fault itself
            subject = subject.replace(unknown_traits=(*subject.unknown_traits, trait))
    if subject.approximate and subject.kind is not Kind.DETERMINISTIC:
        with suppress(*RUN_ERRORS):
            subject = subject.replace(shrinks_to_zero=_shrinks_to_zero(subject))
    return subject


def _shrinks_to_zero(subject: Subject) -> bool:
    """Whether the analysis draws a distant mean towards zero, although the innovation is zero."""
    trace = subject.run(BASIC.shift_origin(300.0).replace(innovation_size=0.0, cycles=1))
    is_inwards = trace.shift.mean(axis=0) @ trace.probe.start < 0
    return bool(is_inwards and subject.is_off(trace.shift / trace.probe.spreads))


def _candidates(subject: Subject) -> Iterator[Subject]:
    """The filter under ever more restrictions of the probes."""
    if sizes := subject.declared.sizes:
        yield from _of_sizes(subject, sizes)
        return
    for restrictions in (*_SIMPLER, (ONE_OBSERVATION,), (ONE_VARIABLE, ONE_OBSERVATION)):
        yield subject.replace(restrictions=restrictions)
    for sizes in _USUAL_SIZES:
        yield from _of_sizes(subject, sizes)
    yield subject.replace(restrictions=(OCEAN,))


def _of_sizes(subject: Subject, sizes: tuple[int, int]) -> Iterator[Subject]:
    for others in _SIMPLER:
        yield subject.replace(restrictions=(fixed_sizes(*sizes), *others), sizes=sizes)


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
    if subject.declared.sizes:
        raise Declined("", str(reasons[0]))
    raise Declined("", f"{reasons[0]}; if it takes only some sizes, declare `sizes = (n, p)`")


def sizes_that_run(subject: Subject) -> tuple[int, int] | None:
    """For a filter that breaks on the first probe: the largest usual sizes at which it does not."""
    if subject.declared.sizes is not None:
        return None
    for sizes in _USUAL_SIZES:
        with suppress(*RUN_ERRORS):
            subject.replace(restrictions=(fixed_sizes(*sizes),)).run(BASIC, 1)
            return sizes
    return None


def _with_noise_floor(subject: Subject) -> Subject:
    """Give a little model noise to a filter that breaks with Q = 0."""
    with suppress(*RUN_ERRORS):
        if subject.run(ANALYSIS_ONLY.replace(cycles=2), 1).is_finite:
            return subject
    return (
        subject
        if NO_NOISE in subject.restrictions
        else subject.replace(noise_floor=DOUBLE_ROUNDING)
    )


def _with_size(subject: Subject) -> Subject:
    members = subject.run(BASIC, 1).members
    subject = subject.replace(size=members, shows_ensemble=members is not None)
    declared = subject.declared.size_parameter
    for name, value in subject.free_parameters.items():
        is_count = isinstance(value, Integral) and int(value) > 1
        if name == declared or (not declared and is_count and sets_size(subject, name)):
            return subject.replace(size_parameter=name, size=members or int(value))
    return subject


def sets_size(subject: Subject, name: str) -> bool:
    """Whether a larger value gives more members; or, where they are hidden, less scatter."""
    factor = 2 if subject.shows_ensemble else 9
    larger = subject.with_values(**{name: factor * subject.values[name]})
    with suppress(*RUN_ERRORS):
        if subject.shows_ensemble:
            return larger.run(BASIC, 1).members != subject.size
        probe = BASIC.replace(cycles=1)
        usual, more = subject.run(probe, 12), larger.run(probe, 12)
        scatter, less = (each.analyses[0].mean.var(axis=0).sum() for each in (usual, more))
        if scatter > DOUBLE_ROUNDING**2:
            return bool(less < scatter / np.sqrt(factor))
        # With a generator that it seeds itself nothing scatters, but the result still changes.
        changes = np.abs(more.analyses[0].mean - usual.analyses[0].mean).max() > ROUNDING
        return bool(changes and more.model_runs > usual.model_runs * np.sqrt(factor))
    return False


def _with_generator(subject: Subject) -> Subject:
    """Find its source of random numbers, by running it again with the same and other seeds."""

    def last_means(seed: int = 0, global_seed: int = 0) -> Any:
        return subject.run(BASIC, 2, seed, global_seed).analyses[-1].mean

    first = last_means()
    if not np.array_equal(first, last_means(), equal_nan=True):
        return subject.replace(generator="unseeded")
    if np.array_equal(first, last_means(seed=1), equal_nan=True):
        sampled = subject.size_parameter and not agrees(subject, BASIC)
        return subject.replace(generator="fixed") if sampled else subject
    if not np.array_equal(first, last_means(global_seed=1), equal_nan=True):
        return subject.replace(generator="global")
    return subject


def _with_kind(subject: Subject) -> Subject:
    """Find its family, and choose the members and replicates with which to check it."""
    if not is_random(subject) and not (subject.shows_ensemble and subject.size_parameter):
        return subject
    kind, unknown_traits = Kind.UNKNOWN, subject.unknown_traits
    subject = subject.replace(kind=kind)
    try:
        kind = _kind_of(subject)
    except RUN_ERRORS:
        unknown_traits = (*unknown_traits, "family")
    members, replicates = _LOOPING_EFFORT[kind] if _loops_over_members(subject) else _EFFORT[kind]
    if kind is Kind.PARTICLE and subject.shows_ensemble and not weights_or_copies(subject):
        members, replicates = _TRANSFORM_EFFORT
    if subject.generator == "fixed":  # all its replicates are one, so that one must be large
        members, replicates = 5 * members, 2
    subject = subject.replace(kind=kind, replicates=replicates, unknown_traits=unknown_traits)
    with suppress(*RUN_ERRORS):  # it may refuse that size
        if subject.size_parameter:
            subject.with_size(members).run(BASIC.replace(cycles=1), 1)
            return subject.with_size(members)
    return subject


def is_random(subject: Subject) -> bool:
    means = subject.run(BASIC, 2).analyses[-1].mean
    return subject.generator != "ours" or bool(np.ptp(means, axis=0).max() > DOUBLE_ROUNDING)


def _kind_of(subject: Subject) -> Kind:
    family = subject.declared.family
    if family == "particle":
        return Kind.PARTICLE
    is_paired = subject.generator != "unseeded"
    if family != "ensemble" and not (
        is_paired and is_linear_in_observation(subject, ANALYSIS_ONLY)
    ):
        if weights_or_copies(subject):
            return Kind.PARTICLE
        # A gain follows an observation however far, and weights cannot leave the particles.
        near, far = (_distance_followed(subject, distance) for distance in (12.0, 24.0))
        if not (near > GROSS and far > near / np.sqrt(2)):
            return Kind.UNKNOWN
        if far < np.sqrt(2) * near:
            return Kind.PARTICLE
    if subject.run(ANALYSIS_ONLY, 1).analyses[0].covariance is None:
        return Kind.UNKNOWN
    return Kind.SQUARE_ROOT if _has_deterministic_analysis(subject) else Kind.STOCHASTIC


def weights_or_copies(subject: Subject) -> bool:
    """Whether an ordinary analysis leaves uneven weights, or members that are the same."""
    for _, _, shown in subject.run(UNEVEN_WEIGHTS, 2).outputs():
        if shown.ensemble is not None and shown.is_finite:
            has_copies = len(np.unique(shown.ensemble[0], axis=0)) < len(shown.ensemble[0])
            if has_copies or np.ptp(shown.shares, axis=1).any():
                return True
    return False


def _distance_followed(subject: Subject, distance: float) -> float:
    """How far the mean follows an observation at a `distance`, both in standard deviations."""
    trace = subject.run(
        FIRST_OBSERVED.replace(innovation_size=distance * FIRST_OBSERVED.innovation_size), 4
    )
    return float(np.abs(trace.shift[:, 0]).mean() / trace.probe.spreads[0])


def _has_deterministic_analysis(subject: Subject) -> bool:
    """Whether the analysis variance is a function of the forecast's, with no noise of its own."""
    if subject.size_parameter:
        subject = subject.with_size(int(np.clip(subject.size or 0, 16, 64)))
    trace = subject.run(UNINFORMATIVE.replace(cycles=1), 3)
    growths = trace.analyses[0].variances / trace.forecasts[0].variances
    if not np.ptp(growths, axis=0).max() < ROUNDING:
        return _ignores_seed(subject)  # additive inflation does not, but a wrong square root does
    trace = subject.run(
        FIRST_OBSERVED.replace(F=np.diag([1.4, 0.9, 0.9]), cycles=16, innovation_size=0.0), 1
    )
    if not subject.shows_ensemble and np.abs(trace.shift).max() > ROUNDING:
        return False  # it shows P − KSKᵀ, and keeps its perturbed members to itself
    before, after = (
        np.array([shown.variances[0, 0] for shown in outputs])
        for outputs in (trace.forecasts, trace.analyses)
    )
    # Perturbed observations would scatter the variances about ten times as much.
    members = subject.working_size or subject.size or ASSUMED_SIZE
    return is_smooth(before, after, sampling_scatter(members) / 10)


def _ignores_seed(subject: Subject) -> bool:
    """Whether one initial ensemble gives one analysis, whatever the filter's random numbers."""

    class SameStart(Problem):
        def sample_initial(self, rng: Random, members: int) -> Array:
            if isinstance(rng, np.random.Generator):
                rng = np.random.default_rng(0)
            return super().sample_initial(rng, members)

    if subject.generator != "ours":
        return False
    first, second = (
        subject.run(ANALYSIS_ONLY, 1, seed, problem_type=SameStart).analyses[-1].variances
        for seed in (0, 1)
    )
    return np.array_equal(first, second)


def _loops_over_members(subject: Subject) -> bool:
    """Whether it calls the problem for each member, which makes large samples slow."""
    calls = 0

    class Counting(Problem):
        def __getattribute__(self, name: str) -> Any:
            nonlocal calls
            if name in ("step", "forecast", "observe", "observation_jacobian"):
                calls += 1
            return super().__getattribute__(name)

    subject.run(BASIC.replace(cycles=1), 1, problem_type=Counting)
    return calls >= (subject.size or np.inf)
