"""One station's analog wiring: what reaches its relays, and what its probes make of that."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..bench.setup import Wire
from ..signals import INPUTS, Array, Trace, Waveform, sinusoids
from . import hidden
from .analog import Drive, Tap, through_circuits
from .hidden import Hidden


@dataclass(frozen=True, eq=False)
class Signals:
    """By end, in true seconds from the start of the run."""

    terminals: dict[str, Waveform]
    probes: dict[str, Waveform]
    """In the relay's units, before the recorder's gain, offset, hum and noise."""


def signals_at(
    wires: Sequence[Wire],
    slow: Mapping[str, Drive],
    fast: Mapping[str, Drive],
    truth: Hidden,
    stop_s: float,
    probes_on: Mapping[str, str],
) -> Signals:
    """The drives are keyed by label. `probes_on` has the probes that watch another input."""
    by_label = {wire.label: wire for wire in wires}
    taps = [Tap(wire, wire.label, truth.network(wire).relay) for wire in wires]
    for wire in wires:
        network = truth.network(by_label[source := probes_on.get(wire.label, wire.label)])
        seen = network.relay if network.monitor is None else network.monitor
        taps.append(Tap(wire, source, seen * truth.probe(wire)))
    traces = through_circuits(slow, fast, taps, stop_s)
    for row, wire in zip(traces[0].values, wires, strict=False):
        if wire.label in slow:
            offset, hum, angle = truth.rng(f"{wire.label} ripple").uniform(-1, 1, 3)
            size = hidden.AMPLIFIER_RIPPLE * wire.path.limit
            phasor = np.array([size * hum * np.exp(1j * math.pi * angle)])
            row += (
                size * offset + sinusoids(phasor, truth.mains_hz, 0, traces[0].rate_hz, len(row))[0]
            )
    sides: list[dict[str, Waveform]] = [{}, {}]
    for end in dict.fromkeys(wire.end for wire in wires):
        own = [k for k, wire in enumerate(wires) if wire.end == end]
        rows = tuple(wires[k].row for k in own)
        for side, first in zip(sides, (0, len(wires)), strict=True):
            span = slice(first + own[0], first + own[-1] + 1)
            # Probes that share a conductor share its crosstalk too.
            share = 0.0 if first and probes_on else truth.crosstalk
            mixed = tuple(
                Trace(t.start_s, t.rate_hz, _with_crosstalk(t.values[span], rows, share), rows)
                for t in traces
                if t is traces[0] or any(wires[k].label in fast for k in own) or probes_on
            )
            side[end] = Waveform(0.0, 0.0, stop_s, np.zeros(len(INPUTS), complex), mixed)
    return Signals(*sides)


def _with_crosstalk(values: Array, rows: Sequence[int], share: float) -> Array:
    """Each input picks up a share of the next phase, whose leads run beside its own."""
    neighbours = [row - row % 3 + (row + 1) % 3 for row in rows]
    for kind in (range(3), range(3, 6)):
        leaks = [
            (k, share * values[rows.index(n)])
            for k, n in enumerate(neighbours)
            if n in rows and n in kind
        ]
        for k, leak in leaks:
            values[k] += leak
    return values
