"""The figures of a campaign's report: a panel per element."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...results.figures import COLOURS, INK, PAGE_WIDTH_IN, new_figure, plain, style
from ...signals import Array
from ..measures.conditions import METALLIC_OHM
from ..measures.statistics import Mask, Tally

_DISTANCE = "Distance from the relay (pu)"
_TIME = "Operating time (ms)"
_MARKERS = "osD^vP*X"
_SHARES = LinearSegmentedColormap.from_list("share", ["#FBE3D0", "#9CCBE6", "#0072B2"])


class Level(NamedTuple):
    """The trials that share a value, or a narrow band of values."""

    label: str
    value: float
    trials: Mask


def levels(values: Array, trials: Mask, most: int) -> list[Level]:
    """Split trials by value, into bands of about equal numbers if there are too many values."""
    trials = trials & ~np.isnan(values)
    values = np.round(values, 6)
    distinct = np.unique(values[trials])
    found = []
    for band in np.array_split(distinct, min(most, len(distinct))) if len(distinct) else []:
        inside = trials & (values >= band[0]) & (values <= band[-1])
        label = " to ".join(dict.fromkeys(f"{float(f'{edge:.3g}'):g}" for edge in band[[0, -1]]))
        found.append(Level(label, float(values[inside].mean()), inside))
    return found


def _places(tally: Tally, trials: Mask, most: int) -> list[Level]:
    """Swept locations as they are; drawn ones in ten bands, as a point each says nothing."""
    distance = tally.column("distance_pu")
    return levels(distance, trials, most if len(np.unique(distance[trials])) <= most else 10)


def _dependability(axes: Axes, tally: Tally, name: str, trials: Mask) -> None:
    hits, metallic = tally.operated(name), tally.column("resistance_ohm") <= METALLIC_OHM
    for n, (label, part) in enumerate((("metallic", metallic), ("resistive", ~metallic))):
        if places := _places(tally, trials & part, 50):
            x = [place.value for place in places]
            shares = [tally.share(hits, place.trials) for place in places]
            low, high = 100 * np.array([bounds for _, bounds in shares]).T
            axes.fill_between(x, low, high, color=COLOURS[n], alpha=0.15, linewidth=0)
            _line(axes, x, [100 * share for share, _ in shares], n, label)
            # Dashes let the metallic curve show where the two coincide.
            axes.lines[-1].set_linestyle("--" if n else "-")
    _mark_reach(axes, tally, name)
    axes.set(xlim=(0, 1), ylim=(-4, 104))


def _time_by(key: str, form: str) -> Callable[[Axes, Tally, str, Mask], None]:
    def draw(axes: Axes, tally: Tally, name: str, trials: Mask) -> None:
        times = tally.times(name) / 1e3
        found = levels(tally.column(key), trials, 6)
        for n, level in enumerate(found):
            places = _places(tally, level.trials & ~np.isnan(times), 25)
            if not places:
                continue
            x = [place.value for place in places]
            seen = [times[place.trials] for place in places]
            low, high = [part.min() for part in seen], [part.max() for part in seen]
            # Side by side, since bands that overlap turn to one grey.
            beside = np.array(x) + 0.008 * (n - (len(found) - 1) / 2)
            axes.vlines(beside, low, high, color=COLOURS[n], alpha=0.45, linewidth=1)
            _line(axes, x, [part.mean() for part in seen], n, form.format(level.label))
        _mark_reach(axes, tally, name)
        axes.set(xlim=(0, 1), ylim=(0, 1.08 * np.nanmax(times[trials], initial=0) or 1))

    return draw


def _distribution(axes: Axes, tally: Tally, name: str, trials: Mask) -> None:
    times = tally.times(name) / 1e3
    trials = trials & ~np.isnan(times)
    if not trials.any():
        return
    third = np.minimum(np.floor(tally.column("distance_pu") * 3), 2)
    bands = [third == 0, third == 1, third == 2, np.isnan(third)]
    labels = ["nearest third", "middle third", "farthest third", "location unknown"]
    shown = [n for n, band in enumerate(bands) if (band & trials).any()]
    # A few stragglers would squeeze all the rest into one bar.
    slowest = times[trials].max()
    edge = min(slowest * 1.05, 2 * np.percentile(times[trials], 95)) + 1e-6
    if beyond := int((times[trials] > edge).sum()):
        words = f"{beyond:,} more, to {slowest:.3g} ms →"
        axes.text(1, 1.03, words, transform=axes.transAxes, ha="right", fontsize=8)
    axes.hist(
        [times[bands[n] & trials] for n in shown],
        np.linspace(0, edge, 31).tolist(),
        stacked=True,
        histtype="stepfilled",
        color=[COLOURS[n] for n in shown],
        label=[labels[n] for n in shown],
    )
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))


def sensitivity_keys(tally: Tally, trials: Mask) -> tuple[str, str]:
    """The map's axes: whichever way the plan graded the faults, against angle or else place."""
    count = {
        key: len(np.unique(np.round(tally.column(key)[trials], 6)))
        for key in ("resistance_ohm", "remaining_voltage_pu", "point_on_wave_deg")
    }
    by_voltage = count["remaining_voltage_pu"] < count["resistance_ohm"]
    x = "point_on_wave_deg" if count["point_on_wave_deg"] > 1 else "distance_pu"
    return x, "remaining_voltage_pu" if by_voltage else "resistance_ohm"


