"""A filter's localisation, inflation and jitter, and the values that turn them off."""

from collections.abc import Iterator
from contextlib import suppress
from numbers import Integral
from typing import Any

import numpy as np

from filterbench.conformance.classification.measurements import (
    precise_variance_ratio,
    response,
    variance_growth,
)
from filterbench.conformance.classification.particle_measurements import (
    jitter_of,
    resampled_parents,
)
from filterbench.conformance.kalman.agreement import agrees
from filterbench.conformance.kalman.comparison import Comparison
from filterbench.conformance.kalman.reference import HALF_GAIN, inflation_edits
from filterbench.conformance.probing.problems import BASIC, FIRST_OBSERVED, RING, ring_observed_at
from filterbench.conformance.probing.restrictions import ONE_OBSERVATION, ONE_VARIABLE
from filterbench.conformance.probing.subject import Kind, Subject, Widening
from filterbench.conformance.tolerances import (
    COARSE,
    DISCRETISATION,
    DOUBLE_ROUNDING,
    GROSS,
    ROUNDING,
)
from filterbench.conformance.verdicts import RUN_ERRORS, Declined

LARGEST_FIXED_INFLATION = 1.25
"""Of the anomalies. A larger factor that no parameter turns off is taken for a mistake."""
_FAR_BEYOND_THE_RING = 10_000


def with_features(subject: Subject) -> Subject:
    """Find the parameters that localise, inflate or jitter, and turn them off.

    There is no search if the filter declares its neutral values, or declares itself approximate.
    """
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
    """The gain at each point of the ring, relative to the Kalman gain, for one observation."""
    return response(subject, ring_observed_at([0]).replace(on_ring=on_ring)).relative_to_kalman(
        subject
    )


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
    """Detect localisation, and turn it off for the ordinary checks.

    It is off already if the filter reads the probes' positions, which all coincide. Otherwise a
    radius is widened, or else the filter is checked with one variable.
    """
    try:
        if not _is_local(subject.with_own_parameters()):
            return subject
    except Declined:
        return subject
    subject = subject.replace(localised=True)
    if subject.approximate or not _is_local(subject, on_ring=False):
        return subject
    at_site = _gain_shares(subject)[0]
    candidates = subject.free_parameters if may_search else {}
    for name, value in candidates.items():
        wide = subject.with_values(**{name: type(value)(_FAR_BEYOND_THE_RING)})
        with suppress(*RUN_ERRORS):
            # A window that is wider than the ring may count an observation many times.
            is_radius = 1 < value < RING and not _is_local(wide)
            if is_radius and abs(_gain_shares(wide)[0] / at_site - 1) < COARSE:
                return wide
    return subject.replace(simplifications=(ONE_VARIABLE,))


def _widens(plain: Subject, active: Subject) -> bool:
    """Whether `active` leaves more spread, or scales R in the gain, where `plain` does not."""
    usual, wider = variance_growth(plain), variance_growth(active)
    if np.isnan(usual):  # it shows only its mean, which then follows the observations more closely
        (squared_error, moves), (other_squared_error, more_moves) = (
            _error_and_increments(plain),
            _error_and_increments(active),
        )
        return squared_error < other_squared_error / 2 and moves < more_moves
    if usual < 1 - ROUNDING:
        return False
    if wider > usual + ROUNDING / 10:
        return True
    sharp, blunter = precise_variance_ratio(plain), precise_variance_ratio(active)
    if 1 - DISCRETISATION < sharp < (1 - DISCRETISATION) * blunter:
        return True
    if abs(blunter - sharp) < DOUBLE_ROUNDING or blunter < (1 - DISCRETISATION) * sharp:
        return False
    first, second = (
        response(each, FIRST_OBSERVED).relative_to_kalman(each)[0] for each in (plain, active)
    )
    return bool(abs(first - 1) < ROUNDING < abs(second - 1) < 1 and abs(wider - usual) < ROUNDING)


