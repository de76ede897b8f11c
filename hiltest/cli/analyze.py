"""`hiltest analyze`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .analysis_text import print_analysis
from .common import (
    JsonOption,
    note,
    print_json,
)
from .record_options import (
    EncodingOption,
    FrequencyOption,
    MapOption,
    MaskOption,
    RecordArgument,
    SecondArgument,
    channel_maps,
    read_records,
)

if TYPE_CHECKING:
    pass

app = typer.Typer()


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

    records = read_records([record, second], encoding, mask_1991, frequency_hz)
    maps = channel_maps(records, channel_map, trips=analysis.trip_names(records, trip))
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
