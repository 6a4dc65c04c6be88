"""One colour for each filter throughout a run, safe for colour-blind readers."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import permutations

from filterbench.reports.figures.chart import Style
from filterbench.scoring.views import Part

# Okabe and Ito's palette without black, which is for truths and bounds, and yellow; then two of
# Paul Tol's muted colours.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#332288", "#882255")
_SIMILAR = {COLOURS[a]: COLOURS[b] for a, b in ((1, 4), (4, 1), (5, 0), (6, 0), (0, 6), (7, 6))}
_MARKERS = "osD^P"
_DASHES = ((), (4, 1.5), (1, 1.2), (5, 1.2, 1, 1.2))
_SHADES = (0.0, -0.55, 0.45)  # towards black or white
_SHADES_OF_DARK = (0.0, 0.45, -0.7)
REFERENCE = Style(dashes=(4, 2))
GUIDE = Style("#888888", dashes=(1, 2))


class Palette:
    def __init__(self, filters_by_figure: Iterable[Sequence[str]]) -> None:
        """Give different colours to filters that share a figure, above all a small one."""
        self._styles: dict[str, Style] = {}
        closeness: dict[str, dict[str, float]] = {}
        for names in filters_by_figure:
            filters = list(dict.fromkeys(names))[:100]
            for name in names:
                closeness.setdefault(name, {})
            for first, second in permutations(filters, 2):
                closeness[first][second] = closeness[first].get(second, 0) + len(filters) ** -2.0
        uses: Counter[str] = Counter()
        for name in sorted(closeness, key=lambda name: -sum(closeness[name].values())):
            clashes = dict.fromkeys(COLOURS, 0.0)
            for other in self._styles:
                taken, weight = self._styles[other].colour, closeness[name].get(other, 0)
                clashes[taken] += weight
                clashes[_SIMILAR.get(taken, taken)] += weight / 5
            colour = min(COLOURS, key=clashes.__getitem__)
            self._styles[name] = Style(colour, marker=_MARKERS[uses[colour] % len(_MARKERS)])
            uses[colour] += 1

    def of(self, part: Part) -> Style:
        return self._styles[part.filter] if part.is_entry else REFERENCE

    def distinguish(self, lines: dict[str, Part]) -> dict[str, Style]:
        """Return a style for each label. Lines that share a colour differ in shade and dashes."""
        styles, seen = {}, Counter[str]()
        for label, part in lines.items():
            base = self.of(part)
            repeat = seen[base.colour]
            seen[base.colour] += 1
            first_dashes = 1 if base.dashes else 0  # a reference line is never solid
            dashes = _DASHES[(first_dashes + repeat) % len(_DASHES)]
            is_dark = sum(bytes.fromhex(base.colour[1:])) < 260
            shade = (_SHADES_OF_DARK if is_dark else _SHADES)[repeat % 3]
            styles[label] = Style(_shade(base.colour, shade), dashes, base.marker)
        return styles


def _shade(colour: str, amount: float) -> str:
    goal = 255 if amount > 0 else 0
    channels = (round(c + abs(amount) * (goal - c)) for c in bytes.fromhex(colour[1:]))
    return "#" + bytes(channels).hex()