def _error_and_increments(subject: Subject) -> tuple[float, float]:
    """Its squared error from the Kalman filter, and the sum of the squares of its increments."""
    trace = subject.run(BASIC.replace(cycles=4))
    pairs = zip(trace.forecasts, trace.analyses, strict=True)
    moves = sum(float(((after.mean - before.mean) ** 2).sum()) for before, after in pairs)
    return sum(gap.squared_error for gap in Comparison(subject, trace).gaps()), moves


def _values_to_try(value: Any) -> Iterator[Widening]:
    """Pairs of a neutral and an active value to try, for a parameter with this `value`."""
    if isinstance(value, bool):
        yield Widening(not value, value)
        return
    for neutral in (1.0, 0.0):
        if value != neutral:
            yield Widening(neutral, value)
    if value in (0, 1):
        yield from (Widening(value, value + change) for change in (0.5, -0.5))


def _with_widening(subject: Subject, name: str, value: Any) -> Subject:
    for trial in _values_to_try(value):
        plain, active = (subject.with_values(**{name: each}) for each in trial)
        with suppress(*RUN_ERRORS):
            if _widens(plain, active):
                return plain.replace(widening={**subject.widening, name: trial})
    return subject


def _with_declared_widening(subject: Subject, name: str, neutral: Any) -> Subject:
    value = subject.values[name]
    trials = [Widening(neutral, value)]
    if value == neutral:
        trials = [each for each in _values_to_try(value) if each.neutral == neutral] or trials
    for trial in trials:
        with suppress(*RUN_ERRORS):
            if _widens(subject, subject.with_values(**{name: trial.active})):
                return subject.replace(widening={**subject.widening, name: trial})
    return subject


def _with_fixed_inflation(subject: Subject) -> Subject:
    """Detect an inflation that no parameter turns off.

    Unlike a mistake in a weight or in N − 1, it is the same for any size of state or ensemble.
    """
    factor = variance_growth(subject)
    if not 1 + ROUNDING / 10 < factor < LARGEST_FIXED_INFLATION**2:
        return subject
    other = subject.replace(simplifications=(ONE_VARIABLE,)) if not subject.sizes else subject
    other = other.with_size(12) if subject.size_parameter else other
    is_fixed = abs(variance_growth(other) - factor) < ROUNDING / 10
    return subject.replace(fixed_inflation=factor) if is_fixed else subject


def _with_half_gain(subject: Subject) -> Subject:
    if subject.kind is not Kind.SQUARE_ROOT:
        return subject
    comparison = Comparison(subject, subject.run(FIRST_OBSERVED, 2), only="update")
    if not any(
        comparison.gaps(HALF_GAIN + place)[-1].excess <= 1
        for place in inflation_edits(subject.fixed_inflation).values()
    ):
        return subject
    subject = subject.replace(half_gain=True)
    # Taken one at a time, several observations give a result that depends on their order.
    if not agrees(subject, BASIC) and agrees(subject, BASIC, DISCRETISATION):
        return subject.replace(simplifications=(*subject.simplifications, ONE_OBSERVATION))
    return subject


def _with_jitter(subject: Subject, may_search: bool) -> Subject:
    declared = {k: Widening(v, subject.values[k]) for k, v in subject.changes.items()}
    subject = subject.replace(widening=declared)
    if subject.run(FIRST_OBSERVED, 1).forecasts[0].ensemble is None or resampled_parents(
        subject, 8
    ):
        return subject
    candidates = subject.free_parameters if may_search else {}
    for name, value in candidates.items():
        plain = subject.with_values(**{name: type(value)(0)})
        with suppress(*RUN_ERRORS):
            found = resampled_parents(plain, 8)
            # A value that only stops the resampling leaves no copies.
            if found and (np.diff(np.sort(found[0])) == 0).any():
                return plain.replace(widening={name: Widening(plain.changes[name], value)})
    added = np.linalg.eigvalsh(jitter_of(subject).covariances.mean(axis=0)).max()
    return subject.replace(fixed_jitter=min(added, GROSS) if added > COARSE else 0.0)
