"""Setting by setting, each filter against the best entry and against the baseline."""

from collections.abc import Sequence

from filterbench.reports.formats.document import (
    Element,
    Heading,
    Table,
    Text,
    paragraph,
)
from filterbench.reports.pages.tables import (
    LOST_KEY,
    estimate_cell,
    lost_cell,
    marked_name,
    score_cell,
    status_and_note,
    time_cell,
)
from filterbench.scoring.standings import Contest, contests
from filterbench.scoring.statistics import Estimate
from filterbench.scoring.views import RunView

PAGE = "skill.md"
_EXPLANATION = (
    "A filter is represented by its entry with the least median RMSE. Its ratio to the best entry "
    "(1× is the best) and its skill, 1 − RMSE / baseline RMSE (0 is the baseline, 1 is perfect), "
    "are medians over shared truths. N is the ensemble size; model runs and times are per cycle. "
    + LOST_KEY
)


def contests_between_filters(run: RunView) -> list[Contest]:
    """Return the settings that have entries of at least two filters."""
    return [contest for contest in contests(run) if len(contest.best_by_filter) > 1]


def leaders_table(every: Sequence[Contest]) -> Table:
    """The best filter of each setting, for a printed page."""
    records: list[dict[str, Text]] = []
    for contest in every:
        best, second = list(contest.best_by_filter.values())[:2]
        records.append(
            {
                "Setting": contest.name,
                "Best": best.filter,
                "Skill": estimate_cell(Estimate(contest.skill(best).value)),
                "Next": second.filter,
                "Ratio": estimate_cell(Estimate(contest.ratio_to_best(second).value)),
            }
        )
    return Table.of(records)


def page(every: Sequence[Contest]) -> list[Element]:
    elements: list[Element] = [Heading(1, "Filters across experiments"), paragraph(_EXPLANATION)]
    for contest in every:
        records: list[dict[str, Text]] = [
            {
                "Filter": kind,
                "Best entry": marked_name(part),
                "N": str(part.parameters.get("members", "")),
                "Ratio to best": estimate_cell(contest.ratio_to_best(part)),
                "Skill": "baseline"
                if part is contest.baseline
                else estimate_cell(contest.skill(part)),
                "Lost": lost_cell(part),
                "Model runs per cycle": score_cell(part, "evaluations"),
                "Time per cycle": time_cell(part) if part.status == "ok" else "",
                "Note": status_and_note(part),
            }
            for kind, part in contest.best_by_filter.items()
        ]
        elements += [Heading(2, contest.name), Table.of(records)]
    return elements
