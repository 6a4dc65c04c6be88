"""The names of a result folder's reports."""

import hashlib
import re
from collections.abc import Iterable, Mapping

_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d")
_OF_THE_RUN = (
    "leaderboard.md",
    "report.html",
    "skill.md",
    "standings.md",
    "figures/shortlist.svg",
    "figures/standings.svg",
    "tables/skill.tex",
    "tables/standings.tex",
    "tables/verdicts.tex",
)


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def file_stem(name: str) -> str:
    """Safe on every file system and in a link. A name that has to change gets a digest."""
    stem = re.sub(r"[^a-z0-9_]+", "-", name.lower())[:60].strip("-")
    if stem and stem == name and not _DEVICES.fullmatch(stem):
        return stem
    return f"{stem}-{digest(name.encode(errors='replace'))[:8]}".lstrip("-")


def possible_reports(figures: Mapping[str, Iterable[str]]) -> list[str]:
    """Every report that a run may have, from its experiments' names and their own `figures`."""
    names = list(_OF_THE_RUN)
    for experiment, own in figures.items():
        stem = file_stem(experiment)
        names += [
            f"experiments/{stem}.md",
            f"tables/{stem}-ranking.tex",
            f"tables/{stem}-claims.tex",
        ]
        names += [f"figures/{stem}/{file_stem(name)}.svg" for name in {*own, "scores", "cost"}]
    return names
