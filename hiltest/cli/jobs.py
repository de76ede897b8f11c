"""`hiltest hold`, `ramp`, `states` and `characteristic`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import InputError
from .common import (
    DEFAULT_RESULTS,
    RELAY_FAILED,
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
from .shots import PictureOption

if TYPE_CHECKING:
    from ..jobs import JobProgress, JobResult
    from ..network import Case

app = typer.Typer()

CaseOption = Annotated[
    Path | None,
    typer.Option("--case", metavar="FILE", help="The line: its frequency and relay settings."),
]
FrequencyOption = Annotated[
    float | None, typer.Option("--frequency-hz", help="By default the case's, or 60.")
]
_PHASOR = "RMS@DEGREES in secondary V or A, such as S.IA=5@-30, or S.V1=66.4 for a balanced set."


def _line(path: Path | None) -> "Case | None":
    from ..network import load_case

    return load_case(path) if path else None


def _show_progress(progress: "JobProgress") -> None:
    closed = " ".join(name for name, closed in progress.contacts.items() if closed)
    note(f"{progress.text}; closed: {closed or 'none'}")


def _print_job(result: "JobResult", as_json: bool) -> None:
    """Show a stored job. One that the relay failed ends the command with status 1."""
    if as_json:
        verdict = {"job": result.kind, "passed": result.passed, "headline": result.headline}
        print_json(result.model_dump(mode="json") | verdict)
    else:
        mark = " (SIMULATED)" if result.simulated else ""
        print(f"Run {result.run} on {result.bench}{mark}: {result.title}")
        headings, rows = result.table()
        if rows:
            print_table(headings, rows)
        print(result.headline, *result.notes, sep="\n")
    if result.passed is False:
        raise typer.Exit(RELAY_FAILED)


@app.command()
def hold(
    phasors: Annotated[list[str], typer.Argument(metavar="PHASOR", help=_PHASOR)],
    seconds: Annotated[float | None, typer.Option(help="By default until Ctrl-C.")] = None,
    renew_s: Annotated[
        float | None, typer.Option(help="How long each program of a long hold lasts; 5 s.")
    ] = None,
    frequency_hz: FrequencyOption = None,
    case: CaseOption = None,
    bench: BenchOption = "sim",
    results: ResultsOption = DEFAULT_RESULTS,
    relay_settings: RelaySettingsOption = None,
    seed: SeedOption = 0,
    yes: YesOption = False,
    trace: TraceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Hold steady phasors, and show the contacts."""
    from .. import jobs

    named, line = jobs.read_phasors(phasors), _line(case)
    with bench_from_options(
        bench, results=results, relay_settings=relay_settings, seed=seed, yes=yes, trace=trace
    ) as opened:
        if seconds is None:
            note("Ctrl-C ends the hold.")
        result = jobs.hold(
            opened,
            named,
            seconds,
            frequency_hz=frequency_hz,
            line=line,
            renew_s=renew_s,
            progress=_show_progress,
        )
    _print_job(result, as_json)


