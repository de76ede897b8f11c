"""A large run's measures, kept with it so that its report need not read every waveform again."""

import base64
import zlib
from array import array
from collections import Counter

import numpy as np
from pydantic import BaseModel

from ... import __version__
from ...bench.result import BenchInfo
from ...results import Results
from ..plan.checks import Rules
from .statistics import Boundary, Outcome, Tally

KIND = "tally"
# Fewer are measured again in no time, and more would make too large a row.
_SHOTS = range(200, 50_001)


class _Saved(BaseModel):
    """A tally's attributes, under the same names."""

    shots: int
    groups: Counter[str]
    benches: list[BenchInfo]
    warnings: Counter[str]
    boundaries: dict[str, Boundary]
    outcomes: dict[str, Outcome]
    poles: Counter[str]
    pairs: dict[str, Counter[str]]
    simulated: bool
    faint_misses: int
    unlocated: int
    misoperations: Counter[str]
    rows: int


def save_tally(results: Results, run: int, tally: Tally) -> None:
    """Keep the measures of a run that is complete."""
    if tally.shots not in _SHOTS:
        return
    saved = _Saved(**{name: getattr(tally, name) for name in _Saved.model_fields})
    columns = {
        key: base64.b64encode(zlib.compress(tally.column(key).astype("<f8").tobytes(), 1)).decode()
        for key in tally.columns
    }
    # As text, because the order of the groups numbers them.
    data = {"state": saved.model_dump_json(by_alias=True), "columns": list(columns.items())}
    results.add_entry(run, KIND, data | {"version": __version__, "stored": results.count(run)})


def saved_tally(results: Results, run: int, rules: Rules) -> Tally | None:
    """None unless this very version saved one for exactly these shots; they remain the truth."""
    for entry in results.entries(run, KIND)[-1:]:
        data = entry.data
        if (data.get("version"), data.get("stored")) != (__version__, results.count(run)):
            return None
        tally = Tally(rules)
        try:
            vars(tally).update(_Saved.model_validate_json(data["state"]))
            for key, text in data["columns"]:
                values = np.frombuffer(zlib.decompress(base64.b64decode(text)), "<f8")
                tally.columns[key] = array("d", values.astype(float).tobytes())
        except (ValueError, KeyError, TypeError, zlib.error):
            return None
        return tally
    return None
