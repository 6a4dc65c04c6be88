"""The conformance checks as pytest cases."""

from collections.abc import Callable
from typing import Any

import pytest

from filterbench.conformance.checks import CHECKS
from filterbench.conformance.findings import run_check, subject_of


def conformance_tests(filter: Any, /, **parameters: Any) -> Callable[..., None]:
    """A parametrised test function, with the arguments of `filterbench.check`."""
    subject = subject_of(filter, parameters)

    @pytest.mark.parametrize("check", list(CHECKS))
    def test(check: str) -> None:
        finding = run_check(check, subject)
        if finding.status == "skipped":
            pytest.skip(finding.message)
        if finding.status == "failed":
            pytest.fail(f"{CHECKS[check].__doc__}\n  {finding.message}", pytrace=False)

    return test
