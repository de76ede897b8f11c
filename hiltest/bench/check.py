"""What `hiltest check` can tell from the bench file and the instruments' abilities."""

from collections.abc import Iterator

from ..signals import INPUTS
from .base import Finding
from .calibration.monitor import MonitorResponse
from .plan.fast import MIN_RATE_HZ
from .plan.limits import MONITOR_RANGE_V
from .plan.planner import Abilities
from .plan.waves_alone import TEST_MODE
from .setup import Setup, Wire


def setup_findings(setup: Setup, can: Abilities) -> Iterator[Finding]:
    """A finding fails if it would stop every shot or calibration; the rest are remarks."""
    wires, timing = list(setup.wires()), setup.timing
    if can.sampled and timing.slow_rate_hz > can.sampled.max_rate_hz:
        most = f"{can.sampled.max_rate_hz:g}"
        yield Finding("timing.slow_rate_hz", False, f"the slow source reaches only {most} Hz")
    for name, limits in can.generators.items():
        if limits.max_rate_hz < MIN_RATE_HZ:
            yield Finding(name, False, f"it cannot play {MIN_RATE_HZ / 1e6:g} MS/s")
    if can.monitor_rate_hz and can.generators:
        rate_hz = min(can.monitor_rate_hz, timing.monitor_rate_hz)
        enough = rate_hz >= 2e6
        remark = "" if enough else "; calibrating the fast paths needs 2 MS/s"
        yield Finding("monitors", enough, f"{rate_hz / 1e6:g} MS/s{remark}")
    rate_hz = min(can.contact_rate_hz, timing.contact_rate_hz)
    yield Finding("contacts", True, f"sampled every {1e6 / rate_hz:g} µs at best")
    if can.waves_alone:
        yield Finding("slow source", True, f"none: {TEST_MODE}")
    for name, path in setup.path.items():
        if path.filter:
            remarks = [f"crossover {path.filter.crossover_hz:.0f} Hz", *path.filter.advice()]
            yield Finding(f"path.{name}", True, "; ".join(remarks))
        if watched := [wire for wire in wires if wire.path is path and wire.monitor]:
            yield Finding(f"monitors of path.{name}", True, _monitor_remarks(watched))
        if path.monitor_gain and path.monitor_gain * MONITOR_RANGE_V < path.limit:
            reach = path.monitor_gain * MONITOR_RANGE_V
            yield Finding(f"path.{name}", True, f"its monitor range of {reach:g} is its real limit")
    labels = [f"{end}.{name}" for end in setup.relay for name in INPUTS]
    for subject, wired in (
        ("traveling waves", {wire.label for wire in wires if wire.fast}),
        ("monitored", {wire.label for wire in wires if wire.monitor}),
    ):
        missing = [label for label in labels if label not in wired]
        yield Finding(subject, True, f"not on {', '.join(missing)}" if missing else "every input")


def _monitor_remarks(watched: list[Wire]) -> str:
    """How well the monitors of one path are known."""
    path = watched[0].path
    remarks = [f"within {MonitorResponse.stated_for(watched[0]).doubt_us:.2g} µs"]
    keys = ("monitor_bandwidth_hz", "monitor_delay_us", "monitor_droop_hz")
    if missing := [key for key in keys if getattr(path, key) is None]:
        remarks.append(f"state {', '.join(missing)} to narrow that")
    if len(watched) > 1 and any(wire.fast for wire in watched):
        deskewed = all(wire.skew_ns is not None for wire in watched)
        remarks.append("deskewed" if deskewed else "not deskewed, so run `hiltest deskew`")
    return "; ".join(remarks)
