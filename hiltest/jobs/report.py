"""Stored jobs: reading them back, the R-X picture, and their HTML report."""

import cmath
import math
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError
from ..results import Results
from ..results.pages import write_page
from .distance import CharacteristicResult
from .holding import HoldResult
from .ramping import RampResult
from .session import JobResult
from .state_table import StatesResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RESULTS: tuple[type[JobResult], ...] = (HoldResult, RampResult, StatesResult, CharacteristicResult)
KINDS = {result.kind: result for result in _RESULTS}
DRAWN_SHOTS = 4


class UnfinishedJob(JobResult):
    """A job that was stopped, failed, or is still running."""

    kind = "unfinished"

    reason: str

    @property
    def headline(self) -> str:
        """Why there is no result."""
        return f"No result: {self.reason}."


def read_job(results: Results, run: int) -> JobResult:
    """The result of a stored hold, ramp, table of states or characteristic."""
    stored = results.run(run)
    if stored.kind not in KINDS:
        raise InputError(f"run {run} is a {stored.kind}, not one of {', '.join(KINDS)}")
    if "title" in stored.summary:
        return KINDS[stored.kind].model_validate(stored.summary)
    return UnfinishedJob(
        title=stored.name,
        bench=stored.meta["bench"]["name"],
        simulated=stored.meta["bench"]["simulated"],
        run=run,
        shots=tuple(row.id for row in results.rows(run)),
        reason=stored.summary.get("reason", "it is still running, or its process was killed"),
    )


def write_job_report(results: Results, path: str | Path, run: int) -> JobResult:
    """Write one self-contained HTML file."""
    if Path(path).resolve() == results.path.resolve():
        raise InputError(f"{path} is the results database itself")
    result = read_job(results, run)
    if isinstance(result, CharacteristicResult):
        figures = [(characteristic_figure(result), "The intended zones, and every shot.")]
    else:
        figures = [(_shot_figure(results, n), f"Shot {n}.") for n in result.shots[:DRAWN_SHOTS]]
    shots = results.shots(run)
    stored = results.run(run)
    asked = ("phasors", "frequency_hz", "contact", "step", "dwell_ms", "pulsed")
    write_page(
        path,
        Path(__file__).with_name("report.html"),
        title=result.title,
        simulated=result.simulated,
        result=result,
        run=stored,
        asked={key: stored.summary[key] for key in asked if stored.summary.get(key)},
        states=shots[0].stimulus["states"] if shots and stored.kind == "states" else [],
        figures=figures,
        warnings=list(dict.fromkeys(text for shot in shots for text in shot.warnings)),
        bench=shots[0].bench if shots else None,
    )
    return result


def _shot_figure(results: Results, number: int) -> "Figure":
    """The whole shot, where a fault's picture shows the first milliseconds."""
    from ..results.figures import PHASE_COLOURS, closed_contacts, new_figure, plain, style

    shot = results.shot(number)
    names = closed_contacts(shot)
    heights = [1, 1, 0.25 + 0.17 * len(names)]
    figure = new_figure(sum(heights) + 1.3)
    grid = figure.subplots(3, len(shot.relays), squeeze=False, sharex=True, height_ratios=heights)
    for (volts, amperes, contacts), (end, relay) in zip(grid.T, shot.relays.items(), strict=True):
        trace = shot.waveforms[end]["overview"]
        style(volts, y="Voltage (V)", title=f"Relay {end}")
        style(amperes, y="Current (A)")
        style(contacts, x="Time (s)")
        for row, values in zip(trace.rows, trace.values, strict=True):
            axes = volts if row < 3 else amperes
            axes.plot(trace.time_s, values, color=PHASE_COLOURS[row % 3], lw=0.6, rasterized=True)
        contacts.set_yticks(range(len(names)), [plain(name) for name in names], fontsize=8)
        contacts.set(ylim=(len(names) - 0.4, -0.6), xlim=(trace.start_s, trace.stop_s))
        for place, name in enumerate(names):
            contact = relay.contacts.get(name)
            edges = [us / 1e6 for us in contact.edges_us] if contact else []
            spans = zip(edges[::2], [*edges[1::2], trace.stop_s], strict=False)
            contacts.broken_barh(
                [(a, b - a) for a, b in spans], (place - 0.4, 0.8), color="#829AB1"
            )
    figure.suptitle(plain(shot.stimulus["title"])[:110], fontsize=10)
    return figure


def characteristic_figure(result: CharacteristicResult) -> "Figure":
    """The R-X plane: the intended zones with their tolerance bands, the shots and the reaches."""
    from ..results.figures import COLOURS, INK, new_figure, style

    figure = new_figure(6.8, 7.5)
    axes = figure.subplots()
    title = result.title + " (simulated)" * result.simulated
    style(axes, "R (secondary Ω)", "X (secondary Ω)", title)
    axes.axhline(0, color=INK, linewidth=0.6)
    axes.axvline(0, color=INK, linewidth=0.6)
    axes.plot(*zip((0, 0), result.line_ohm, strict=True), color=INK, linewidth=1.6, label="line")
    for zone, colour in zip(result.zones, COLOURS, strict=False):
        inner, outer = zone.band
        label = f"{zone.name} intended, ±{zone.tolerance_pct:g}%"
        axes.fill(*zip(*outer, *inner[::-1], strict=True), color=colour, alpha=0.2, linewidth=0)
        axes.plot(*zip(*zone.outline(), strict=True), color=colour, linewidth=1.1, label=label)
    wrong = [
        complex(point.r_ohm, point.x_ohm)
        for point in result.points
        if not point.searching and point.expected not in (None, point.operated)
    ]
    right: list[complex] = []
    for reach in result.reaches:
        ohm = reach.reach_ohm or reach.operates_at_ohm or reach.restrains_at_ohm or 0.0
        (right if reach.passed else wrong).append(cmath.rect(ohm, math.radians(reach.angle_deg)))
    fired = {
        operated: [complex(p.r_ohm, p.x_ohm) for p in result.points if p.operated == operated]
        for operated in (True, False)
    }
    marks = (
        ("operated", fired[True], "o", 3.5, INK, INK),
        ("restrained", fired[False], "o", 3.5, "#7B8794", "white"),
        ("reach within tolerance", right, "D", 10, "#009E73", "none"),
        ("outside tolerance", wrong, "s", 11, "#C81E1E", "none"),
    )
    for label, places, marker, size, edge, face in marks:
        if places:
            r, x = [z.real for z in places], [z.imag for z in places]
            axes.plot(r, x, marker, ms=size, mec=edge, mfc=face, mew=1.2, label=label)
    axes.set_aspect("equal", adjustable="datalim")
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize=8.5)
    return figure
