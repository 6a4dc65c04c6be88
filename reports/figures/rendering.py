"""Many charts as image files, shared out among worker processes."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from functools import partial

import loky

from filterbench.execution.startup import preload
from filterbench.reports.figures.chart import Chart

_PANELS_FOR_A_WORKER = 16  # drawing these takes about as long as starting one


@contextmanager
def drawing(
    charts: Mapping[str, Chart], formats: Sequence[str], jobs: int | None
) -> Iterator[dict[str, bytes]]:
    """Draw charts in worker processes while the body of the `with` block runs.

    Args:
        charts: By path, without a suffix.
        formats: The suffixes to draw, such as "svg".
        jobs: The most processes to use; None for every core.

    Yields:
        A dictionary that holds each file's content, by path, once the block has ended.
    """
    panels = len(formats) * sum(len(chart.panels) for chart in charts.values())
    workers = min(jobs or loky.cpu_count(), panels // _PANELS_FOR_A_WORKER)
    stems = sorted(charts, key=lambda stem: -len(charts[stem].panels))
    images: dict[str, bytes] = {}
    with ExitStack() as stack:
        map_charts = stack.enter_context(_pool(workers)).map if workers > 1 else map
        drawn = map_charts(partial(_draw, formats=formats), [charts[stem] for stem in stems])
        yield images
        for stem, files in zip(stems, drawn, strict=True):
            images |= {f"{stem}.{suffix}": content for suffix, content in files.items()}


def _pool(workers: int) -> Executor:
    return loky.ProcessPoolExecutor(
        workers, initializer=preload, initargs=("filterbench.reports.figures.drawing",)
    )


def _draw(chart: Chart, formats: Sequence[str]) -> dict[str, bytes]:
    from filterbench.reports.figures.drawing import draw  # Matplotlib loads slowly

    return draw(chart, formats)
