"""A filter's localisation, inflation and jitter, and the values that turn them off."""

from collections.abc import Iterator
from contextlib import suppress
from numbers import Integral
from typing import Any

import numpy as np

from filterbench.conformance.agreement import agrees
from filterbench.conformance.gaps import Comparison
from filterbench.conformance.measures import (
    growth,
    jitter_of,
    resampled_parents,
    response,
    sharp_growth,
)
from filterbench.conformance.probes import BASIC, FIRST_ALONE, RING, ring_observed_at
from filterbench.conformance.reference import HALF_GAIN, inflated
from filterbench.conformance.restrictions import ONE_OBSERVATION, ONE_VARIABLE
from filterbench.conformance.subject import Kind, Subject, Widening
from filterbench.conformance.tolerances import (
    COARSE,
    DISCRETISATION,
    DOUBLE_ROUNDING,
    GROSS,
    ROUNDING,
)
from filterbench.conformance.verdicts import Declined
from filterbench.twin.blocks import FilterFailure

LARGEST_FIXED_INFLATION = 1.25
"""Of the anomalies. A larger factor that no parameter turns off is taken for a mistake."""
_FAR_BEYOND_THE_RING = 10_000
# A filter may refuse, or break on, a value that was only tried.
_BAD_VALUE = (Declined, FilterFailure, np.linalg.LinAlgError)


def with_features(subject: Subject) -> Subject:
    """Declared neutral values are taken as they are. An approximate filter is left as it is."""
    may_search = subject.declared.neutral is None and not subject.approximate
    if subject.kind is Kind.PARTICLE:
        return _with_jitter(subject, may_search)
    subject = _with_localisation(subject, may_search)
    if may_search:
        for name, value in subject.free_parameters.items():
            if not isinstance(value, Integral) or value in (0, 1):
                subject = _with_widening(subject, name, value)
    for name, neutral in (subject.declared.neutral or {}).items():
        subject = _with_declared_widening(subject, name, neutral)
    return subject if subject.approximate else _with_half_gain(_with_fixed_inflation(subject))


def _gain_shares(subject: Subject, on_ring: bool = True) -> Any:
    return response(subject, ring_observed_at([0]).but(on_ring=on_ring)).over_kalman(subject)


