"""From a model's table to its dynamics: the model, its noise, its inputs and its angles."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from filterbench.models import MODELS, Linear, Model
from filterbench.models.angles import Angles
from filterbench.models.covariance import Covariance, as_covariance
from filterbench.models.numerics.arrays import Array, read_only
from filterbench.models.parameters import BadKey, at_key
from filterbench.models.timetable import Changing, Instant, Timetable
from filterbench.spec.building.notes import Notes
from filterbench.spec.schema.generated import construct
from filterbench.spec.schema.sections import ModelObject, ModelSection
from filterbench.spec.user_code.exceptions import call_user_function
from filterbench.spec.user_code.loading import load


@dataclass(frozen=True, eq=False)
class Dynamics:
    """All of a `System` but its observations and its initial law."""

    model: Model
    steps: int
    noise: Changing[Covariance]
    noise_each_step: bool
    angles: Angles
    inputs: Changing[Array] | None
    lengths: Array | None
    start_time: float

    @property
    def timetable(self) -> Timetable:
        return Timetable(self.steps * self.model.dt, self.inputs, self.lengths, self.start_time)

    @property
    def first_noise(self) -> Covariance:
        return self.noise.at(self.timetable.start(1))

    @property
    def input_count(self) -> int:
        first = self.timetable.start(1).inputs
        return 0 if first is None else len(first)

    def at_scales(self, scales: Array) -> "Dynamics":
        return replace(self, model=self.model.at_scales(scales, self.angles))


def model_of(section: Any, key: str) -> Model:
    """Build the model that a validated table describes. Errors name the `key`."""
    if not isinstance(section, ModelObject):
        return call_user_function(key, construct, MODELS[section.kind], section, key)
    found = section.object
    if not isinstance(found, Model):
        found = call_user_function(f"{key}.object", at_key(f"{key}.object", load, found))
    if not isinstance(found, Model):
        raise BadKey(f"{key}.object", "gives no filterbench.models.Model; subclass that")
    return found


def dynamics_of(
    section: ModelSection,
    model: Model,
    steps: int,
    key: str,
    notes: Notes,
    lengths: Array | None,
    start_time: float,
) -> Dynamics:
    """Add the table's noise, inputs and angles to a `model` that takes `steps` in a cycle."""
    notes.add(model.remarks)
    last = max(section.angles or [0])
    if last >= model.size:
        raise BadKey(f"{key}.angles", f"{last} is past the state; use 0 to {model.size - 1}")
    if (
        section.names is not None
        and not len(section.names) == len(set(section.names)) == model.size
    ):
        raise BadKey(f"{key}.names", f"give {model.size} different ones, one for each variable")
    inputs = None if section.inputs is None else _inputs(section.inputs, f"{key}.inputs", notes)
    if inputs and isinstance(model, Linear) and np.any(model.input):
        raise BadKey(f"{key}.inputs", "cannot be given together with `input`; keep one")
    noise, each_step = _noise(section, model, steps, key, notes), section.noise_at == "step"
    if lengths is not None and section.noise_rate is None and "dt" not in noise.depends_on:
        noise = _scaled_by_cycle_length(noise, steps * model.dt)
    found = Dynamics(
        model, steps, noise, each_step, Angles(section.angles or ()), inputs, lengths, start_time
    )
    call_user_function(f"{key}.inputs", found.timetable.start, 1)
    call_user_function(f"{key}.noise", lambda: found.first_noise)
    return found


def _noise(
    section: ModelSection, model: Model, steps: int, key: str, notes: Notes
) -> Changing[Covariance]:
    if section.noise_rate is None:
        return notes.changing_covariance(f"{key}.noise", section.noise, model.size)
    if section.noise != 0:
        raise BadKey(f"{key}.noise_rate", "this key and `noise` exclude each other; keep one")
    rate = notes.changing_covariance(f"{key}.noise_rate", section.noise_rate, model.size)
    if not (isinstance(model, Linear) and model.rate is not None):
        return Changing(lambda now: rate.at(now).scaled(now.dt), rate.depends_on | {"dt"})
    if section.noise_at == "step":
        raise BadKey(f"{key}.noise_at", "has no use, as `noise_rate` is exact here; leave it out")

    def exact(now: Instant) -> Covariance:
        current = model.at_instant(now._replace(dt=now.dt / steps))
        return as_covariance(current.accumulated(rate.at(now).matrix, steps), model.size)

    return Changing(exact, rate.depends_on | model.depends_on | {"dt"})


def _scaled_by_cycle_length(
    noise: Changing[Covariance], usual_length: float
) -> Changing[Covariance]:
    return Changing(
        lambda now: noise.at(now).scaled(now.dt / usual_length), noise.depends_on | {"dt"}
    )


def _inputs(given: Any, key: str, notes: Notes) -> Changing[Array]:
    if not (isinstance(given, list) and given and isinstance(given[0], list)):
        found = notes.changing(key, given, _one_row)
        if "inputs" in found.depends_on:
            raise BadKey(key, "its function gives u, so it cannot ask for it; ask for t or cycle")
        return found
    if len({len(row) for row in given}) > 1:
        raise BadKey(key, "its rows differ in length; give each cycle the same number of values")
    rows = read_only(given)

    def row(now: Instant) -> Array:
        if not 1 <= now.cycle <= len(rows):
            raise BadKey(
                key,
                f"has rows for the cycles 1 to {len(rows)}, and cycle {now.cycle} needs one; "
                "add rows, or give a function of t",
            )
        return rows[now.cycle - 1]

    return Changing(row, frozenset({"cycle"}))


def _one_row(value: Any) -> Array:
    row = read_only(np.atleast_1d(value))
    if row.ndim != 1 or not row.size or not np.isfinite(row).all():
        raise ValueError("must be a finite number, or a list of them")
    return row
