"""`hiltest shot` and `hiltest steps`, and how any one shot is printed."""

from enum import StrEnum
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
from .outputs import write_after_test

if TYPE_CHECKING:
    from ..bench.base import Bench
    from ..bench.result import ClosedLoop, RelayResult, Shot

app = typer.Typer()

HEADINGS = ("Relay", "Trip", "Operate µs", "± µs", "From inception µs", "Arrival µs", "Elements")
POLE_HEADINGS = ("Breaker", "Pole", "Trip ms", "Parts ms", "Interrupts ms", "Recloses ms")
ClosedLoopOption = Annotated[
    bool,
    typer.Option(
        "--closed-loop", help="Let the trips operate the breakers: fire until the contacts repeat."
    ),
]


class LengthUnit(StrEnum):
    """The unit in which a relay reports a fault's location."""

    km = "km"
    mi = "mi"


def _picture_file(path: Path | None) -> Path | None:
    """Checked before the shot, not after it."""
    if path and path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: a picture's name must end in .png, .svg or .pdf")
    return path


PictureOption = Annotated[
    Path | None,
    typer.Option(
        "--picture", metavar="FILE", callback=_picture_file, help="Draw it: PNG, SVG or PDF."
    ),
]


def relay_row(end: str, relay: "RelayResult") -> tuple[str | None, ...]:
    """One row under `HEADINGS`; the elements are in the order in which they operated."""
    times = {n: c.operate_us for n, c in relay.contacts.items() if c.operate_us is not None}
    elements = [name for name in sorted(times, key=times.__getitem__) if name[:4] != "TRIP"]
    figures = (relay.operate_us, relay.uncertainty_us, relay.from_inception_us, relay.arrival_us)
    return (
        end,
        "EARLY" if relay.misoperation else "yes" if relay.tripped else "no",
        *(None if us is None else f"{us:.2f}" for us in figures),
        " ".join(elements[:6] + ["..."] * (len(elements) > 6)) or None,
    )


def _print_closed_loop(loop: "ClosedLoop") -> None:
    rows = []
    for pole in loop.poles:
        times_us = (pole.trip_us, pole.parted_us, pole.interrupted_us, pole.reclosed_us)
        rows.append(
            (pole.end, pole.pole, *(None if us is None else f"{us / 1e3:.2f}" for us in times_us))
        )
    if loop.settled:
        count = f"{loop.iterations} shot{'s' * (loop.iterations != 1)}"
        print(f"The closed loop settled in {count}.{' Times are from inception.' * bool(rows)}")
    if rows:
        print_table(POLE_HEADINGS, rows)
    print(loop.summary)
    if loop.fault_i2t_a2s and loop.fault_energy_j is not None:
        print(
            f"Fault energy, primary: {loop.fault_energy_j / 1e6:.4g} MJ in its resistance and arc; "
            f"I²t {loop.fault_i2t_a2s / 1e6:.4g} kA²s"
        )


def print_shot(shot: "Shot", as_json: bool, picture: Path | None = None) -> None:
    """Show a stored shot. A trip before the arrival, or an unsettled loop, gives status 1."""
    if picture:
        from ..results.figures import save_figure, shot_figure

        write_after_test(partial(save_figure, shot_figure(shot)), picture)
    if as_json:
        print_json(shot.model_dump(mode="json", exclude={"bench": {"setup", "calibration"}}))
    else:
        mark = " (SIMULATED)" if shot.simulated else ""
        print(f"Shot {shot.id} on {shot.bench.name}{mark}: {shot.stimulus.get('title', '')}")
        print_table(HEADINGS, (relay_row(end, relay) for end, relay in shot.relays.items()))
        if shot.scheme_us is not None and len(shot.relays) > 1:
            print(f"Scheme time (the slower relay): {shot.scheme_us:.2f} µs")
        if shot.closed_loop:
            _print_closed_loop(shot.closed_loop)
    if not shot.counts or any(relay.misoperation for relay in shot.relays.values()):
        raise typer.Exit(RELAY_FAILED)


