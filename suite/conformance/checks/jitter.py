"""The noise that a particle filter adds to its copies after resampling."""

import numpy as np

from filterbench.conformance.checks.definition import check
from filterbench.conformance.checks.requirements import require_particles
from filterbench.conformance.classification.particle_measurements import (
    Jitter,
    jitter_of,
    parents_of,
)
from filterbench.conformance.kalman.agreement import run_finite
from filterbench.conformance.probing.problems import UNEVEN_WEIGHTS
from filterbench.conformance.probing.subject import Subject
from filterbench.conformance.tolerances import COARSE, DISCRETISATION, STANDARD_ERRORS
from filterbench.conformance.verdicts import Caution, Wrong, require
from filterbench.models.numerics.arrays import Array


@check("resampling")
def jitter(subject: Subject) -> None:
    """Each copy gets a draw of its own, scaled like the particles or alike in all directions."""
    require_particles(subject)
    subject = subject.with_own_parameters()
    trace = run_finite(
        subject.with_size(50) if subject.size_parameter else subject, UNEVEN_WEIGHTS, 4
    )
    before, after = (shown.members for shown in trace.forecasts)
    require(parents_of(after[:, :50], before) is None, "it adds none")
    moved = [row for row in after[0, :50] if parents_of(row[None, None], before[:1]) is None]
    if len(np.unique(moved, axis=0)) < (1 - DISCRETISATION) * len(moved):
        raise Wrong(
            "the copies of a particle share one jitter; draw one for each, after resampling",
            "without model noise, they have moved but are still identical",
        )
    require(not subject.approximate and subject.generator != "fixed", "its size cannot be judged")
    found, rescaled = jitter_of(subject), jitter_of(subject, units=10.0)
    noise = max(_noise_of(each.covariances).max() for each in (found, rescaled))
    # A jitter is either in proportion to the particles, or of a fixed size and so soon negligible.
    gaps = rescaled.size - found.size, rescaled.size - found.size / 10**2
    if np.abs(gaps).min() > noise + DISCRETISATION / 2 * abs(found.size):
        raise Wrong(
            "the jitter neither scales with the particles' spread nor has a fixed size",
            f"it adds {found.size:.3g} of the variance, but {rescaled.size:.3g} in units ten "
            "times smaller",
        )
    if (np.abs(found.shifts.mean(axis=0)) > _noise_of(found.shifts)).any():
        shift = np.abs(found.shifts.mean(axis=0)).max()
        raise Wrong("resampling with jitter moves the mean", f"by {shift:.2g} of the spread")
    if found.size < -_noise_of(found.covariances.diagonal(0, 1, 2).mean(axis=1)):
        evidence = f"it takes away {-found.size:.3g} of the variance"
        raise Wrong("resampling shrinks the particles by more than the jitter gives back", evidence)
    if subject.size_parameter and found.size > noise:
        _require_fading(subject, found)
    _require_shape(found, noise)


def _noise_of(values: Array) -> Array:
    """How far chance may move the average of `values` (replicates, ...).

    They are measured from the same particles, so they have no bias of 1/N.
    """
    return COARSE + STANDARD_ERRORS * values.std(axis=0, ddof=1) / np.sqrt(len(values))


def _require_fading(subject: Subject, found: Jitter) -> None:
    fewer = jitter_of(subject.with_size(30))
    if fewer.size + _noise_of(fewer.covariances).max() < (1 - DISCRETISATION) * found.size:
        raise Wrong(
            "the jitter grows with the number of particles",
            f"with 30 it adds {fewer.size:.2g} of the variance, and with {subject.working_size} "
            f"it adds {found.size:.2g}",
        )


def _require_shape(found: Jitter, noise: float) -> None:
    added, root = found.covariances.mean(axis=0), found.root
    whitener, identity = np.linalg.inv(root), np.eye(len(root))
    independent = whitener @ ((root @ added @ root.T) * identity) @ whitener.T
    misses = [np.abs(added - shape).max() for shape in (found.size * identity, independent)]
    least, most = np.linalg.eigvalsh(added)[[0, -1]]
    if min(misses) > noise + DISCRETISATION / 2 * abs(found.size):
        raise Wrong(
            "the jitter has neither the shape of the particles nor independent components",
            f"it widens them by {most:.2g} of their variance in one direction and by {least:.2g} "
            "in another",
        )
    if found.size > 1 + noise:
        raise Caution(
            "the jitter is wider than the particles",
            f"it adds {found.size:.2g} times their variance",
        )
