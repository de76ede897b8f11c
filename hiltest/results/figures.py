"""Figures for reports. They never touch pyplot, so they work in any thread and with no display."""

import io
import threading
import warnings
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..bench.result import RelayResult, Shot
from ..errors import InputError
from ..files import write_atomically
from ..signals import Array, Trace

# Okabe and Ito's colours, which stay distinct for colour-blind readers.
PHASE_COLOURS = ("#D55E00", "#0072B2", "#009E73")
COLOURS = (*PHASE_COLOURS[1::-1], "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C8C8C")
INK = "#1F2933"
PAGE_WIDTH_IN = 9.0

_MOST_CONTACTS = 12
_RENDERING = threading.Lock()


def new_figure(height_in: float, width_in: float = PAGE_WIDTH_IN) -> Figure:
    """An empty figure, by default as wide as a report's page."""
    return Figure((width_in, height_in), layout="constrained")


def style(axes: Axes, x: str = "", y: str = "", title: str = "") -> None:
    """Label the axes and give them the reports' look."""
    axes.set_xlabel(plain(x), fontsize=9)
    axes.set_ylabel(plain(y), fontsize=9)
    # Given its height, matplotlib does not measure every tick to place it.
    axes.set_title(plain(title), y=1, fontsize=10, loc="left", fontweight="bold", color=INK)
    axes.tick_params(labelsize=8.5)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#E4E7EB", linewidth=0.6)
    axes.set_axisbelow(True)


def plain(text: object) -> str:
    """Users' text as it is: matplotlib would read dollar signs as mathematics."""
    return "".join(c if c.isprintable() else " " for c in str(text)).replace("$", r"\$")


def render(figure: Figure, kind: str = "svg") -> bytes:
    """The content of a picture file."""
    content = io.BytesIO()
    settings = {"svg.fonttype": "none", "svg.hashsalt": "hiltest"}
    with _RENDERING, matplotlib.rc_context(settings), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        metadata = dict.fromkeys(("Date", "Creator", "Format", "Type")) if kind == "svg" else None
        figure.savefig(content, format=kind, dpi=150, metadata=metadata)
    return content.getvalue()


def save_figure(figure: Figure, path: str | Path) -> None:
    """Write a PNG, SVG or PDF file, by extension."""
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in ("png", "svg", "pdf"):
        raise InputError(f"{path}: a picture's name must end in .png, .svg or .pdf")
    write_atomically(path, render(figure, kind))


def shot_figure(shot: Shot, title: str | None = None) -> Figure:
    """A shot's waves, arrivals and contacts, a column per end.

    `title` replaces the stimulus's own. A simulated shot is always marked as such.
    """
    names = closed_contacts(shot)
    heights = [0.85, 1.15, 1.5, 0.2 + 0.17 * len(names)]
    figure = new_figure(sum(heights) + 1.7)
    grid = figure.subplots(4, len(shot.relays), squeeze=False, height_ratios=heights)
    window_ms = event_window_ms(shot)
    zero = "the first arrival" if shot.stimulus.get("kind") == "record" else "fault inception"
    for column, (end, relay) in zip(grid.T, shot.relays.items(), strict=True):
        whole, volts, amperes, contacts = column
        traces = shot.waveforms.get(end, {})
        style(whole, y="Whole shot (A)", title=f"Relay {end}: {outcome(relay)}")
        style(volts, y="Voltage (V)")
        style(amperes, y="Current (A)")
        style(contacts, x=f"Time from {zero} (ms)")
        whole.axvspan(*window_ms, color="#F0E442", alpha=0.45, linewidth=0)
        whole.margins(x=0)
        for phase, colour in enumerate(PHASE_COLOURS):
            whole.plot(*samples(traces.get("overview"), phase + 3), color=colour, linewidth=0.9)
            for axes, row in ((volts, phase), (amperes, phase + 3)):
                captured = samples(traces.get("captured"), row, window_ms)
                width, alpha = (2.8, 0.25) if len(captured[0]) else (1.1, 1)
                axes.plot(*planned(traces, row, window_ms), color=colour, lw=width, alpha=alpha)
                axes.plot(*captured, color=colour, linewidth=0.8)
        for axes in (volts, amperes, contacts):
            axes.set_xlim(window_ms)
            axes.axvline(relay.arrival_us / 1e3, color=INK, linewidth=0.8, linestyle="--")
            axes.tick_params(labelbottom=axes is contacts)
        volts.annotate(
            f" arrival, {relay.arrival_us:.1f} µs",
            (relay.arrival_us / 1e3, 1),
            xycoords=("data", "axes fraction"),
            va="bottom",
            fontsize=8,
        )
        _draw_contacts(contacts, relay, names, window_ms)
    keys = [Line2D([], [], color=c, label=p) for p, c in zip("ABC", PHASE_COLOURS, strict=True)]
    if any("captured" in traces for traces in shot.waveforms.values()):
        keys.append(Line2D([], [], color=INK, linewidth=0.8, label="captured"))
        keys.append(Line2D([], [], color=INK, linewidth=2.8, alpha=0.25, label="planned"))
    keys.append(Line2D([], [], linestyle="", label="Secondary values; contacts timed from arrival"))
    figure.legend(handles=keys, loc="outside lower center", ncols=6, frameon=False, fontsize=8.5)
    heading = str(shot.stimulus.get("title", "") if title is None else title)[:90]
    figure.suptitle(plain(heading + " (simulated)" * shot.simulated).strip(), fontsize=11)
    figure.align_ylabels()
    return figure


