"""Reading a program's lines: its reply to `hello`, and the state that ends other commands."""

import codecs
import keyword
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic_core import from_json

from filterbench.errors import suggest
from filterbench.spec.user_code.programs.arrays import numbers, rows, square, vector
from filterbench.spec.user_code.programs.faults import BadMessage

VERSION = 1
TRAITS = ("family", "sizes", "size_parameter", "neutral", "accuracy", "ddof", "independent_draws")
OUTPUTS = ("mean", "ensemble", "weights", "covariance", "covariance_root", "diagnostics")
# JavaScript and MATLAB write 1.0 as 1, which would make `tune` try whole numbers only.
_REAL_PARAMETERS = {"inflation", "prior_inflation", "halfwidth", "forgetting"}
_REAL_PARAMETERS |= {"alpha", "beta", "kappa"}
_DIVERGED = 'reply "diverged": true if the estimate is not finite'


def parse(line: bytes) -> dict[str, Any]:
    """The JSON object on a line. Raises BadMessage."""
    try:
        message = from_json(line.removeprefix(codecs.BOM_UTF8), allow_inf_nan=False)
    except ValueError as error:
        if line.lstrip().startswith(b"{"):
            if re.search(rb"(?i)[\[,:]\s*-?(nan|inf)", line):
                raise BadMessage(f"sent NaN or infinity, which JSON lacks; {_DIVERGED}") from None
            raise BadMessage(f"sent invalid JSON ({error}); a message is one whole line") from None
        message = None
    if not isinstance(message, dict):
        raise BadMessage(
            "wrote a line that is no JSON object; send banners and logs to stderr, not stdout"
        )
    return message


@dataclass(frozen=True)
class Hello:
    """What a program says of itself."""

    parameters: dict[str, Any]
    """With their defaults."""
    traits: dict[str, Any]

    @classmethod
    def of(cls, reply: dict[str, Any]) -> "Hello":
        if reply.get("protocol") != VERSION:
            raise BadMessage(f'must reply to hello with "protocol": {VERSION}, the only version')
        require_known_keys(reply, ["protocol", "parameters", *TRAITS])
        parameters = reply.get("parameters") or {}
        if not isinstance(parameters, dict):
            raise BadMessage('must give `parameters` with their defaults, as in {"members": 20}')
        for name, default in parameters.items():
            if not name.isidentifier() or keyword.iskeyword(name) or name in ("problem", "rng"):
                raise BadMessage(f"has a parameter {name!r:.40}; rename it to a free Python name")
            if name in _REAL_PARAMETERS and type(default) is int:
                parameters[name] = float(default)
        if reply.get("ddof", 1) not in (0, 1):
            raise BadMessage("must give `ddof` as 0 or 1")
        return cls(parameters, {name: reply[name] for name in TRAITS if name in reply})


def read_state(reply: dict[str, Any], size: int) -> dict[str, Any]:
    """The filter's outputs by name, as arrays. A diverged filter has only a mean of NaN."""
    require_known_keys(reply, [*OUTPUTS, "diverged"])
    if reply.get("diverged") is True:
        return {"mean": np.full(size, np.nan)}
    if "mean" not in reply:
        raise BadMessage("sent no `mean`; every reply to new, predict and update has one")
    state: dict[str, Any] = {"mean": vector(reply["mean"], "mean", size)}
    for name, read in (("ensemble", rows), ("covariance_root", rows), ("covariance", square)):
        if name in reply:
            state[name] = read(reply[name], name, size)
    if "weights" in reply:
        if "ensemble" not in state:
            raise BadMessage("sent `weights` without an `ensemble`")
        state["weights"] = vector(reply["weights"], "weights", len(state["ensemble"]))
    for name, values in state.items():
        if not np.isfinite(values).all():
            raise BadMessage(f"sent null, which stands for NaN, in `{name}`; {_DIVERGED}")
    if "diagnostics" in reply:
        if not isinstance(reply["diagnostics"], dict):
            raise BadMessage("must give `diagnostics` as an object of numbers or vectors")
        state["diagnostics"] = {key: numbers(v, key) for key, v in reply["diagnostics"].items()}
    return state


def require_known_keys(reply: dict[str, Any], known: Collection[str]) -> None:
    for key in reply:
        if key not in known:
            raise BadMessage(f"sent the unknown key {key!r:.40}; {suggest(key, known)}")
