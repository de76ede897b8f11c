"""`hiltest info`, `convert` and `play`."""

import math
from dataclasses import replace
from enum import StrEnum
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
)
from .outputs import CONVERTED, ForceOption, check_record_output
from .record_options import (
    EncodingOption,
    FrequencyOption,
    MapOption,
    MaskOption,
    MoreArgument,
    RatioOption,
    RecordArgument,
    SecondArgument,
    SideOption,
    channel_maps,
    read_records,
)
from .record_text import describe, map_line, print_record
from .shots import PictureOption, print_shot

if TYPE_CHECKING:
    from ..signals import Stimulus

app = typer.Typer()


class Align(StrEnum):
    """The choices of --align."""

    clock = "clock"
    arrival = "arrival"


TimeOption = Annotated[float | None, typer.Option(help="From the record's first sample.")]


def _seconds(milliseconds: float | None) -> float | None:
    return None if milliseconds is None else milliseconds / 1e3


@app.command()
def info(
    record: RecordArgument,
    encoding: EncodingOption = None,
    mask_1991: MaskOption = False,
    as_json: JsonOption = False,
) -> None:
    """Show what a record holds, and which channels are taken as the phases."""
    facts = describe(*read_records([record], encoding, mask_1991, bits_beside=False))
    if as_json:
        print_json(facts)
    else:
        print_record(facts)


