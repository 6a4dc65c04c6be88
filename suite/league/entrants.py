"""Which filters enter the league, and which of their parameters are fixed or tuned.

The rules go by a filter's base class and the names of its parameters, so most new filters need no
line here.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from filterbench.filters import BUILT_IN, EnsembleFilter
from filterbench.league import ladders
from filterbench.models.observations.laws import Gaussian
from filterbench.models.system import System
from filterbench.spec.building.system import system_of
from filterbench.spec.reading.filter_parameters import declared_parameters
from filterbench.spec.schema.experiment import Entry, Setting
from filterbench.spec.user_code.shapes import has_smoothing
from filterbench.tuning.copies import ASSUMES
from filterbench.tuning.ladders import Ladder, LadderSearch, ladder

# These suit one problem only, assimilate nothing, or are another entrant under a second name.
NOT_GENERAL = {"chf", "achf", "layer-pef", "layer-apef", "grid", "free-run", "ensrf"}
# The score filter depends on the units, and a budget of model runs does not see what it costs.
NOT_GENERAL |= {"ensf"}
MOST_MEMBERS = 100
"""Of an ensemble Kalman filter. It has converged by then, and its analysis may cost N³."""

# The parameters that a filter has, but that the league leaves at their defaults.
_LEFT_AT_DEFAULT: dict[str, set[str]] = {
    "enkf": {"rotate", "adaptive"},
    "seik": {"rotate", "adaptive"},
    "second-order": {"rotate", "adaptive"},
    "pef": {"averaged", "rate"},
    "naf": {"rate"},
    "apef": {"averaged"},
    "pf": {"resampling"},
    "sir": {"resampling"},
}


class Dial(NamedTuple):
    """A ladder, and the value at which it waits while others are searched."""

    ladder: Ladder
    start: Any = None

    @property
    def rung(self) -> int:
        return [next(iter(rung.values()), None) for rung in self.ladder].index(self.start)

    @property
    def keys(self) -> set[str]:
        return set(self.ladder[-1])


def general_filters() -> list[str]:
    """The names of the built-in filters that enter the league."""
    filters = [name for name, kind in BUILT_IN.items() if not has_smoothing(kind)]
    return [name for name in filters if name not in NOT_GENERAL]


def league_search(name: str, setting: Setting) -> LadderSearch:
    """The search for a built-in filter, at the size that the setting's budget allows."""
    system, budget, kind = system_of(setting), setting.run.budget, BUILT_IN[name]
    assert budget
    declared = declared_parameters(kind).keys() - _LEFT_AT_DEFAULT.get(name, set())
    size, is_ensemble = system.model.size, issubclass(kind, EnsembleFilter)
    members = min(budget, MOST_MEMBERS) if is_ensemble else budget
    fixed: dict[str, Any] = {
        "members": members,
        "directions": min(size, budget - 1),
        "scheme": "stable",
        "unbiased": True,
    }
    if system.model.geometry() is not None:
        # Patches keep a large ensemble's local analyses affordable.
        fixed["patch"] = 4 if budget > 20 and size > 20 else 1
    dials = list(_dials(declared, setting, system, members))
    if "vectors" in declared:  # samples that are taken offline cost nothing in a cycle
        most = min(size, {"pef": budget - 1, "apef": budget - 3}.get(name, size))
        counts = sorted({math.ceil(most * share) for share in (0.25, 0.4, 0.55, 0.75, 1)})
        dials.append(Dial(ladder("vectors", *counts), most))
    if {"iterations", "members"} <= declared:  # every iteration runs each member again
        del fixed["members"]
        rungs = [
            {"iterations": k, "members": min(budget // (k + 1), members)} for k in (1, 2, 3, 5)
        ]
        dials = [Dial(rungs, 2), *(each for each in dials if each.ladder is not ladders.Q_ADDED)]
    elif "iterations" in declared and "gate" in declared and not _observes_linearly(system):
        dials.append(Dial(ladders.RELINEARISATIONS, 1))
    reads_noise = not declared.isdisjoint({"members", "gate"})
    dials = [
        each
        for each in dials
        if each.keys <= declared or (reads_noise and min(each.keys).startswith(ASSUMES))
    ]
    parameters = {key: value for key, value in fixed.items() if key in declared}
    return search_over(Entry(filter=name, parameters=parameters), dials)


def search_over(entry: Entry, dials: list[Dial], **options: Any) -> LadderSearch:
    starts = [each.rung for each in dials[2:]]
    return LadderSearch(entry, [each.ladder for each in dials], starts=starts, **options)


def assumed_noise(setting: Setting) -> Dial:
    """Q is scaled, or if there is none, added."""
    if system_of(setting).noise.is_zero:
        return Dial(ladders.Q_ADDED)
    return Dial(ladders.Q_FACTOR, 1.0)


def _dials(declared: set[str], setting: Setting, system: System, members: int) -> Iterator[Dial]:
    """All that might be tuned, with what matters most for this problem first."""
    has_outliers = not isinstance(system.network.sensors[0].law, Gaussian)
    has_model_error, has_weights = bool(setting.forecast_model), "bandwidth" in declared
    yield Dial(ladders.SCALE)
    yield from (Dial(ladders.AMPLITUDE), Dial(ladders.OFFLINE_SAMPLES), Dial(ladders.RATE, 0.1))
    if has_model_error:
        yield Dial(ladders.MODES)
        yield assumed_noise(setting)
    if has_outliers and not has_weights:
        yield from (Dial(ladders.R_FACTOR), Dial(ladders.GATE))
    yield Dial(ladders.BANDWIDTH, 0.3)
    if "factors" not in declared or not has_model_error:
        yield Dial(ladders.INFLATION, 1.0)
    if system.model.geometry() is not None:
        yield Dial(ladders.HALFWIDTH, 5.0)
    if members <= 2 * system.model.size:
        ranks = [members * sixths // 6 for sixths in range(1, 6)]
        yield Dial(ladder("rank", *ranks), ranks[2])
    yield Dial(ladders.HYBRID, 0.3)
    is_perfect = system.noise.is_zero and not has_model_error
    if is_perfect:  # few particles then recover from a collapse only by widening R
        yield Dial(ladders.ADAPTIVE)
    if has_weights and not has_model_error:  # noise and jitter both part the copies
        yield assumed_noise(setting)
    yield Dial(ladders.THRESHOLD, 0.5)
    if not is_perfect:
        yield Dial(ladders.ADAPTIVE)
    yield Dial(ladders.RESAMPLING, "transport")
    yield Dial(ladders.ROTATE, True)
    yield Dial(ladders.ALPHA, 1.0)
    if not (has_model_error or has_weights):
        yield assumed_noise(setting)
        yield Dial(ladders.MODES, [1.0, 3.0])
    yield Dial(ladders.SWITCHING, 0.05)
    if has_weights or not (has_outliers or _observes_linearly(system)):
        yield Dial(ladders.R_FACTOR, 1.0)


def _observes_linearly(system: System) -> bool:
    return all(sensor.operator.is_linear for sensor in system.network.sensors)