@app.command()
def ramp(
    quantity: Annotated[
        str,
        typer.Argument(
            metavar="QUANTITY",
            help="An amplitude such as S.IA or S.V1, an angle such as S.IA.angle, or frequency.",
        ),
    ],
    start: Annotated[float, typer.Option("--from", help="RMS, degrees or hertz.")],
    stop: Annotated[float, typer.Option("--to", help="The furthest that it may go.")],
    step: Annotated[float, typer.Option(help="From one step to the next.")],
    phasors: Annotated[
        list[str] | None, typer.Argument(metavar="PHASOR", help=f"Held meanwhile: {_PHASOR}")
    ] = None,
    dwell_ms: Annotated[float, typer.Option(help="How long each step or pulse lasts.")] = 50,
    until: Annotated[str, typer.Option(metavar="CONTACT", help="Such as S.OC.")] = "TRIP",
    pulse: Annotated[
        bool, typer.Option("--pulse", help="Return to the pre-fault after each step.")
    ] = False,
    reset_ms: Annotated[
        float | None, typer.Option(help="The time between pulses; 200. It implies --pulse.")
    ] = None,
    prefault: Annotated[
        list[str] | None, typer.Option(metavar="PHASOR", help="The pre-fault, a phasor at a time.")
    ] = None,
    dropout: Annotated[bool, typer.Option(help="Ramp back to the drop-out.")] = True,
    frequency_hz: FrequencyOption = None,
    case: CaseOption = None,
    bench: BenchOption = "sim",
    results: ResultsOption = DEFAULT_RESULTS,
    relay_settings: RelaySettingsOption = None,
    seed: SeedOption = 0,
    yes: YesOption = False,
    trace: TraceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Ramp to a contact's pickup, and back to its drop-out."""
    from .. import jobs

    held, line = jobs.read_phasors(phasors or ()), _line(case)
    before = jobs.read_phasors(" ".join(prefault)) if prefault else None
    with bench_from_options(
        bench, results=results, relay_settings=relay_settings, seed=seed, yes=yes, trace=trace
    ) as opened:
        result = jobs.ramp(
            opened,
            quantity,
            start,
            stop,
            step,
            until=until,
            dwell_ms=dwell_ms,
            phasors=held,
            pulse_reset_ms=200 if pulse and reset_ms is None else reset_ms,
            prefault=before,
            dropout=dropout,
            frequency_hz=frequency_hz,
            line=line,
            progress=_show_progress,
        )
    _print_job(result, as_json)


@app.command()
def states(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The states, as TOML or CSV.")],
    case: CaseOption = None,
    bench: BenchOption = "sim",
    results: ResultsOption = DEFAULT_RESULTS,
    relay_settings: RelaySettingsOption = None,
    seed: SeedOption = 0,
    yes: YesOption = False,
    trace: TraceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Play a table of states, and time the contacts from each change."""
    from .. import jobs

    table, line = jobs.load_states(file), _line(case)
    with bench_from_options(
        bench, results=results, relay_settings=relay_settings, seed=seed, yes=yes, trace=trace
    ) as opened:
        result = jobs.play_states(opened, table, line=line, title=f"States of {file.name}")
    _print_job(result, as_json)


def _impedance(text: str) -> complex:
    try:
        r_ohm, x_ohm = map(float, text.split(","))
    except ValueError:
        raise InputError(f"cannot read the point {text!r}; write R,X like 0.5,4.2") from None
    return complex(r_ohm, x_ohm)


@app.command()
def characteristic(
    case: Annotated[
        Path, typer.Argument(metavar="CASE", help="The line, with its relays' intended settings.")
    ],
    end: Annotated[str, typer.Option(metavar="S|R", help="The relay to test.")] = "S",
    loop: Annotated[str, typer.Option(help="AG, BG, CG, AB, BC, CA or ABC.")] = "AG",
    zone: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Z1, the default, or Z2; or both.")
    ] = None,
    angle_deg: Annotated[
        list[float] | None,
        typer.Option(help="Search at this angle; repeatable. By default five around the line's."),
    ] = None,
    point: Annotated[
        list[str] | None,
        typer.Option(metavar="R,X", help="One shot at these secondary ohms; repeatable."),
    ] = None,
    tolerance_pct: Annotated[float, typer.Option(help="The band around a zone's reach.")] = 5,
    resolution_pct: Annotated[float, typer.Option(help="Where a search stops.")] = 0.25,
    current_a: Annotated[
        float | None, typer.Option(help="By default, what leaves 80% of the voltage at the reach.")
    ] = None,
    contact: Annotated[
        str | None, typer.Option(metavar="NAME", help="By default the zone's own, or else TRIP.")
    ] = None,
    picture: PictureOption = None,
    bench: BenchOption = "sim",
    results: ResultsOption = DEFAULT_RESULTS,
    relay_settings: RelaySettingsOption = None,
    seed: SeedOption = 0,
    yes: YesOption = False,
    trace: TraceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Measure the reach of distance zones in the R-X plane, against the intended zones."""
    from .. import jobs

    check_outputs([picture], [case])
    line, points = _line(case), [_impedance(text) for text in point or ()]
    with bench_from_options(
        bench, results=results, relay_settings=relay_settings, seed=seed, yes=yes, trace=trace
    ) as opened:
        result = jobs.characteristic(
            opened,
            line,
            end=end,
            loop=loop,
            zones=zone or ("Z1",),
            angles_deg=angle_deg or None,
            points_ohm=points,
            tolerance_pct=tolerance_pct,
            resolution_pct=resolution_pct,
            current_a=current_a,
            contact=contact,
            progress=_show_progress,
        )
    if picture:
        from ..results.figures import save_figure

        write_after_test(partial(save_figure, jobs.characteristic_figure(result)), picture)
    _print_job(result, as_json)
