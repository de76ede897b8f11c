"""`hiltest run`, `merge` and `production`."""

import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import InputError, warn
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
from .outputs import check_outputs, write_after_test

if TYPE_CHECKING:
    from ..sequence import Sequence, SequenceResult

app = typer.Typer()


def _option(name: str, metavar: str, text: str) -> object:
    return typer.Option(name, metavar=metavar, help=text, show_default=False)


Words = list[str] | None
LimitsOption = Annotated[Path | None, _option("--limits", "FILE", "Limits and parameters.")]
ReportOption = Annotated[
    Path | None, _option("--out", "FILE", "The HTML report; by default in the results folder.")
]
JunitOption = Annotated[Path | None, _option("--junit", "FILE", "Write JUnit XML.")]
CsvOption = Annotated[Path | None, _option("--csv", "FILE", "Write the measurements as CSV.")]
SaveJsonOption = Annotated[Path | None, _option("--save-json", "FILE", "Write what --json prints.")]
WaiveOption = Annotated[
    Words, _option("--waive", "STEP", "Allow a pass if this step cannot be run; repeatable.")
]


@app.command()
def run(
    sequence: Annotated[
        str | None,
        typer.Argument(
            metavar="SEQUENCE", help="A shipped name or a Python file; without it, the list."
        ),
    ] = None,
    bench: BenchOption = "sim",
    case: Annotated[Path | None, _option("--case", "FILE", "The installation's line.")] = None,
    limits: LimitsOption = None,
    values: Annotated[Words, _option("--set", "NAME=VALUE", "Set a parameter.")] = None,
    serial: Annotated[str, _option("--serial", "SN", "Serial number; of two, S=SN,R=SN.")] = "",
    operator: Annotated[str, _option("--operator", "NAME", "By default, the login.")] = "",
    station: Annotated[str, _option("--station", "NAME", "By default, the computer.")] = "",
    end: Annotated[str | None, _option("--end", "S|R", "Play and test one end only.")] = None,
    steps: Annotated[Words, _option("--step", "NAME", "Run only this step; repeatable.")] = None,
    retries: Annotated[int, typer.Option(min=0, help="Repeat a step that does not pass.")] = 0,
    waive: WaiveOption = None,
    require_all: Annotated[
        bool, typer.Option("--require-all", help="Do not pass without the optional steps either.")
    ] = False,
    dry: Annotated[
        bool, typer.Option("--dry-run", help="List steps and limits; energise nothing.")
    ] = False,
    answers: Annotated[Words, _option("--answer", "KEY=VALUE", "Answer a prompt.")] = None,
    unattended: Annotated[bool, typer.Option("--unattended", help="Never prompt.")] = False,
    defects: Annotated[
        Words, _option("--defect", "NAME:END", "Plant a mistake in a simulated installation.")
    ] = None,
    copy: Annotated[
        Path | None, _option("--copy", "FILE.py", "Copy it and its limits, to edit; run nothing.")
    ] = None,
    report: ReportOption = None,
    junit: JunitOption = None,
    csv: CsvOption = None,
    save_json: SaveJsonOption = None,
    results: ResultsOption = DEFAULT_RESULTS,
    relay_settings: RelaySettingsOption = None,
    seed: SeedOption = 0,
    yes: YesOption = False,
    trace: TraceOption = False,
    as_json: JsonOption = False,
    closed_loop: Annotated[
        bool, typer.Option("--closed-loop", help="Let the trips operate the breakers.")
    ] = False,
) -> None:
    """Run a commissioning or production sequence, and write a report to sign."""
    from ..benches import BUILT_IN
    from ..network import load_case
    from ..sequence import load_sequence, run_sequence
    from ..sequence.no_bench import NO_BENCH, open_no_bench
    from ..sequence.runner import dry_run
    from . import sequence_text as text

    if sequence is None:
        return _list(as_json)
    # What a user's sequence prints must not get into --json.
    with redirect_stdout(sys.stderr):
        loaded = load_sequence(sequence, limits, _pairs("--set", values))
    if copy is not None:
        return _copy(loaded, copy)
    only = loaded.choose(steps or ())
    waived = loaded.waivers(waive or (), only, require_all)
    line = None if case is None else load_case(case)
    given = _pairs("--answer", answers)
    used = map(Path, (bench, loaded.source, *loaded.limits_files))
    check_outputs([report, junit, csv, save_json], [case, relay_settings, *used])
    if bench == NO_BENCH and defects:
        raise InputError("--defect needs a simulated bench")
    if case is None and bench not in BUILT_IN:
        note("No --case is given, so any step that needs the line takes the example's.")
    opener = open_no_bench if bench == NO_BENCH else bench_from_options
    with (
        redirect_stdout(sys.stderr),
        opener(
            bench,
            results=None if dry else results,
            yes=yes and not dry,
            prompt=(lambda question: False) if unattended else None,
            seed=seed,
            defects=defects or (),
            relay_settings=relay_settings,
            trace=trace,
            ends=None if end is None else [end.upper()],
        ) as opened,
    ):
        if dry:
            forecasts = dry_run(loaded, opened, case=line, only=only)
            found = text.dry_run_json(loaded, forecasts, tuple(opened.contacts), waived)
        else:
            result = run_sequence(
                loaded,
                opened,
                case=line,
                serial=serial,
                operator=operator,
                station=station,
                only=only,
                retries=retries,
                waive=waived,
                require_all=require_all,
                answers=given,
                prompt=None if unattended else text.ask,
                on_step=text.show_step,
                on_progress=text.ProgressLines(),
                closed_loop=closed_loop,
            )
    if dry:
        if as_json:
            print_json(found)
        else:
            text.show_dry_run(loaded.title, found)
        raise typer.Exit(InputError.exit_status if text.would_lack(found) else 0)
    asked = {answer.question.key for step in result.attempts for answer in step.answers}
    for key in sorted(given.keys() - asked):
        warn(f"no step asked for --answer {key}")
    _conclude(result, results, report, junit, csv, save_json, as_json)


