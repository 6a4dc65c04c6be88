"""Properties of a setting itself, which claims can name as they name entries."""

import numpy as np

from filterbench.models import Unsuitable, lyapunov_exponents, posterior_bounds
from filterbench.spec.building import World, build_world
from filterbench.spec.experiment import Setting
from filterbench.spec.sections import AnyDiagnostic, Bound, Lyapunov
from filterbench.twin.outcome import Outcome
from filterbench.twin.seeds import Seeds
from filterbench.twin.series import Curve, TimeBins
from filterbench.twin.truth import centres


def diagnostic_names(diagnostic: AnyDiagnostic) -> list[str]:
    if isinstance(diagnostic, Bound):
        return ["mse_trace"]
    return ["positive_exponents", *(f"exponent_{i + 1}" for i in range(diagnostic.count))]


def score_diagnostic(
    setting: Setting, name: str, seeds: Seeds, series: tuple[str, ...] = ()
) -> Outcome:
    diagnostic, world = setting.diagnostics[name], build_world(setting.setup)
    try:
        with np.errstate(all="ignore"):
            if isinstance(diagnostic, Bound):
                outcome = _bound(diagnostic, setting, world, seeds)
            else:
                outcome = _lyapunov(diagnostic, world, seeds)
    except Unsuitable as reason:
        return Outcome.without_scores(seeds.replicates, "failed", str(reason))
    outcome.curves = [curve for curve in outcome.curves if curve["name"] in series]
    return outcome


def _lyapunov(diagnostic: Lyapunov, world: World, seeds: Seeds) -> Outcome:
    rng, centre = seeds.streams("lyapunov"), centres(world, seeds)
    states = centre + world.truth_noise.sample(rng, (len(centre),))
    exponents = lyapunov_exponents(
        world.true.model, states, rng, diagnostic.count, diagnostic.duration, diagnostic.interval
    )
    values = [(exponents > diagnostic.null_band).sum(axis=-1), *exponents.T]
    metrics = dict(zip(diagnostic_names(diagnostic), values, strict=True))
    curve = Curve(1 + np.arange(diagnostic.count), exponents)
    return Outcome.of(seeds.replicates, metrics, {"exponents": curve})


def _bound(diagnostic: Bound, setting: Setting, world: World, seeds: Seeds) -> Outcome:
    rng, centre, run = seeds.streams("bound"), centres(world, seeds), setting.run
    states = centre[:, None] + world.truth_noise.sample(rng, (len(centre), diagnostic.trajectories))
    bounds = posterior_bounds(world.true, states, rng, diagnostic.noise_at_observation)
    total, bins = np.zeros(len(centre)), TimeBins(run.cycles, len(centre))
    for number, bound in zip(range(1, run.cycles + 1), bounds, strict=False):
        trace = bound.trace(axis1=-2, axis2=-1)
        bins.add(np.array([number]), trace[None])
        total += trace * (number > run.burn_in)
    metrics = {"mse_trace": total / (run.cycles - run.burn_in)}
    return Outcome.of(seeds.replicates, metrics, {"mse_trace": bins.means()})