@app.command()
def convert(
    record: RecordArgument,
    out: Annotated[Path, typer.Argument(metavar="OUT", help="A .cfg, .cff or .csv file.")],
    start_ms: TimeOption = None,
    stop_ms: TimeOption = None,
    rate_hz: Annotated[float | None, typer.Option(help="Resample evenly at this rate.")] = None,
    prefault_ms: Annotated[
        float | None,
        typer.Option(min=0, help="Add whole cycles until this much precedes the arrival."),
    ] = None,
    phases: Annotated[bool, typer.Option("--phases", help="Keep only VA to IC, so named.")] = False,
    secondary: Annotated[
        bool, typer.Option("--secondary", help="As --phases, in secondary V and A.")
    ] = False,
    channel_map: MapOption = None,
    ct_ratio: RatioOption = None,
    vt_ratio: RatioOption = None,
    side: SideOption = None,
    revision: Annotated[int, typer.Option(help="Of COMTRADE: 1991, 1999 or 2013.")] = 2013,
    data_type: Annotated[
        str | None, typer.Option(metavar="TYPE", help="ASCII, BINARY, BINARY32 or FLOAT32.")
    ] = None,
    frequency_hz: FrequencyOption = None,
    encoding: EncodingOption = None,
    mask_1991: MaskOption = False,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Write a record as COMTRADE or CSV, trimmed, resampled or with a longer pre-fault."""

    from ..playback.record_edits import only_phases, with_prefault
    from ..record import resample, trim, write_record

    (made,) = read_records([record], encoding, mask_1991, frequency_hz, bits_beside=False)
    if not force and out.resolve() not in (file.resolve() for file in made.files):
        check_record_output(out)
    if start_ms is not None or stop_ms is not None:
        made = trim(made, _seconds(start_ms), _seconds(stop_ms))
    secondary = secondary or bool(ct_ratio or vt_ratio or side)
    if phases or secondary or channel_map:
        (chosen,) = channel_maps(
            [made], channel_map, ct_ratio=ct_ratio, vt_ratio=vt_ratio, side=side
        )
        note(map_line(made.name, chosen.inputs))
        made = only_phases(made, chosen, secondary)
    if prefault_ms is not None:
        made = with_prefault(made, prefault_ms / 1e3)
    if rate_hz is not None:
        made = resample(made, rate_hz)
    elif not made.rate_hz and out.suffix.lower() != ".csv":
        warn("the samples are unevenly spaced, which many test sets refuse; see --rate-hz")
    made = replace(made, header=f"{CONVERTED} from {record.name}\n{made.header}")
    files = write_record(made, out, revision=revision, data_type=data_type)
    if as_json:
        summary = {"samples": made.samples, "duration_s": made.duration_s, "rate_hz": made.rate_hz}
        print_json({"files": files, **summary})
    else:
        names = " and ".join(map(str, files))
        print(f"Wrote {names}: {made.samples:,} samples over {made.duration_s:.6g} s")


@app.command()
def play(
    record: RecordArgument,
    second: SecondArgument = None,
    more: MoreArgument = None,
    ct_ratio: RatioOption = None,
    vt_ratio: RatioOption = None,
    side: SideOption = None,
    channel_map: MapOption = None,
    start_ms: TimeOption = None,
    stop_ms: TimeOption = None,
    arrival_ms: Annotated[
        float | None,
        typer.Option(help="Time from here, not from the picked arrival."),
    ] = None,
    align: Annotated[
        Align, typer.Option(case_sensitive=False, help="How two records are lined up.")
    ] = Align.clock,
    clock_offset_s: Annotated[
        float | None, typer.Option(help="How far the second record's clock is ahead.")
    ] = None,
    frequency_hz: FrequencyOption = None,
    encoding: EncodingOption = None,
    mask_1991: MaskOption = False,
    bench: BenchOption = "sim",
    picture: PictureOption = None,
    results: ResultsOption = DEFAULT_RESULTS,
    relay_settings: RelaySettingsOption = None,
    seed: SeedOption = 0,
    yes: YesOption = False,
    trace: TraceOption = False,
    as_json: JsonOption = False,
    case: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Set the simulated relays for this case's line."),
    ] = None,
) -> None:
    """Play the records of one or both line ends to the relays, and time their trips."""
    from ..benches import BUILT_IN
    from ..playback.stimulus import stimulus_from_records

    records = read_records([record, second, *(more or ())], encoding, mask_1991, frequency_hz)
    if len(records) > 2:
        raise InputError(
            f"these are {len(records)} records; give one event's, from one or two ends"
        )
    stimulus = stimulus_from_records(
        records,
        channel_maps(records, channel_map, ct_ratio=ct_ratio, vt_ratio=vt_ratio, side=side),
        start_s=_seconds(start_ms),
        stop_s=_seconds(stop_ms),
        arrival_s=_seconds(arrival_ms),
        align=align.value,
        clock_offset_s=clock_offset_s,
    )
    if case:
        stimulus = _on_line(stimulus, case)
    # Shown before anything is energised, while a wrong choice can still be declined.
    for end, inputs in stimulus.description["map"].items():
        ratios = stimulus.description["ratios"][end]
        known = [f"{key.upper()} ratio {ratios[key]:.6g}" for key in ("ct", "vt") if ratios[key]]
        note("; ".join([map_line(f"End {end}", inputs), *known]))
        at_ms = stimulus.description["arrival_in_record_s"][end] * 1e3
        doubt_ms = stimulus.arrival_uncertainty_s * 1e3
        note(f"End {end}: the arrival is {at_ms:.7g} ms into the record, ± {doubt_ms:.2g} ms")
    with bench_from_options(
        bench, results=results, relay_settings=relay_settings, seed=seed, yes=yes, trace=trace
    ) as opened:
        fired = opened.fire(stimulus)
    used = _settings_used(stimulus, [*fired.relays], relay_settings) if bench in BUILT_IN else []
    try:
        print_shot(fired, as_json, picture)
    finally:
        for line in used:
            (note if as_json else print)(line)


def _on_line(stimulus: "Stimulus", case: Path) -> "Stimulus":
    """The same signals, for relays that are set from a case's line and not from the headers."""
    from ..network import load_case

    line, played = load_case(case).nameplate, stimulus.nameplate
    if line.frequency_hz != played.frequency_hz:
        raise InputError(
            f"{case} is a {line.frequency_hz:g} Hz line, "
            f"but the records are of {played.frequency_hz:g} Hz"
        )
    for kind, used, meant in (
        ("ct", played.ct_ratio, line.ct_ratio),
        ("vt", played.vt_ratio, line.vt_ratio),
    ):
        for end, ratio in used.items():
            if not math.isclose(ratio, meant[end], rel_tol=0.005):
                warn(
                    f"end {end} is played with a {kind.upper()} ratio of {ratio:.6g}, but {case} "
                    f"sets its relay for {meant[end]:.6g}; correct the case, or give --{kind}-ratio"
                )
    notes = {end: [f"set for the line of {case.name}"] for end in stimulus.ends}
    description = {**stimulus.description, "settings_notes": notes}
    return replace(stimulus, nameplate=line, description=description)


def _settings_used(stimulus: "Stimulus", ends: list[str], files: list[Path] | None) -> list[str]:
    """What each reference relay held, and where that came from."""
    from ..benches import installation_from
    from ..relay import describe_settings

    installation, lines = installation_from(files or None, ()), []
    for end in ends:
        origin = stimulus.description["settings_notes"].get(end, [])
        held = installation.held(stimulus.nameplate, end)
        first, *rest = describe_settings(held)
        changes = ["with the changes of --relay-settings"] if files else []
        advice = [] if held.x1_ohm or files else ["--case FILE gives it the line's data"]
        lines += [f"Relay {end}: {first}", *(f"  {t}" for t in (*rest, *origin, *changes, *advice))]
    return lines
