"""Solved faults, spoilt in the ways in which field recorders of traveling waves spoil them.

The ranges are those measured on 49 field records from three makes of recorder. Nothing here uses
the analysis. `benchmarks/analysis.py` runs the whole study, and the tests a few of its pairs.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import signal

from hiltest.network import Case, example_case, solve
from hiltest.record import Analog, Record

BEFORE_US, AFTER_US = 500, 5500
RATES_HZ = {"10 MHz locator": 10e6, "SEL-411L": 1_562_500 * (1 - 4e-6), "RPV": 4.992e6}
ZERO_NS = 1_900_000_000 * 10**9
CABLE = {"r1_ohm_per_km": 0.015, "x1_ohm_per_km": 0.2, "c1_nf_per_km": 200}
CABLE |= {"r0_ohm_per_km": 0.12, "x0_ohm_per_km": 0.22, "c0_nf_per_km": 200}


@dataclass
class Fault:
    """A solved fault: each end's primary changes at 1 MHz, from 500 µs before its first wave."""

    case: Case
    kind: str
    place_km: float | None
    arrival_us: dict
    changes: dict


@dataclass
class Pair:
    """Two spoilt records of a fault, with what the user knows of the line."""

    fault: Fault
    family: str
    ways: set
    records: list = field(default_factory=list)
    strokes_s: list = field(default_factory=list)
    """In each record, when each stroke of the flashover arrives."""
    line: dict = field(default_factory=dict)


def solved_fault(seed):
    """A random line of 10 to 334 km. One fault in eight is external; one line in 12 has a cable."""
    draw = np.random.default_rng([seed, 1])
    km = float(np.round(10 * 33.4 ** np.sqrt(draw.uniform()), 1))
    kind = str(draw.choice(["AG", "BG", "CG"] * 3 + ["AB", "BC", "CAG", "ABC"]))
    external, share = seed % 8 == 7, float(draw.uniform(0.03, 0.97))
    line = {"length_km": km, "tower": "auto"}
    if seed % 12 == 5:
        line = {"section": [line, {"length_km": 2.3, **CABLE}][:: draw.choice([1, -1])]}
    values = {
        "system.voltage_kv": float(draw.choice([230, 345, 500])),
        "line": line,
        "type": kind,
        "place": str(draw.choice(["behind-S", "behind-R"])) if external else "line",
        "location_pu": share,
        "resistance_ohm": float(draw.choice([1, 10, 40, 100])),
        "point_on_wave_deg": float(draw.uniform(35, 145) + draw.choice([0, 180])),
        "record": {"prefault_ms": 20, "fault_ms": 9, "wideband_ms": 9},
    }
    for end in "SR":
        lengths = draw.uniform(20, 200, draw.integers(1, 4))
        values[f"terminal.{end}.adjacent"] = [{"length_km": float(x), "sir": 1} for x in lengths]
        values[f"terminal.{end}.bus_capacitance_nf"] = float(draw.choice([3, 10, 30]))
    case = example_case().with_values(values)
    stimulus = solve(case, primary=True)
    arrival_us = {end: stimulus.arrival_s[end] * 1e6 for end in "SR"}
    starts_s = {end: (round(arrival_us[end]) - BEFORE_US) / 1e6 for end in "SR"}
    changes = {
        end: stimulus.ends[end].increment(starts_s[end], 1e6, BEFORE_US + AFTER_US) for end in "SR"
    }
    place_km = None if external else share * case.nameplate.length_km
    return Fault(case, kind, place_km, arrival_us, changes)


def spoilt_pair(fault, seed, family=None, ways=None):
    """Each way is drawn at random unless `ways` names them. All pairs are noisy and high-pass."""
    draw = np.random.default_rng([seed, 2])
    family = family or str(draw.choice(list(RATES_HZ), p=[0.35, 0.25, 0.4]))
    rpv = family == "RPV"
    chances = {
        "ragged": 0.7,
        "ringing": 0.7,
        "creep": 0.7,
        "strokes": 0.2,
        "interference": 0.3,
        "leakage": 0.15,
        "staircase": 0.07,
        "clipped": {"10 MHz locator": 0.15, "RPV": 0.7}.get(family, 0),
        "dead voltage": 0.1 * (family == "10 MHz locator"),
        "local time": 0.27 * rpv,
        "full length": 0.1 * rpv,
        "length alone": 0.3 * (len(fault.case.route) == 1),
    }
    drawn = {way for way, chance in chances.items() if draw.uniform() < chance}
    pair = Pair(fault, family, drawn if ways is None else set(ways))
    lags_us, sizes = [0.0], np.ones((2, 1))
    if "strokes" in pair.ways:
        lags_us = np.cumsum([0, *draw.uniform(60, 130, draw.integers(1, 3))])
        sizes = np.tile(draw.uniform(0.25, 1, len(lags_us)), (2, 1))
        sizes[:, -1] = 1
        sizes *= draw.uniform(0.8, 1.2, sizes.shape)
        if draw.uniform() < 0.6:
            sizes[draw.integers(2), 0] = draw.uniform(0.03, 0.1)
    stepped = draw.choice(["S", "R"]) if "staircase" in pair.ways else None
    for end, own in zip("SR", sizes, strict=True):
        _add_end(pair, end, list(zip(lags_us, own, strict=True)), end == stepped, draw)
    plate = fault.case.nameplate
    if len(fault.case.route) > 1:
        pair.line = {"case": fault.case}
    else:
        pair.line = {"length_km": plate.length_km * draw.uniform(0.997, 1.003)}
        if "length alone" not in pair.ways:
            pair.line["travel_us"] = plate.travel_us * draw.uniform(0.995, 1.005)
    return pair


