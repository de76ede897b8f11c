"""`hiltest info`, `convert`, `analyze` and `play`."""

import math
from collections.abc import Sequence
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
from .record_text import describe, map_line, print_analysis, print_record
from .shots import PictureOption, print_shot

if TYPE_CHECKING:
    from ..phases.channel_map import ChannelMap
    from ..record import Record

app = typer.Typer()


class Side(StrEnum):
    """The choices of --side."""

    primary = "primary"
    secondary = "secondary"


class Align(StrEnum):
    """The choices of --align."""

    clock = "clock"
    arrival = "arrival"


RecordArgument = Annotated[
    Path, typer.Argument(metavar="RECORD", help="COMTRADE (.cfg, .cff), .csv, .pl4 or PSCAD .inf.")
]
SecondArgument = Annotated[
    Path | None, typer.Argument(metavar="RECORD", help="The record from the far end.")
]
EncodingOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="The code page, such as cp1251 or gbk.")
]
MaskOption = Annotated[
    bool, typer.Option("--mask-1991", help="In 1991 binary data, read -1 as a missing sample.")
]
MapOption = Annotated[
    list[str] | None,
    typer.Option(
        "--map",
        metavar="INPUT=CHANNEL",
        help="Such as IA=IAW+IAX, or I=TEXT for the set with TEXT in its names; "
        "R.IA=... for the far end. Repeat it.",
    ),
]
RatioOption = Annotated[
    list[str] | None,
    typer.Option(metavar="RATIO", help="The relay's, as 120 or 600:5. Twice if the ends differ."),
]
SideOption = Annotated[
    Side | None, typer.Option(case_sensitive=False, help="What the record's values are.")
]
FrequencyOption = Annotated[
    float | None, typer.Option(min=10, max=400, help="The power frequency, if the file lacks it.")
]
TimeOption = Annotated[float | None, typer.Option(help="From the record's first sample.")]


def _read(
    paths: Sequence[Path | None], encoding: str | None, mask_1991: bool, hz: float | None = None
) -> "list[Record]":
    from ..record import read_record

    if hz is not None and math.isnan(hz):
        raise InputError("--frequency-hz must be a number")
    records = [read_record(p, encoding=encoding, mask_1991=mask_1991) for p in paths if p]
    return [replace(record, frequency_hz=hz) if hz else record for record in records]


def _maps(
    records: "Sequence[Record]",
    typed: list[str] | None,
    *,
    trips: Sequence[str | None] | None = None,
    ct_ratio: list[str] | None = None,
    vt_ratio: list[str] | None = None,
    side: Side | None = None,
) -> "list[ChannelMap]":
    """A map for each record. With `trips`, it is for analysis, where evidence may choose."""
    from ..phases.channel_map import choose_channels, parse_map
    from ..phases.ratios import parse_ratio

    ratios = {"--ct-ratio": ct_ratio or [], "--vt-ratio": vt_ratio or []}
    if any(len(texts) > len(records) for texts in ratios.values()):
        raise InputError("give --ct-ratio and --vt-ratio at most once for each record")
    maps = []
    for index, overrides in enumerate(parse_map(typed or [], len(records))):
        trip = trips[index] if trips else None
        chosen = choose_channels(records[index], overrides, by_evidence=bool(trips), trip=trip)
        ct, vt = (
            parse_ratio(texts[min(index, len(texts) - 1)], name) if texts else None
            for name, texts in ratios.items()
        )
        maps.append(replace(chosen, ct_ratio=ct, vt_ratio=vt, side=side.value if side else None))
    return maps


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
    facts = describe(*_read([record], encoding, mask_1991))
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
    revision: Annotated[int, typer.Option(help="Of COMTRADE: 1999 or 2013.")] = 2013,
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
    from dataclasses import replace

    from ..playback.record_edits import only_phases, with_prefault
    from ..record import resample, trim, write_record

    (made,) = _read([record], encoding, mask_1991, frequency_hz)
    if not force and out.resolve() not in (file.resolve() for file in made.files):
        check_record_output(out)
    if start_ms is not None or stop_ms is not None:
        made = trim(made, _seconds(start_ms), _seconds(stop_ms))
    secondary = secondary or bool(ct_ratio or vt_ratio or side)
    if phases or secondary or channel_map:
        (chosen,) = _maps([made], channel_map, ct_ratio=ct_ratio, vt_ratio=vt_ratio, side=side)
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
def analyze(
    record: RecordArgument,
    second: SecondArgument = None,
    trip: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="The trip's status channel. Twice if the ends differ."),
    ] = None,
    length_km: Annotated[float | None, typer.Option(help="The line's length.")] = None,
    travel_us: Annotated[float | None, typer.Option(help="Its one-way travel time.")] = None,
    channel_map: MapOption = None,
    picture: Annotated[
        Path | None,
        typer.Option(
            "--picture",
            "--out",
            metavar="FILE",
            help="A PNG, SVG or PDF file. Without --json it defaults to NAME-analysis.png here.",
        ),
    ] = None,
    frequency_hz: FrequencyOption = None,
    encoding: EncodingOption = None,
    mask_1991: MaskOption = False,
    as_json: JsonOption = False,
) -> None:
    """Time the arrival and the trip in one or two records, and locate the fault."""
    from ..analysis import findings as analysis

    records = _read([record, second], encoding, mask_1991, frequency_hz)
    maps = _maps(records, channel_map, trips=analysis.trip_names(records, trip))
    result = analysis.analyze(records, maps, trip=trip, length_km=length_km, travel_us=travel_us)
    if not as_json:
        print_analysis(result)
        picture = picture or Path(f"{record.stem}-analysis.png")
    if picture:
        from ..analysis.picture import draw_analysis

        draw_analysis(result, picture)
        note(f"Picture: {picture}")
    if as_json:
        print_json(result.to_json())


@app.command()
def play(
    record: RecordArgument,
    second: SecondArgument = None,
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
) -> None:
    """Play a record to relay S, and a second to R, and measure their operating times."""
    from ..benches import BUILT_IN
    from ..playback.stimulus import stimulus_from_records

    records = _read([record, second], encoding, mask_1991, frequency_hz)
    stimulus = stimulus_from_records(
        records,
        _maps(records, channel_map, ct_ratio=ct_ratio, vt_ratio=vt_ratio, side=side),
        start_s=_seconds(start_ms),
        stop_s=_seconds(stop_ms),
        arrival_s=_seconds(arrival_ms),
        align=align.value,
    )
    if bench in BUILT_IN and not relay_settings:
        note("Without --relay-settings for this line, the reference relay has only overcurrent.")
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
    print_shot(fired, as_json, picture)