def outcome(relay: RelayResult) -> str:
    """What a relay did, in a few words."""
    if relay.misoperation:
        return "closed before arrival"
    if not relay.tripped or relay.operate_us is None:
        return "no trip"
    spread = f" ± {relay.uncertainty_us:.1f}" if relay.uncertainty_us else ""
    return f"trip in {relay.operate_us:.1f}{spread} µs"


def closed_contacts(shot: Shot) -> list[str]:
    """TRIP, then the first few contacts that closed at either end."""
    first = sorted(
        (contact.edges_us[0], name)
        for relay in shot.relays.values()
        for name, contact in relay.contacts.items()
        if contact.edges_us
    )
    return list(dict.fromkeys(["TRIP", *(name for _, name in first)]))[:_MOST_CONTACTS]


def event_window_ms(shot: Shot) -> tuple[float, float]:
    """A span that holds the arrivals and the trips."""
    times = [0.0]
    for relay in shot.relays.values():
        trip = relay.contacts.get("TRIP")
        closed = trip.edges_us[0] if trip and trip.edges_us else relay.arrival_us + 3000
        times += [relay.arrival_us / 1e3, closed / 1e3]
    span = max(max(times) - min(times), 0.5)
    return min(times) - 0.08 * span, max(times) + 0.4 * span


def samples(
    trace: Trace | None, row: int, window_ms: tuple[float, float] = (-np.inf, np.inf)
) -> tuple[Array, Array]:
    """Milliseconds and values of one input, to a sample beyond each side of the window."""
    if trace is None or row not in trace.rows:
        return np.empty(0), np.empty(0)
    time_ms = trace.time_s * 1e3
    first, last = np.searchsorted(time_ms, window_ms)
    part = slice(max(first - 1, 0), last + 1)
    return time_ms[part], trace.values[trace.rows.index(row), part]


def planned(
    traces: dict[str, Trace], row: int, window_ms: tuple[float, float]
) -> tuple[Array, Array]:
    """Like `samples`: the fast trace where there is one, and the overview around it."""
    slow_ms, slow = samples(traces.get("overview"), row, window_ms)
    fast_ms, fast = samples(traces.get("planned"), row, window_ms)
    if len(fast) < 2:
        return slow_ms, slow
    before, after = slow_ms < fast_ms[0], slow_ms > fast_ms[-1]
    return np.r_[slow_ms[before], fast_ms, slow_ms[after]], np.r_[slow[before], fast, slow[after]]


def _draw_contacts(
    axes: Axes, relay: RelayResult, names: list[str], window_ms: tuple[float, float]
) -> None:
    left, right = window_ms
    axes.set_yticks(range(len(names)), [plain(name) for name in names], fontsize=8)
    axes.set_ylim(len(names) - 0.4, -0.6)
    for line, name in enumerate(names):
        contact = relay.contacts.get(name)
        if contact is None or not contact.edges_us:
            continue
        edges = [edge / 1e3 for edge in contact.edges_us]
        spans = zip(edges[::2], [*edges[1::2], max(right, edges[-1])], strict=False)
        colour = "#F5B79A" if contact.misoperation else "#F0D264" if name == "TRIP" else "#BCCCDC"
        axes.broken_barh([(a, b - a) for a, b in spans], (line - 0.4, 0.8), color=colour)
        label = "early" if contact.operate_us is None else f"{contact.operate_us / 1e3:.3f} ms"
        late = edges[0] > right - 0.17 * (right - left)
        axes.text(
            min(max(edges[0], left), right),
            line,
            f"{label} →" if edges[0] > right else f" {label} ",
            ha="right" if late else "left",
            va="center_baseline",
            fontsize=7.5,
        )
