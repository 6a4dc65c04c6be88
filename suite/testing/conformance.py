"""The conformance checks as pytest cases."""

import warnings
from collections.abc import Callable
from typing import Any

import pytest

from filterbench.conformance.checking import examination_of, split_experiment
from filterbench.conformance.checks import CHECKS
from filterbench.conformance.examination import Examination
from filterbench.conformance.findings import FIRST_OF_ANALYSIS, UNTESTED, Limit


def conformance_tests(filter: Any, /, **parameters: Any) -> Callable[..., None]:
    """A parametrised test function, with the arguments of `filterbench.check`.

    A check that only warns passes, and its message goes to pytest's summary of warnings, unless
    most right filters get it.
    """
    examination = examination_of(filter, *split_experiment(filter, parameters))
    if isinstance(examination, Examination):
        titles, decisive = {name: each.title for name, each in CHECKS.items()}, FIRST_OF_ANALYSIS
    else:
        titles, decisive = examination.titles, examination.decisive

    @pytest.mark.parametrize("check", list(titles))
    def test(check: str) -> None:
        finding = examination.finding(check)
        if finding.status == "failed":
            pytest.fail(f"{titles[check]}\n{finding.message}", pytrace=False)
        if finding.status == "warning" and not isinstance(finding, Limit):
            warnings.warn(f"{check}: {finding.message}", stacklevel=1)
        if finding.status == "skipped":
            if check == decisive and not examination.findings().failed:
                pytest.fail(f"{UNTESTED}\n{finding.message}", pytrace=False)
            pytest.skip(finding.message)

    return test
