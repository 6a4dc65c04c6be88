"""Many charts as image files, shared out among worker processes."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial

import loky

from filterbench.reports.figures.chart import Chart

_PANELS_FOR_A_WORKER = 16  # drawing these takes about as long as starting one


@contextmanager
def drawing(
    charts: Mapping[str, Chart], formats: Sequence[str], jobs: int | None
) -> Iterator[dict[str, bytes]]:
    """Workers draw while the caller goes on. The files, by path, are there once it has ended.

    `charts` are keyed by their paths without a suffix. `jobs` is None for every core.
    """
    panels = len(formats) * sum(len(chart.panels) for chart in charts.values())
    workers = min(jobs or loky.cpu_count(), panels // _PANELS_FOR_A_WORKER)
    stems = sorted(charts, key=lambda stem: -len(charts[stem].panels))
    images: dict[str, bytes] = {}
    with ExitStack() as stack:
        each = stack.enter_context(loky.ProcessPoolExecutor(workers)).map if workers > 1 else map
        drawn = each(partial(_drawn, formats=formats), [charts[stem] for stem in stems])
        yield images
        for stem, files in zip(stems, drawn, strict=True):
            images |= {f"{stem}.{suffix}": content for suffix, content in files.items()}


def _drawn(chart: Chart, formats: Sequence[str]) -> dict[str, bytes]:
    from filterbench.reports.figures.drawing import draw  # only who draws needs Matplotlib

    return draw(chart, formats)
