"""campaign, export, report and compare."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import Aborted, InputError, StorageError
from .common import (
    DEFAULT_RESULTS,
    BenchOption,
    JsonOption,
    RelaySettingsOption,
    ResultsOption,
    SeedOption,
    TraceOption,
    YesOption,
    bench_from_options,
    note,
    print_json,
    print_table,
)
from .outputs import check_outputs
from .shots import ClosedLoopOption

if TYPE_CHECKING:
    from ..bench.base import Bench
    from ..campaign import Plan, Summary

app = typer.Typer()

_SHOWN = 10
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")]
OutOption = Annotated[Path, typer.Option("--out", metavar="FILE", help="The file to write.")]


@app.command()
def campaign(
    plan_file: Annotated[Path, typer.Argument(metavar="PLAN", help="A plan file.")],
    bench: BenchOption = "sim",
    results: ResultsOption = DEFAULT_RESULTS,
    case: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Run the plan on this line.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Complete this plan's run.")] = False,
    dry: Annotated[
        bool, typer.Option("--dry-run", help="Check every shot, and energise nothing.")
    ] = False,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Processes for the model bench; one per core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the model on this Dask cluster.")
    ] = None,
    device: Annotated[
        str, typer.Option(metavar="TEXT", help="The relays under test, for the report.")
    ] = "",
    operator: Annotated[str, typer.Option(metavar="NAME", help="For the report.")] = "",
    relay_settings: RelaySettingsOption = None,
    seed: SeedOption = 0,
    yes: YesOption = False,
    trace: TraceOption = False,
    json: JsonOption = False,
    closed_loop: ClosedLoopOption = False,
) -> None:
    """Fire all the shots of a plan, and measure and judge the relays."""
    from ..campaign import load_plan, run_campaign
    from ..campaign.run.dask_cluster import dask_executor

    plan = load_plan(plan_file, case, closed_loop)
    if bench != "model" and (scheduler or (workers or 1) > 1):
        raise InputError("--workers and --scheduler are for --bench model")
    with ExitStack() as stack:
        executor = None
        if scheduler and not dry:
            executor, workers = stack.enter_context(dask_executor(scheduler))
        options = {"seed": seed, "yes": yes, "relay_settings": relay_settings}
        opened = stack.enter_context(
            bench_from_options(bench, trace=trace, results=None if dry else results, **options)
        )
        if dry:
            raise typer.Exit(_dry_run(plan, opened, json))
        try:
            with _progress() as show:
                summary = run_campaign(
                    plan,
                    opened,
                    resume=resume,
                    progress=lambda state: show(state.done, state.total, state.left_s),
                    workers=workers,
                    executor=executor,
                    device=device,
                    operator=operator,
                )
        except (KeyboardInterrupt, Aborted) as error:
            why = str(error) or "interrupted"
            raise Aborted(f"{why}. Finished shots are stored; --resume fires the rest") from None
        except StorageError as error:
            raise StorageError(f"{error}. Once that is mended, --resume fires the rest") from None
    if json:
        print_json(summary.to_json() | {"results": str(results)})
    else:
        _print_summary(summary)
        print(f"Stored as run {summary.run}. For the report: hiltest report {results}")
    if summary.bench_faults and not summary.complete:
        note("Bench faults cost some shots; --resume fires them again.")
    raise typer.Exit(summary.exit_status)


@app.command()
def export(
    folder: Folder,
    csv: Annotated[Path, typer.Option("--csv", metavar="FILE", help="The file to write.")],
    run: Annotated[int | None, typer.Option(min=0, help="Only this run's shots.")] = None,
    json: JsonOption = False,
) -> None:
    """Write the stored shots as CSV, a row per shot and relay."""
    from ..campaign import export_csv
    from ..results import Results

    check_outputs([csv], [])
    with Results(folder, read_only=True) as results:
        rows = export_csv(results, csv, run)
    if json:
        print_json({"rows": rows, "csv": str(csv)})
    else:
        print(f"Wrote {rows:,} rows to {csv}")


@app.command()
def report(
    folder: Folder,
    out: OutOption = Path("report.html"),
    run: Annotated[
        int | None, typer.Option(min=0, help="By default the newest; 0 for the single shots.")
    ] = None,
    all_failures: Annotated[
        bool, typer.Option("--all-failures", help="Draw more than the first 1,000.")
    ] = False,
    json: JsonOption = False,
) -> None:
    """Write a run's report as one HTML file."""
    from ..campaign import write_report
    from ..results import Results

    check_outputs([out], [])
    with Results(folder, read_only=True) as results:
        runs = results.runs()
        if run is None:
            run = runs[-1].id if runs else 0
            if len(runs) + bool(results.count(0)) > 1:
                others = [f"{other.id} {other.name}" for other in runs[-_SHOWN:]]
                others += ["0 single shots"] * bool(results.count(0))
                note(f"Reporting the newest run. --run picks from: {'; '.join(others)}")
        found: dict[str, object]
        if run and results.run(run).kind == "sequence":
            from .. import sequence

            result = sequence.read_result(results, run)
            sequence.write_report(result, out, results)
            headline, found = result.headline, {"run": run, "verdict": result.verdict}
        elif run and _is_job(results.run(run).kind):
            from .. import jobs

            job = jobs.write_job_report(results, out, run)
            headline, found = job.headline, {"run": run, "passed": job.passed}
        else:
            summary = write_report(results, out, run, all_failures=all_failures)
            headline, found = summary.headline, summary.to_json()
    if json:
        print_json(found | {"out": str(out)})
    else:
        print(f"{headline}\nWrote {out}")


