"""What kind of filter this is, found from what it does and not from what things are called."""

import re
import tracemalloc
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from filterbench.conformance.agreement import agrees
from filterbench.conformance.gaps import gaps
from filterbench.conformance.measures import (
    BLIND,
    FIRST_ALONE,
    growth,
    is_local,
    is_smooth,
    resampled_parents,
    resampling_spread,
    sharp_growth,
)
from filterbench.conformance.probes import (
    BASIC,
    STILL,
    OceanProbe,
    Probe,
    observed_directly,
    one_observation,
    one_variable,
    without_noise,
)
from filterbench.conformance.reference import HALF_GAIN, inflated
from filterbench.conformance.subject import Kind, Subject
from filterbench.conformance.verdicts import NotApplicable
from filterbench.models.problem import Problem
from filterbench.models.unsuitable import Unsuitable
from filterbench.spec.parameters import lag_of
from filterbench.twin.blocks import FilterFailure

_RESTRICTIONS: list[tuple[Callable[[Probe], Probe], ...]] = [
    (),
    (without_noise,),
    (observed_directly,),
    (observed_directly, without_noise),
    (one_observation,),
    (one_variable, one_observation),
    (OceanProbe.like,),
]
_LONGEST_WINDOW = 50
_AGREED_NAMES = ("inflation", "prior_inflation", "forgetting")
_SIZE_NAME = re.compile(r"member|particle|ensemble|sample|size|^n(_?e(ns)?|_?p)?$", re.IGNORECASE)
_WORKING_SIZES = {  # usually, and for a filter that loops over its members
    Kind.SQUARE_ROOT: (64, 64),
    Kind.STOCHASTIC: (200, 100),
    Kind.HIDDEN: (400, 200),
    Kind.PARTICLE: (1000, 300),
}
_SQUARE_SIZE = 150
_LARGEST_FIXED_INFLATION = 1.25**2
_TROUBLE = (Unsuitable, FilterFailure, np.linalg.LinAlgError)


def study(subject: Subject) -> Subject:
    """Raises Unsuitable if it declines every probe, and FilterFailure if it breaks on the first.

    A step that the filter breaks leaves its trait unknown; a check will then report the fault.
    """
    off = {name: 1.0 for name in _AGREED_NAMES if name in subject.free_parameters}
    subject = _with_restrictions(subject.but(plain=off, widening=off))
    if subject.at_sea:
        return _through(subject.but(approximate=True), _with_generator)
    subject = _through(
        subject, _with_least_noise, _with_size, _with_generator, _with_kind, _with_jitter
    )
    plain = _through(
        subject, _with_localisation, _with_inflation, _with_fixed_inflation, _with_half_gain
    )
    exact = plain.kind in (Kind.DETERMINISTIC, Kind.SQUARE_ROOT)
    # A method with a window, as 4D-Var, is the Kalman filter until that window first moves.
    window = min(lag_of(subject.factory, subject.parameters) or 0, _LONGEST_WINDOW)
    probe = BASIC.but(cycles=BASIC.cycles + window)
    if subject.declared_approximate and not (plain.half_gain or (exact and agrees(plain, probe))):
        return (subject if subject.kind is Kind.DETERMINISTIC else plain).but(approximate=True)
    return plain


def _through(subject: Subject, *steps: Callable[[Subject], Subject]) -> Subject:
    for step in steps:
        with suppress(*_TROUBLE):
            subject = step(subject)
    return subject


def _with_restrictions(subject: Subject) -> Subject:
    reasons = []
    for restrictions in _RESTRICTIONS:
        candidate = subject.but(restrictions=restrictions)
        try:
            candidate.run(BASIC, 1)
        except Unsuitable as reason:
            reasons.append(reason)
        except FilterFailure:
            if not candidate.at_sea:  # a filter that was not made for the ocean may break there
                raise
        else:
            return candidate
    raise reasons[0]


def _with_least_noise(subject: Subject) -> Subject:
    with suppress(*_TROUBLE):
        if subject.run(STILL.but(cycles=2), 1).is_finite:
            return subject
    return subject if without_noise in subject.restrictions else subject.but(least_noise=1e-8)


