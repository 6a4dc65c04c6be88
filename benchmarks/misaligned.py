"""How often `score` objects to right estimates, and how often it names a planted mistake."""

import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

import filterbench
from filterbench.datasets.alignment import doubt_about
from filterbench.filters import BUILT_IN
from filterbench.models import Problem, Streams
from filterbench.running import prepare
from filterbench.spec.building.system import build
from filterbench.twin.recording import Recording

PROBLEMS = "mild", "sparse", "strong", "bimodal", "outliers", "tracking", "manoeuvre"
FILTERS = "ekf", "eakf", "pf", "3dvar"
SIZE = {"replicates": 16, "cycles": 90}


def estimates(system, entry, runs):
    problem = Problem(system, system.initial.centred_on(runs.initial_mean))
    rng = Streams.from_seeds(range(len(runs.truth)))
    running, means = BUILT_IN[entry.filter](problem, rng, **entry.parameters), []
    for observation in runs.observations.swapaxes(0, 1):
        problem.begin_cycle()
        running.predict()
        running.update(observation)
        means.append(running.mean.copy())
    return np.stack(means, axis=1)


@np.errstate(all="ignore")
def main() -> None:
    counts: Counter[tuple[str, str]] = Counter()
    for name in PROBLEMS:
        [experiment] = prepare([f"league-{name}"], only=[f"large/{each}" for each in FILTERS])
        setting, sets = experiment.settings["large"], []
        system, truth = build(setting)
        for seed in (0, 1):
            with tempfile.TemporaryDirectory() as out:
                digest = filterbench.export(
                    f"league-{name}", out, setting="large", seed=seed, **SIZE
                )
                sets.append(Recording(Path(out), digest).read())
        for entry in setting.entries.values():
            mean, other = (estimates(system, entry, runs) for runs in sets)
            late = np.concatenate([sets[0].initial_mean[:, None], mean[:, :-1]], axis=1)
            early = np.concatenate([mean[:, 1:], mean[:, -1:]], axis=1)
            cases = {"right": mean, "previous": late, "next": early, "another set": other}
            for case, given in cases.items():
                doubt = doubt_about(given, sets[0], system, truth.layout is None, False)
                result = "warned" if doubt else "accepted"
                if doubt and doubt.is_mistake:
                    result = "named" if case in doubt.text else "refused for another cause"
                counts[case, result] += 1
                if result != ("accepted" if case == "right" else "named"):
                    print(name, entry.filter, case, result)
    for (case, result), count in sorted(counts.items()):
        print(f"{case}: {count} {result}")


if __name__ == "__main__":
    main()
