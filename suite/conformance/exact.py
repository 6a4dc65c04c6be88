"""The exact answer to a nonlinear probe of one variable, from the grid filter."""

from filterbench.conformance.probes import Probe
from filterbench.conformance.subject import Subject
from filterbench.conformance.traces import Trace
from filterbench.filters.particle.grid import GridFilter


def exact_trace(probe: Probe) -> Trace:
    """The probe must have set `observations`, so that both filters see the same."""
    assert probe.observations is not None
    return Subject(GridFilter, {}).run(probe, 1)
