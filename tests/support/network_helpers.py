"""Cases and measures that the solver's tests and its benchmark share."""

import json

import numpy as np
from scipy.ndimage import gaussian_filter1d

from hiltest.network import example_case
from hiltest.signals import ENDS


def case_with(values=(), **bare):
    return example_case().with_values({**dict(values), **bare})


def increments(stimulus, start_us, count):
    """Twelve rows at 1 MHz: V and I at S, then at R."""
    return np.concatenate([stimulus.ends[e].increment(start_us / 1e6, 1e6, count) for e in ENDS])


def error(ours, theirs):
    """The worst relative RMS difference of the three-phase groups, after 3 us of smoothing."""
    ours, theirs = (gaussian_filter1d(rows, 3, axis=1, mode="nearest") for rows in (ours, theirs))
    groups = (len(ours) // 3, -1)
    difference = np.linalg.norm((ours - theirs).reshape(groups), axis=1)
    return float((difference / np.linalg.norm(theirs.reshape(groups), axis=1)).max())


def reference(folder, number):
    """A reference case, its derived facts, and its twelve signals from -200 us."""
    facts = json.loads((folder / f"case{number}.json").read_text())
    values = {
        "system.load_angle_deg": facts["load_angle_deg"],
        "type": facts["fault_type"],
        "location_pu": facts["m"],
        "resistance_ohm": facts["rf_ohm"],
        "point_on_wave_deg": facts["point_on_wave_deg"],
    }
    for end in ENDS:
        values[f"terminal.{end}.sir"] = facts[f"sir_{end.lower()}"]
        values[f"terminal.{end}.bus_capacitance_nf"] = facts["bus_capacitance_nf"]
    with np.load(folder / f"case{number}.npz") as arrays:
        rows = np.array([arrays[f"{e}_{q}{p}"] for e in "sr" for q in "vi" for p in "abc"], float)
    return case_with(values), facts["derived"], rows


def reference_error(stimulus, rows):
    """The measure of the reference's README, for a primary stimulus."""
    grid = (-200e-6, 1e6, rows.shape[1])
    ours = increments(stimulus, -200, rows.shape[1])
    steady = np.concatenate([stimulus.ends[end].sample(*grid) for end in ENDS]) - ours
    return error(ours, rows - steady)


TYPES = ("AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC", "ABCG")


def random_case(seed, fault_ms=5):
    """One fault somewhere in a system with a random choice of plant."""
    random = np.random.default_rng(seed)

    def sometimes(value):
        return value if random.random() < 0.25 else None

    def spread(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    length_km = spread(10, 300)
    values = {
        "system.frequency_hz": int(random.choice([50, 60])),
        "system.load_angle_deg": random.uniform(-25, 25),
        "line.length_km": length_km,
        "record.fault_ms": fault_ms,
        "type": str(random.choice(TYPES)),
        "place": str(random.choice(["line", "line", "behind-S", "behind-R", "parallel"])),
        "location_pu": float(np.clip(random.uniform(-0.1, 1.1), 0, 1)),
        "resistance_ohm": spread(0.01, 200),
        "point_on_wave_deg": random.uniform(0, 360),
    }
    if sometimes(True):
        values["line"] = {"tower": "auto", "length_km": length_km}
    if sometimes(True):
        bank = {"location_pu": random.uniform(), "reactance_ohm": 0.1 * length_km}
        values["series_capacitor"] = [bank]
    for end in ENDS:
        values[f"terminal.{end}"] = {
            "sir": spread(0.1, 5),
            "bus_capacitance_nf": spread(1, 200),
            "ct_ratio": 600,
            "vt_ratio": 4500,
            "trap": sometimes({}),
            "reactor": sometimes({"mvar": 100}),
            "ccvt": sometimes({"suppression": str(random.choice(["active", "passive"]))}),
            "adjacent": sometimes([{"length_km": spread(10, 100), "sir": 3}]) or [],
        }
    return case_with(values)
