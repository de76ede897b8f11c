"""The bench files of the built-in simulated benches, before they have addresses."""

from collections.abc import Sequence
from typing import Any

from ..bench.setup import POLE_TRIPS, Setup
from ..errors import InputError
from ..signals import ENDS, INPUTS
from .networks import CURRENT_PARTS, VOLTAGE_PARTS

KINDS = ("sim", "sim-cmc", "sim-scope", "sim-field")
BREAKER_STATUS = ("52AA", "52AB", "52AC")
_CMC_OUTPUTS = ("out1", "out2", "out3", "out4", "out12", "out13")
CONTACTS = (
    *("TRIP", "TRIPA", "TRIPB", "TRIPC", "TW87", "TW32F", "TW32R", "TD32F"),
    *("TD32R", "TD21", "HS21", "Z1", "OC", "KEY", "RX", "POTT"),
)
# Generous, since an emulator shares its processor with the controller.
TIMEOUT_S = 10.0
_FIRST_ORDER = {"filter": {"lowpass_hz": 500.0, "highpass_hz": 500.0}}
_PROBE = {"monitor_bandwidth_hz": 1e6, "monitor_delay_us": 0.31, "monitor_tolerance_pct": 10}
_VOLTAGE = {
    "parts": VOLTAGE_PARTS,
    "fast_slew_per_us": 600,
    "fast_limit_a": 4,
    "backfeed_limit": None,
}
_VOLTAGE |= {**_PROBE, "monitor_droop_hz": 0}
_CURRENT = {"parts": CURRENT_PARTS, "fast_slew_per_us": 25, "fast_limit_v": 150}
_CURRENT |= {**_PROBE, "monitor_droop_hz": 1}
_BURDEN = CURRENT_PARTS.model_dump(include={"burden_ohm", "burden_uh"})


def layout(
    kind: str,
    station: str | None = None,
    contacts: Sequence[str] = CONTACTS,
    first_order: bool = False,
) -> Setup:
    """Both relays on one bench, or the one at `station` on a bench timed by a station clock.

    `first_order` gives the ideal filter and probes on which calibrations of format 1 were made.
    """
    if kind not in KINDS:
        raise InputError(f"there is no simulated bench {kind!r}; choose from {', '.join(KINDS)}")
    if kind == "sim-scope":
        return _with_oscilloscope()
    if kind == "sim-field":
        return _in_the_field(layout("sim-cmc", first_order=first_order))
    states = kind == "sim-cmc"
    tail = f"-{station}" if station else ""
    source = ("cmc" if states else "ao") + tail
    # Satellite-disciplined station clocks agree, so two stations share one reference.
    reference = {"timebase": "reference", "clock_ppm": 1.0}
    chassis = {"timebase": f"chassis{tail}", "clock_ppm": 25.0}
    instruments: dict[str, dict[str, Any]] = {
        source: {"driver": "omicron-cmc" if states else "ni-analog-out", "clock_ppm": 25.0}
        | (reference if station else {}),
        f"monitor{tail}": {"driver": "ni-analog-in", **chassis},
        f"contacts{tail}": {"driver": "ni-digital-in", **chassis},
    }
    relays = {}
    for k, end in enumerate([station] if station else ENDS):
        inputs = {}
        for row, name in enumerate(INPUTS):
            n = 6 * k + row
            generator = f"awg{n // 2 + 1}{tail}"
            instruments[generator] = {"driver": "keysight-33500", **reference}
            triple = f"{name[0].lower()}{k + 1}:{row % 3 + 1}"
            inputs[name] = {
                "slow": f"{source}:{triple if states else f'Dev1/ao{n}'}",
                "fast": f"{generator}:{n % 2 + 1}",
                "monitor": f"monitor{tail}:Dev{2 + n // 8}/ai{n % 8}",
            }
        lines = {c: f"contacts{tail}:Dev4/port0/line{16 * k + i}" for i, c in enumerate(contacts)}
        relays[end] = {"input": inputs, "contact": lines, "link": f"relay-{end}"}
        if contacts == CONTACTS:  # A bench with fewer contacts is cut down in this too.
            outputs = _CMC_OUTPUTS if states else [f"Dev2/port0/line{n}" for n in range(6)]
            wired = zip(BREAKER_STATUS, outputs[3 * k :], strict=False)
            relays[end]["output"] = {name: f"{source}:{channel}" for name, channel in wired}
    # A test set's trigger output is an open collector, which pulls the line low.
    for name in instruments.keys() - {source} if states else ():
        instruments[name] |= {"trigger_edge": "falling"}
    instruments |= {f"relay-{end}": {"driver": "sel-ascii"} for end in relays}
    instruments[f"settings{tail}"] = {"driver": "sim-relays"}
    voltage = {"limit": 500, "slow_limit": 424, "fast_gain": 120, "fast_limit": 600}
    current = {"limit": 125, "slow_limit": 125, "fast_gain": 5, "fast_limit": 25}
    voltage |= {"slow_gain": 1 if states else 50, "monitor_gain": 52, "backfeed_limit": 300}
    current |= {"slow_gain": 1 if states else 13, "monitor_gain": 13, "backfeed_limit": 15}
    return Setup.model_validate(
        {
            "name": kind + tail,
            "simulated": True,
            "instrument": {name: {**t, "timeout_s": TIMEOUT_S} for name, t in instruments.items()},
            "path": {
                "voltage": {**voltage, **(_FIRST_ORDER if first_order else _VOLTAGE)},
                "current": {**current, **(_FIRST_ORDER if first_order else _CURRENT)},
            },
            "relay": relays,
        }
    )


def _with_oscilloscope() -> Setup:
    """A university's bench: one generator for two currents, and one oscilloscope for the rest."""
    instruments: dict[str, dict[str, Any]] = {
        "awg": {"driver": "keysight-33500", "clock_ppm": 25.0},
        "scope": {"driver": "rigol-scope", "clock_ppm": 25.0},
        **{f"relay-{end}": {"driver": "sel-ascii"} for end in ENDS},
        "settings": {"driver": "sim-relays"},
    }
    current = {"limit": 25, "fast_gain": 5, "fast_limit": 25, "monitor_gain": 2.5}
    return Setup.model_validate(
        {
            "name": "sim-scope",
            "simulated": True,
            "instrument": {name: {**t, "timeout_s": TIMEOUT_S} for name, t in instruments.items()},
            "path": {"current": {**current, **_CURRENT, "parts": _BURDEN}},
            "relay": {
                end: {
                    "input": {"IA": {"fast": f"awg:{k}", "monitor": f"scope:{k}"}},
                    "contact": {"TRIP": f"scope:{k + 2}"},
                    "link": f"relay-{end}",
                }
                for k, end in enumerate(ENDS, 1)
            },
        }
    )


def _in_the_field(bench: Setup) -> Setup:
    """That bench without its DAQ. The test set's own inputs watch the pole trips."""
    table = bench.model_dump()
    table["name"] = "sim-field"
    del table["instrument"]["monitor"], table["instrument"]["contacts"]
    for k, relay in enumerate(table["relay"].values()):
        relay["contact"] = {pole: f"cmc:in{3 * k + n}" for n, pole in enumerate(POLE_TRIPS, 1)}
        for wired in relay["input"].values():
            wired["monitor"] = None
    return Setup.model_validate(table)
