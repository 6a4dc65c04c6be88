"""Submitted estimates, with their shapes checked, and the filter that replays them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from filterbench.errors import InputError, suggest
from filterbench.models.foreign_arrays import output_array
from filterbench.models.numerics.arrays import Array
from filterbench.models.problem import Problem
from filterbench.scoring.views import SUBMITTED

_KEYS = ("mean", "std", "covariance", "ensemble", "weights", "digest")
_ROUNDING = 1e-4  # of a correlation, which single precision keeps


@dataclass(frozen=True, eq=False)
class Estimates:
    source: str
    """The file, or other words for messages."""
    arrays: dict[str, Array]
    """Each begins with the axes (replicates, cycles)."""
    digest: str | None

    @classmethod
    def of(
        cls, source: str, given: Mapping[str, Any], shape: tuple[int, ...], burn_in: int
    ) -> "Estimates":
        """Check the arrays against the `shape` (replicates, cycles, n) of the set's truths."""
        if {"members", "ensemble"} <= given.keys():
            raise InputError(f"{source}: has both `members` and `ensemble`; keep one")
        given = {"ensemble" if key == "members" else key: value for key, value in given.items()}
        if "variance" in given:
            raise InputError(f"{source}: has `variance`; give its square root, as `std`")
        for key in given:
            if key not in _KEYS:
                raise InputError(
                    f"{source}: has the unknown array {key!r:.40}; {suggest(key, _KEYS)}"
                )
        if "mean" not in given:
            raise InputError(f"{source}: has no `mean`; save it by numpy.savez(FILE, mean=...)")
        if len(spreads := [key for key in ("std", "covariance", "ensemble") if key in given]) > 1:
            raise InputError(f"{source}: has both `{spreads[0]}` and `{spreads[1]}`; keep one")
        if "weights" in given and "ensemble" not in given:
            raise InputError(f"{source}: has `weights` without an `ensemble`")
        arrays = {k: _numbers(source, k, v) for k, v in given.items() if k != "digest"}
        *runs, size = shape
        ensemble = arrays.get("ensemble", np.empty(0))
        members = ensemble.shape[2] if ensemble.ndim > 2 else 2
        wanted = {"mean": shape, "std": shape, "covariance": (*shape, size)}
        wanted |= {"ensemble": (*runs, members, size), "weights": (*runs, members)}
        arrays = {k: _in_shape(source, k, v, wanted[k], burn_in) for k, v in arrays.items()}
        _require_a_distribution(source, arrays)
        digest = "".join(map(str, np.ravel(given["digest"]))) if "digest" in given else None
        return cls(source, arrays, digest)

    def as_filter(self, replicates: range) -> type["Replay"]:
        """A batched filter for these replicates."""
        rows = {k: v[replicates.start : replicates.stop] for k, v in self.arrays.items()}
        return type(SUBMITTED, (Replay,), {"arrays": rows})


class Replay:
    """Shows stored estimates, a cycle at a time."""

    arrays: ClassVar[Mapping[str, Array]]
    batched, shows_forecast, ran_elsewhere = True, False, True

    def __init__(self, problem: Problem, rng: Any) -> None:
        self._problem, self.mean = problem, problem.initial_mean

    @classmethod
    def largest_array(cls, size: int, parameters: Mapping[str, Any]) -> int:
        return size**2 if "std" in cls.arrays else max(a[0, 0].size for a in cls.arrays.values())

    def predict(self) -> None:
        for name, values in self.arrays.items():
            now = np.array(values[:, self._problem.cycle - 1], dtype=float)
            if name == "std":
                name, now = "covariance_root", now[..., None] * np.eye(now.shape[-1])
            setattr(self, name, now)

    def update(self, observation: Array) -> None:
        pass


def _numbers(source: str, name: str, value: Any) -> Array:
    try:
        array = output_array(value, dtype=None)
    except ValueError:
        raise InputError(f"{source}: the rows of `{name}` differ in length") from None
    if array.dtype.kind not in "fiu":
        raise InputError(f"{source}: `{name}` holds {array.dtype}; give real numbers")
    return array


def _in_shape(source: str, name: str, array: Array, shape: tuple[int, ...], burn_in: int) -> Array:
    found = array.shape
    if found + (1,) * (len(shape) - len(found)) == shape:  # MATLAB drops last axes of length 1
        return array.reshape(shape)
    differing = [
        axis for axis, pair in enumerate(zip(found, shape, strict=False)) if len(set(pair)) > 1
    ]
    cause = "Are these estimates for another set?"
    if len(found) != len(shape):
        cause = "Give all the replicates in one array, with an axis for each of those."
    elif sorted(found) == sorted(shape):
        cause = "Its axes are in another order, so transpose it."
    elif differing == [1] and found[1] == shape[1] + 1:
        cause = "It has one cycle too many. If the first is the initial state, leave that out."
    elif differing == [1] and found[1] == shape[1] - 1:
        cause = "It is one cycle short. The first row is the analysis of the first observation."
    elif differing == [1] and found[1] == shape[1] - burn_in:
        cause = "It lacks the burn-in. Give every cycle, and we leave those out of the scores."
    elif differing == [2] and name != "ensemble":
        cause = "Give each of the filters' variables, and then any parameters that they estimate."
    elif name == "ensemble" and differing == [3] and found[2] == shape[3]:
        cause = "Its last two axes are swapped."
    axes = {"covariance": "n, n", "ensemble": "members, n", "weights": "members"}.get(name, "n")
    raise InputError(
        f"{source}: `{name}` has the shape {found}, and this set needs (replicates, cycles, "
        f"{axes}) = {shape}. {cause}"
    )


@np.errstate(all="ignore")
def _require_a_distribution(source: str, arrays: Mapping[str, Array]) -> None:
    """Only a run whose mean is not finite, which counts as diverged, may have any other numbers."""
    for replicate in np.flatnonzero(np.isfinite(arrays["mean"]).all(axis=(1, 2))):
        for name in arrays.keys() - {"mean"}:
            values = arrays[name][replicate]
            faults = {"is not finite": ~np.isfinite(values)}
            if name in ("std", "weights"):
                faults["is negative"] = values < 0
            if name == "weights":
                faults["is all zero"] = ~values.any(axis=1)
            if name == "ensemble":
                faults["needs two members or more"] = np.full(len(values), values.shape[1] < 2)
            if name == "covariance" and np.isfinite(values).all():
                faults |= _covariance_faults(values.astype(float))
            for fault, mask in faults.items():
                if mask.any():
                    place = f"replicate {replicate}, cycle {np.argwhere(mask)[0, 0] + 1}"
                    raise InputError(
                        f"{source}: `{name}` {fault} in {place}; mend that, or leave the array out"
                    )


def _covariance_faults(matrices: Array) -> dict[str, Array]:
    spreads = np.sqrt(np.abs(matrices.diagonal(axis1=1, axis2=2)))
    spreads = np.where(spreads > 0, spreads, 1.0)
    correlations = matrices / spreads[:, None] / spreads[..., None]
    return {
        "is not symmetric": np.abs(correlations - correlations.mT) > _ROUNDING,
        "has a negative eigenvalue": np.linalg.eigvalsh(correlations) < -_ROUNDING,
    }