def _with_size(subject: Subject) -> Subject:
    probe = BASIC.but(cycles=2)
    usual = subject.run(probe, 2)
    subject = subject.but(size=usual.members, shows_ensemble=usual.members is not None)
    if usual.members is None and not np.ptp(usual.analyses[0].mean, axis=0).any():
        return subject
    for name, value in subject.free_parameters.items():
        if not isinstance(value, int | np.integer) or value < 2:
            continue
        with suppress(*_TROUBLE):
            larger = subject.with_values(**{name: 2 * value}).run(probe, 2)
            if usual.members is not None:
                sets_size = larger.members != usual.members
            else:
                sets_size = larger.model_runs > 1.5 * usual.model_runs or bool(
                    _SIZE_NAME.search(name)
                )
            if sets_size:
                return subject.but(size_parameter=name, size=usual.members or int(value))
    return subject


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
    trace = subject.run(BASIC, 2)
    varies = subject.generator != "ours" or np.ptp(trace.analyses[-1].mean, axis=0).max() > 1e-9
    if not varies and not (trace.members and subject.size_parameter):
        return subject
    weights = [shown.weights for _, _, shown in trace.snapshots() if shown.weights is not None]
    kind = Kind.HIDDEN if trace.forecasts[0].covariance is None else Kind.STOCHASTIC
    if any(np.ptp(each, axis=1).any() for each in weights) or _stays_in_its_cloud(subject):
        kind = Kind.PARTICLE
    elif kind is Kind.STOCHASTIC:
        with suppress(*_TROUBLE):
            kind = Kind.SQUARE_ROOT if _has_set_spread(subject) else kind
    subject = subject.but(kind=kind, loops=_loops(subject))
    size = _WORKING_SIZES[kind][subject.loops]
    with suppress(NotApplicable, *_TROUBLE):
        if kind is Kind.PARTICLE and _holds_squares(subject):
            subject, size = subject.but(transforms=True), _SQUARE_SIZE
    if subject.size_parameter:
        with suppress(*_TROUBLE):
            larger = subject.sized(5 * size if subject.generator == "fixed" else size)
            larger.run(BASIC.but(cycles=1), 1)
            return larger
    return subject


def _loops(subject: Subject) -> bool:
    calls = 0

    class Counting(Problem):
        def __getattribute__(self, name: str) -> Any:
            nonlocal calls
            calls += name in ("step", "forecast", "observe", "observation_jacobian")
            return super().__getattribute__(name)

    subject.run(BASIC.but(cycles=1), 1, problem_type=Counting)
    return calls >= max(subject.size or 0, 10)


def _holds_squares(subject: Subject) -> bool:
    """Whether it forms N × N matrices, as transform and transport filters do."""
    if tracemalloc.is_tracing():  # for someone else
        return False
    tracemalloc.start()
    try:
        subject.sized(_SQUARE_SIZE).run(BASIC.but(cycles=1), 1)
        return tracemalloc.get_traced_memory()[1] > 2 * 8 * _SQUARE_SIZE**2
    finally:
        tracemalloc.stop()


def _stays_in_its_cloud(subject: Subject) -> bool:
    """A gain follows an observation however far; weights cannot leave the particles."""
    near, far = (subject.run(FIRST_ALONE.but(surprise=size), 4) for size in (12.0, 24.0))
    moves = [np.abs(trace.shift[:, 0]).mean() for trace in (near, far)]
    copied = any(
        len(np.unique(members, axis=0)) < len(members)
        for members in (() if near.analyses[0].ensemble is None else near.analyses[0].ensemble)
    )
    return copied or bool(1 < moves[1] < min(1.5 * moves[0], 6 * np.sqrt(BASIC.P0[0, 0])))


