"""`filterbench run`"""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from filterbench.cli import options


def run(
    experiments: Annotated[
        list[str] | None,
        Argument(
            metavar="[NAME_PREFIX | FILE.toml]...",
            help="The experiments to run. By default, every shipped one that is not tagged slow.",
        ),
    ] = None,
    filters: options.Filters = None,
    parameters: options.Parameters = None,
    name: Annotated[
        list[str] | None, Option(metavar="TEXT", help="The name of your --filter in the results.")
    ] = None,
    replace: Annotated[
        list[str] | None,
        Option(
            metavar="ENTRY",
            help="Run --filter in place of this entry, and judge the entry's claims on it.",
        ),
    ] = None,
    mapped: Annotated[
        list[str] | None,
        Option(
            "--map",
            metavar="OURS=YOURS",
            help="With --replace, pass the entry's parameter OURS to your filter as YOURS.",
        ),
    ] = None,
    only: Annotated[
        list[str] | None, Option(metavar="ENTRY", help="Run only these entries; * is a wildcard.")
    ] = None,
    seed: options.Seed = 0,
    replicates: Annotated[
        str | None,
        Option(
            metavar="N",
            help="A fixed number of independent runs for every entry, or `max` for each "
            "setting's run.max_replicates.",
        ),
    ] = None,
    cycles: options.Cycles = None,
    changes: options.Changes = None,
    jobs: options.Jobs = None,
    out: options.Out = Path("results"),
    fresh: options.Fresh = False,
    resume: options.Resume = False,
    time_limit: options.TimeLimit = None,
    scheduler: options.Scheduler = None,
    transcript: options.Transcript = None,
) -> None:
    """Run experiments, judge their claims, and write the leaderboard."""
    from filterbench import running
    from filterbench.execution.session import Options
    from filterbench.reports.pages.summary import summary
    from filterbench.scoring.expectations import is_unexpected
    from filterbench.scoring.explanations import advise, explain, next_command

    overrides = running.all_overrides(options.values(changes, "--set"), replicates, cycles)
    guests = options.guests(filters, parameters, name, replace, mapped)
    prepared = running.prepare(experiments or [], guests, only or [], overrides, bool(scheduler))
    store = running.store_in(out, prepared, fresh, resume)
    settings = Options(seed, jobs, store, time_limit, scheduler, overrides=overrides)
    with options.progress_bar() as progress:
        results = running.execute(prepared, settings, progress)
    results.save(out)
    by_name = {experiment.name: experiment for experiment in prepared}
    for claim in results.claims.to_dict("records"):
        if is_unexpected(claim) or claim["verdict"] == "inconclusive":
            command = next_command(claim, by_name[claim["experiment"]], seed, overrides, out)
            describe = explain if is_unexpected(claim) else advise
            print(describe(claim, command), end="\n\n")
    print(summary(results))
    print(f"\nLeaderboard: {out / 'leaderboard.md'}")
    raise typer.Exit(0 if results.ok else 1)