@app.command()
def merge(
    first: Annotated[
        Path, typer.Argument(metavar="A", help="One station's results folder or JSON file.")
    ],
    second: Annotated[Path, typer.Argument(metavar="B", help="The other station's.")],
    sequence: Annotated[
        str, _option("--sequence", "NAME|FILE", "The sequence that both ran; end-to-end if unsaid.")
    ] = "end-to-end",
    limits: LimitsOption = None,
    waive: WaiveOption = None,
    report: ReportOption = None,
    junit: JunitOption = None,
    csv: CsvOption = None,
    save_json: SaveJsonOption = None,
    results: ResultsOption = DEFAULT_RESULTS,
    as_json: JsonOption = False,
) -> None:
    """Merge the two stations' results of an end-to-end test into one verdict and report."""
    from ..results import Results
    from ..sequence import load_sequence, merge_results
    from ..sequence.exports import read_json
    from ..sequence.store import read_station
    from .sequence_text import show_step

    loaded = load_sequence(sequence, limits)
    check_outputs([report, junit, csv, save_json], [first, second, limits])
    one, other = (
        read_station(path, loaded.name) if path.is_dir() else read_json(path)
        for path in (first, second)
    )
    with Results(results) as store:
        result = merge_results(loaded, one, other, store, waive=waive or ())
    for step in result.steps:
        show_step(step)
    _conclude(result, results, report, junit, csv, save_json, as_json)


@app.command()
def production(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", envvar="HILTEST_RESULTS", help="The results folder.")
    ] = DEFAULT_RESULTS,
    sequence: Annotated[
        str, typer.Option(metavar="NAME", help="Its runs count.")
    ] = "manufacturing",
    report: Annotated[Path | None, _option("--out", "FILE", "Write an HTML report.")] = None,
    csv: Annotated[Path | None, _option("--csv", "FILE", "Write the table as CSV.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Yield, drift and Cpk across the serial numbers in a results folder."""
    from ..results import Results
    from ..sequence.production import (
        production_statistics,
        write_production_csv,
        write_production_report,
    )
    from .sequence_text import show_production

    check_outputs([report, csv], [])
    with Results(folder, read_only=True) as store:
        found = production_statistics(store, Path(sequence).name.removesuffix(".py"))
    if report is not None:
        write_production_report(found, report)
    if csv is not None:
        write_production_csv(found, csv)
    if as_json:
        return print_json(found.model_dump(mode="json"))
    show_production(found)


def _list(as_json: bool) -> None:
    from ..sequence import list_sequences, load_sequence

    titles = {name: load_sequence(name).title for name in list_sequences()}
    if as_json:
        print_json({"sequences": titles})
    else:
        print_table(("Sequence", "What it does"), titles.items())


def _copy(sequence: "Sequence", target: Path) -> None:
    from ..files import write_atomically
    from ..sequence.limits import joined_text

    if target.suffix != ".py":
        raise InputError(f"--copy needs a name that ends in .py, not {target}")
    source = Path(sequence.source)
    contents = {target: source.read_bytes()}
    # Its steps may bring limits from several files, and the copy shows them all in one.
    files = [Path(name) for name in sequence.limits_files if name.endswith(".limits.toml")]
    if files == [source.with_suffix(".limits.toml")]:
        contents[target.with_suffix(".limits.toml")] = files[0].read_bytes()
    elif files:
        contents[target.with_suffix(".limits.toml")] = joined_text(files, sequence.limits).encode()
    for path in contents:
        if path.exists():
            raise InputError(f"{path} exists; choose another name")
    for path, content in contents.items():
        write_atomically(path, content)
        note(f"wrote {path}")


def _pairs(option: str, words: Words) -> dict[str, str]:
    for word in words or ():
        if "=" not in word:
            raise InputError(f"{option} takes NAME=VALUE, not {word!r}")
    return {word.partition("=")[0].strip(): word.partition("=")[2] for word in words or ()}


def _conclude(
    result: "SequenceResult",
    folder: Path,
    report: Path | None,
    junit: Path | None,
    csv: Path | None,
    save_json: Path | None,
    as_json: bool,
) -> None:
    from ..sequence import exports, write_report
    from .sequence_text import show_verdict

    report = report or folder / "reports" / f"run-{result.run:04d}.html"
    writers: list[tuple[Callable[[SequenceResult, Path], None], Path | None]] = [
        (partial(write_report, results=folder), report),
        (exports.write_junit, junit),
        (exports.write_csv, csv),
        (exports.write_json, save_json),
    ]
    written = {}
    for write, path in writers:
        try:
            if path is not None:
                written[path] = write_after_test(partial(write, result), path)
        except InputError as error:
            raise InputError(
                f"{error}; the run is stored in {folder} as run {result.run}"
            ) from None
    report = written[report]
    if as_json:
        print_json(exports.as_json(result) | {"report": str(report)})
    else:
        show_verdict(result)
        print(f"Report: {report}")
    raise typer.Exit(result.exit_status)
