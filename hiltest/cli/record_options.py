"""The arguments and options that the commands on records share."""

import math
from collections.abc import Sequence
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import InputError
from .common import note

if TYPE_CHECKING:
    from ..phases.channel_map import ChannelMap
    from ..record import Record


class Side(StrEnum):
    """The choices of --side."""

    primary = "primary"
    secondary = "secondary"


RecordArgument = Annotated[
    Path,
    typer.Argument(
        metavar="RECORD", help="A .cfg, .cff, .cev, .csv, .pl4, .adf, .inf or .zip file."
    ),
]
SecondArgument = Annotated[
    Path | None, typer.Argument(metavar="RECORD", help="The record from the far end.")
]
MoreArgument = Annotated[
    list[Path] | None,
    typer.Argument(metavar="RECORD", help="Further files of the event, such as a T400L's TDR."),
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


def read_records(
    paths: Sequence[Path | None],
    encoding: str | None,
    mask_1991: bool,
    hz: float | None = None,
    bits_beside: bool = True,
) -> "list[Record]":
    """The records of one event. A relay's megahertz record is joined with its slower one."""
    from ..phases.events import join_events, with_bits_beside
    from ..record import read_record

    if hz is not None and math.isnan(hz):
        raise InputError("--frequency-hz must be a number")
    records = [read_record(p, encoding=encoding, mask_1991=mask_1991) for p in paths if p]
    records = join_events(records)
    if bits_beside:
        records = [with_bits_beside(record, encoding) for record in records]
    for record in records:
        if record.status_step_s and len(record.files) > 1:
            note(f"{record.name}: the relay's bits are from {record.files[-1].stem}")
    return [replace(record, frequency_hz=hz) if hz else record for record in records]


def channel_maps(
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
