"""Synthesised records with a known arrival, and the ways in which field records are worse."""

import functools
from dataclasses import replace

import numpy as np
from scipy import signal

from hiltest.network import example_case, solve
from hiltest.record import record_from_trace
from hiltest.signals import Trace, sinusoids

LINE = {"length_km": 161, "travel_us": example_case().nameplate.travel_us}


@functools.lru_cache(maxsize=32)
def solved(fault_ms=25, **values):
    """The example case with some values changed; two underscores stand for a dot."""
    changes = {key.replace("__", "."): value for key, value in values.items()}
    return solve(example_case().with_values({"record.fault_ms": fault_ms, **changes}))


def as_record(trace, end="S", frequency_hz=60):
    return record_from_trace(
        trace, frequency_hz=frequency_hz, station=end, ct_ratio=600, vt_ratio=4500
    )


def recorded(stimulus, end="S", start_s=-3e-3, stop_s=20e-3, rate_hz=1e6):
    """One end's record, and the true arrival from its first sample."""
    wave = stimulus.ends[end]
    if rate_hz >= 1e6:
        trace = wave.excerpt(start_s, stop_s, rate_hz)
    else:
        # A recorder's own causal anti-alias filter, at 0.4 of its rate.
        count = int((stop_s - start_s) * rate_hz)
        stride = round(1e6 / rate_hz)
        change = wave.increment(start_s, rate_hz * stride, count * stride)
        change = signal.sosfilt(signal.butter(2, 0.8 / stride, output="sos"), change)
        steady = sinusoids(wave.prefault, wave.frequency_hz, start_s, rate_hz, count)
        trace = Trace(start_s, rate_hz, steady + change[:, ::stride])
    return as_record(trace, end, wave.frequency_hz), stimulus.arrival_s[end] - start_s


def changed(record, change):
    """Apply `change` to the voltages and to the currents, each as three rows."""
    analog = []
    for unit in "VA":
        if channels := [c for c in record.analog if c.unit == unit]:
            rows = change(np.array([c.values for c in channels], float))
            analog += [replace(c, values=row) for c, row in zip(channels, rows, strict=True)]
    return replace(record, analog=tuple(analog))


def currents_only(record):
    return replace(record, analog=tuple(c for c in record.analog if c.unit == "A"))


def noisy(record, share=0.01, seed=0):
    """White noise on each channel, whose RMS is a share of that channel's peak."""
    draw = np.random.default_rng(seed)
    return changed(
        record, lambda x: x + share * np.abs(x).max(1, keepdims=True) * draw.normal(size=x.shape)
    )


def filtered(record, hz, kind, order=1):
    sos = signal.butter(order, hz, kind, fs=record.rate_hz, output="sos")

    def run(rows):
        # Settled on the first samples' own slope, as a recorder that has always been on.
        lead = rows.shape[1] // 12
        padded = np.pad(rows, ((0, 0), (lead, 0)), "reflect", reflect_type="odd")
        return signal.sosfilt(sos, padded - padded[:, :1])[:, lead:] + (
            padded[:, :1] if kind == "lowpass" else 0
        )

    return changed(record, run)


def step_record(shape, rate_hz=1e6, at_s=1.0004e-3, stop_s=5e-3, load=0.0):
    """Currents of an AG wave, whose shape is a function of the time since it began."""
    time_s = np.arange(round(stop_s * rate_hz)) / rate_hz
    wave = np.where(time_s > at_s, shape(np.maximum(0, time_s - at_s)), 0)
    steady = sinusoids(load * np.exp(-2j * np.pi / 3 * np.arange(3)), 60, 0, rate_hz, len(wave))
    return as_record(Trace(0, rate_hz, steady + np.outer([1, -0.5, -0.5], wave), (3, 4, 5)))
