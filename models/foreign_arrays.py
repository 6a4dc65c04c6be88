"""The arrays of PyTorch and JAX as NumPy's, without importing either library."""

import sys
from typing import Any

import numpy as np

from filterbench.models.numerics.arrays import Array

_LIBRARY_OF_PACKAGE = {"torch": "torch", "jax": "jax", "jaxlib": "jax"}


def output_array(value: Any, dtype: type | None = float) -> Array:
    """What a filter reports, as an array. Any gradient is dropped, as scores need none."""
    if type(value) is not np.ndarray:
        value = _converted(value, drop_gradients=True)
    return np.asarray(value, dtype=dtype)


def plain_argument(value: Any) -> Any:
    """An argument of `problem`, with NumPy's arrays in place of those of other libraries.

    Raises:
        TypeError: It is traced or carries a gradient, which NumPy would lose.
    """
    return value if type(value) is np.ndarray else _converted(value, drop_gradients=False)


def _converted(value: Any, drop_gradients: bool) -> Any:
    if value is None or isinstance(value, float | int | np.ndarray):
        return value
    if isinstance(value, list | tuple):
        return [_converted(part, drop_gradients) for part in value]
    library = _library_of(value)
    if library is None:
        return value
    if drop_gradients:
        return _values(value, library)
    if library == "torch" and _carries_gradient(value):
        raise _needs_wrapper(library)
    try:
        return _values(value, library)
    except (TypeError, RuntimeError) as error:  # as under `jit` or `vmap`, it has no values
        raise _needs_wrapper(library) from error


def _library_of(value: Any) -> str | None:
    packages = (kind.__module__.partition(".")[0] for kind in type(value).__mro__)
    return next(filter(None, map(_LIBRARY_OF_PACKAGE.get, packages)), None)


def _values(array: Any, library: str) -> Array:
    """Floats are widened, since NumPy has no bfloat16 and differences need the precision."""
    if library == "torch":
        tensor = array.detach().cpu()
        return (tensor.double() if tensor.is_floating_point() else tensor).numpy()
    values = np.asarray(array)
    return values.astype(float) if values.dtype.kind in "fV" else values


def _carries_gradient(tensor: Any) -> bool:
    torch = sys.modules["torch"]
    if tensor.requires_grad and torch.is_grad_enabled():
        return True
    return torch.autograd.forward_ad.unpack_dual(tensor).tangent is not None


def _needs_wrapper(library: str) -> TypeError:
    return TypeError(
        f"`problem` computes in NumPy, and got a {library} array that is traced or carries a "
        f"gradient; use the `step` and `observe` of filterbench.autodiff.{library}."
        "differentiable(problem), or pass plain values"
    )
