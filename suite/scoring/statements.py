"""Counting verdicts: each of a paper's statements once, however many claims test it."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from filterbench.spec.schema.claims import ROLE_BY_ORIGIN

IN_PART = "in part"


class Statement(NamedTuple):
    """One thing that a paper says, and the rows of claims.csv that test it."""

    name: str
    claims: list[Mapping[Any, Any]]

    @property
    def verdict(self) -> str:
        """A claim that fails is never hidden by another that is inconclusive or skipped."""
        found = {claim["verdict"] for claim in self.claims}
        if "error" in found:
            return "error"
        if "not reproduced" in found:
            return IN_PART if "reproduced" in found else "not reproduced"
        return next((each for each in ("skipped", "inconclusive") if each in found), "reproduced")


def with_roles(claims: pd.DataFrame) -> pd.DataFrame:
    """Add the columns `role` and `statement`, with their defaults, to claims that lack them."""
    roles = pd.Series(
        [ROLE_BY_ORIGIN.get(each, "check") for each in claims["origin"]], claims.index, str
    )
    defaults = {"role": roles, "statement": pd.Series("", claims.index, str)}
    return claims.assign(**{name: each for name, each in defaults.items() if name not in claims})


def statements(claims: Iterable[Mapping[Any, Any]]) -> list[Statement]:
    """From the rows of claims.csv for one paper. Only what its authors claim is a statement."""
    found: dict[str, list[Mapping[Any, Any]]] = {}
    for claim in claims:
        if claim["role"] == "paper":
            name = claim["statement"] or f"{claim['experiment']}: {claim['claim']}"
            found.setdefault(name, []).append(claim)
    return [Statement(*pair) for pair in found.items()]
