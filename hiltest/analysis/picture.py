"""The picture of an analysis: each record, its arrival close up, and a Bewley diagram."""

import io
import warnings
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from ..errors import InputError
from ..files import write_atomically
from ..phases.channel_map import phase_signals, terms
from ..phases.channel_names import unit_of
from ..record import Record
from ..signals import Array
from .bewley import Bewley, bewley_of
from .findings import Analysis, RecordAnalysis

FORMATS = (".png", ".svg", ".pdf")
_COLOURS = {"A": "#d55e00", "B": "#0072b2", "C": "#009e73"}
_STYLE = {
    "text.parse_math": False,
    "font.size": 9,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "axes.titlesize": 10,
    "axes.formatter.useoffset": False,
}


def draw_analysis(analysis: Analysis, path: Path) -> None:
    """Write the picture as PNG, SVG or PDF."""
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: a picture is written as {', '.join(FORMATS)}")
    records = [result.record for result in analysis.records]
    diagram = bewley_of(analysis)
    places = diagram.places_km if diagram else ()
    content = io.BytesIO()
    with rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        # Names in scripts that the font lacks are no reason to alarm anyone.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure((15 if places else 11, 3.4 + 2.2 * len(records)), layout="constrained")
        grid = figure.add_gridspec(2, 2 + bool(places))
        for row, (record, result) in enumerate(zip(records, analysis.records, strict=True)):
            signals = phase_signals(record, result.channels)
            kinds = [kind for kind in "IV" if any(name[0] == kind for name in signals)]
            for offset, kind in enumerate(kinds[: 3 - len(records)]):
                shown = {name: values for name, values in signals.items() if name[0] == kind}
                rows = slice(
                    row + offset, row + offset + (1 if len(kinds) + len(records) > 2 else 2)
                )
                _overview(figure.add_subplot(grid[rows, 0]), record, result, shown)
                _close_up(figure.add_subplot(grid[rows, 1]), record, result, shown)
        if diagram and places:
            _bewley(figure.add_subplot(grid[:, 2]), diagram)
        figure.suptitle(analysis.headline)
        figure.savefig(content, format=path.suffix[1:].lower(), dpi=110)
    write_atomically(path, content.getvalue())


def _plot(axes: Axes, time: Array, signals: dict[str, Array], part: slice) -> None:
    for name, values in signals.items():
        x, y = time[part], values[part]
        if (block := len(x) // 1500) > 2:
            # The extremes of each block, so that no spike is lost.
            blocks = y[: len(y) // block * block].reshape(-1, block)
            x = np.repeat(x[::block][: len(blocks)], 2)
            y = np.stack([blocks.min(axis=1), blocks.max(axis=1)], axis=1).ravel()
        marker = "." if len(x) < 150 else None
        axes.plot(x, y, color=_COLOURS[name[1]], lw=0.9, marker=marker, ms=3, label=name)
    axes.margins(x=0)


def _label_values(axes: Axes, result: RecordAnalysis, signals: dict[str, Array]) -> None:
    name = next(iter(signals))
    channel = terms(result.record, result.channels.inputs[name])[0][1]
    if unit := unit_of(channel):
        axes.yaxis.set_major_formatter(EngFormatter("A" if unit[0] == "I" else "V"))
    else:
        axes.set_ylabel(channel.unit)


def _overview(
    axes: Axes, record: Record, result: RecordAnalysis, signals: dict[str, Array]
) -> None:
    part = slice(None)
    if result.arrival_s is not None:
        last_s = result.arrival_s + max(0.08, (result.operate_us or 0) * 1.3e-6)
        part = slice(*np.searchsorted(record.time_s, [result.arrival_s - 0.04, last_s]))
    _plot(axes, record.time_s * 1e3, signals, part)
    _label_values(axes, result, signals)
    if result.arrival_s is not None:
        axes.axvline(result.arrival_s * 1e3, color="black", lw=0.8, label="arrival")
    if result.trip_s is not None:
        axes.axvline(result.trip_s * 1e3, color="#cc79a7", ls="--", label="trip")
    axes.set(title=result.name, xlabel="ms from the first sample")
    # Room above the curves for the legend.
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + 0.16 * (high - low))
    axes.legend(loc="upper left", fontsize=8, ncols=5, borderaxespad=0.2, columnspacing=1)


def _close_up(
    axes: Axes, record: Record, result: RecordAnalysis, signals: dict[str, Array]
) -> None:
    if result.arrival_s is None or result.uncertainty_s is None:
        axes.set_axis_off()
        axes.text(0.5, 0.5, f"No arrival: {result.reason}", ha="center", wrap=True)
        return
    step_s = record.duration_s / record.samples
    reach_s = 6 * max(result.uncertainty_s, step_s)
    if result.wave:
        reach_s = max(15e-6, 6 * result.wave.rise_s, 2 * result.uncertainty_s)
    scale, unit = (1e6, "µs") if reach_s < 1e-3 else (1e3, "ms")
    span = result.arrival_s + np.array([-1, 2]) * reach_s
    part = slice(*np.searchsorted(record.time_s, span))
    _plot(axes, (record.time_s - result.arrival_s) * scale, signals, part)
    _label_values(axes, result, signals)
    doubt = result.uncertainty_s * scale
    axes.axvspan(-doubt, doubt, color="black", alpha=0.1, lw=0)
    axes.axvline(0, color="black", lw=0.8)
    axes.set(
        title=f"Arrival, ± {float(f'{doubt:.2g}'):g} {unit}", xlabel=f"{unit} from the arrival"
    )


def _bewley(axes: Axes, diagram: Bewley) -> None:
    """Time runs down from the first record's first wave."""
    length, travel, places = diagram.length_km, diagram.travel_us, diagram.places_km
    for rank, place in enumerate(places):
        style = {"color": f"C{rank}", "lw": 1 if rank else 1.8, "alpha": 0.6 if rank else 1}
        name = f"{rank + 1}. " * (len(places) > 1) + f"{place:.2f} km"
        near, far = diagram.paths(place)
        axes.plot(near.km, near.time_us, label=name, **style)  # type: ignore[arg-type]
        axes.plot(far.km, far.time_us, ls="--", **style)  # type: ignore[arg-type]
        axes.axvline(place, color=f"C{rank}", lw=0.6, ls=":")
    for end in diagram.ends:
        outward = 0.1 * length * (1 if end.at_km else -1)
        axes.plot(end.at_km + outward * end.filtered.clip(-1.2, 1.2), end.time_us, "0.4", lw=0.6)
        shares = np.array(end.shares)
        axes.scatter(
            [end.at_km] * len(shares),
            end.waves_us,
            s=8 + 70 * np.minimum(1, np.abs(shares)),
            c=np.where(shares > 0, "black", "white").tolist(),
            edgecolors="black",
            zorder=3,
            label=None if end.at_km else "waves (hollow: reversed)",
        )
    axes.set(title="Bewley diagram", xlabel=f"km from {diagram.ends[0].name}")
    axes.set(ylabel="µs from the first wave", xlim=(-0.13 * length, 1.13 * length))
    axes.set_ylim(2.15 * travel, -diagram.line.time_s(max(places)) * 1e6 - 0.08 * travel)
    axes.legend(loc="lower center", fontsize=8)
