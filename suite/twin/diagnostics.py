"""Properties of a setting itself, which claims can name as they name entries."""

import numpy as np

from filterbench.models import Unsuitable, lyapunov_exponents, posterior_bounds
from filterbench.models.derivatives.rounding_warnings import rounding_warnings
from filterbench.spec.building.system import Truth, build
from filterbench.spec.schema.experiment import Setting
from filterbench.spec.schema.sections import AnyDiagnostic, Bound, Lyapunov
from filterbench.twin.outcome import Outcome
from filterbench.twin.seeds import Seeds
from filterbench.twin.series import Curve, TimeBins
from filterbench.twin.truth import initial_means


def diagnostic_names(diagnostic: AnyDiagnostic) -> list[str]:
    """Return the names of the metrics that a diagnostic reports."""
    if isinstance(diagnostic, Bound):
        return ["mse_trace"]
    return ["positive_exponents", *(f"exponent_{i + 1}" for i in range(diagnostic.count))]


def score_diagnostic(
    setting: Setting, name: str, seeds: Seeds, series: tuple[str, ...] = ()
) -> Outcome:
    """Compute a diagnostic on a block of replicates. The arguments are `score_entry`'s."""
    diagnostic, truth = setting.diagnostics[name], build(setting)[1]
    try:
        with np.errstate(all="ignore"), rounding_warnings() as rounding:
            if isinstance(diagnostic, Bound):
                outcome = _bound(diagnostic, setting, truth, seeds)
            else:
                outcome = _lyapunov(diagnostic, truth, seeds)
    except Unsuitable as reason:
        return Outcome.without_scores(seeds.replicates, "failed", str(reason))
    for row in outcome.rows:
        row["note"] = "; ".join(rounding)
    outcome.curves = [curve for curve in outcome.curves if curve["name"] in series]
    return outcome


def _lyapunov(diagnostic: Lyapunov, truth: Truth, seeds: Seeds) -> Outcome:
    if truth.system.dynamics_change:
        raise Unsuitable("Lyapunov exponents need a model that does not change with time")
    rng, centre = seeds.streams("lyapunov"), initial_means(truth, seeds)
    states = centre + truth.spread.sample(rng, (len(centre),))
    exponents = lyapunov_exponents(
        truth.system.transition(1).model,
        states,
        rng,
        diagnostic.count,
        diagnostic.duration,
        diagnostic.interval,
    )
    values = [(exponents > diagnostic.null_band).sum(axis=-1), *exponents.T]
    metrics = dict(zip(diagnostic_names(diagnostic), values, strict=True))
    curve = Curve(1 + np.arange(diagnostic.count), exponents)
    return Outcome.of(seeds.replicates, metrics, {"exponents": curve})


def _bound(diagnostic: Bound, setting: Setting, truth: Truth, seeds: Seeds) -> Outcome:
    if truth.layout and not np.array_equal(truth.layout.carried, np.arange(len(truth.start))):
        raise Unsuitable("the bound is for the truth's whole state, which the filters do not have")
    rng, centre, run = seeds.streams("bound"), initial_means(truth, seeds), setting.run
    states = centre[:, None] + truth.spread.sample(rng, (len(centre), diagnostic.trajectories))
    bounds = posterior_bounds(truth.system, states, rng, diagnostic.noise_at == "cycle")
    total, bins = np.zeros(len(centre)), TimeBins(run.cycles, len(centre))
    for number, bound in zip(range(1, run.cycles + 1), bounds, strict=False):
        trace = bound.trace(axis1=-2, axis2=-1)
        bins.add(np.array([number]), trace[None])
        if number > run.burn_in:
            total += trace
    metrics = {"mse_trace": total / (run.cycles - run.burn_in)}
    return Outcome.of(
        seeds.replicates, metrics, {"mse_trace": bins.means()._replace(summary="mean")}
    )
