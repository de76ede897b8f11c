"""One relay's two records of one event, such as an SEL-T400L's MHR and TDR, taken as one.

The megahertz record has the waves and no status channels; the slower one has the relay's bits.
"""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..record import Record, read_record
from ..signals import WIDEBAND_HZ
from ..text import decode, read_bytes
from .line_sets import header_settings

_IDENTITY = ("SID", "RID", "Event_Number")


def join_events(records: Iterable[Record]) -> list[Record]:
    """The records, with each pair from one relay and one trigger joined into one.

    A joined record has the fast one's name, analog channels and time axis, and the slow one's
    status channels. It stands where the first of the two stood.
    """
    result: list[Record] = []
    for record in records:
        for index, other in enumerate(result):
            fast, slow = (record, other) if _lacks_bits(record) else (other, record)
            if _one_event(fast, slow):
                result[index] = _joined(fast, slow)
                break
        else:
            result.append(record)
    return result


def with_bits_beside(record: Record, encoding: str | None = None) -> Record:
    """A megahertz record, joined with its event's slower record if that lies in its folder."""
    if not _lacks_bits(record) or not record.files or record.files[0].suffix.lower() != ".cfg":
        return record
    own = record.files[0]
    try:
        beside = sorted(p for p in own.parent.iterdir() if p.suffix.lower() == ".cfg" and p != own)
    except OSError:
        return record
    stamp = _trigger_stamp(own)
    for path in beside:
        if stamp and _trigger_stamp(path) == stamp:
            try:
                with warnings.catch_warnings(action="ignore"):
                    other = read_record(path, encoding=encoding)
            except InputError:
                continue
            if _one_event(record, other):
                return _joined(record, other)
    return record


def _trigger_stamp(cfg: Path) -> str | None:
    """One line of a CFG, which spares reading every record in a folder."""
    try:
        lines = decode(read_bytes(cfg, 1_000_000), cfg)[0].strip().split("\n")
    except InputError:
        return None
    stamps = [line.strip() for line in lines[-8:] if line.count("/") == line.count(":") == 2]
    return stamps[-1].rstrip("0") if stamps else None


def _lacks_bits(record: Record) -> bool:
    return not record.status and record.samples > WIDEBAND_HZ * record.duration_s > 0


def _offset_s(fast: Record, slow: Record) -> float | None:
    """How long after the fast record the slow one starts."""
    if fast.start_ns is None or slow.start_ns is None:
        return None
    return (slow.start_ns - fast.start_ns) / 1e9


def _one_event(fast: Record, slow: Record) -> bool:
    if not _lacks_bits(fast) or not slow.status or slow.samples > WIDEBAND_HZ * slow.duration_s:
        return False
    offset_s = _offset_s(fast, slow)
    if offset_s is None or not -slow.duration_s < offset_s < fast.duration_s:
        return False
    # The two ends of a line can share a name and, being locked together, a trigger time.
    ours, theirs = ([header_settings(r.header).text(k) for k in _IDENTITY] for r in (fast, slow))
    if ours[-1] and theirs[-1] and (ours != theirs or ours[0]):
        return ours == theirs
    if fast.trigger_s is None or slow.trigger_s is None:
        return False
    same_relay = (fast.station, fast.device) == (slow.station, slow.device)
    same_trigger = abs(slow.trigger_s + offset_s - fast.trigger_s) <= 2e-6
    return same_relay and same_trigger and _same_signals(fast, slow, offset_s)


def _same_signals(fast: Record, slow: Record, offset_s: float) -> bool:
    """Whether the channels that both records have agree, but for the slow one's filter."""
    at_s = slow.time_s + offset_s
    within = (at_s >= 0) & (at_s <= fast.duration_s)
    theirs = {channel.name: channel.values[within] for channel in slow.analog}
    errors = []
    for channel in fast.analog:
        if channel.name in theirs and within.any():
            ours = np.interp(at_s[within], fast.time_s, channel.values)
            if size := np.linalg.norm(ours):
                errors.append(np.linalg.norm(ours - theirs[channel.name]) / size)
    return bool(errors) and bool(np.percentile(errors, 75) < 0.25)


def _joined(fast: Record, slow: Record) -> Record:
    at_s = slow.time_s + (_offset_s(fast, slow) or 0)
    rows = np.maximum(np.searchsorted(at_s, fast.time_s + 1e-9, "right") - 1, 0)
    # Most of a relay's hundreds of bits never move, and need no megahertz copy.
    status = tuple(
        replace(
            bit,
            values=np.broadcast_to(bit.values[0], rows.shape)
            if bit.values.all() or not bit.values.any()
            else bit.values[rows],
        )
        for bit in slow.status
    )
    return replace(
        fast,
        status=status,
        status_step_s=slow.duration_s / (slow.samples - 1),
        header=fast.header or slow.header,
        files=fast.files + slow.files,
        warnings=fast.warnings + slow.warnings,
    )