@app.command()
def compare(
    folder_a: Folder,
    folder_b: Annotated[
        Path | None, typer.Argument(metavar="DIR", help="The other one; by default the same.")
    ] = None,
    out: OutOption = Path("comparison.html"),
    element: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="TRIP by default. Give it twice for two elements."),
    ] = None,
    run: Annotated[
        list[int] | None,
        typer.Option(
            min=0, metavar="N", help="The newest campaign by default. Twice for two runs."
        ),
    ] = None,
    json: JsonOption = False,
) -> None:
    """Compare two runs or two elements, case by case, in one HTML file."""
    from .. import campaign
    from ..results import Results

    elements = element or ["TRIP"]
    runs: list[int | None] = [*run] if run else [None]
    if len(elements) > 2 or len(runs) > 2:
        raise InputError("a comparison has two sides, so give --element and --run at most twice")
    if folder_b is None and len(elements) == len(runs) == 1:
        raise InputError("name two folders, or give --element or --run twice")
    check_outputs([out], [])
    with Results(folder_a, read_only=True) as a, Results(folder_b or folder_a, read_only=True) as b:
        comparison = campaign.compare(
            a, b, run_a=runs[0], run_b=runs[-1], element_a=elements[0], element_b=elements[-1]
        )
    campaign.write_comparison(comparison, out)
    if json:
        print_json(comparison.to_json() | {"out": str(out)})
    else:
        print(f"{'Simulated. ' * comparison.simulated}{comparison.headline}\nWrote {out}")


def _dry_run(plan: "Plan", bench: "Bench", json: bool) -> int:
    from ..campaign import dry_run

    with _progress() as show:
        found = dry_run(plan, bench, lambda done, total: show(done, total, None))
    if json:
        refused = [{"title": title, "message": message} for title, message in found.refused]
        print_json({"shots": found.shots, "duration_s": found.duration_s, "refused": refused})
    else:
        for title, message in found.refused:
            print(f"Refused: {title}: {message}")
        state = f"{len(found.refused):,} refused" if found.refused else "all within the limits"
        print(
            f"{found.shots:,} shots, {state}; about {_clock(found.duration_s)}. Nothing was fired."
        )
    return InputError.exit_status if found.refused else 0


def _is_job(kind: str) -> bool:
    """A campaign's report is spared the jobs' slow imports."""
    if kind == "campaign":
        return False
    from ..jobs import KINDS

    return kind in KINDS


@contextmanager
def _progress() -> Iterator[Callable[[int, int, float | None], None]]:
    """A line that rewrites itself on a terminal, and one every ten seconds in a log."""
    live, last = sys.stderr.isatty(), -1e9

    def show(done: int, total: int, left_s: float | None) -> None:
        nonlocal last
        if time.monotonic() - last < (0.1 if live else 10) and done < total:
            return
        last = time.monotonic()
        line = f"shot {done:,} of {total:,}" + (f", {_clock(left_s)} left" if left_s else "")
        print(line.ljust(50 * live), end="\r" if live else "\n", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        if live:
            print(" " * 50, end="\r", file=sys.stderr, flush=True)


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=max(1, round(seconds))))


def _print_summary(summary: "Summary") -> None:
    from ..campaign.plan.points import describe
    from ..results.pages import number, percent

    rows = [
        [
            name,
            percent(found.dependability),
            found.interval and " to ".join(map(percent, found.interval)),
            found.misoperations,
            found.operate_us and number(found.operate_us.median, 3, 1e-3),
            found.operate_us and number(found.operate_us.max, 3, 1e-3),
        ]
        for name, found in summary.notable.items()
        if found.trials or found.misoperations or found.operate_us
    ]
    if rows:
        headings = ["element", "dependability", "95% interval", "misoperations"]
        print_table([*headings, "median ms", "slowest ms"], rows)
    if limit_us := summary.tally.rules.checks.time_limit_us:
        print(f"For dependability, an operation slower than {limit_us:g} µs counts as none.")
    for name, own in summary.tally.rules.elements.items():
        if own.time_limit_us:
            judged = name == "TRIP" or own.min_dependability is not None
            rest = "" if judged else " That fails nothing without its min_dependability."
            print(f"A {name} slower than {own.time_limit_us:g} µs counts as none.{rest}")
    if summary.idle:
        print(f"Never operated: {', '.join(summary.idle)}")
    if loops := summary.closed_loop:
        print(f"Closed loop: {loops.cleared:,} of {loops.line_faults:,} line faults were cleared.")
        for words, found, scale, unit in (
            ("Total clearing time", loops.clearing_us, 1e-3, "ms"),
            ("Fault energy", loops.fault_energy_j, 1e-6, "MJ"),
            ("Fault I²t", loops.fault_i2t_a2s, 1e-6, "kA²s"),
        ):
            if found:
                median, most = found.median * scale, found.max * scale
                print(f"{words}: median {median:.4g} {unit}, at most {most:.4g} {unit}")
    if searches := summary.tally.sorted_boundaries():
        print()
        print_table(
            ["element", "search", "case", "operates at", "not at", "shots"],
            (
                [
                    f"{found.search.element} at {found.search.end}",
                    f"{found.search.quantity.label} ({found.search.quantity.unit})",
                    describe(found.values),
                    *(None if v is None else f"{v:g}" for v in (found.operates_at, found.fails_at)),
                    found.shots,
                ]
                for found in searches
            ),
        )
    if gaps := summary.not_judged:
        print("\nNot judged:", *(f"- {gap}" for gap in gaps), sep="\n")
    print()
    for message in summary.failures[:_SHOWN]:
        print(message)
    if len(summary.failures) > _SHOWN:
        print(f"... and {len(summary.failures) - _SHOWN:,} more")
    print(summary.headline)
