"""Declining a problem for a filter that declares `sizes = (n, p)`."""

from filterbench.models.system import System
from filterbench.models.unsuitable import Unsuitable


def require_sizes(sizes: tuple[int, int], system: System) -> None:
    for sensor in system.network.sensors:
        if sensor.noise.size and (system.model.size, sensor.noise.size) != sizes:
            raise Unsuitable(
                f"it takes only n = {sizes[0]} and p = {sizes[1]}, as its `sizes` say, and this "
                f"problem has n = {system.model.size} and p = {sensor.noise.size}"
            )


def require_all_or_none(sizes: tuple[int, int], cycle: int, observed: int) -> None:
    """`observed` is the number of values that the cycle has."""
    if observed not in (0, sizes[1]):
        raise Unsuitable(
            f"it takes only p = {sizes[1]} values at once, as its `sizes` say, and in cycle "
            f"{cycle} some are missing"
        )
