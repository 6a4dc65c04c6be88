"""`filterbench check`"""

from typing import Annotated

import typer

from filterbench.cli import options


def check(
    filter: Annotated[str, typer.Argument(help="file.py:Class, module:Class or a built-in name.")],
    parameters: options.Parameters = None,
) -> None:
    """Test a filter on small problems whose answers are known. Warnings do not fail it."""
    from filterbench.conformance import examination

    found = examination.check(filter, **options.values(parameters, "--param"))
    print(found)
    raise typer.Exit(0 if found.ok else 1)
