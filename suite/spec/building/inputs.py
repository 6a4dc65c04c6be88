"""Where the inputs u go: to the functions that ask for them, and to the state through B."""

from dataclasses import replace
from typing import Any

import numpy as np

from filterbench.models.dynamics.augmented import Augmented
from filterbench.models.dynamics.linear import Linear
from filterbench.models.dynamics.model import Model
from filterbench.models.observations.sensors import Network
from filterbench.models.parameters import BadKey
from filterbench.spec.building.dynamics import Dynamics

_MAX_CLAUSES = 4


def without_implied_control(dynamics: Dynamics, network: Network) -> Dynamics:
    """Set B = 0 in a linear model without `control`, if one of the user's functions reads u."""
    model = dynamics.model
    if not (isinstance(model, Linear) and dynamics.inputs):
        return dynamics
    if model.control is None and _input_readers(dynamics, network):
        nothing = np.zeros((model.size, dynamics.input_count))
        return replace(dynamics, model=model.with_control(nothing))
    return dynamics


def input_notes(true: tuple[Dynamics, Network], told: tuple[Dynamics, Network]) -> list[str]:
    """Where each input goes, for the truth and for the filters. Raises BadKey if none is read."""
    of_truth, of_filters = _destinations(*true), _destinations(*told)
    if not (of_truth or of_filters):
        return []
    if not (any(of_truth) or any(of_filters)) and not isinstance(true[0].model, Linear):
        raise BadKey("model.inputs", "nothing reads them; give a function an argument `u`")
    if of_truth == of_filters:
        return [f"the input {_describe_destinations(of_truth)}"]
    return [
        f"in [{table}], "
        + (f"the input {_describe_destinations(found)}" if found else "there are no inputs")
        for table, found in (("model", of_truth), ("forecast_model", of_filters))
    ]


def _destinations(dynamics: Dynamics, network: Network) -> list[list[str]]:
    """For each input, in words, all that it reaches."""
    if not dynamics.inputs:
        return []
    model = _without_parameters(dynamics.model)
    found = [_input_readers(dynamics, network) for _ in range(dynamics.input_count)]
    if isinstance(model, Linear):
        for column, places in enumerate(found):
            if model.control is None:
                places.insert(0, f"variable {column} of the state (B = I, without `control`)")
            elif callable(model.control) or np.asarray(model.control)[:, column].any():
                places.insert(0, "the state through `control`")
    return found


def _describe_destinations(found: list[list[str]]) -> str:
    """Inputs that go to the same places share a clause."""
    groups: dict[str, list[str]] = {}
    for column, places in enumerate(found):
        where = f"to {' and to '.join(places)}" if places else "nowhere"
        if len(places) == 1:
            where = f"only {where}"
        groups.setdefault(where, []).append(f"u[{column}]")
    clauses = [
        f"{', '.join(names)} {'goes' if len(names) == 1 else 'go'} {where}"
        for where, names in groups.items()
    ]
    more = f", and so on for all {len(found)}" if len(clauses) > _MAX_CLAUSES else ""
    return ", and ".join(clauses[:_MAX_CLAUSES]) + more


def _without_parameters(model: Model) -> Model:
    return model.base if isinstance(model, Augmented) else model


def _input_readers(dynamics: Dynamics, network: Network) -> list[str]:
    parts: list[tuple[str, Any]] = [
        ("the model's function", dynamics.model),
        ("the model noise", dynamics.noise),
    ]
    for sensor in network.sensors:
        parts += [
            ("the observation function", sensor.operator),
            ("the law of the observations", sensor.law),
            ("the variance of the observations", sensor.noise_of),
        ]
    reading = [name for name, part in parts if part and "inputs" in part.depends_on]
    return list(dict.fromkeys(reading))
