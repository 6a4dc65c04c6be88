"""The default suite at fresh seeds. At least 19 runs in 20 must be wholly as expected.

Claims that accept every verdict are left out, as they can raise no alarm. So are the figures and
the entries that no other claim names: no score depends on those.
"""

import argparse
import sys
from typing import get_args

from filterbench.execution.session import Options
from filterbench.running import execute, prepare
from filterbench.spec.reading.guests import select_entries
from filterbench.spec.schema.claims import Verdict
from filterbench.spec.schema.experiment import Experiment

FIRST_SEED = 5000  # lower seeds have served to choose replicate counts


def only_claims(experiment: Experiment) -> Experiment:
    claims = {
        name: claim
        for name, claim in experiment.claims.items()
        if set(claim.expected_verdicts) != set(get_args(Verdict))
    }
    named = [name for claim in claims.values() for name in claim.entries]
    [kept] = select_entries([experiment.model_copy(update={"claims": claims})], named)
    settings = dict(kept.settings)
    for name, setting in settings.items():
        if not setting.metrics.add:  # then no claim needs the sampled metrics
            rarely = setting.metrics.model_copy(update={"every": setting.run.cycles})
            settings[name] = setting.model_copy(update={"metrics": rarely})
    return kept.model_copy(update={"settings": settings, "figures": {}})


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiments", nargs="*")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    experiments = [only_claims(each) for each in prepare(options.experiments) if each.claims]
    clean = 0
    for seed in range(options.first_seed, options.first_seed + options.runs):
        results = execute(experiments, Options(seed, options.jobs))
        clean += results.ok
        state = "as expected" if results.ok else "NOT as expected"
        print(f"seed {seed}: {len(results.claims)} claims, {state}, {results.run['seconds']:.0f} s")
        for claim in results.unexpected.itertuples():
            measured = f"{claim.measured:.4g} ({claim.low:.4g} to {claim.high:.4g})"
            print(
                f"  {claim.experiment} {claim.claim}: {claim.verdict}; {measured}, {claim.target}"
            )
        sys.stdout.flush()
    print(f"{clean} of {options.runs} runs wholly as expected")
    return int(clean < 0.95 * options.runs)


if __name__ == "__main__":
    sys.exit(main())