def _add_end(pair, end, strokes, stepped, draw):
    family, ways, rate = pair.family, pair.ways, RATES_HZ[pair.family] / 1e6
    wave_us, count = {
        "10 MHz locator": (2000, 50_001),
        "SEL-411L": (1035, 11_774),
        "RPV": (draw.uniform(42e3, 94e3), 582_400) if "full length" in ways else (14e3, 100_000),
    }[family]
    arrival_us = pair.fault.arrival_us[end]
    start_us = arrival_us - wave_us + draw.uniform(-1, 1)
    # The burst is worked out on its own short time axis, in µs from the first wave.
    first = round((wave_us - BEFORE_US) * rate)
    burst_us = start_us - arrival_us + np.arange(first, min(count, first + 6000 * rate)) / rate
    solved_us = round(arrival_us) - arrival_us + np.arange(-BEFORE_US, AFTER_US)
    analog = []
    for names, unit, rows in {
        "10 MHz locator": [("TW-IL{n}", "A", slice(3, 6)), ("TW-UL{n}E", "V", slice(3))],
        "SEL-411L": [("TWI{p}W", "A", slice(3, 6))],
        "RPV": [("TW{p}", "PU", slice(3))],
    }[family]:
        change = pair.fault.changes[end][rows]
        burst = np.array([np.interp(burst_us, solved_us, row) for row in change])
        burst = _sensed(burst, rate, unit, family, ways, stepped, draw)
        burst *= np.clip((burst_us[-1] - burst_us) / 1000, 0, 1)
        burst = sum(size * _delayed(burst, round(lag * rate)) for lag, size in strokes)
        burst /= np.abs(burst[:, burst_us < strokes[-1][0] + 150]).max()
        if unit == "V":
            # A voltage transformer's secondary rings, mostly in common mode, and starts early.
            ring = _ring(burst_us + draw.uniform(0, 2), draw.uniform(2, 15), draw.uniform(8, 25))
            burst += draw.uniform(-4, 4) * (1 + draw.uniform(-0.25, 0.25, (3, 1))) * ring
        if "creep" in ways:
            burst += _creep(burst, burst_us, draw)
        values = np.zeros((3, count))
        values[:, first : first + len(burst_us)] = burst
        _add_background(values, rate, wave_us, family, ways, draw)
        if unit == "V" and "dead voltage" in ways and end == "S":
            values[draw.integers(3)] = draw.normal(0, 0.003, count)
        clipped = "clipped" in ways and unit != "V" and draw.uniform() < 0.8
        values *= (
            draw.uniform(1.2, 6 if unit == "PU" else 2) if clipped else draw.uniform(0.15, 0.9)
        )
        values /= 5 if unit == "V" else 1
        counts = {"PU": 127}.get(unit, 8192)
        values = np.clip(np.round(values * counts), -counts, counts) / counts
        for n, (p, row) in enumerate(zip("ABC", values, strict=True), 1):
            name = names.format(n=n, p=p)
            analog.append(Analog(name, unit, row, p, side="secondary", resolution=1 / 32767))
    start_ns = ZERO_NS + round(start_us * 1e3 + draw.normal(0, 100))
    if family == "RPV":
        start_ns = start_ns // 1000 * 1000 + 3 * 3600 * 10**9 * (
            "local time" in ways and end == "R"
        )
    pair.records.append(
        Record(
            np.arange(count) / (rate * 1e6),
            tuple(analog),
            frequency_hz=50 if family == "10 MHz locator" else 60,
            start_ns=start_ns,
            station=end,
            utc_offset_s=0,
            clock_error_s=0.0,
        )
    )
    pair.strokes_s.append([(arrival_us - start_us + lag) / 1e6 for lag, _ in strokes])


