"""`hiltest check`, `calibrate`, `safe` and `filter`: looking after the bench itself."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import BenchFault, InputError, LimitError
from .common import (
    RELAY_FAILED,
    BenchOption,
    JsonOption,
    SeedOption,
    TraceOption,
    YesOption,
    bench_from_options,
    note,
    print_json,
    print_table,
)

if TYPE_CHECKING:
    from ..bench.base import Finding
    from ..bench.demands import Demand

app = typer.Typer()

LevelOption = Annotated[
    float | None,
    typer.Option(min=1, max=50, help="Of each limit; by default the bench file's, or 15."),
]


@app.command()
def check(
    case: Annotated[
        Path | None,
        typer.Argument(metavar="[CASE]", help="Also say what this case asks of each amplifier."),
    ] = None,
    bench: BenchOption = "sim",
    trace: TraceOption = False,
    as_json: JsonOption = False,
    case_option: Annotated[
        Path | None, typer.Option("--case", metavar="FILE", help="The same as CASE.")
    ] = None,
) -> None:
    """Verify a bench file against its instruments, without energising.

    With a case, the amplifiers' duty is given even if no instrument answers.
    """
    if case or case_option:
        findings, simulated, asked = _check_case(bench, trace, case or case_option or Path())
    else:
        with bench_from_options(bench, results=None, trace=trace) as opened:
            findings, simulated, asked = opened.check(), opened.simulated, []
    passed = all(finding.ok for finding in findings)
    if as_json:
        lists = {"findings": list(map(asdict, findings)), "demands": list(map(asdict, asked))}
        print_json({"simulated": simulated, "ok": passed, **lists})
    else:
        print(f"{bench}{' (SIMULATED)' if simulated else ''}")
        rows = ((f.subject, "ok" if f.ok else "FAILED", f.detail) for f in findings)
        print_table(("Item", "State", "Detail"), rows)
        if asked:
            print()
            print_table(
                ("Inputs", "Of", "Peak needed", "On", "Rating", "Key"),
                (
                    (
                        d.path,
                        d.what,
                        f"{d.peak:g} {d.unit}",
                        d.input,
                        d.rating and f"{d.rating:g} {d.unit}",
                        d.key,
                    )
                    for d in asked
                ),
            )
    if not passed:
        raise typer.Exit(BenchFault.exit_status)


def _check_case(
    bench: str, trace: bool, case: Path
) -> tuple[list["Finding"], bool, list["Demand"]]:
    from ..bench.base import Finding
    from ..bench.demands import demands
    from ..bench.setup import load_setup
    from ..benches import BUILT_IN
    from ..network import load_case, solve

    stimulus, calibration = solve(load_case(case)), None
    try:
        with bench_from_options(bench, results=None, trace=trace) as opened:
            findings, simulated, setup = opened.check(), opened.simulated, opened.setup
            try:
                opened.prepare(stimulus)
                findings.append(Finding(case.name, True, "within every limit"))
            except InputError as refusal:
                findings.append(Finding(case.name, False, str(refusal)))
            if not any(f.subject == "calibration" and not f.ok for f in findings):
                calibration = getattr(opened, "calibration", None)
    except BenchFault as fault:
        if bench in BUILT_IN:
            raise
        setup = load_setup(bench)
        findings, simulated = [Finding("instruments", False, str(fault))], setup.simulated
    if setup is None:
        return findings, simulated, []
    source = "the calibration" if calibration else "the bench file alone, as nothing is calibrated"
    try:
        asked = demands(stimulus, setup, calibration)
    except LimitError as refusal:
        return [*findings, Finding("amplifiers", False, str(refusal))], simulated, []
    return [*findings, Finding("amplifiers", True, f"duty by {source}")], simulated, asked


@app.command()
def calibrate(
    bench: BenchOption = "sim",
    seed: SeedOption = 0,
    yes: YesOption = False,
    trace: TraceOption = False,
    as_json: JsonOption = False,
    level_pct: LevelOption = None,
) -> None:
    """Measure each path's delay, gain and response through the monitors.

    This energises the relay inputs, and the relays may trip. The result is saved beside the
    bench file.
    """
    from ..bench.calibration.estimation import BAND_PER_NATURAL
    from ..bench.calibration.file import calibration_path
    from ..bench.wired import WiredBench
    from ..benches import BUILT_IN

    with bench_from_options(bench, results=None, seed=seed, yes=yes, trace=trace) as opened:
        if isinstance(opened, WiredBench):
            opened.calibrate(level_pct)
        else:
            opened.calibrate()
        info = opened.info
    assert info.calibration
    file = None if bench in BUILT_IN else str(calibration_path(Path(bench)))
    if as_json:
        print_json({"simulated": info.simulated, "file": file, **info.calibration})
        return
    rows = [
        (
            label,
            kind,
            f"{path['delay_us']:.2f}",
            f"{path['gain']:.5g}",
            f"{path.get('highpass_hz') or path.get('droop_hz') or 0:.4g}",
            f"{path['natural_hz'] * BAND_PER_NATURAL / 1e3:.3g}",
            f"{path['misfit_pct']:.2f}",
        )
        for label, measured in info.calibration["input"].items()
        for kind in ("slow", "fast")
        if (path := measured.get(kind))
    ]
    print(f"{bench}{' (SIMULATED)' if info.simulated else ''}")
    print_table(("Input", "Path", "Delay µs", "Gain", "From Hz", "To kHz", "Misfit %"), rows)
    print(f"Saved in {file}" if file else "Not saved: a built-in bench calibrates as it opens.")


@app.command()
def deskew(
    bench: Annotated[str, typer.Option("--bench", metavar="BENCH", help="The bench file.")],
    yes: YesOption = False,
    trace: TraceOption = False,
    as_json: JsonOption = False,
    level_pct: LevelOption = None,
) -> None:
    """With the probes of both ends on one conductor, measure how far apart in time they are.

    This energises one current and one voltage input. The result is saved beside the bench file.
    """
    from ..bench.calibration.deskew import deskew_path
    from ..bench.wired import WiredBench
    from ..benches import BUILT_IN

    if bench in BUILT_IN:
        raise InputError(
            f"{bench} starts deskewed; give --bench FILE. To rehearse a deskew, run "
            "`hiltest sim serve --probes-together`"
        )
    with bench_from_options(bench, results=None, yes=yes, trace=trace) as opened:
        assert isinstance(opened, WiredBench)
        found, simulated = opened.deskew(level_pct), opened.simulated
    file = str(deskew_path(Path(bench)))
    if as_json:
        print_json({"simulated": simulated, "file": file, **found.model_dump(mode="json")})
    else:
        print(f"{bench}{' (SIMULATED)' if simulated else ''}")
        print_table(("Monitor", "Skew ns"), ((k, f"{x:+.1f}") for k, x in found.skew_ns.items()))
        print(f"Saved in {file}")
    note("Put the probes back on their own inputs, then run `hiltest calibrate`.")


@app.command()
def safe(
    bench: Annotated[str, typer.Option("--bench", metavar="BENCH", help="The bench file.")] = "sim",
    trace: TraceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Switch every output off and read it back, even if another controller has the bench."""
    from ..bench.rig import make_safe
    from ..bench.setup import load_setup
    from ..benches import BUILT_IN, ask_in_terminal

    if bench in BUILT_IN:
        sources = []
        note(f"warning: {bench} is simulated. No real instrument was touched; give --bench FILE.")
    else:
        setup, folder = load_setup(bench), Path(bench).parent
        sources = make_safe(setup, folder, ask_in_terminal, note if trace else None)
    if as_json:
        print_json({"off": sources})
    elif sources:
        print(f"Off, and read back: {', '.join(sources)}")


