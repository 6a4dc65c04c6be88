"""The checks by name, from the simplest problem to the hardest."""

from filterbench.conformance.checks import (
    angles,
    basics,
    bounds,
    ensembles,
    inflation,
    invariance,
    jitter,
    linear,
    localisation,
    nonlinear,
    particles,
    robustness,
    sigma_points,
    smoothing,
)
from filterbench.conformance.checks.definition import Check

CHECKS: dict[str, Check] = {
    found.name: found
    for module in (
        basics,
        particles,
        jitter,
        linear,
        ensembles,
        bounds,
        nonlinear,
        sigma_points,
        smoothing,
        localisation,
        inflation,
        invariance,
        robustness,
        angles,
    )
    for found in vars(module).values()
    if isinstance(found, Check)
}
