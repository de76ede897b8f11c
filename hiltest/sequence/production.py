"""Yield, drift and process capability across the serial numbers in a results folder."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ConfigDict
from scipy.special import stdtr

from ..errors import InputError, warn
from ..results import Results, Run
from ..results.pages import write_page
from ..results.tables import write_csv
from .limits import Limit
from .outcome import JUDGED, Reading, SequenceResult, show_limit
from .store import KIND, restore

_BAD = ("marginal", "fail")
# The mean range of two normal samples, in standard deviations.
_D2 = 2 / np.sqrt(np.pi)
_FEWEST_FOR_DRIFT = 8
# The chance that a steady process is called drifting in any of its measurements.
_FALSE_ALARM = 0.01
_CHARTS = 6
_COLUMNS = "step name unit count mean deviation cpk ppk drift_per_100 drifting"


class Capability(BaseModel):
    """One numeric measurement, over each unit's first attempt at it."""

    model_config = ConfigDict(frozen=True)

    step: str
    name: str
    unit: str
    limit: Limit
    """The newest one."""
    count: int
    mean: float
    deviation: float | None
    cpk: float | None
    """From the spread between successive units; None if there is none."""
    ppk: float | None
    """From the spread of all units, which drift widens."""
    drift_per_100: float | None
    """The least-squares change over 100 units, in the order of testing."""
    drifting: bool
    values: tuple[float, ...]

    @property
    def limit_shown(self) -> str:
        """The limit in words."""
        return show_limit(self.limit, self.unit)


class Production(BaseModel):
    """What one sequence found over many units."""

    model_config = ConfigDict(frozen=True)

    sequence: str
    simulated: bool
    units: int
    runs: int
    left_out: int
    """Runs with no serial number or verdict, of chosen steps, or simulated among real ones."""
    partial_passes: int
    """Counted runs that passed with some steps not tested."""
    first_pass_yield: float
    """The share of units that passed their first run, with no step repeated."""
    final_yield: float
    """The share that passed their last run."""
    failing: tuple[str, ...]
    """The serial numbers whose last run did not pass."""
    first_failures: dict[str, int]
    """By step, the units that did not pass it at the first attempt; commonest first."""
    measurements: tuple[Capability, ...]
    """The least capable first."""


@dataclass
class _Series:
    newest: Reading
    values: list[float] = field(default_factory=list)


def production_statistics(results: Results, sequence: str = "manufacturing") -> Production:
    """Count each serial number once. A run cut short counts only if a step had failed by then."""
    runs = [run for run in results.runs(KIND) if run.name == sequence]
    usable = [run for run in runs if _counts(results, run)]
    usable = [run for run in usable if not run.meta["bench"]["simulated"]] or usable
    if not usable:
        raise InputError(f"{results.folder} holds no complete run of {sequence} with a --serial")
    by_serial: dict[str, list[Run]] = {}
    for run in usable:
        by_serial.setdefault(run.meta["serial"], []).append(run)
    series: dict[tuple[str, str], _Series] = {}
    failures: dict[str, int] = {}
    first_passes = 0
    for history in by_serial.values():
        first = restore(results, history[0])
        failed = {step.name for step in first.attempts if step.verdict in _BAD}
        first_passes += not failed
        for name in failed:
            failures[name] = failures.get(name, 0) + 1
        _collect(first, series)
    failing = tuple(
        serial for serial, own in by_serial.items() if not own[-1].summary.get("passed")
    )
    found = [_capability(step, one, len(series)) for (step, _), one in series.items()]
    return Production(
        sequence=sequence,
        simulated=usable[0].meta["bench"]["simulated"],
        units=len(by_serial),
        runs=len(usable),
        left_out=len(runs) - len(usable),
        partial_passes=sum(run.status == "partial" for run in usable),
        first_pass_yield=first_passes / len(by_serial),
        final_yield=1 - len(failing) / len(by_serial),
        failing=failing,
        first_failures=dict(sorted(failures.items(), key=lambda item: (-item[1], item[0]))),
        measurements=tuple(sorted(found, key=lambda one: np.inf if one.cpk is None else one.cpk)),
    )


