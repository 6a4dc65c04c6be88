"""The conformance checks as pytest cases."""

import warnings
from collections.abc import Callable
from typing import Any

import pytest

from filterbench.conformance.checks import CHECKS
from filterbench.conformance.examination import Examination
from filterbench.conformance.findings import FIRST_OF_ANALYSIS, UNTESTED


def conformance_tests(filter: Any, /, **parameters: Any) -> Callable[..., None]:
    """A parametrised test function, with the arguments of `filterbench.check`.

    A check that only warns passes, and its message goes to pytest's summary of warnings.
    """
    examination = Examination(filter, parameters)

    @pytest.mark.parametrize("check", list(CHECKS))
    def test(check: str) -> None:
        finding = examination.finding(check)
        if finding.status == "failed":
            pytest.fail(f"{CHECKS[check].title}\n{finding.message}", pytrace=False)
        if finding.status == "warning":
            warnings.warn(f"{check}: {finding.message}", stacklevel=1)
        if finding.status == "skipped":
            if check == FIRST_OF_ANALYSIS and not examination.findings().failed:
                pytest.fail(f"{UNTESTED}\n{finding.message}", pytrace=False)
            pytest.skip(finding.message)

    return test
