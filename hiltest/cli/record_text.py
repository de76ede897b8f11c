"""How a record is printed."""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta, timezone
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from .common import print_table

if TYPE_CHECKING:
    from ..record import Record


def map_line(subject: str, inputs: Mapping[str, str]) -> str:
    """Which channel feeds which input."""
    pairs = (name if name == source else f"{name} = {source}" for name, source in inputs.items())
    return f"{subject}: {', '.join(pairs)}"


def _start(record: "Record") -> str | None:
    """ISO 8601 to the nanosecond, with the zone if the file gives it."""
    if record.start_ns is None:
        return None
    seconds, rest = divmod(record.start_ns, 10**9)
    zone = timezone(timedelta(seconds=record.utc_offset_s or 0))
    try:
        text = (datetime.fromtimestamp(0, UTC) + timedelta(seconds=seconds)).astimezone(zone)
    except OverflowError:
        return None
    stamp = text.isoformat()
    return f"{stamp[:19]}.{rest:09}{'' if record.utc_offset_s is None else stamp[19:]}"


def describe(record: "Record") -> dict[str, Any]:
    """What `hiltest info --json` prints."""
    import numpy as np

    from ..phases.channel_map import ChannelMap, candidate_sets, choose_channels

    try:
        chosen, problem = choose_channels(record), None
    except InputError as error:
        chosen, problem = ChannelMap({}), str(error)
    details = ("name", "unit", "phase", "side", "primary", "secondary", "skew_s")
    plain = ("format", "encoding", "station", "device", "samples", "duration_s", "rate_hz")
    return {key: getattr(record, key) for key in (*plain, "frequency_hz", "trigger_s")} | {
        "start": _start(record),
        "analog": [channel.name for channel in record.analog],
        "status": [channel.name for channel in record.status],
        "channels": [
            {key: getattr(channel, key) for key in details}
            | {"peak": float(np.fmax.reduce(np.abs(channel.values), initial=0))}
            for channel in record.analog
        ],
        "changes": [
            {"name": channel.name, "first_s": float(record.time_s[at[0] + 1]), "count": len(at)}
            for channel in record.status
            if len(at := np.flatnonzero(np.diff(channel.values)))
        ],
        "sets": [{"channels": s.label, "role": s.role} for s in candidate_sets(record)],
        "map": dict(chosen.inputs),
        "remote_map": dict(chosen.remote),
        "map_notes": [*chosen.notes, *dict.fromkeys(chosen.unfed.values())],
        "map_problem": problem,
        "warnings": list(record.warnings),
    }


def print_record(facts: Mapping[str, Any]) -> None:
    """The readable form of `describe`."""
    rate = f"{facts['rate_hz']:,.8g} Hz" if facts["rate_hz"] else "uneven spacing"
    trigger_s, hz = facts["trigger_s"], facts["frequency_hz"]
    lines = {
        "Format": ", ".join(filter(None, (facts["format"], facts["encoding"]))),
        "Source": ", ".join(filter(None, (facts["station"], facts["device"]))),
        "Start": facts["start"] or "unknown",
        "Samples": f"{facts['samples']:,} over {facts['duration_s']:.6g} s, at {rate}",
        "Trigger": trigger_s is not None and f"{trigger_s * 1e3:.6g} ms after the first sample",
        "System": hz and f"{hz:g} Hz",
        "Channels": f"{len(facts['analog'])} analog, {len(facts['status'])} status",
    }
    for caption, text in lines.items():
        if text:
            print(f"{caption:<9} {text}")
    rows = [
        (
            f"#{number}",
            c["name"],
            f"{c['peak']:.6g} {c['unit']}",
            c["side"],
            f"{c['primary']:g}:{c['secondary']:g}" if c["primary"] else None,
        )
        for number, c in enumerate(facts["channels"], 1)
    ]
    if rows:
        print()
        print_table(("", "Analog channel", "Peak", "Side", "Ratio"), rows)
    if changes := sorted(facts["changes"], key=lambda change: change["first_s"]):
        print()
        table = ((c["name"], f"{c['first_s'] * 1e3:.6g}", c["count"]) for c in changes)
        print_table(("Status that changes", "First at ms", "Changes"), table)
    print(f"\n{facts['map_problem'] or map_line('Phases', facts['map'])}")
    if facts["remote_map"]:
        print(map_line("Far end", facts["remote_map"]))
    used = {*facts["map"].values(), *facts["remote_map"].values()}
    others = [s for s in facts["sets"] if s["channels"].split(", ")[0] not in used]
    if roles := [f"{s['channels']} ({s['role']})" for s in others if s["role"] != "own"]:
        print(f"Passed over: {'; '.join(roles)}")
    for text in facts["map_notes"]:
        print(f"Note: {text}")
