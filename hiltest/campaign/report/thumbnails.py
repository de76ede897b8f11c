"""A shot's waveforms as a small SVG strip. A hundred of these cost less than one full figure."""

import base64

import numpy as np

from ...bench.result import Shot
from ...results.figures import INK, PHASE_COLOURS, event_window_ms, planned
from ...signals import Array

_WIDTH, _HEIGHT, _GAP, _TOP = 216, 64, 12, 14


def strip(shot: Shot) -> str:
    """A data URI: each end's voltages and currents around the event, with arrival and trip."""
    window = event_window_ms(shot)
    panels = [(end, kind) for end in ("S", "R") if end in shot.relays for kind in (0, 1)]
    parts = []
    for n, (end, kind) in enumerate(panels):
        relay = shot.relays[end]
        curves = [planned(shot.waveforms.get(end, {}), 3 * kind + p, window) for p in range(3)]
        peak = max(float(np.abs(values).max(initial=1e-9)) for _, values in curves)
        label = f"{end}: ±{peak:.3g} {'VA'[kind]}, {window[0]:.1f} to {window[1]:.1f} ms"
        parts.append(f'<g transform="translate({n * (_WIDTH + _GAP)} {_TOP})">')
        parts.append(f'<text y="-4" fill="#52606d">{label}</text>')
        parts.append(f'<rect width="{_WIDTH}" height="{_HEIGHT}" fill="#f5f7fa"/>')
        for (time_ms, values), colour in zip(curves, PHASE_COLOURS, strict=True):
            path = _path(_across(time_ms, window), (1 - values / peak) * _HEIGHT / 2)
            parts.append(f'<path d="{path}" stroke="{colour}" fill="none"/>')
        trip = relay.contacts.get("TRIP")
        marks = [(relay.arrival_us, ' stroke-dasharray="3"')]
        marks += [(time_us, "") for time_us in (trip.edges_us[:1] if trip else ())]
        for time_us, dashes in marks:
            x = _across(np.array(time_us / 1e3), window)
            parts.append(f'<path d="M{x:.1f} 0v{_HEIGHT}" stroke="{INK}"{dashes}/>')
        parts.append("</g>")
    svg = (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 900 {_TOP + _HEIGHT}"'
        f' font-family="sans-serif" font-size="11">{"".join(parts)}</svg>'
    )
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()


def _across(time_ms: Array, window: tuple[float, float]) -> Array:
    return np.asarray(np.interp(time_ms, window, (0, _WIDTH)))


def _path(x: Array, y: Array) -> str:
    """Each column's two extremes, in their order, so that no wave is thinned away."""
    if not len(x):
        return ""
    columns, first = np.unique(np.rint(x / 2).astype(int) * 2, return_index=True)
    y = np.nan_to_num(y)
    low, high = np.minimum.reduceat(y, first), np.maximum.reduceat(y, first)
    rising = y[first] - low < high - y[first]
    ends = np.where(rising, [low, high], [high, low]).round(1).T.tolist()
    points = (
        f"{column} {a:g}" + (f" {column} {b:g}" if abs(a - b) > 1.5 else "")
        for column, (a, b) in zip(columns.tolist(), ends, strict=True)
    )
    return "M" + " ".join(points)
