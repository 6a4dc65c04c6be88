"""Our experiments and conformance checks as pytest cases, for any repository."""

from filterbench.testing.acceptance import acceptance_tests
from filterbench.testing.conformance import conformance_tests

__all__ = ["acceptance_tests", "conformance_tests"]
