"""The conformance checks as pytest cases."""

import warnings
from collections.abc import Callable
from typing import Any

import pytest

from filterbench.conformance.checking import examination_of, split_experiment
from filterbench.conformance.findings import UNTESTED, Limit


def conformance_tests(filter: Any, /, **parameters: Any) -> Callable[..., None]:
    """A parametrised test function, with a case for each check of `filterbench.check`.

    A check that only warns passes, and its message goes to pytest's summary of warnings, unless
    most right filters get it.

    Args:
        filter: A class or a function, a built-in name, `file.py:name` or `module:name`.
        parameters: The filter's parameters, and any experiment `on`, as for `filterbench.check`.

    Returns:
        The test. Bind it to a name that begins with `test_`.
    """
    examination = examination_of(filter, *split_experiment(filter, parameters))

    @pytest.mark.parametrize("check", list(examination.titles))
    def test(check: str) -> None:
        finding = examination.finding(check)
        if finding.status == "failed":
            pytest.fail(f"{examination.titles[check]}\n{finding.message}", pytrace=False)
        if finding.status == "warning" and not isinstance(finding, Limit):
            warnings.warn(f"{check}: {finding.message}", stacklevel=1)
        if finding.status == "skipped":
            if check == examination.decisive and not examination.findings().failed:
                pytest.fail(f"{UNTESTED}\n{finding.message}", pytrace=False)
            pytest.skip(finding.message)

    return test
