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
