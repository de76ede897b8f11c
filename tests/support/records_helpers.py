"""Synthesised records with a known arrival, and the ways in which field records are worse."""

import functools
from dataclasses import replace

import numpy as np
from scipy import signal

from hiltest.network import example_case, solve
from hiltest.record import Status, record_from_trace
from hiltest.signals import Trace, sinusoids

T400L = "SEL-T400L-R100-V0-Z001001-D20300101"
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


def t400l_header(station, kind, number=10007, **changes):
    """A header in an SEL-T400L's layout, with settings for the example line."""
    plate = example_case().nameplate
    ohms = {"1": complex(plate.r1_ohm, plate.x1_ohm), "0": complex(plate.r0_ohm, plate.x0_ohm)}
    values = {"SID": station, "RID": "L1", "NFREQ": 60, "LINEI": "IW", "CTRW": 600, "CTRX": 240}
    values |= {"PTR": 4500, "VNOM": 111.1, "LL": 161, "LLUNIT": "km", "TWLPT": plate.travel_us}
    for n, ohm in ohms.items():
        values |= {f"Z{n}MAG": abs(ohm) * 600 / 4500, f"Z{n}ANG": np.angle(ohm, deg=True)}
    values |= {"TD21MP": 0.75, "TD21MG": 0.7, "TP67P": 2, "TP67G": 1, "ETW87": "Y"}
    values |= {"TR": "TD21P,TD21G,TW87", "E3PT": "ONE", **changes}
    lines = [f'FID,"{T400L}"', f'Event_Report_Type,"{kind}"', "[SUMMARY]"]
    lines += [f'Event_Number,"{number}"', "[1]", *(f'{k},"{v}"' for k, v in values.items())]
    return "\n".join(lines)


def t400l_event(stimulus, end="S", trip_ms=1.2, **settings):
    """One end's MHR and TDR with that relay's channels, and the arrival in the MHR.

    The unused input X holds a steady 74.6 kA, and the TDR starts 99 µs after the MHR.
    """
    far = "R" if end == "S" else "S"
    made = []
    for kind, rate_hz, start_s in (("MHR", 1e6, -0.035099), ("TDR", 1e4, -0.035)):
        own, other = (recorded(stimulus, e, start_s, 0.022, rate_hz)[0] for e in (end, far))

        def named(record, letter, form, values=None):
            ratio = 600 if letter == "I" else 4500
            return [
                replace(
                    channel,
                    name=form.format(channel.phase),
                    unit="A" if letter == "I" else "kV",
                    side="primary",
                    values=(values or (lambda x: x))(
                        channel.values * (ratio if letter == "I" else ratio / 1e3)
                    ),
                )
                for channel in record.analog
                if channel.name[0] == letter
            ]

        steady = 74_600 * np.sqrt(2) * np.sin(2 * np.pi * 60 * (own.time_s + start_s))
        analog = named(own, "I", "I{}W") + named(own, "I", "I{}X", lambda _, x=steady: x)
        analog += named(own, "I", "I{}") * (kind == "TDR") + named(own, "V", "V{}")
        status = ()
        if kind == "TDR":
            for letter, form in (("I", "DIZ{}"), ("V", "DV{}")):
                analog += named(own, letter, form, lambda x: 9 * np.gradient(x))
            tripped = own.time_s + start_s >= stimulus.arrival_s[end] + trip_ms / 1e3
            status = (Status("TRIP", tripped), Status("87SYN", np.ones(own.samples, bool)))
        analog += named(other, "I", "I{}R") + named(other, "V", "V{}R")
        header = t400l_header(end, kind, 10007 + (end == "R"), **settings)
        marks = {"station": "L1", "device": f"FID={T400L}", "clock_error_s": np.inf}
        made.append(replace(own, analog=tuple(analog), status=status, header=header, **marks))
    return *made, stimulus.arrival_s[end] + 0.035099
