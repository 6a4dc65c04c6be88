"""Our standard filter of the same kind as a user's, on equal terms, and remedies to try on it."""

from contextlib import suppress
from typing import Any

from filterbench.conformance.findings import Findings
from filterbench.conformance.probing.subject import Kind, Subject, parameter_values
from filterbench.filters import BUILT_IN
from filterbench.league import ladders
from filterbench.league.entrants import Dial, search_over
from filterbench.models.parameters import BadKey
from filterbench.spec.building.system import system_of
from filterbench.spec.reading.filter_parameters import checked_parameters, declared_parameters
from filterbench.spec.schema.experiment import Entry, Setting
from filterbench.tuning.copies import ASSUMES, with_parameters
from filterbench.tuning.ladders import LadderSearch

PEER = "our-"
"""It begins the name of the standard filter's entry. A remedy's name follows that, after a +."""
REMEDIES = {
    "inflation": "another inflation",
    "localisation": "localisation",
    "rotation": "a random rotation of the members after each analysis",
    "gate": "an outlier gate, with R narrowed to the errors' core,",
    "jitter": "jitter after resampling",
}
_AGREED_NAMES = "inflation", "prior_inflation", "halfwidth", "forgetting", "alpha", "beta", "kappa"
_LOCAL_FORMS = {"etkf": "letkf", "pf": "local-pf"}


def standard_filter(subject: Subject, findings: Findings) -> str:
    """The name of the built-in filter that behaves most like this one."""
    if subject.kind is Kind.DETERMINISTIC:
        ran = {each.check for each in findings.all if each.status != "skipped"}
        return "ukf" if "sigma-points" in ran else "ekf"
    name = {Kind.SQUARE_ROOT: "etkf", Kind.PARTICLE: "pf"}.get(subject.kind, "enkf")
    if subject.half_gain or subject.factory is BUILT_IN["denkf"]:
        name = "denkf"
    may_be_local = subject.localised or "halfwidth" in map(str.lower, subject.values)
    return _LOCAL_FORMS.get(name, name) if may_be_local else name


def on_equal_terms(
    name: str, subject: Subject, own: LadderSearch, setting: Setting
) -> LadderSearch:
    """The standard filter with the size, the Q and the values that the user's filter ended with.

    Where that inflates, localises or jitters in a way of its own, ours has this tuned instead.
    """
    entry, declared = own.best_entry, declared_parameters(BUILT_IN[name])
    values = parameter_values(subject.factory, entry.parameters)
    shared = _shared_values(subject, values, BUILT_IN[name])
    if members := values.get(subject.size_parameter or "", subject.size):
        shared |= {"members": members} if "members" in declared else {}
    active = {key for key, each in subject.widening.items() if values[key] != each.neutral}
    tuned = {key for each in own.ladders for key in each[-1] if not key.startswith(ASSUMES)}
    own_way = {key.lower() for key in active | tuned} - shared.keys()
    dials = []
    if own_way or subject.fixed_inflation != 1 or subject.fixed_jitter:
        dials += [Dial(ladders.INFLATION), Dial(ladders.BANDWIDTH)]
    is_local = subject.localised and system_of(setting).model.geometry() is not None
    if is_local and "halfwidth" not in shared:
        dials.append(Dial(ladders.HALFWIDTH))
    peer = Entry(filter=name, parameters=shared, assumes=entry.assumes, added=True)
    return search_over(peer, [each for each in dials if each.keys <= declared.keys()])


def _shared_values(subject: Subject, values: dict[str, Any], standard: Any) -> dict[str, Any]:
    """Those of the user's values that mean the same to the standard filter, and that it takes."""
    is_built_in = subject.factory in BUILT_IN.values()
    shared: dict[str, Any] = {}
    for key, declared in declared_parameters(subject.factory).items():
        name, value = key.lower(), values.get(key)
        if value is not None and (is_built_in or name in _AGREED_NAMES):
            is_excess = name == "inflation" and declared.default == 0
            with suppress(BadKey):
                shared |= checked_parameters(
                    standard, {name: value + 1 if is_excess else value}, ""
                )
    return shared


def with_remedies(peer: Entry, league: Setting) -> dict[str, Entry]:
    """The standard filter with each remedy that it lacks, at the values that the league tuned."""
    tuned, has = league.entries[peer.filter], peer.parameters
    found, inflation = {}, {}
    if "inflation" in tuned.parameters and not (
        league.forecast_model or "gate" in tuned.parameters
    ):
        # Localisation and rotation change the best inflation, so this is their control too.
        inflation = {"inflation": tuned.parameters["inflation"]}
        found["inflation"] = with_parameters(peer, inflation)
    local = league.entries[_LOCAL_FORMS.get(peer.filter, peer.filter)]
    if "halfwidth" in local.parameters.keys() - has.keys() and not league.forecast_model:
        keys = local.parameters.keys() & {"halfwidth", "inflation", "bandwidth", "patch"}
        changed = peer.model_copy(update={"filter": local.filter})
        found["localisation"] = with_parameters(changed, {k: local.parameters[k] for k in keys})
    if tuned.parameters.get("rotate") and not has.get("rotate"):
        found["rotation"] = with_parameters(peer, inflation | {"rotate": True})
    if "gate" in tuned.parameters.keys() - has.keys():
        gate = {"gate": tuned.parameters["gate"], f"{ASSUMES}r_factor": tuned.assumes.r_factor}
        found["gate"] = with_parameters(peer, gate)
    if tuned.parameters.get("bandwidth") and not has.get("bandwidth"):
        keys = tuned.parameters.keys() & {"bandwidth", "unbiased"}
        found["jitter"] = with_parameters(peer, {key: tuned.parameters[key] for key in keys})
    return found