@app.command("filter")
def filter_(
    inductance_uh: Annotated[
        float | None, typer.Option(help="In series with the test set.")
    ] = None,
    capacitance_uf: Annotated[
        float | None, typer.Option(help="In series with the fast source.")
    ] = None,
    resistance_ohm: Annotated[float | None, typer.Option(help="The load that both feed.")] = None,
    lowpass_hz: Annotated[float | None, typer.Option(help="Instead of the parts.")] = None,
    highpass_hz: Annotated[float | None, typer.Option(help="Instead of the parts.")] = None,
    wave: Annotated[float, typer.Option(min=0, max=1e6, help="A step's height, in V or A.")] = 5.0,
    limit: Annotated[
        float | None,
        typer.Option(min=0, help="What the test set may take back; over it, status 1."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Check a coupling filter: its crossover, and how much wave reaches the test set."""
    from ..bench.coupling_filter import CouplingFilter
    from ..files import validate

    values = {
        "inductance_uh": inductance_uh,
        "capacitance_uf": capacitance_uf,
        "resistance_ohm": resistance_ohm,
        "lowpass_hz": lowpass_hz,
        "highpass_hz": highpass_hz,
    }
    coupling = validate(CouplingFilter, values, "filter")
    backfeed = wave * coupling.step_backfeed
    passed = limit is None or backfeed <= limit
    figures = {
        "lowpass_hz": ("Low-pass corner, Hz", coupling.low_hz),
        "highpass_hz": ("High-pass corner, Hz", coupling.high_hz),
        "crossover_hz": ("Crossover, Hz", coupling.crossover_hz),
        "quality": ("Q, each arm's gain at the crossover", coupling.quality),
        "backfeed_100khz_pct": (
            "Of a 100 kHz wave at the test set, %",
            100 * coupling.backfeed(1e5),
        ),
        "backfeed_peak": (f"Peak at the test set from a step of {wave:g}", backfeed),
    }
    advice = coupling.advice() + ([] if passed else [f"that peak is over the limit of {limit:g}"])
    if as_json:
        print_json({key: x for key, (_, x) in figures.items()} | {"ok": passed, "advice": advice})
    else:
        print_table(("Figure", "Value"), ((name, f"{x:.4g}") for name, x in figures.values()))
        for line in advice:
            note(f"warning: {line}")
    if not passed:
        raise typer.Exit(RELAY_FAILED)
