"""The checks by name, from the simplest problem to the hardest."""

from filterbench.conformance.checks import (
    basics,
    conventions,
    curvature,
    fragility,
    linear,
    localisation,
    nonlinear,
    other_problems,
    particles,
    smoothing,
)
from filterbench.conformance.checks.record import Check

CHECKS: dict[str, Check] = {
    found.name: found
    for module in (
        basics,
        particles,
        linear,
        nonlinear,
        curvature,
        smoothing,
        localisation,
        conventions,
        fragility,
        other_problems,
    )
    for found in vars(module).values()
    if isinstance(found, Check)
}
