"""`filterbench.check`, which chooses between our small problems and the user's own system."""

from pathlib import Path
from typing import Any

from filterbench.conformance.examination import BaseExamination, Examination
from filterbench.conformance.findings import Findings
from filterbench.conformance.probing.quiet import quietly
from filterbench.errors import InputError
from filterbench.spec.reading.filter_parameters import declared_parameters
from filterbench.spec.user_code.loading import load_filter
from filterbench.spec.user_code.programs.adapter import stopping_programs
from filterbench.spec.user_code.references import resolve_reference


@stopping_programs()
def check(filter: Any, /, **parameters: Any) -> Findings:
    """Test a filter on small problems whose answers are known, or on a system that you state.

    For example, `print(filterbench.check(MyFilter, members=40))`.

    Args:
        filter: A class or a function, a built-in name, `file.py:name`, `module:name` or
            `cmd:COMMAND LINE`.
        parameters: They go to the filter. `on` does so only if the filter has a parameter of that
            name. Otherwise it is an experiment, or its path or name, which states the system that
            is written into the filter.
    """
    return examination_of(filter, *split_experiment(filter, parameters)).findings()


def examination_of(filter: Any, parameters: dict[str, Any], on: Any) -> BaseExamination:
    """Load a filter for checking. No check runs yet.

    Args:
        filter: As for `check`.
        parameters: The values of the filter's parameters.
        on: The experiment that states the filter's own system, or None for our small problems.
    """
    if on is None:
        return Examination(filter, parameters)
    from filterbench.conformance.own_model.examination import OwnModelExamination

    return OwnModelExamination(filter, parameters, on)


def split_experiment(filter: Any, arguments: dict[str, Any]) -> tuple[dict[str, Any], Any]:
    """Separate `on` from the keyword arguments of `check`.

    Returns:
        The filter's parameters, and the experiment. That is None if `on` is absent, or if it is
        one of the filter's own parameters.
    """
    if "on" not in arguments:
        return arguments, None
    try:
        with quietly():
            factory = load_filter(resolve_reference(filter, Path.cwd()))
    except ValueError as error:
        raise InputError(f"filter {filter}: {error}") from None
    if "on" in declared_parameters(factory):
        return arguments, None
    return {name: value for name, value in arguments.items() if name != "on"}, arguments["on"]
