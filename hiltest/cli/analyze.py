"""`hiltest analyze`: the findings of one event's records, or of a folder of them."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import InputError
from .analysis_text import event_json, print_analysis, print_events
from .common import JsonOption, note, print_json
from .record_options import (
    EncodingOption,
    FrequencyOption,
    MapOption,
    MaskOption,
    MoreArgument,
    SecondArgument,
    channel_maps,
    read_records,
)

if TYPE_CHECKING:
    from ..analysis.findings import Analysis
    from ..record import Record

app = typer.Typer()


@app.command()
def analyze(
    record: Annotated[
        Path, typer.Argument(metavar="RECORD", help="A record, or a folder of records.")
    ],
    second: SecondArgument = None,
    more: MoreArgument = None,
    trip: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="The trip's status channel. Twice if the ends differ."),
    ] = None,
    length_km: Annotated[float | None, typer.Option(help="The line's length.")] = None,
    travel_us: Annotated[float | None, typer.Option(help="Its one-way travel time.")] = None,
    case: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The line and its sections; the first record is at S."),
    ] = None,
    clock_offset_s: Annotated[
        float | None, typer.Option(help="How far the second record's clock is ahead.")
    ] = None,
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
    """Time the arrival and the trip in one event's records or a folder's, and locate the fault."""
    from ..analysis import findings
    from ..network import load_case

    line = load_case(case) if case else None

    def study(records: "list[Record]") -> "Analysis":
        return findings.analyze(
            records,
            channel_maps(records, channel_map, trips=findings.trip_names(records, trip)),
            trip=trip,
            length_km=length_km,
            travel_us=travel_us,
            case=line,
            clock_offset_s=clock_offset_s,
        )

    if record.is_dir():
        from ..analysis.folder import analyze_folder
        from ..analysis.line_data import line_of

        if second or picture or clock_offset_s is not None:
            raise InputError(
                "a folder is analysed by itself, without --picture or --clock-offset-s"
            )
        # A mistake in the line's data is the user's, and not each event's.
        line_of([], length_km, travel_us, line)
        events = analyze_folder(
            record,
            lambda path: read_records([path], encoding, mask_1991, frequency_hz, False)[0],
            study,
        )
        if as_json:
            print_json({"events": [event_json(event, record) for event in events]})
        else:
            print_events(events, record)
        return
    result = study(read_records([record, second, *(more or ())], encoding, mask_1991, frequency_hz))
    if not as_json:
        print_analysis(result)
        picture = picture or Path(f"{record.stem}-analysis.png")
    if picture:
        from ..analysis.picture import draw_analysis

        draw_analysis(result, picture)
        note(f"Picture: {picture}")
    if as_json:
        print_json(result.to_json())
