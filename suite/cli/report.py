"""`filterbench report`"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from typer import Argument

from filterbench.errors import InputError


@contextmanager
def result_errors() -> Iterator[None]:
    """A result folder that cannot be read or written is bad input."""
    from filterbench.reports.results import ResultsError

    try:
        yield
    except ResultsError as error:
        raise InputError(str(error)) from None


def report(folder: Annotated[Path, Argument(metavar="DIR")] = Path("results")) -> None:
    """Rebuild every report and figure from stored results, without running anything."""
