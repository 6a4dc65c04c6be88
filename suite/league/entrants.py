"""Which filters enter the league, and which of their parameters are fixed or tuned.

The rules go by the names of a filter's parameters, so a new filter needs no line here.
"""

from typing import Any

from filterbench.filters import BUILT_IN
from filterbench.spec.building.system import system_of
from filterbench.spec.reading.filter_parameters import declared_parameters
from filterbench.spec.schema.experiment import Entry, Setting
from filterbench.spec.user_code.shapes import has_smoothing
from filterbench.tuning.ladders import Ladder, LadderSearch, ladder

MAX_TUNED_PARAMETERS = 2
# These suit one problem only, assimilate nothing, or are a second name for `eakf`.
NOT_GENERAL = {"chf", "achf", "layer-pef", "layer-apef", "grid", "free-run", "ensrf"}

_INFLATIONS = 0.5, 0.9, 1.0, 1.01, 1.02, 1.035, 1.05, 1.07, 1.1, 1.15, 1.2, 1.3, 1.4, 1.6, 2.0, 3.0
INFLATION = ladder("inflation", *_INFLATIONS)
HALFWIDTH = ladder("halfwidth", 1.0, 1.5, 2.0, 3.0, 5.0, 7.0, 10.0, 15.0, 25.0)
SCALE = ladder("scale", 0.001, 0.002, 0.005, 0.01, 0.02, 0.035, 0.05, 0.1, 0.2, 0.35, 0.5, 1.0, 2.0)
ALPHA = ladder("alpha", 0.1, 0.3, 0.6, 1.0, 1.5, 2.0)
AMPLITUDE = ladder("amplitude", 0.03, 0.1, 0.2, 0.3, 0.5, 0.7, 1.0, 1.5, 2.5, 4.0, 7.0, 15.0, 50.0)
BANDWIDTH = ladder("bandwidth", 0.0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 1.0, 1.3, 1.6, 2.0)
THRESHOLD = ladder("threshold", 0.1, 0.2, 0.35, 0.5, 0.7, 1.0)

# The parameters that a filter has, but that the league leaves at their defaults.
_LEFT_AT_DEFAULT: dict[str, set[str]] = {
    "enkf": {"rotate"},
    "seik": {"rotate"},
    "second-order": {"rotate"},
    "pef": {"averaged"},
    "apef": {"averaged"},
}


def general_filters() -> list[str]:
    """The names of the built-in filters that enter the league."""
    filters = [name for name, kind in BUILT_IN.items() if not has_smoothing(kind)]
    return [name for name in filters if name not in NOT_GENERAL]


def league_search(name: str, setting: Setting) -> LadderSearch:
    """The search for a built-in filter, at the size that the setting's budget allows."""
    model, budget = system_of(setting).model, setting.run.budget
    assert budget
    declared = declared_parameters(BUILT_IN[name]).keys() - _LEFT_AT_DEFAULT.get(name, set())
    fixed: dict[str, Any] = {
        "members": budget,
        "directions": min(model.size, budget - 1),
        "vectors": min(model.size, budget - {"pef": 1, "apef": 3}.get(name, 0)),
        "rotate": True,  # without it, a deterministic ensemble grows outliers
        "scheme": "stable",
        "unbiased": True,
        "averaged": 50,
    }
    ladders: list[Ladder] = [INFLATION, SCALE, ALPHA, AMPLITUDE, BANDWIDTH, THRESHOLD]
    if model.geometry() is not None:
        ladders.append(HALFWIDTH)
        # Patches keep a large ensemble's local analyses affordable.
        fixed["patch"] = 4 if budget > 20 and model.size > 20 else 1
    if budget <= 2 * model.size:
        ladders.append(ladder("rank", *(budget * sixths // 6 for sixths in range(1, 6))))
    if {"iterations", "members"} <= declared:  # every iteration runs each member again
        del fixed["members"]
        ladders.append([{"iterations": k, "members": budget // (k + 1)} for k in (1, 2, 3, 5)])
    parameters = {key: value for key, value in fixed.items() if key in declared}
    ladders = [each for each in ladders if each[0].keys() <= declared]
    return LadderSearch(Entry(filter=name, parameters=parameters), ladders[:MAX_TUNED_PARAMETERS])
