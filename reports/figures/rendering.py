"""Many charts as image files, shared out among worker processes."""

from collections.abc import Mapping, Sequence
from functools import partial

import loky

from filterbench.reports.figures.chart import Chart

_PANELS_FOR_A_WORKER = 16  # drawing these takes about as long as starting one


def image_files(
    charts: Mapping[str, Chart], formats: Sequence[str], jobs: int | None
) -> dict[str, bytes]:
    """`charts` are keyed by their paths without a suffix. `jobs` is None for every core."""
    panels = len(formats) * sum(len(chart.panels) for chart in charts.values())
    workers = min(jobs or loky.cpu_count(), panels // _PANELS_FOR_A_WORKER)
    stems = sorted(charts, key=lambda stem: -len(charts[stem].panels))
    work = partial(_drawn, formats=formats), [charts[stem] for stem in stems]
    if workers > 1:
        with loky.ProcessPoolExecutor(workers) as pool:
            drawn = list(pool.map(*work))
    else:
        drawn = list(map(*work))
    return {
        f"{stem}.{suffix}": content
        for stem, files in zip(stems, drawn, strict=True)
        for suffix, content in files.items()
    }


def _drawn(chart: Chart, formats: Sequence[str]) -> dict[str, bytes]:
    from filterbench.reports.figures.drawing import draw  # only who draws needs Matplotlib

    return draw(chart, formats)