def _sensitivity(axes: Axes, tally: Tally, name: str, trials: Mask) -> None:
    columns, rows = (levels(tally.column(k), trials, 12) for k in sensitivity_keys(tally, trials))
    if not columns or not rows:
        return
    hits = tally.operated(name)
    cells = [[hits[row.trials & column.trials] for column in columns] for row in rows]
    shares = [[100 * cell.mean() if cell.size else np.nan for cell in line] for line in cells]
    axes.pcolormesh(shares, cmap=_SHARES, vmin=0, vmax=100, edgecolors="white", linewidth=0.5)
    for axis, found in ((axes.xaxis, columns), (axes.yaxis, rows)):
        labels = [f"{float(f'{level.value:.3g}'):g}" for level in found]
        crowded = axis is axes.xaxis and sum(map(len, labels)) > 28
        axis.set_ticks(np.arange(len(found)) + 0.5, labels, fontsize=6.5 if crowded else 8)
    axes.grid(False)


_PANELS = {
    "dependability": (_dependability, _DISTANCE, "Dependability (%)"),
    "time-by-sir": (_time_by("sir", "SIR {}"), _DISTANCE, _TIME),
    "time-by-resistance": (_time_by("resistance_ohm", "{} Ω"), _DISTANCE, _TIME),
    "time-by-voltage": (_time_by("remaining_voltage_pu", "{} pu left"), _DISTANCE, _TIME),
    "distribution": (_distribution, _TIME, "Operations"),
    "sensitivity": (_sensitivity, "", ""),
}
_LABELS = {
    "point_on_wave_deg": "Point on wave (°)",
    "distance_pu": _DISTANCE,
    "resistance_ohm": "Fault resistance (Ω)",
    "remaining_voltage_pu": "Voltage left (pu)",
}


def chart(kind: str, tally: Tally, names: Sequence[str], trials: Mask) -> Figure:
    """One kind of chart of some trials, for one element or several."""
    if kind == "time-by-resistance" and sensitivity_keys(tally, trials)[1] != "resistance_ohm":
        kind = "time-by-voltage"
    draw, x, y = _PANELS[kind]
    if kind == "sensitivity":
        x, y = (_LABELS[key] for key in sensitivity_keys(tally, trials))
    across = len(names) if len(names) <= 3 else 2 if len(names) == 4 else 3
    down = math.ceil(len(names) / across)
    height_in = 3.0 if down == 1 else 2.5 * down + 0.7
    # Automatic layout would double the time that a report takes.
    figure = Figure((PAGE_WIDTH_IN, height_in))
    below_in, right = (0.55, 0.9) if kind == "sensitivity" else (0.85, 0.985)
    figure.subplots_adjust(0.075, below_in / height_in, right, 1 - 0.3 / height_in, 0.22, 0.33)
    for n, name in enumerate(names):
        axes = figure.add_subplot(down, across, n + 1)
        limit_us = tally.rules.limit_us(name)
        limited = kind in ("dependability", "sensitivity") and limit_us < math.inf
        title = name + f", within {limit_us:g} µs" * limited
        style(axes, x * (n + across >= len(names)), y * (n % across == 0), title)
        axes.locator_params(nbins=5)
        # Fixed places spare matplotlib from measuring every tick label.
        axes.xaxis.set_label_coords(0.5, -0.27 / (axes.get_position().height * height_in))
        axes.yaxis.set_label_coords(-0.42 / (axes.get_position().width * PAGE_WIDTH_IN), 0.5)
        draw(axes, tally, name, trials & tally.tried(name))
        if kind.startswith(("time", "distribution")) and not axes.collections and not axes.patches:
            axes.text(0.5, 0.5, "never operated", transform=axes.transAxes, ha="center", fontsize=9)
            axes.set_yticks([])
    if kind != "sensitivity":
        keys = dict(_legend_entries(figure))
        if keys:
            figure.legend(
                keys.values(),
                keys,
                loc="lower center",
                ncols=7,
                frameon=False,
                fontsize=8.5,
            )
    elif meshes := [mesh for axes in figure.axes for mesh in axes.collections]:
        bar = figure.colorbar(meshes[0], figure.add_axes((0.92, 0.25, 0.015, 0.6)))
        bar.set_label("Operated (%)", fontsize=9)
        bar.ax.tick_params(labelsize=8.5)
    return figure