def _counts(results: Results, run: Run) -> bool:
    """Whether it is a verdict on a whole unit, as far as the station can test one."""
    if not (run.meta["serial"] and run.meta["every_step_chosen"]):
        return False
    if run.summary.get("passed") or run.status in _BAD:
        return True
    # An operator who sees a failure may well stop the run, which must not flatter the yield.
    return any(step.verdict in _BAD for step in restore(results, run).steps)


def _collect(result: SequenceResult, series: dict[tuple[str, str], _Series]) -> None:
    """First attempts only: retests are repeated until they pass, which would flatter Cpk."""
    seen = set()
    for step in result.attempts:
        if step.verdict not in JUDGED or step.name in seen:
            continue
        seen.add(step.name)
        for reading in step.readings:
            if isinstance(reading.value, float) and reading.limit and reading.limit.equals is None:
                one = series.setdefault((step.name, reading.name), _Series(reading))
                if one.newest.unit != reading.unit:
                    warn(f"{reading.name} changed its unit; only values in {reading.unit} count")
                    one.values.clear()
                one.newest = reading
                one.values.append(reading.value)


def _capability(step: str, series: _Series, rivals: int) -> Capability:
    values, reading = np.array(series.values), series.newest
    assert reading.limit is not None
    count, mean = len(values), float(values.mean())
    low, high = reading.limit.min, reading.limit.max
    room = min(np.inf if low is None else mean - low, np.inf if high is None else high - mean)
    varies = np.ptp(values) > 1e-9 * np.abs(values).max()
    overall = float(values.std(ddof=1)) if varies else 0.0
    within = float(np.abs(np.diff(values)).mean() / _D2) if varies else 0.0
    slope, chance = None, 1.0
    if count >= _FEWEST_FOR_DRIFT:
        order = np.arange(count) - (count - 1) / 2
        slope = float(order @ (values - mean) / (order @ order)) if varies else 0.0
        residual = values - mean - slope * order
        error = float(np.sqrt(residual @ residual / (count - 2) / (order @ order)))
        if varies:
            chance = 2 * float(stdtr(count - 2, -abs(slope) / error)) if error else 0.0
    return Capability(
        step=step,
        name=reading.name,
        unit=reading.unit,
        limit=reading.limit,
        count=count,
        mean=mean,
        deviation=overall if count > 1 else None,
        cpk=room / (3 * within) if varies else None,
        ppk=room / (3 * overall) if varies else None,
        drift_per_100=None if slope is None else 100 * slope,
        drifting=chance < _FALSE_ALARM / rivals,
        values=tuple(series.values),
    )


def write_production_csv(production: Production, path: str | Path) -> None:
    """A row per measurement."""
    keys = _COLUMNS.split()
    rows = ([getattr(one, key) for key in keys] for one in production.measurements)
    write_csv(path, [*keys, "simulated"], ([*row, production.simulated] for row in rows))


def write_production_report(production: Production, path: str | Path) -> None:
    """One HTML file, with run charts of the drifting and the least capable measurements."""
    from ..results.figures import COLOURS, new_figure, style

    shown = sorted(production.measurements, key=lambda one: not one.drifting)[:_CHARTS]
    rows = (len(shown) + 1) // 2
    figure = new_figure(2.0 * rows) if shown else None
    for index, one in enumerate(shown, 1):
        assert figure is not None
        axes = figure.add_subplot(rows, 2, index)
        title = f"{one.step}: {one.name}" + ", drifting" * one.drifting
        style(axes, "Unit, in order of testing" * (index > len(shown) - 2), one.unit, title)
        axes.plot(range(1, one.count + 1), one.values, ".-", color=COLOURS[0], linewidth=0.7)
        axes.locator_params("x", integer=True)
        for bound in (one.limit.min, one.limit.max):
            if bound is not None:
                axes.axhline(bound, color=COLOURS[1], linestyle="--", linewidth=1)
    write_page(
        path,
        Path(__file__).with_name("production.html"),
        title=f"Yield and capability: {production.sequence}",
        simulated=production.simulated,
        production=production,
        figure=figure,
    )
