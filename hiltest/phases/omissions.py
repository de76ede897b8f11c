"""What must be said before a choice of channels is played: inputs left out, and a wrong scale."""

import re
from collections.abc import Collection, Mapping

import numpy as np

from ..record import Record
from ..record.cev import TRUE_SCALE
from ..signals import INPUTS
from .channel_names import KINDS, PhaseSet, between_phases, could_be_phase
from .expressions import terms, vouched
from .line_sets import header_settings, members


def unfed_inputs(
    record: Record, sets: list[PhaseSet], inputs: Mapping[str, str], left_out: Collection[str]
) -> dict[str, str]:
    """The inputs that no channel feeds although the record seems to have one, with the remedy."""
    taken = {channel for text in inputs.values() for _, channel in terms(record, text)}
    taken |= {channel for s in sets if s.role != "own" for channel in members(record, s)}
    phases = {c for s in sets if s.role != "line-to-line" for c in members(record, s)}
    result: dict[str, str] = {}
    for kind, plural in KINDS.items():
        absent = [n for n in INPUTS if n[0] == kind and n not in inputs and n not in left_out]
        if not absent:
            continue
        spare = {
            f"#{number}": channel
            for number, channel in enumerate(record.analog, 1)
            if channel not in taken
            and could_be_phase(channel, kind)
            and np.fmax.reduce(channel.values) > np.fmin.reduce(channel.values)
        }
        delta = [
            c.name for c in record.analog if kind == "V" and between_phases(c) and c not in phases
        ]
        spare = {number: c for number, c in spare.items() if c.name not in delta}
        zero = f"{kind}=none" if len(absent) == 3 else ",".join(f"{n}=none" for n in absent)
        if len(spare) >= len(absent):
            names = ", ".join(channel.name for channel in list(spare.values())[:6])
            example = ",".join(f"{n}={number}" for n, number in zip(absent, spare, strict=False))
            problem = (
                f"{record.name}: no channel was recognised as {', '.join(absent)}, but it has the "
                f"{plural} {names}; give a map, such as --map {example}"
            )
        elif len(delta) > 1 and len(absent) == 3:
            whole = [s.first for s in sets if s.role == "line-to-line"]
            problem = f"{record.name} has only line-to-line voltages ({', '.join(delta[:6])}); " + (
                f"--map V={whole[0]} derives phase voltages from them, without zero sequence"
                if whole
                else "give the phase voltages as sums of them with --map"
            )
        else:
            continue
        result |= dict.fromkeys(absent, f"{problem}, or --map {zero} to play zero")
    return result


def scale_notes(record: Record, inputs: Mapping[str, str]) -> list[str]:
    """A warning for COMTRADE made from an SEL event report, which no field of the file marks."""
    sel = re.search(r"\bSEL-\d", f"{record.station} {record.device} {record.header[:2000]}")
    report = "1991" in record.format or header_settings(record.header).text("SAM/CYC_A")
    slow = record.samples < 40 * record.duration_s * (record.frequency_hz or 60)
    if not (sel and report and slow and record.format.startswith("COMTRADE")):
        return []
    if TRUE_SCALE in record.header or any(vouched(record, text) for text in inputs.values()):
        return []
    firsts = {name[0]: text for name, text in reversed([*inputs.items()])}
    remedy = ",".join(f"{kind}=1.414*{text}" for kind, text in firsts.items())
    return [
        "it seems to be made from an SEL event report, whose samples are divided by √2 and so "
        f'play 29% low; if the voltages peak at their rms value, give --map "{remedy}"'
    ]
