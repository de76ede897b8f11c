"""The files that an operator loads: COMTRADE, or tables of states and waves."""

import cmath
import csv
import io
import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from hiltest.bench.plan.signal_tools import cell_means
from hiltest.bench.plan.states import MAX_EVENTS, fault_phasors
from hiltest.errors import LimitError
from hiltest.files import write_atomically
from hiltest.record import Status, record_from_trace, write_record
from hiltest.signals import ENDS, INPUTS, UNITS, ComplexArray, Stimulus, Trace, Waveform, sinusoids

MAX_SAMPLES = 10_000_000
# The step of a first wave is read this long before and after its arrival.
_WAVE_S = 5e-6


def remove_old(folder: Path) -> None:
    """An earlier shot's file must not be played along with this one's."""
    for end in ENDS:
        for name in (f"{end}.cfg", f"{end}.dat", f"{end}.hdr", f"{end}-states.csv"):
            (folder / name).unlink(missing_ok=True)
    (folder / "waves.csv").unlink(missing_ok=True)


def write_comtrade(
    stimulus: Stimulus,
    trigger_s: float,
    folder: Path,
    rate_hz: float | None,
    revision: int,
    data_type: str | None,
) -> list[Path]:
    """A record per end, secondary, with a sample exactly at the rise of its TRIG channel."""
    rate_hz = rate_hz or max(wave.rate_hz for wave in stimulus.ends.values())
    before = math.floor((trigger_s - stimulus.start_s) * rate_hz + 1e-6)
    start_s = trigger_s - before / rate_hz
    count = math.floor((stimulus.stop_s - start_s) * rate_hz + 1e-6) + 1
    if count > MAX_SAMPLES:
        raise LimitError(f"{count:,} samples to export, but at most {MAX_SAMPLES:,}; lower rate_hz")
    trigger = np.zeros(count, bool)
    trigger[before:-1] = True
    files = []
    for end, wave in stimulus.ends.items():
        values = sinusoids(wave.prefault, wave.frequency_hz, start_s, rate_hz, count)
        values += cell_means(wave, start_s, rate_hz, count)
        values[:, -1] = 0  # Some equipment holds its last sample.
        record = record_from_trace(
            Trace(start_s, rate_hz, values),
            frequency_hz=wave.frequency_hz,
            station=end,
            ct_ratio=stimulus.nameplate.ct_ratio.get(end),
            vt_ratio=stimulus.nameplate.vt_ratio.get(end),
            status=[Status("TRIG", trigger)],
            trigger_s=trigger_s,
        )
        # The date is made up, and the same for both ends, so it need not hold nanoseconds.
        record = replace(record, start_ns=round(record.start_ns or 0, -3))
        files.append(folder / f"{end}.cfg")
        write_record(record, files[-1], revision=revision, data_type=data_type)
    return files


def write_states(stimulus: Stimulus, trigger_s: float, folder: Path) -> list[Path]:
    """A table of phasor states per end, and one of the first waves if there are any."""
    later_waves = stimulus.states and any(stimulus.events_s)
    if stimulus.onset_s < 0 or len(stimulus.events_s) > MAX_EVENTS or later_waves:
        raise LimitError('a table of states cannot hold this event; use format = "comtrade"')
    files, waves = [], []
    for end, wave in stimulus.ends.items():
        arrival_s = stimulus.arrival_s[end]
        held = [
            (state.start_s, state.frequency_hz, state.phasors[end]) for state in stimulus.states
        ]
        files.append(folder / f"{end}-states.csv")
        _write_table(files[-1], _states(wave, trigger_s, held or _fitted(stimulus, end)))
        if wave.wideband_s:
            steps = np.diff(wave.increment(arrival_s - _WAVE_S, 0.5 / _WAVE_S, 2))[:, 0]
            waves.append(
                [end, f"{(arrival_s - trigger_s) * 1e6:.3f}", *(f"{x:.4f}" for x in steps)]
            )
    if waves:
        units = [f"{name}_step_{unit.lower()}" for name, unit in zip(INPUTS, UNITS, strict=True)]
        files.append(folder / "waves.csv")
        _write_table(files[-1], [["end", "after_trigger_us", *units], *waves])
    return files


def _fitted(stimulus: Stimulus, end: str) -> list[tuple[float, float, ComplexArray]]:
    """When each state begins, its frequency and its phasors."""
    wave, arrival_s = stimulus.ends[end], stimulus.arrival_s[end]
    arrivals_s = (arrival_s + max(0.0, event_s) for event_s in (0, *stimulus.events_s))
    changes_s = sorted(t for t in {*arrivals_s, *stimulus.switching_s} if t < wave.stop_s)
    return [
        (begin_s, wave.frequency_hz, wave.prefault + fault_phasors(wave, begin_s, until_s))
        for begin_s, until_s in pairwise([*changes_s, wave.stop_s])
    ]


def _states(
    wave: Waveform, trigger_s: float, held: list[tuple[float, float, ComplexArray]]
) -> Iterable[list[str]]:
    columns = [f"{name}_{part}" for name in INPUTS for part in ("rms", "deg")]
    yield ["start_s", "duration_s", "trigger", "frequency_hz", *columns]
    held = [(t, wave.frequency_hz, wave.prefault) for t in (wave.start_s, trigger_s)] + held
    ends_s = [*(begin_s for begin_s, *_ in held[1:]), wave.stop_s]
    for index, ((begin_s, hz, phasors), until_s) in enumerate(zip(held, ends_s, strict=True)):
        # Angles count from the start of the first state.
        to_run_time = cmath.exp(2j * math.pi * hz * wave.start_s)
        polar = [(abs(x), math.degrees(cmath.phase(x))) for x in phasors * to_run_time]
        yield [
            f"{begin_s - wave.start_s:.7f}",
            f"{until_s - begin_s:.7f}",
            str(int(index > 0)),
            f"{hz:g}",
            *(text for rms, degrees in polar for text in (f"{rms:.4f}", f"{degrees:.3f}")),
        ]


def _write_table(path: Path, rows: Iterable[list[str]]) -> None:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    write_atomically(path, text.getvalue().encode())
