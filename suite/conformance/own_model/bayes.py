"""Bayes' rule on a filter's own members, which is the reference for a particle filter."""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from filterbench.conformance.own_model.runner import Run
from filterbench.conformance.own_model.tracks import Tracks
from filterbench.conformance.probing.outputs import FilterOutputs
from filterbench.models.numerics.arrays import Array
from filterbench.models.numerics.streams import Streams


def bayes_rule(tracks: Tracks, run: Run) -> tuple[Array, Array]:
    """The means and covariances of the filter's forecast members, weighted by the likelihood.

    If it shows no forecast, its last members are carried forward here.
    """
    system, rng, found = tracks.system, np.random.default_rng(0), []
    starts = [run.initial, *run.analyses[:-1]]
    for cycle, (start, y) in enumerate(zip(starts, tracks.observations, strict=True), 1):
        if run.forecasts:
            prior = run.forecasts[cycle - 1]
        else:
            if start is None or start.ensemble is None:
                streams, size = Streams.from_seeds(range(len(y))), len(run.analyses[0].members[0])
                start = FilterOutputs(tracks.law.mean, tracks.law.sample(streams, size))
            prior = replace(start, ensemble=system.forecast(start.members.copy(), rng, cycle))
        logs = np.log(prior.shares) + system.sensor(cycle).log_density(y[:, None], prior.members)
        weights = softmax(logs, axis=-1)
        posterior = FilterOutputs(prior.mean, run.angles.gathered(prior.members, weights), weights)
        found.append((posterior.centre, posterior.covariances["ensemble"]))
    means, covariances = zip(*found, strict=True)
    return np.stack(means), np.stack(covariances)
