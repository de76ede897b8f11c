"""Cases, seeded draws and plain steps for the reference relay's tests and benchmark."""

import random

import numpy as np

from hiltest.network import example_case, solve
from hiltest.relay import RelaySettings, run_relays, settings_for
from hiltest.signals import Trace, Waveform

TYPES = ("AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC", "ABCG")
PER_KM = ("r1_ohm", "x1_ohm", "c1_nf", "r0_ohm", "x0_ohm", "c0_nf")
TOWER = {f"line.{name}_per_km": None for name in PER_KM} | {"line.tower": "auto"}


def both(**values):
    """The same keys for both terminals."""
    return {f"terminal.{end}.{key}": value for end in "SR" for key, value in values.items()}


def make_case(values=None):
    return example_case().with_values({"record.prefault_ms": 100} | (values or {}))


def play(stimulus, settings=None, ends="SR", elements=()):
    overrides = RelaySettings().with_values(settings or {})
    chosen = {end: settings_for(stimulus.nameplate, end, overrides) for end in ends}
    return run_relays({end: stimulus.ends[end] for end in ends}, chosen, elements)


def shoot(values=None, settings=None, ends="SR"):
    return play(solve(make_case(values)), settings, ends)


def first_s(output, name):
    """When the logic first asserted a result; None if it never did."""
    return next((event.time_s for event in output.events if event.element == name), None)


def edges_ms(output, name):
    return [1e3 * edge_s for edge_s in output.contacts[name]]


def closed(output):
    return {name for name, edges in output.contacts.items() if edges}


def steps(*fronts, prefault=(0,) * 6, rise_us=1.0):
    """A waveform of straight edges, each (half-height time in µs, row, height)."""
    time_us = np.arange(-1000, 6001)
    values = np.zeros((6, len(time_us)))
    for at_us, row, height in fronts:
        values[row] += height * np.clip((time_us - at_us) / rise_us + 0.5, 0, 1)
    return Waveform(60, -0.06, 6e-3, np.array(prefault, complex), (Trace(-1e-3, 1e6, values),))


def _system(draw):
    length_km = draw.uniform(15, 100) if draw.random() < 0.35 else draw.uniform(100, 400)
    values = {
        "system.frequency_hz": draw.choice([50, 60]),
        "system.load_angle_deg": draw.uniform(-30, 30),
        "line.length_km": length_km,
    }
    if draw.random() < 0.3:
        values |= TOWER | {"line.transposed": draw.random() < 0.6}
    for end in "SR":
        key = f"terminal.{end}."
        values[key + "sir"] = 10 ** draw.uniform(-1, 1 if length_km < 100 else 0.7)
        values[key + "bus_capacitance_nf"] = 10 ** draw.uniform(0.5, 2.3)
        if draw.random() < 0.25:
            values[key + "ccvt"] = {"suppression": draw.choice(["active", "passive"])}
        if draw.random() < 0.2:
            values[key + "adjacent"] = [{"length_km": draw.uniform(20, 150)}]
    return values


def _plant(seed, values):
    """Other voltages and ratios, and the equipment that bends waves or phasors."""
    draw = random.Random(-1 - seed)
    kilovolts = draw.choice([230, 400, 500, 500])
    more = {"system.voltage_kv": kilovolts} | both(vt_ratio=9 * kilovolts)
    for end in "SR":
        more[f"terminal.{end}.ct_ratio"] = draw.choice([300, 400, 600])
        for name, table in (
            ("reactor", {"mvar": draw.uniform(0.1, 0.3) * kilovolts}),
            ("capacitor", {"mvar": draw.uniform(0.1, 0.3) * kilovolts}),
            ("trap", {}),
            ("ct", {"bandwidth_khz": 300, "cable_m": 150, "saturation_v": 400}),
        ):
            if draw.random() < 0.08:
                more[f"terminal.{end}.{name}"] = table
    if draw.random() < 0.15 and "series_capacitor" not in values:
        more |= _series_capacitor(draw, values, kilovolts)
    if draw.random() < 0.05:
        more["noise"] = {"voltage_v": 0.2, "current_a": 0.01, "seed": seed}
    # A stroke that causes no flashover is bounded by the line's insulation.
    for stroke in values.get("lightning", []):
        stroke["peak_ka"] *= kilovolts / 500
    return more | values


def _series_capacitor(draw, values, kilovolts):
    ohm = 0.33 * values["line.length_km"] * draw.uniform(0.2, 0.6)
    bank = {"reactance_ohm": ohm, "location_pu": draw.choice([0, 0.5, 1])}
    if draw.random() < 0.7:
        # It protects at 2.2 times the peak voltage of its rated current, which load stays below.
        rated_ka = max(kilovolts / 250, 0.4 * kilovolts / (0.4 * values["line.length_km"] - ohm))
        bank["varistor"] = {"kv": 3.1 * rated_ka * ohm, "ka": 10, "exponent": 30}
    more = {"series_capacitor": [bank]}
    if bank["location_pu"] != 0.5 and draw.random() < 0.5:
        more[f"terminal.{'SR'[bank['location_pu']]}.vt_side"] = "line"
    if any(fault["place"] == "parallel" for fault in values["fault"]) and draw.random() < 0.5:
        more["series_capacitor"].append(bank | {"place": "parallel"})
    return more


