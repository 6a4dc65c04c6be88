"""The numbers of replicates at which a run looks at its claims, doubling up to `max_replicates`."""

from filterbench.spec.schema.claims import Claim
from filterbench.spec.schema.experiment import Experiment

FIRST_LOOK_AT_A_MEAN = 128
"""No interval of a mean allows for lost runs that its sample lacks, and fewer often lack them."""


def doubling(first: int, last: int, statistic: str) -> list[int]:
    """The counts at which a `statistic` is judged: `first`, twice as many and so on, and `last`."""
    least = FIRST_LOOK_AT_A_MEAN if statistic == "mean" else 1
    counts, count = [], first
    while count < last:
        if count >= least:
            counts.append(count)
        count *= 2
    return [*counts, last]


def looks_at(experiment: Experiment, claim: Claim) -> list[int]:
    """The counts at which a claim is judged, until one decides it.

    The list is empty if none of its entries has more replicates to run. The claim is then judged
    once, on all that they have.
    """
    runs, diagnostics = [], []
    for setting_name, own in map(experiment.locate, claim.entries):
        setting = experiment.settings[setting_name]
        if own in setting.entries:
            runs.append(setting.run)
        elif claim.pairs_diagnostics:
            diagnostics.append(setting.diagnostics[own].replicates)
    if all(run.replicates == run.most_replicates for run in runs):
        return []
    last = min([*(run.most_replicates for run in runs), *diagnostics])
    last = min(last, claim.max_replicates or last)
    return doubling(min(run.replicates for run in runs), last, claim.statistic)


def stages_of(experiment: Experiment, name: str) -> list[int]:
    """The counts at which the entry or diagnostic with this full `name` may stop, in order."""
    setting_name, own = experiment.locate(name)
    setting = experiment.settings[setting_name]
    if own in setting.diagnostics:
        return [setting.diagnostics[own].replicates]
    first = setting.run.replicates
    claims = [claim for claim in experiment.claims.values() if name in claim.entries]
    looks = {count for claim in claims for count in looks_at(experiment, claim)}
    return [first, *sorted(count for count in looks if count > first)]
