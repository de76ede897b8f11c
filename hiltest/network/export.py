"""A solved case as one COMTRADE record per end."""

import math
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..record import record_from_trace, write_record
from ..signals import INPUTS, Stimulus, Trace, Waveform, sinusoids
from .laplace import FAST_HZ

SAMPLE_LIMIT = 10_000_000
_CHUNK = 1 << 17


def _sampled(wave: Waveform, first: int, count: int, rate_hz: float, *, whole: bool) -> Trace:
    """The signals, or only their increments, a chunk at a time to save memory."""
    values = np.empty((len(INPUTS), count), np.float32)
    sample = wave.sample if whole else wave.increment
    for done in range(0, count, _CHUNK):
        size = min(_CHUNK, count - done)
        values[:, done : done + size] = sample((first + done) / rate_hz, rate_hz, size)
    return Trace(first / rate_hz, rate_hz, values)


def _decimated(wave: Waveform, first: int, count: int, rate_hz: float) -> Trace:
    """The signals at a lower rate, through a zero-phase filter against aliasing."""
    from scipy import signal

    factor = math.ceil(FAST_HZ / rate_hz)
    fine = _sampled(wave, first * factor, (count - 1) * factor + 1, rate_hz * factor, whole=False)
    # An even number of output samples long, so that its delay is a whole number of them.
    taps = signal.firwin(12 * factor + 1, 0.6 / factor, window=("kaiser", 6))
    values = sinusoids(wave.prefault, wave.frequency_hz, first / rate_hz, rate_hz, count)
    for row, increment in zip(values, fine.values, strict=True):
        row += signal.upfirdn(taps, np.pad(increment, 6 * factor, "edge"), 1, factor)[12:][:count]
    return Trace(first / rate_hz, rate_hz, values)


def write_ends(
    stimulus: Stimulus, folder: Path, *, primary: bool = False, rate_hz: float | None = None
) -> dict[str, Path]:
    """Write S.cfg and R.cfg with their data files, on one time base, triggered at inception."""
    if (stimulus.bandwidth_hz or 0) > FAST_HZ / 2:
        raise InputError("type_test: this shape is too fast for a 1 MHz record; use `hiltest shot`")
    rate = FAST_HZ if rate_hz is None else rate_hz
    if not 1e3 <= rate <= FAST_HZ:
        raise InputError(f"the rate must be from 1000 to {FAST_HZ:.0f} Hz, not {rate:g}")
    duration_s = stimulus.stop_s - stimulus.start_s
    if duration_s * FAST_HZ > SAMPLE_LIMIT:
        raise InputError(
            f"record: {duration_s:g} s is too long to write; the limit is"
            f" {SAMPLE_LIMIT / FAST_HZ:g} s"
        )
    first = math.ceil(stimulus.start_s * rate - 1e-6)
    count = math.floor(stimulus.stop_s * rate + 1e-6) - first + 1
    files = {}
    for end, wave in stimulus.ends.items():
        if rate == FAST_HZ:
            trace = _sampled(wave, first, count, rate, whole=True)
        else:
            trace = _decimated(wave, first, count, rate)
        record = record_from_trace(
            trace,
            frequency_hz=wave.frequency_hz,
            station=end,
            side="primary" if primary else "secondary",
            ct_ratio=stimulus.nameplate.ct_ratio[end],
            vt_ratio=stimulus.nameplate.vt_ratio[end],
        )
        files[end] = folder / f"{end}.cfg"
        write_record(record, files[end])
    return files
