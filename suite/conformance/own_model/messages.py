"""Messages that name the part of the model that disagrees, and its entries."""

from dataclasses import dataclass

import numpy as np

from filterbench.conformance.own_model.comparison import TrackComparison
from filterbench.conformance.own_model.extended_kalman import Variant
from filterbench.conformance.own_model.fitting import Entry, Fit
from filterbench.conformance.own_model.tracks import Tracks
from filterbench.conformance.tolerances import COARSE, ROUNDING
from filterbench.conformance.verdicts import Wrong, format_pair
from filterbench.models.numerics.arrays import Array

PARTS = {
    "P": "the initial covariance",
    "f": "the model",
    "F": "the model's Jacobian",
    "Q": "the model noise Q",
    "h": "the observation function",
    "H": "the observation's Jacobian",
    "R": "the observation noise R",
}
INFLATIONS = {
    "inflation_before_noise": "before it adds Q",
    "inflation_of_forecast": "after the forecast",
    "inflation_before_analysis": "before the analysis",
    "inflation_of_analysis": "after the analysis",
}
_MOST_LISTED = 6


@dataclass(frozen=True, eq=False)
class Entries:
    """Some entries of a term. Its `own` and `right` values have leading axes (cycles, tracks)."""

    term: str
    entries: tuple[Entry, ...]
    own: Array
    right: Array
    tracks: Tracks
    cycles: Array | None = None
    """Their numbers, unless all are there."""
    is_rough: bool = False

    def objection(self) -> Wrong:
        where = ", ".join(map(self._label, self.entries))
        if len(self.entries) > _MOST_LISTED:
            where = f"{len(self.entries)} entries"
        evidence = self.values()
        if self.term == "H":
            rows = [entry[0] for entry in self.entries]
            own, right = self.own[..., rows, :], self.right[..., rows, :]
            if np.abs(own + right).max() < COARSE * np.abs(right).max():
                evidence += ".\nWhole rows have the wrong sign, as a reversed innovation gives too"
        return Wrong(f"{PARTS[self.term]} disagrees with the file in {where}", evidence)

    def values(self) -> str:
        """A line for each entry, with both values where they differ most on the first track."""
        return ".\n".join(map(self._line, self.entries[:_MOST_LISTED]))

    def _line(self, entry: Entry) -> str:
        own, right = (np.moveaxis(each[:, 0], 0, -1)[entry] for each in (self.own, self.right))
        gaps = np.abs(own - right)
        worst = int(np.argmax(gaps >= (1 - ROUNDING) * gaps.max()))
        found = 0.0 if abs(own[worst]) < ROUNDING * gaps.max() else own[worst]
        shown, stated = format_pair(found, right[worst])
        shown = f"about {found:.2g}" if self.is_rough else shown
        cycle = worst + 1 if self.cycles is None else self.cycles[worst]
        what = self._label(entry) + self._meaning(entry)
        return f"In cycle {cycle}, {what} acts as {shown}, and the file gives {stated}"

    def _label(self, entry: Entry) -> str:
        if self.term not in ("h", "H", "R"):
            return f"{self.term}{list(entry)}"
        row, sensor = self.tracks.quantities[entry[0]]
        rest = [self.tracks.quantities[entry[1]][0]] if self.term == "R" else entry[1:]
        return f"{self.term}{[row, *rest]}{sensor}"

    def _meaning(self, entry: Entry) -> str:
        names = [name.strip("`") for name in self.tracks.names]
        if self.term == "F":
            return f" = ∂{names[entry[0]]}/∂{names[entry[1]]}"
        if self.term == "H":
            return f" = ∂h[{self.tracks.quantities[entry[0]][0]}]/∂{names[entry[1]]}"
        return ""


def verdict_from_fits(fits: list[Fit], comparison: TrackComparison, tracks: Tracks) -> Wrong:
    """It names what all the fits have in common: some entries, one term, or several terms."""
    terms = list(dict.fromkeys(fit.change.term for fit in fits))
    symptom = comparison.symptom(tracks.names)
    if len(terms) > 1:
        parts = f"{', '.join(PARTS[term] for term in terms[:-1])} or {PARTS[terms[-1]]}"
        return Wrong(f"{parts} disagrees with the file; the tracks cannot tell which", symptom)
    term, best = terms[0], min(fits, key=lambda fit: fit.rms_error)
    if len({fit.change.entries for fit in fits}) > 1:
        return Wrong(f"{PARTS[term]} disagrees with the file", symptom)
    own, right = (getattr(each.terms, term) for each in (best.changed, comparison))
    is_rough = not best.changed.without_curvature().agrees or comparison.draws is not None
    return Entries(term, best.change.entries, own, right, tracks, None, is_rough).objection()


def variant_in_words(variant: Variant) -> list[str]:
    found = [
        f"it multiplies its covariance by {1 + amount:.3g} {INFLATIONS[place]}"
        for place, amount in variant._asdict().items()
        if place in INFLATIONS and amount
    ]
    if variant.reuses_points:
        found.append("its gain leaves out Q, as if it reused the sigma points of the forecast")
    if variant.half_gain:
        found.append("its anomalies get half the gain, as in the DEnKF")
    return found
