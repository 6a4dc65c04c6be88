"""Bounds that no approximation can break, at the user's own parameters.

They are taken for one variable, where neglected correlations, tapers and low ranks do not matter.
"""

import numpy as np

from filterbench.conformance.checks.definition import check
from filterbench.conformance.checks.requirements import require_analysis
from filterbench.conformance.classification.measurements import response, variance_growth
from filterbench.conformance.kalman.agreement import run_finite
from filterbench.conformance.probing.problems import ONE, SCALAR
from filterbench.conformance.probing.restrictions import NO_NOISE
from filterbench.conformance.probing.subject import Subject
from filterbench.conformance.tolerances import COARSE, DISCRETISATION, ROUNDING
from filterbench.conformance.verdicts import Caution, Wrong, require

_EVEN = SCALAR.replace(P0=4 * ONE, Q=0 * ONE, sensors=((ONE, 4 * ONE),))
# A covariance that is blended from P₀ and from the forecast shows its faults where these differ.
_SHRINKING = _EVEN.replace("a forecast far narrower than the start", F=0.3 * ONE, P0=200 * ONE)
_GROWING = _EVEN.replace("a forecast far wider than the start", F=8 * ONE, P0=0.25 * ONE)


@check("kalman-filter")
def gain_bound(subject: Subject) -> None:
    """The analysis lies between the forecast and a direct observation."""
    require_analysis(subject)
    subject = subject.with_own_parameters()
    for probe in (_EVEN, _SHRINKING, _GROWING):
        run_finite(subject, probe, 1)
        shares = response(subject, probe, None).shares
        if subject.is_off(shares - shares.mean().clip(0, 1), slack=COARSE):
            raise Wrong(
                "the gain on a direct observation is not between 0 and 1",
                f"with {probe.feature or 'P = R'}, the mean moves by {shares.mean():.3g} of the "
                "innovation",
            )


@check("kalman-filter")
def variance_bound(subject: Subject) -> None:
    """It claims no less variance than the optimal filter would, and no more than its forecast."""
    require_analysis(subject)
    subject = subject.with_own_parameters()
    # A robust filter narrows more than the Kalman filter at a small innovation, not at a large one.
    traces = [run_finite(subject, _EVEN.replace(innovation_size=size)) for size in (1.5, 3.0)]
    require(traces[0].analyses[0].covariance is not None, "it reports no uncertainty")
    prior, noise = np.nan_to_num(traces[0].forecasts[0].variances[:, 0], nan=4.0), 4.0
    least = prior * noise / (prior + noise)
    found = max((trace.analyses[0].variances[:, 0] for trace in traces), key=np.mean)
    if found.mean() < least.mean() and subject.is_off(found / least - 1, slack=DISCRETISATION):
        raise Wrong(
            "the analysis claims less variance than any gain can give",
            f"with a forecast variance of {prior.mean():.3g} and R = {noise:g} it claims "
            f"{found.mean():.3g}, and the least is {least.mean():.3g}",
        )
    narrowest = min(trace.analyses[0].variances[:, 0].mean() for trace in traces)
    if narrowest > (1 + DISCRETISATION) * prior.mean() * max(variance_growth(subject), 1):
        raise Wrong(
            "an observation widens the variance, and by more than one that says nothing",
            f"with R = {noise:g} it goes from {prior.mean():.3g} to {narrowest:.3g}",
        )
    if subject.has_gain and subject.shows_forecast and NO_NOISE not in subject.restrictions:
        _require_model_noise(subject)


def _require_model_noise(subject: Subject) -> None:
    """Of a filter whose forecast variance follows its analyses, unlike a static one."""
    walk = _EVEN.replace(F=-ONE, Q=4 * ONE, cycles=2)
    usual, sharp = (run_finite(subject, walk.replace(sensors=((ONE, r * ONE),))) for r in (16, 2))
    before, found = usual.analyses[0].variances[:, 0], usual.forecasts[1].variances[:, 0]
    is_static = abs(found.mean() / sharp.forecasts[1].variances[:, 0].mean() - 1) < COARSE
    least = before + walk.Q[0, 0]
    if is_static or found.mean() >= least.mean():
        return
    if subject.is_off(found / least - 1, slack=DISCRETISATION):
        fades = variance_growth(subject) > 1 + ROUNDING  # a fading memory may stand in for Q
        verdict = Caution if fades else Wrong
        raise verdict(
            "the forecast claims less variance than the model noise leaves",
            f"with F = −1 and Q = 4 it takes its variance from {before.mean():.3g} to "
            f"{found.mean():.3g}",
        )