def _fault(draw, place, resistance_ohm):
    near_an_end = draw.choice([0, 0.005, 0.995, 1])
    return {
        "type": draw.choice(TYPES),
        "place": place,
        "location_pu": near_an_end if draw.random() < 0.15 else draw.random(),
        "resistance_ohm": resistance_ohm,
        "point_on_wave_deg": draw.uniform(0, 360),
    }


def _external_fault(draw):
    place = draw.choice(["behind-S", "behind-R", "parallel"])
    fault = _fault(draw, place, draw.choice([0.01, 0.01, draw.uniform(0, 100)]))
    if draw.random() < 0.1:
        return {"fault": [fault | {"duration_ms": draw.uniform(30, 60)}], "record.fault_ms": 120}
    return {"fault": [fault]}


def _switching(draw):
    end, other = draw.sample("SR", 2)
    device = draw.choice(["reactor", "capacitor", "breaker", "bypass"])
    switch = {"device": f"{device}-{end}", "action": draw.choice(["close", "open"])}
    values = {}
    if device == "bypass":
        switch = {"device": "bypass", "action": "close"}
        values["series_capacitor"] = [{"reactance_ohm": draw.uniform(2, 5), "location_pu": 0.5}]
    elif device != "breaker":
        values[f"terminal.{end}.{device}"] = {"mvar": draw.uniform(30, 150)}
    elif switch["action"] == "close":
        values[f"terminal.{other}.breaker_open"] = True
    else:
        switch["phases"] = draw.choice(["A", "ABC"])
        if draw.random() < 0.5:
            follower = switch | {"device": f"breaker-{other}", "time_ms": draw.uniform(0, 15)}
            return {"fault": [], "switching": [switch, follower]}
    if switch["action"] == "close":
        switch["point_on_wave_deg"] = draw.uniform(0, 360)
    return values | {"fault": [], "switching": [switch]}


def _lightning(draw):
    stroke = {
        "phase": draw.choice("ABC"),
        "location_pu": draw.random(),
        "peak_ka": draw.choice([-1, 1]) * draw.uniform(0.5, 8),
        "point_on_wave_deg": draw.uniform(0, 360),
    }
    return {"fault": [], "lightning": [stroke]}


def _swing(draw):
    swing = {"slip_hz": draw.uniform(1, 5)}
    if draw.random() < 0.3:
        swing["peak_deg"] = draw.uniform(60, 130)
    return {"fault": [], "swing": swing, "record.fault_ms": 1100 / swing["slip_hz"]}


def _frequency_ramp(draw):
    rate = draw.choice([-1, 1]) * draw.uniform(2, 15)
    return {"fault": [], "frequency_ramp": {"rate_hz_per_s": rate}, "record.fault_ms": 500}


def _type_test(draw):
    name = draw.choice(["VA", "VB", "VC", "IA", "IB", "IC"])
    shape = {
        "shape": draw.choice(["surge", "fast-transient", "damped-oscillatory"]),
        "input": name,
        "end": draw.choice(["S", "R", "both"]),
        "amplitude": draw.uniform(-1, 1) * (2000 if name[0] == "V" else 48),
    }
    return {"fault": [], "type_test": shape}


KINDS = (
    *(_external_fault, _switching, _external_fault, _lightning, _external_fault) * 2,
    *(_external_fault, _switching, _external_fault, _swing, _external_fault) * 2,
)


def external_event(seed):
    """The values of a case for which no relay may trip."""
    draw = random.Random(seed)
    return _plant(seed, _system(draw) | KINDS[seed % len(KINDS)](draw))


def other_event(seed):
    """Likewise, for a type-test shape or a drifting frequency."""
    draw = random.Random(seed)
    return _plant(seed, _system(draw) | (_type_test, _frequency_ramp)[seed % 2](draw))


def internal_fault(seed):
    """The values of a case for which both relays must trip."""
    draw = random.Random(seed)
    return _plant(seed, _system(draw) | {"fault": [_fault(draw, "line", 0.01)]})


def false_trips(seeds, event=external_event):
    """The targets of each relay that tripped for an external event."""
    return {
        (seed, end): output.targets
        for seed in seeds
        for end, output in shoot(event(seed)).items()
        if output.targets
    }


def wrong_poles(seeds):
    """The fault type and the poles of each relay that did not trip just the right ones."""
    failures = {}
    for seed in seeds:
        values = internal_fault(seed)
        kind = values["fault"][0]["type"]
        wanted = kind[0] if kind in ("AG", "BG", "CG") else "ABC"
        for end, output in shoot(values).items():
            poles = "".join(pole for pole in "ABC" if output.contacts[f"TRIP{pole}"])
            if poles != wanted:
                failures[seed, end] = kind, poles
    return failures