def _is_local(subject: Subject, on_ring: bool = True) -> bool:
    """Whether the gain fades steadily with distance, or is zero at several points."""
    shares = _gain_shares(subject, on_ring)
    if not np.abs(shares).max() > 0:
        return False
    shares = shares / np.abs(shares).max()
    outwards = shares[: RING // 2 + 1]
    fades = np.diff(outwards).max() < ROUNDING / 100 and outwards[-1] < 1 - ROUNDING
    is_symmetric = np.allclose(shares[1:], shares[:0:-1], atol=ROUNDING)
    return bool((fades and is_symmetric) or (np.abs(shares) < ROUNDING).sum() > RING / 10)


def _with_localisation(subject: Subject, may_search: bool) -> Subject:
    """The ordinary checks need it off: by the probes' positions, by a parameter, or by n = 1."""
    try:
        if not _is_local(subject.as_given()):
            return subject
    except Declined:
        return subject
    subject = subject.but(localised=True)
    if subject.approximate or not _is_local(subject, on_ring=False):
        return subject
    at_site = _gain_shares(subject)[0]
    for name, value in subject.free_parameters.items() if may_search else ():
        wide = subject.with_values(**{name: type(value)(_FAR_BEYOND_THE_RING)})
        with suppress(*_BAD_VALUE):
            # A window that is wider than the ring may count an observation many times.
            is_radius = 1 < value < RING and not _is_local(wide)
            if is_radius and abs(_gain_shares(wide)[0] / at_site - 1) < COARSE:
                return wide
    return subject.but(simplifications=(ONE_VARIABLE,))


def _widens(plain: Subject, active: Subject) -> bool:
    """Whether `active` leaves more spread, or scales R in the gain, where `plain` does not."""
    usual, wider = growth(plain), growth(active)
    if np.isnan(usual):  # it shows only its mean, which then follows the observations more closely
        (misfit, moves), (more_misfit, more_moves) = _by_means(plain), _by_means(active)
        return misfit < more_misfit / 2 and moves < more_moves
    if usual < 1 - ROUNDING:
        return False
    if wider > usual + ROUNDING / 10:
        return True
    sharp, blunter = sharp_growth(plain), sharp_growth(active)
    if 1 - DISCRETISATION < sharp < (1 - DISCRETISATION) * blunter:
        return True
    if abs(blunter - sharp) < DOUBLE_ROUNDING or blunter < (1 - DISCRETISATION) * sharp:
        return False
    first, second = (response(each, FIRST_ALONE).over_kalman(each)[0] for each in (plain, active))
    return bool(abs(first - 1) < ROUNDING < abs(second - 1) < 1 and abs(wider - usual) < ROUNDING)


def _by_means(subject: Subject) -> tuple[float, float]:
    """Its misfit to the Kalman filter, and the sum of the squares of its increments."""
    trace = subject.run(BASIC.but(cycles=4))
    pairs = zip(trace.forecasts, trace.analyses, strict=True)
    moves = sum(float(((after.mean - before.mean) ** 2).sum()) for before, after in pairs)
    return sum(gap.misfit for gap in Comparison(subject, trace).gaps()), moves


def _trials(value: Any) -> Iterator[Widening]:
    """A value that may be neutral is tried against others, so that its feature is checked too."""
    if isinstance(value, bool):
        yield Widening(not value, value)
        return
    for neutral in (1.0, 0.0):
        if value != neutral:
            yield Widening(neutral, value)
    if value in (0, 1):
        yield from (Widening(value, value + change) for change in (0.5, -0.5))


def _with_widening(subject: Subject, name: str, value: Any) -> Subject:
    for trial in _trials(value):
        plain, active = (subject.with_values(**{name: each}) for each in trial)
        with suppress(*_BAD_VALUE):
            if _widens(plain, active):
                return plain.but(widening={**subject.widening, name: trial})
    return subject


def _with_declared_widening(subject: Subject, name: str, neutral: Any) -> Subject:
    value = subject.values[name]
    trials = (
        [each for each in _trials(value) if each.neutral == neutral] if value == neutral else []
    )
    for trial in trials or [Widening(neutral, value)]:
        with suppress(*_BAD_VALUE):
            if _widens(subject, subject.with_values(**{name: trial.active})):
                return subject.but(widening={**subject.widening, name: trial})
    return subject


def _with_fixed_inflation(subject: Subject) -> Subject:
    """Unlike a slip in a weight or in N − 1, it is the same for any size of state or ensemble."""
    factor = growth(subject)
    if not 1 + ROUNDING / 10 < factor < LARGEST_FIXED_INFLATION**2:
        return subject
    other = subject.but(simplifications=(ONE_VARIABLE,)) if not subject.sizes else subject
    other = other.sized(12) if subject.size_parameter else other
    is_fixed = abs(growth(other) - factor) < ROUNDING / 10
    return subject.but(fixed_inflation=factor) if is_fixed else subject


def _with_half_gain(subject: Subject) -> Subject:
    if subject.kind is not Kind.SQUARE_ROOT:
        return subject
    comparison = Comparison(subject, subject.run(FIRST_ALONE, 2), only="update")
    if not any(
        comparison.gaps(HALF_GAIN + place)[-1].excess <= 1
        for place in inflated(subject.fixed_inflation).values()
    ):
        return subject
    subject = subject.but(half_gain=True)
    # Taken one at a time, several observations give a result that depends on their order.
    if not agrees(subject, BASIC) and agrees(subject, BASIC, DISCRETISATION):
        return subject.but(simplifications=(*subject.simplifications, ONE_OBSERVATION))
    return subject


def _with_jitter(subject: Subject, may_search: bool) -> Subject:
    declared = {k: Widening(v, subject.values[k]) for k, v in subject.changes.items()}
    subject = subject.but(widening=declared)
    if subject.run(FIRST_ALONE, 1).forecasts[0].ensemble is None or resampled_parents(subject, 8):
        return subject
    for name, value in subject.free_parameters.items() if may_search else ():
        plain = subject.with_values(**{name: type(value)(0)})
        with suppress(*_BAD_VALUE):
            found = resampled_parents(plain, 8)
            # A value that only stops the resampling leaves no copies.
            if found and (np.diff(np.sort(found[0])) == 0).any():
                return plain.but(widening={name: Widening(plain.changes[name], value)})
    added = np.linalg.eigvalsh(jitter_of(subject).covariances.mean(axis=0)).max()
    return subject.but(fixed_jitter=min(added, GROSS) if added > COARSE else 0.0)