def _has_set_spread(subject: Subject) -> bool:
    """Whether the analysis variance is a function of the forecast's, with no noise of its own."""
    if subject.size_parameter:
        subject = subject.sized(min(max(subject.size or 0, 16), 64))
    blind = subject.run(BLIND.but(cycles=1), 3)
    if np.ptp(blind.analyses[0].variances / blind.forecasts[0].variances, axis=0).max() > 1e-3:
        return False  # as with additive inflation
    trace = subject.run(FIRST_ALONE.but(F=np.diag([1.4, 0.9, 0.9]), cycles=16, surprise=0.0), 1)
    before, after = (
        np.array([shown.variances[0, 0] for shown in snapshots])
        for snapshots in (trace.forecasts, trace.analyses)
    )
    return is_smooth(before, after, 0.1 / np.sqrt(trace.members or subject.working_size or 100))


def _with_localisation(subject: Subject) -> Subject:
    """The ordinary checks need it off: by a parameter, by the probes' positions, or by n = 1."""
    if subject.kind is Kind.PARTICLE or not is_local(subject):
        return subject
    subject = subject.but(localised=True)
    if not is_local(subject, on_ring=False):
        return subject
    for name, value in subject.free_parameters.items():
        with suppress(*_TROUBLE):
            wide = subject.with_values(**{name: type(value)(10_000)})
            if value is not True and 1 < value < 100 and not is_local(wide, like=subject):
                return wide
    return subject.but(restrictions=(*subject.restrictions, one_variable))


def _with_jitter(subject: Subject) -> Subject:
    if subject.kind is not Kind.PARTICLE or resampled_parents(subject, 8) is not None:
        return subject
    for name, value in subject.free_parameters.items():
        with suppress(*_TROUBLE):
            off = {name: type(value)(0)}
            parents = resampled_parents(subject.with_values(**off), 8)
            if parents is not None and (np.diff(np.sort(parents[0])) == 0).any():
                return subject.with_values(**off).but(widening={**subject.widening, **off})
    added = np.linalg.eigvalsh(resampling_spread(subject).added).max()
    return subject.but(fixed_jitter=min(1.2 * added, 0.5) if added > 0.01 else 0.0)


def _with_inflation(subject: Subject) -> Subject:
    """A parameter inflates if setting it to 1 or 0 takes away spread that the data left."""
    if subject.kind is Kind.PARTICLE:
        return subject
    for name, value in subject.free_parameters.items():
        usual, sharp = growth(subject), sharp_growth(subject)
        if type(value) is int and value != 1:
            continue  # a count
        for off in (False,) if value is True else (1.0, 0.0):
            with suppress(*_TROUBLE):
                trial = subject.with_values(**{name: off})
                if value == off == 1 and isinstance(value, float):
                    inflates = growth(subject.with_values(**{name: 1.2})) > 1.1 * usual
                else:
                    inflates = 1 - 1e-4 < growth(trial) < usual - 1e-5
                    inflates |= 0.7 < sharp_growth(trial) < 0.8 * sharp
                if inflates:
                    subject = trial.but(widening={**subject.widening, name: off})
                    break
    return subject


def _with_fixed_inflation(subject: Subject) -> Subject:
    """Unlike a slip in a weight or in N − 1, it is the same for any size of state or ensemble."""
    if subject.kind is Kind.PARTICLE or subject.widening:
        return subject
    factor = growth(subject)
    if not 1 + 1e-4 < factor < _LARGEST_FIXED_INFLATION:
        return subject
    other = subject.but(restrictions=(*subject.restrictions, one_variable))
    other = other.sized(12) if subject.size_parameter else other
    return subject.but(fixed_inflation=factor) if abs(growth(other) - factor) < 1e-4 else subject


def _with_half_gain(subject: Subject) -> Subject:
    if subject.kind is not Kind.SQUARE_ROOT or not _has_half_gain(subject):
        return subject
    subject = subject.but(half_gain=True)
    serial = subject.but(restrictions=(*subject.restrictions, one_observation))
    # Taken one at a time, several observations give a result that depends on their order.
    return serial if not agrees(subject, BASIC) and agrees(subject, BASIC, 0.15) else subject


def _has_half_gain(subject: Subject) -> bool:
    trace = subject.run(FIRST_ALONE, 2)
    return any(
        all(
            gap.excess <= 1
            for gap in gaps(subject, trace, HALF_GAIN + place)
            if gap.aspect == ("update", "covariance")
        )
        for place in inflated(subject.fixed_inflation).values()
    )
