"""How the analysis of records is printed."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .common import print_table
from .record_text import map_line

if TYPE_CHECKING:
    from ..analysis.findings import Analysis
    from ..analysis.folder import Event

_SOURCES = {"wave": "first wave", "samples": "first changed sample", "header": "the relay's stamp"}
_PLACES = {True: "internal", False: "external", None: "not known"}


def _span(microseconds: float) -> str:
    return f"{microseconds / 1e3:.4g} ms" if microseconds >= 1000 else f"{microseconds:.4g} µs"


def print_analysis(analysis: "Analysis") -> None:
    """Each record's findings, the verdict, and every reservation."""
    for result in analysis.records:
        print(map_line(result.name, result.channels.inputs))
        if result.arrival_s is None or result.uncertainty_s is None:
            print(f"  Arrival     none can be trusted: {result.reason}")
        else:
            how = _SOURCES[result.arrival_source or "samples"]
            doubt = _span(float(f"{result.uncertainty_s * 1e6:.2g}"))
            at = f"{result.arrival_s * 1e3:.{5 if result.wave else 3}f} ms"
            print(f"  Arrival     {at} ± {doubt} ({how})")
        if result.trip_s is not None:
            print(f"  Trip        {result.trip_s * 1e3:.3f} ms ({result.trip})")
        if result.operate_us is not None:
            doubt = _span(float(f"{result.operate_uncertainty_us:.2g}"))
            print(f"  Operate     {_span(result.operate_us)} ± {doubt}")
        if result.fault_type:
            print(f"  Fault type  {result.fault_type}")
    if len(analysis.records) == 2:
        print(analysis.headline)
        for sign in analysis.evidence:
            print(f"  For {_PLACES[sign.internal]}: {sign.text}")
    unplaced = analysis.location_km is None and analysis.internal is not False
    if unplaced and (candidates := analysis.records[0].candidates):
        print("Locations that the reflections suggest, likeliest first:")
        rows = (
            (f"{c.location_km:.2f}", f"{c.delay_us:.1f}", f"{c.strength:+.0%}", c.reflected_at)
            for c in candidates
        )
        print_table(("km", "Echo after µs", "Of the first wave", "Reflected at"), rows)
    for text in analysis.notes:
        print(f"Note: {text}")


def event_json(event: "Event", folder: Path) -> dict[str, Any]:
    """One of the `events` that `hiltest analyze FOLDER --json` prints."""
    files = [path.relative_to(folder).as_posix() for path in event.files]
    own = {"files": files, "start": _start(event), "problem": event.problem}
    return own | (event.findings or {})


def print_events(events: Sequence["Event"], folder: Path) -> None:
    """A row for each event, and then each file that could not be used."""
    rows = []
    for event in events:
        if not (found := event.findings):
            continue
        ends, place = found["records"], None
        if found["location_km"] is not None:
            place = f"{found['location_km']:.2f} ± {found['location_uncertainty_km']:.2f}"
        elif len(ends) == 1 and ends[0]["candidates"]:
            place = f"{ends[0]['candidates'][0]['location_km']:.1f}?"
        verdict = _PLACES[found["internal"]] if len(ends) == 2 else None
        if all(end["arrival_s"] is None for end in ends):
            verdict = "no arrival"
        times = [_span(end["operate_us"]) if end["operate_us"] else "-" for end in ends]
        names = "\n".join(event_json(event, folder)["files"])
        start = (_start(event) or "")[:23].replace("T", " ") or None
        rows.append((start, names, found["fault_type"], verdict, place, " / ".join(times)))
    print_table(("Start", "Records", "Type", "Fault", "km from the first", "Operate"), rows)
    if any(place and place.endswith("?") for *_, place, _ in rows):
        print("A place with ? is one end's likeliest echo.")
    print("Analyse an event by itself for its notes.")
    for event in events:
        if event.problem:
            print(f"Not analysed: {', '.join(event_json(event, folder)['files'])}: {event.problem}")


def _start(event: "Event") -> str | None:
    """Of the first record: UTC if the record has a zone, and otherwise by its own clock."""
    if event.start_ns is None:
        return None
    try:
        start = datetime.fromtimestamp(0, UTC) + timedelta(microseconds=event.start_ns // 1000)
    except OverflowError:
        return None
    return start.replace(tzinfo=None).isoformat(timespec="microseconds")
