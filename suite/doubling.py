"""Running as many replicates as the claims need, by doubling the entries of those still open.

Each claim goes through its own looks, and reads only the first replicates of its entries. So its
verdict depends neither on the other claims nor on the order in which the workers finish.
"""

from collections.abc import Iterable

import pandas as pd

from filterbench.execution.session import PartName, Progress, Session
from filterbench.results.claim_rows import decides, looks_of
from filterbench.results.gathering import runs_of
from filterbench.scoring.sequential import Look

ClaimName = tuple[str, str]
"""An experiment's name, and that of one of its claims."""


class Doubling:
    """Asks a session for replicates until its claims are decided, or have had their last look."""

    def __init__(self, session: Session, progress: Progress | None = None) -> None:
        self.session, self._progress = session, progress
        self._started: set[ClaimName] = set()
        self._open: dict[ClaimName, list[Look]] = {}  # the looks that each has left
        self._tables: dict[tuple[PartName, int | None], pd.DataFrame] = {}

    def start(self, claims: Iterable[ClaimName], parts: Iterable[PartName] = ()) -> None:
        """Set the workers on the first look at each claim, and on the first stage of `parts`."""
        fresh = [claim for claim in claims if claim not in self._started]
        self._started.update(fresh)
        for experiment, name in fresh:
            self._open[experiment, name] = looks_of(self.session.experiments[experiment], name)
        self.session.request(
            [*((part, None) for part in parts), *self._needs(fresh)], self._progress
        )

    def finish(self, claims: Iterable[ClaimName]) -> None:
        """Wait for these claims. Meanwhile, the others that were started go on too."""
        wanted = set(claims)
        self.start(sorted(wanted))
        while wanted & self._open.keys():
            ready = [claim for claim in self._open if self._can_look(claim)]
            if not ready:
                self.session.wait(self._progress)
            for claim in ready:
                self._look(claim)
            self.session.request(self._needs(ready), self._progress)

    def _needs(self, claims: Iterable[ClaimName]) -> list[tuple[PartName, int | None]]:
        """The parts that the next looks at the open claims read, each with its count."""
        return [
            ((experiment, entry), self._open[experiment, name][0].replicates)
            for experiment, name in claims
            if (experiment, name) in self._open
            for entry in self.session.experiments[experiment].claims[name].entries
        ]

    def _can_look(self, claim: ClaimName) -> bool:
        return all(self.session.has(part, count) for part, count in self._needs([claim]))

    def _look(self, claim: ClaimName) -> None:
        look, *later = self._open[claim]
        if later:
            runs = {part[1]: self._runs(part, count) for part, count in self._needs([claim])}
            if not decides(self.session.experiments[claim[0]], claim[1], runs, look):
                self._open[claim] = later
                return
        del self._open[claim]

    def _runs(self, part: PartName, count: int | None) -> pd.DataFrame:
        if (part, count) not in self._tables:
            experiment, outcomes = self.session.experiments[part[0]], self.session.outcomes
            self._tables[part, count] = runs_of(experiment, part[1], outcomes(part, count))
        return self._tables[part, count]
