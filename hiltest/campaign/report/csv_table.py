"""Shots as a CSV table: a row per shot and relay. Of a closed loop, only the last shot."""

import math
from collections.abc import Iterator
from pathlib import Path

from ...closed_loop import is_last
from ...results import Results
from ...results.tables import write_csv
from ..measures.conditions import TAG, conditions_of
from ..measures.per_shot import MEASURED_TRACES, before_reclosing, loop_measures, trip_measures
from ..measures.verdict import plan_of
from .pages import refuse_database

_FAULT = ("type", "location_pu", "resistance_ohm", "remaining_voltage_pu", "point_on_wave_deg")
_RELAY = (
    *("tripped", "misoperation", "operate_us", "from_inception_us", "uncertainty_us"),
    *("arrival_us", "arrival_source"),
)
_LOOP = ("settled", "iterations", "clearing_us", "fault_energy_j", "fault_i2t_a2s", "reclosing")
_HEADINGS = (
    *("shot", "relay", *_RELAY, "scheme_us", "run", "group", "time", "title", "bench"),
    *("simulated", "fast", "internal", "place", *_FAULT, "sir", "maximum_us", "weighted_us"),
    *("energy_a2s", "poles", "relay_fault_type", "relay_location_km", "location_error_km"),
)


def export_csv(results: Results, path: str | Path, run: int | None = None) -> int:
    """Write the shots of one run, or all, and return the number of rows."""
    if run:
        results.run(run)
    refuse_database(results, path)
    varied: dict[str, None] = {}
    contacts: dict[str, None] = {}
    loops: tuple[str, ...] = ()
    for shot in results.iter_shots(run):
        loops = _LOOP if shot.closed_loop else loops
        varied |= dict.fromkeys(shot.stimulus.get(TAG, {}).get("values", ()))
        for relay in shot.relays.values():
            contacts |= dict.fromkeys(f"{name}.operate_us" for name in relay.contacts)
    headings = list(dict.fromkeys([*_HEADINGS, *loops, *varied, *contacts]))
    return write_csv(
        path, headings, ([row.get(h) for h in headings] for row in _rows(results, run))
    )


def _rows(results: Results, run: int | None) -> Iterator[dict[str, object]]:
    rules = {found.id: plan_of(found).rules for found in results.runs()} | {0: plan_of(None).rules}
    runs = {row.id: row.run for row in results.rows(run)}
    for shot in map(
        before_reclosing, filter(is_last, results.iter_shots(run, traces=MEASURED_TRACES))
    ):
        if shot.id not in runs:
            return  # It was fired after the export began.
        known, tag = conditions_of(shot), shot.stimulus.get(TAG, {})
        for end, relay in shot.relays.items():
            trip = trip_measures(shot, end, known, rules.get(runs[shot.id] or 0, rules[0]))
            row = {
                **tag.get("values", {}),
                **{key: getattr(known, key) for key in _FAULT},
                **{key: getattr(relay, key) for key in _RELAY},
                **{f"{name}.operate_us": c.operate_us for name, c in relay.contacts.items()},
                "shot": shot.id,
                "relay": end,
                "scheme_us": shot.scheme_us,
                "run": runs[shot.id],
                "group": tag.get("group"),
                "time": shot.time.isoformat(),
                "title": shot.stimulus.get("title"),
                "bench": shot.bench.name,
                "simulated": shot.simulated,
                "fast": shot.fast,
                "internal": known.internal,
                "place": " + ".join(dict.fromkeys(known.places)),
                "sir": known.sir.get(end),
                "maximum_us": trip.maximum_us,
                "weighted_us": trip.weighted_us,
                "energy_a2s": (trip.energy_a2s or {}).get("TRIP"),
                "poles": trip.poles,
                "relay_fault_type": relay.fault_type,
                "relay_location_km": relay.location_km,
                "location_error_km": trip.location_error_km,
            }
            if loop := shot.closed_loop:
                row |= loop_measures(shot, known)
                row |= {"settled": loop.settled, "reclosing": loop.reclosing.get(end)}
            yield {k: v for k, v in row.items() if not (isinstance(v, float) and math.isnan(v))}
