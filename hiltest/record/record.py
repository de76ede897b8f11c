"""The Record: one file's channels on one time axis, whatever its format."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ..signals import Array


@dataclass(frozen=True, eq=False)
class Analog:
    """One analog channel, scaled to `unit`. Missing samples are NaN."""

    name: str
    unit: str
    values: Array
    phase: str = ""
    circuit: str = ""
    side: Literal["primary", "secondary"] | None = None
    primary: float | None = None
    secondary: float | None = None
    skew_s: float = 0.0


@dataclass(frozen=True, eq=False)
class Status:
    """One on/off channel."""

    name: str
    values: NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Record:
    """Channels sampled at `time_s`, which counts from the first sample."""

    time_s: Array
    analog: tuple[Analog, ...]
    status: tuple[Status, ...] = ()
    frequency_hz: float | None = None
    start_ns: int | None = None
    """The first sample in nanoseconds since 1970; None if the file does not say."""
    trigger_s: float | None = None
    station: str = ""
    device: str = ""
