"""The Record: one file's channels on one time axis, whatever its format."""

import difflib
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..signals import INPUTS, UNITS, Array, Trace

Side = Literal["primary", "secondary"]

MAX_SAMPLES = 100_000_000
MAX_VALUES = 500_000_000
MAX_CHANNELS = 10_000
MAX_TEXT_BYTES = 1_000_000_000
# 2000-01-01 12:00 UTC: the date given to signals that have none.
SYNTHETIC_ZERO_NS = 946_728_000 * 10**9


@dataclass(frozen=True, eq=False)
class Analog:
    """One analog channel, scaled to `unit`. Missing samples are NaN."""

    name: str
    unit: str
    values: Array
    phase: str = ""
    circuit: str = ""
    side: Side | None = None
    primary: float | None = None
    secondary: float | None = None
    skew_s: float = 0.0
    """How much later than `time_s` this channel was sampled."""
    resolution: float = 0.0
    """The size of one count, if the file holds whole numbers."""


@dataclass(frozen=True, eq=False)
class Status:
    """One on/off channel."""

    name: str
    values: NDArray[np.bool_]
    normal: bool = False
    """Its resting state. This does not invert `values`."""


@dataclass(frozen=True, eq=False)
class Record:
    """Channels sampled at `time_s`, which counts from the first sample."""

    time_s: Array
    analog: tuple[Analog, ...]
    status: tuple[Status, ...] = ()
    frequency_hz: float | None = None
    start_ns: int | None = None
    """The first sample in nanoseconds since 1970; None if the file does not say.

    It is UTC if `utc_offset_s` is known, and otherwise the recorder's own clock.
    """
    trigger_s: float | None = None
    station: str = ""
    device: str = ""
    utc_offset_s: int | None = None
    clock_error_s: float | None = None
    """What the recorder says of its clock: 0 locked, infinity failed, None nothing."""
    origin_s: float | None = None
    """The first value of the time column, in a format that has one instead of a date."""
    breaks: tuple[int, ...] = ()
    """Rows before which the recording was interrupted for a time that `time_s` leaves out."""
    header: str = ""
    """Free text that came with it."""
    format: str = ""
    encoding: str = ""
    files: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()
    """What was wrong with the files, although they could be read."""
    status_step_s: float | None = None
    """How often the status channels were sampled, if they come from a slower record."""

    @property
    def samples(self) -> int:
        """The number of rows."""
        return len(self.time_s)

    @property
    def duration_s(self) -> float:
        """From the first sample to the last."""
        return float(self.time_s[-1] - self.time_s[0])

    @property
    def name(self) -> str:
        """What to call it in a message."""
        return self.files[0].name if self.files else self.station or "the record"

    @cached_property
    def rate_hz(self) -> float | None:
        """The sampling rate, or None if the samples are not evenly spaced."""
        if self.samples < 2 or self.duration_s <= 0:
            return None
        step = self.duration_s / (self.samples - 1)
        stray = np.abs(self.time_s - self.time_s[0] - step * np.arange(self.samples)).max()
        return float(f"{1 / step:.13g}") if stray < 1e-4 * step else None

    def channel(self, name: str) -> Analog:
        """An analog channel by its name, in any letter case, or as "#3" by its position."""
        return _find(self.analog, name, f"{self.name} has", "analog")

    def status_channel(self, name: str) -> Status:
        """A status channel, named in the same way."""
        return _find(self.status, name, f"{self.name} has", "status")


Channel = TypeVar("Channel", Analog, Status)


def _find(channels: Sequence[Channel], name: str, has: str, kind: str) -> Channel:
    def loose(text: str) -> str:
        return " ".join(unicodedata.normalize("NFKC", text).casefold().split())

    found = [i for i, channel in enumerate(channels) if channel.name == name]
    found = found or [i for i, c in enumerate(channels) if loose(c.name) == loose(name)]
    if not found:
        found = [i for i in range(len(channels)) if name.strip() == f"#{i + 1}"]
    if len(found) == 1:
        return channels[found[0]]
    if found:
        numbers = " or ".join(f"#{i + 1}" for i in found)
        raise InputError(f"{has} {len(found)} {kind} channels named {name!r}; use {numbers}")
    names = {loose(channel.name): channel.name for channel in channels}
    near = [key for key in names if loose(name) in key][:3]
    near = near or difflib.get_close_matches(loose(name), names, 3)
    hint = "did you mean " + " or ".join(repr(names[key]) for key in near) + "?"
    raise InputError(
        f"{has} no {kind} channel {name!r}; {hint if near else '`hiltest info` lists them'}"
    )


def check_size(source: object, samples: int, analog: int, status: int = 0) -> None:
    """Refuse what would not fit in memory, before allocating for it."""
    if analog + status > MAX_CHANNELS:
        raise InputError(f"{source}: {analog + status:,} channels; the limit is {MAX_CHANNELS:,}")
    # Eight statuses take the room of one analog value.
    if samples > MAX_SAMPLES or samples * (analog + status // 8) > MAX_VALUES:
        raise InputError(
            f"{source}: {samples:,} samples of {analog + status} channels is too large; "
            f"the limits are {MAX_SAMPLES:,} samples and {MAX_VALUES:,} values"
        )


def note_missing(analog: Sequence[Analog]) -> list[str]:
    """Return a warning if values are missing. Overrange marks, such as 9.9e37, become NaN."""
    counts = []
    for channel in analog:
        if not (present := np.abs(channel.values) < 1e30).all():
            channel.values[~present] = np.nan
            counts.append((channel.name, int(np.sum(~present))))
    names = ", ".join(name for name, _ in counts[:4]) + " and others" * (len(counts) > 4)
    total = sum(n for _, n in counts)
    values = "1 value is" if total == 1 else f"{total:,} values are"
    return [f"{values} missing, in {names}"] if counts else []


def record_from_trace(
    trace: Trace,
    *,
    frequency_hz: float | None = None,
    station: str = "",
    device: str = "hiltest",
    side: Side = "secondary",
    ct_ratio: float | None = None,
    vt_ratio: float | None = None,
    status: Sequence[Status] = (),
    zero_ns: int = SYNTHETIC_ZERO_NS,
    trigger_s: float = 0.0,
    header: str = "",
) -> Record:
    """A record with channels VA to IC in V and A; `side` says what the trace's values are.

    `zero_ns` is the UTC instant of the trace's time 0, and `trigger_s` is in the trace's time.
    """
    analog = []
    for row, values in zip(trace.rows, trace.values, strict=True):
        ratio = ct_ratio if UNITS[row] == "A" else vt_ratio
        name, secondary = INPUTS[row], 1.0 if ratio else None
        analog.append(Analog(name, UNITS[row], values, name[1], "", side, ratio, secondary))
    return Record(
        time_s=np.arange(trace.values.shape[1]) / trace.rate_hz,
        analog=tuple(analog),
        status=tuple(status),
        frequency_hz=frequency_hz,
        start_ns=zero_ns + round(trace.start_s * 1e9),
        trigger_s=trigger_s - trace.start_s,
        station=station,
        device=device,
        utc_offset_s=0,
        header=header,
    )