def _sensed(rows, rate, unit, family, ways, stepped, draw):
    """Through the station, the transformer and the recorder's high-pass input."""
    age = np.arange(round(400 * rate)) / rate

    def edge(at_us, rise_us):
        x = np.clip((age - at_us) / (1.7 * rise_us), 0, 1)
        return x * x * (3 - 2 * x)

    step = edge(0, draw.uniform(0.6, 2))
    if "ragged" in ways:
        shares = draw.dirichlet([3, 2, 2])
        later = (edge(draw.uniform(1, 5), draw.uniform(1, 3)) for _ in range(2))
        step = sum(k * part for k, part in zip(shares, [step, *later], strict=True))
        step = step if draw.uniform() < 0.7 else edge(0, draw.uniform(2, 6.4))
    if stepped:
        shares = np.array([0.05, 0.11, 0.14, 0.18, 0.17, 0.15, 0.1, 0.1])
        step = sum(k * edge(17 * n, draw.uniform(3, 9)) for n, k in enumerate(shares))
    elif "ringing" in ways:
        period = 1e3 / draw.uniform(*((30, 390) if unit == "PU" else (55, 215)))
        ring = _ring(age, period, draw.uniform(10, 27))
        # It may build up, so that the second swing is the larger, and of the other sign.
        step = step * (1 + draw.uniform(0.3, 3) * ring * (1 - np.exp(-age / (0.6 * period))))
    # Echoes from the surroundings.
    for at_us in draw.uniform(30, 380, draw.integers(13)):
        step = step + draw.choice([-1, 1]) * draw.uniform(0.02, 0.06) * edge(at_us, 3)
    rows = signal.oaconvolve(rows, np.diff(step, prepend=0)[None], axes=1)[:, : rows.shape[1]]

    def high_pass(values, decay_us):
        return signal.lfilter([1, -1], [1, -np.exp(-1 / (rate * decay_us))], values)

    if "ragged" in ways:
        # The phases couple in the first microseconds.
        rows = rows + draw.uniform(-0.4, 0.4, (3, 3)) @ high_pass(rows, 1.5)
    if unit == "PU":
        rows = rows * draw.uniform(0.6, 1.4, (3, 1))
    decay_us = draw.uniform(100, 200) if family == "SEL-411L" else draw.uniform(20, 60)
    return high_pass(high_pass(rows, decay_us), 1000)


def _delayed(rows, samples):
    return np.pad(rows, ((0, 0), (samples, 0)))[:, : rows.shape[1]]


def _ring(age_us, period_us, decay_us):
    age_us = np.maximum(age_us, 0)
    return np.sin(2 * np.pi * age_us / period_us) * np.exp(-age_us / decay_us)


def _creep(burst, time_us, draw):
    """Usually 1 to 5% of the peak and up to 13%, over the last 40 µs; smooth or rippled."""
    pattern = burst[:, (time_us > 0) & (time_us < 20)].mean(axis=1, keepdims=True)
    size = draw.uniform(0.01, 0.05) if draw.uniform() < 0.8 else draw.uniform(0.05, 0.13)
    shape = np.clip(1 + time_us / draw.uniform(10, 40), 0, 1) ** draw.uniform(1, 2)
    shape *= np.exp(-np.maximum(time_us, 0) / 20)
    ripple = draw.choice([0, 0.5])
    shape *= 1 - ripple + ripple * np.sin(2 * np.pi * time_us / draw.uniform(4, 15))
    return size * shape * pattern / np.abs(pattern).max()


def _add_background(values, rate, wave_us, family, ways, draw):
    """Noise, a little power frequency, interference, and the discharges of a leakage current."""
    count = values.shape[1]
    low, high = {"10 MHz locator": (0.1, 1.7), "SEL-411L": (0.2, 0.7), "RPV": (0.4, 4)}[family]
    noise = draw.standard_normal((3, count), np.float32)
    memory = np.exp(-1 / (rate * draw.uniform(0.05, 0.5)))
    noise = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)
    values += low * (high / low) ** draw.uniform() / 100 * noise
    angle = 377e-6 / rate * np.arange(0, count, 50) + draw.uniform(0, 7)
    hum = draw.uniform(0, 0.03) * np.sin(angle + 2.094 * np.arange(3)[:, None])
    values += np.repeat(hum, 50, axis=1)[:, :count]
    pulses = []
    if "interference" in ways:
        period_us, size = 16_667 / draw.choice([2, 4, 6, 12]), draw.uniform(0.05, 0.09)
        times_us = np.arange(draw.uniform(0, period_us), count / rate, period_us)
        pulses += [(at_us, size * draw.uniform(0.8, 1)) for at_us in times_us]
    if "leakage" in ways:
        times_us = draw.uniform(0, wave_us, 1 + round(wave_us / 1500))
        pulses += [(at_us, draw.uniform(0.02, 0.13) * at_us / wave_us) for at_us in times_us]
    for at_us, size in pulses:
        shape = _ring(np.arange(round(60 * rate)) / rate, draw.uniform(3, 25), draw.uniform(4, 12))
        part = values[:, round(at_us * rate) :][:, : len(shape)]
        pattern = np.roll([[1], [-0.5], [-0.5]], draw.integers(3)) * draw.choice([-1, 1])
        part += size * pattern * shape[: part.shape[1]] / shape.max()