def pair_chart(values: Array, names: tuple[str, str], quantity: str, unit: str) -> Figure:
    """The X-Y scatter of two rows of values, beside the distribution of their difference."""
    a, b = values[:, ~np.isnan(values).any(axis=0)]
    figure = new_figure(3.9)
    scatter, histogram = figure.subplots(1, 2)
    short = [name if len(name) <= 30 else f"…{name[-29:]}" for name in names]
    style(scatter, f"{short[0]} ({unit})", f"{short[1]} ({unit})", quantity)
    style(histogram, f"{short[0]} less {short[1]} ({unit})", "Pairs", "Difference, case by case")
    top = 1.06 * max(a.max(initial=0), b.max(initial=0)) or 1
    scatter.plot([0, top], [0, top], color=INK, linewidth=0.9)
    scatter.text(0.93 * top, 0.95 * top, "equal", ha="right", fontsize=8)
    for n in (2, 4, 8):
        for x, y in ((top, top / n), (top / n, top)):
            scatter.plot([0, x], [0, y], color="#9AA5B1", linewidth=0.7, linestyle="--")
            scatter.text(x, y, f" {n}×", fontsize=8, va="center" if x == top else "top")
    scatter.plot(a, b, "o", markersize=3.2, alpha=0.45, markeredgewidth=0, color=COLOURS[0])
    scatter.lines[-1].set_rasterized(len(a) > 1500)
    scatter.set(xlim=(0, top), ylim=(0, top))
    # Zero is an edge, so that no bar mixes the two sides; exact ties get a bar of their own.
    difference = np.round(a - b, 9)
    width = max(np.ptp(np.append(difference, 0)), top / 1000) / 40
    for side, colour, name in ((difference < 0, 0, short[0]), (difference > 0, 1, short[1])):
        if side.any():
            low, high = difference[side].min() / width, difference[side].max() / width
            edges = (np.arange(math.floor(low), math.floor(high) + 2) * width).tolist()
            label = plain(f"lower for {name}")
            histogram.hist(difference[side], edges, color=COLOURS[colour], label=label)
    if equal := int((difference == 0).sum()):
        histogram.bar(0, equal, width / 2, color="#8C8C8C", label="equal")
    histogram.axvline(0, color=INK, linewidth=0.9)
    histogram.update_datalim([(-3 * width, 0), (3 * width, 1)])
    histogram.margins(y=0.25)
    histogram.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    if len(a):
        histogram.legend(frameon=False, fontsize=8.5)
    return figure


def _legend_entries(figure: Figure) -> Iterator[tuple[str, Artist]]:
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        yield from zip(labels, handles, strict=True)


def _line(axes: Axes, x: Sequence[float], y: Sequence[float], n: int, label: str) -> None:
    axes.plot(
        x, y, color=COLOURS[n], marker=_MARKERS[n], markersize=3.2, linewidth=1.2, label=label
    )


def _mark_reach(axes: Axes, tally: Tally, name: str) -> None:
    if reach := tally.rules.element(name).reach_pu:
        axes.axvline(reach, color=INK, linestyle="--", linewidth=0.9, label="set reach")