@app.command()
def shot(
    case: Annotated[Path, typer.Argument(metavar="CASE", help="The case file.")],
    bench: BenchOption = "sim",
    fast: Annotated[
        bool, typer.Option(help="With --no-fast, the fast source stays off: no traveling waves.")
    ] = True,
    picture: PictureOption = None,
    results: ResultsOption = DEFAULT_RESULTS,
    relay_settings: RelaySettingsOption = None,
    seed: SeedOption = 0,
    yes: YesOption = False,
    trace: TraceOption = False,
    as_json: JsonOption = False,
    end: Annotated[
        str | None, typer.Option(metavar="S|R", help="Play and test one end only.")
    ] = None,
    closed_loop: ClosedLoopOption = False,
) -> None:
    """Fire one case at the relays and measure their operating times."""
    from ..closed_loop import fire_closed_loop
    from ..network import load_case, solve

    loaded = load_case(case)
    # Solved first, so that a case which cannot be solved opens no instrument.
    stimulus = None if closed_loop else solve(loaded)
    with bench_from_options(
        bench,
        results=results,
        relay_settings=relay_settings,
        seed=seed,
        yes=yes,
        trace=trace,
        ends=None if end is None else [end.upper()],
    ) as opened:
        if stimulus is None:
            fired = fire_closed_loop(opened, loaded, fast=fast)
        else:
            fired = opened.fire(stimulus, fast=fast)
    print_shot(fired, as_json, picture)


@app.command()
def steps(
    typed: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="STEP",
            help="END.INPUT=AMPLITUDE@TIME_US in secondary V or A, such as R.IA=-3@547.3.",
        ),
    ] = None,
    travel_us: Annotated[float | None, typer.Option(help="The line's travel time.")] = None,
    length_km: Annotated[
        float | None, typer.Option(help="For a simulated relay's locator.")
    ] = None,
    location_pu: Annotated[float, typer.Option(help="With no STEP: the fault, from S.")] = 0.5,
    place: Annotated[str, typer.Option(help="With no STEP: line, behind-S or behind-R.")] = "line",
    phases: Annotated[str, typer.Option(help="With no STEP: A, B, C, AB, BC or CA.")] = "A",
    wave_a: Annotated[float, typer.Option(help="With no STEP: the current wave, signed.")] = 3.0,
    wave_v: Annotated[float, typer.Option(help="With no STEP: the voltage wave.")] = 0.0,
    voltage_v: Annotated[float, typer.Option(help="Power-frequency voltage, RMS.")] = 0.0,
    load_a: Annotated[float, typer.Option(help="Power-frequency current, RMS.")] = 0.0,
    frequency_hz: Annotated[float, typer.Option(min=40, max=70, help="The power frequency.")] = 60,
    bench: BenchOption = "sim",
    picture: PictureOption = None,
    results: ResultsOption = DEFAULT_RESULTS,
    relay_settings: RelaySettingsOption = None,
    seed: SeedOption = 0,
    yes: YesOption = False,
    trace: TraceOption = False,
    as_json: JsonOption = False,
    read_location: Annotated[
        LengthUnit | None,
        typer.Option(help="Read each relay's fault location over its link, in the relay's unit."),
    ] = None,
) -> None:
    """Fire plain steps: those you type, or a fault's first waves from a travel time."""
    from ..bench.steps import Step, line_steps, step_stimulus
    from ..benches import BUILT_IN
    from ..files import validate
    from ..signals import Nameplate

    if typed:
        waves = tuple(Step.parse(text) for text in typed)
    elif travel_us is None:
        raise InputError("give steps such as S.IA=3@0 R.IA=3@219.5, or give --travel-us")
    else:
        waves = line_steps(
            travel_us, location_pu, place=place, phases=phases, current_a=wave_a, voltage_v=wave_v
        )
    line = {"frequency_hz": frequency_hz, "travel_us": travel_us, "length_km": length_km}
    nameplate = validate(Nameplate, line, "steps")
    stimulus = step_stimulus(waves, nameplate, voltage_v=voltage_v, load_a=load_a)
    settings: object = relay_settings
    if bench in BUILT_IN and relay_settings is None:
        note("The reference relay is in test mode, since plain steps do not pass its supervision.")
        settings = {"test_mode": True}
    with bench_from_options(
        bench, results=results, relay_settings=settings, seed=seed, yes=yes, trace=trace
    ) as opened:
        if read_location:
            _read_locations(opened, read_location)
        fired = opened.fire(stimulus)
    print_shot(fired, as_json, picture)
    if read_location and not as_json:
        for end, relay in fired.relays.items():
            km = relay.location_km
            print(f"Relay {end} located {'no fault' if km is None else f'it at {km:.3f} km'}")


def _read_locations(bench: "Bench", unit: LengthUnit) -> None:
    """Have the next shot stored with the locations that the relays report for it."""
    from ..campaign.run.relay_locations import Locator
    from ..results import Results

    if bench.links and isinstance(bench.store, Results):
        bench.store = locator = Locator(bench, bench.store, unit.value)
        locator.note_history()
    elif bench.setup is not None:
        raise InputError("--read-location needs a link to a relay, and this bench has none")
