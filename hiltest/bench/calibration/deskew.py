"""Deskew: with the probes of both ends on one conductor, how much later each is than the rest."""

from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from statistics import mean
from typing import Annotated

import numpy as np
from pydantic import AwareDatetime, Field
from scipy import fft

from ...errors import BenchFault, InputError
from ...files import VersionedFile
from ..setup import Setup, Wire
from . import sweeps
from .estimation import lag_s
from .measurement import Session
from .monitor import MonitorResponse

# The band that sets the half-height of a front.
BANDS_HZ = (20e3, 80e3, 250e3)
MAX_SKEW_NS = 5000.0
# Two probes on one conductor must agree in size this well.
ALIKE = 0.15


class Deskew(VersionedFile):
    """What `hiltest deskew` measured. Inputs are keyed like S.IA."""

    date: AwareDatetime
    monitors: dict[str, str]
    """The channel of each."""
    skew_ns: dict[str, Annotated[float, Field(ge=-MAX_SKEW_NS, le=MAX_SKEW_NS)]]

    def applied_to(self, setup: Setup) -> Setup:
        """A monitor that has since moved to another channel is no longer deskewed."""
        now = {wire.label: ":".join(wire.monitor or ()) for wire in setup.wires()}
        kept = {k: ns for k, ns in self.skew_ns.items() if self.monitors.get(k) == now.get(k)}
        return setup.with_skews(kept)


def deskew_path(bench_file: Path) -> Path:
    """bench.toml is deskewed in bench.deskew.toml."""
    return bench_file.with_name(f"{bench_file.stem}.deskew.toml")


def conductors(setup: Setup) -> dict[Wire, list[Wire]]:
    """The first current and the first voltage with waves, each with the probes that go on it."""
    groups = {}
    for unit in "AV":
        watched = [wire for wire in setup.wires() if wire.monitor and wire.unit == unit]
        if len(watched) > 1 and (fed := next((wire for wire in watched if wire.fast), None)):
            groups[fed] = watched
    return groups


def instructions(groups: Mapping[Wire, list[Wire]]) -> str:
    """What the operator must do first."""
    if not groups:
        raise InputError("a deskew needs a fast source and two or more monitors of one kind")
    moves = (
        f"the probes of {', '.join(w.label for w in watched if w != fed)} by that of {fed.label}"
        for fed, watched in groups.items()
    )
    return f"Put {', and '.join(moves)}, all facing the same way"


def measure_skews(session: Session) -> Deskew:
    """One sweep on each conductor. The skews of one kind average zero."""
    groups = conductors(session.setup)
    advice = instructions(groups)
    capture, _ = session.run_fast(sweeps.fast_turns(1), list(groups))
    skews_ns: dict[str, float] = {}
    for fed, watched in groups.items():
        spectra = {wire: fft.rfft(np.diff(capture.terminal(wire))) for wire in watched}
        frequency_hz = fft.rfftfreq(len(capture.terminal(fed)) - 1, 1 / capture.monitor_rate_hz)
        band = (frequency_hz > 2e3) & (frequency_hz < BANDS_HZ[0])
        steps = np.diff(sweeps.fast_sweep(np.arange(2 * len(band)) / capture.monitor_rate_hz))
        least = 0.1 * np.linalg.norm(fft.rfft(steps)[: len(band)][band])
        own = spectra[fed][band]
        if np.linalg.norm(own) < least * sweeps.level(fed, True, session.level_pct / 100):
            raise BenchFault(f"no signal came through the fast path of {fed.label} to its probe")
        lags_ns = {}
        for wire, spectrum in spectra.items():
            ratio = float(np.vdot(own, spectrum[band]).real / np.vdot(own, own).real)
            if not abs(ratio - 1) <= ALIKE:
                raise BenchFault(
                    f"the probe of {wire.label} reads {ratio:.2f} of what that of {fed.label} "
                    f"does. {advice}"
                )
            lag_ns = 1e9 * lag_s(spectrum * spectra[fed].conj(), frequency_hz, BANDS_HZ)
            lags_ns[wire.label] = lag_ns - 1e3 * MonitorResponse.stated_for(wire).lag_us
        skews_ns |= {k: round(ns - mean(lags_ns.values()), 2) for k, ns in lags_ns.items()}
    if (worst_ns := max(map(abs, skews_ns.values()))) > MAX_SKEW_NS:
        raise BenchFault(f"a probe is {worst_ns / 1e3:.0f} µs from the others; check its cable")
    return Deskew(
        date=datetime.now(UTC).replace(microsecond=0),
        monitors={w.label: ":".join(w.monitor or ()) for ws in groups.values() for w in ws},
        skew_ns=skews_ns,
    )
