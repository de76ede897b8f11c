"""What a stored shot gives the views: its ends, its line, its relays' settings and its loop."""

import json
from contextlib import suppress
from dataclasses import replace

from pydantic import ValidationError

from ..analysis.line_data import Line, line_of
from ..bench.result import Shot
from ..benches import installation_from
from ..errors import InputError
from ..network import Case
from ..network.events import Fault, Lightning
from ..record.sampling import fit_frequency
from ..relay import RelaySettings
from ..results import Results
from ..signals import INPUTS, WIDEBAND_HZ, Nameplate
from .echoes import Lattice
from .ends import EndSignals, Samples


def case_of(shot: Shot) -> Case | None:
    """A record has no case, and a later release's case may have keys that this one lacks."""
    with suppress(KeyError, ValidationError):
        return Case.model_validate(shot.stimulus["case"])
    return None


def _nameplate_of(shot: Shot) -> Nameplate | None:
    if case := case_of(shot):
        return case.nameplate
    with suppress(KeyError, ValidationError):
        return Nameplate.model_validate(shot.stimulus["nameplate"])
    return None


def ends_of_shot(shot: Shot, waves: str = "planned") -> dict[str, EndSignals]:
    """The planned secondary signals, timed from inception. `waves` may also be "captured"."""
    ends, plate = {}, _nameplate_of(shot)
    for name, traces in shot.waveforms.items():
        if "overview" not in traces or not traces["overview"].values.size:
            continue
        whole, fast = traces["overview"], traces.get(waves)
        wide = fast is not None and fast.rate_hz > WIDEBAND_HZ and fast.values.size
        ends[name] = EndSignals(
            name,
            Samples.of_trace(whole),
            plate.frequency_hz if plate else None,
            shot.relays[name].arrival_us * 1e-6 if name in shot.relays else None,
            Samples.of_trace(fast) if fast and wide else None,
            dict.fromkeys(INPUTS, 1.0),
            plate,
        )
        if plate is None:
            before = whole.time_s < 0
            part = before if before.sum() > 0.03 * whole.rate_hz else slice(None)
            hz = fit_frequency(whole.time_s[part], whole.values[:, part], None)
            ends[name] = replace(ends[name], frequency_hz=hz)
    return ends


def lattice_of_shot(shot: Shot) -> Lattice | None:
    """Timed from inception. None if the shot's line is not known, or nothing happened on it."""
    case, plate = case_of(shot), _nameplate_of(shot)
    if not shot.relays or not plate or not plate.length_km or (case and not case.events):
        return None
    line = line_of((), case=case) if case else Line(plate.length_km, (plate.travel_us or 0) * 1e-6)
    if not line.travel_s or not line.length_km:
        return None
    end, relay = next(iter(shot.relays.items()))
    lattice = Lattice(line, relay.arrival_us * 1e-6, end=end)
    if case:
        struck = [e for e in case.events if isinstance(e, Fault | Lightning) and not e.time_ms]
        if struck and struck[0].place == "line":
            place_km = struck[0].location_pu * line.length_km
            return replace(lattice, place_km=place_km, basis="where the case has it")
    elif relay.location_km is not None and 0 <= relay.location_km <= line.length_km:
        place_km = relay.location_km if end == "S" else line.length_km - relay.location_km
        return replace(lattice, place_km=place_km, basis=f"as relay {end} located it")
    return lattice


def reference_settings(shot: Shot) -> dict[str, RelaySettings]:
    """What each reference relay of a built-in bench held; nothing for any other bench.

    There is nothing either if the relays had elements of the user's own.
    """
    plate, simulation = _nameplate_of(shot), shot.bench.simulation
    if plate is None or "relay_settings" not in simulation:
        return {}
    # Completing settings imports their own elements, and looking at a shot must run no code.
    if '"elements"' in json.dumps(simulation["relay_settings"]):
        return {}
    with suppress(InputError):
        installation = installation_from(simulation["relay_settings"], ())
        return {end: installation.held(plate, end) for end in shot.relays}
    return {}


def loop_iterations(shot: Shot, results: Results) -> list[Shot]:
    """The shots of a closed loop up to this one, which `results` holds with their waveforms."""
    earlier = shot.closed_loop.earlier_shots if shot.closed_loop else ()
    return [*map(results.shot, earlier), shot]


def open_poles_s(shot: Shot, end: str) -> dict[str, tuple[float, ...]]:
    """For each pole in a closed loop, the times at which it interrupts, recloses and so on."""
    if shot.closed_loop is None:
        return {}
    edges_s: dict[str, list[float]] = {pole: [] for pole in "ABC"}
    for each in shot.closed_loop.poles:
        if each.end == end and each.interrupted_us is not None:
            times_us = (each.interrupted_us, each.reclosed_us)
            edges_s[each.pole] += [us * 1e-6 for us in times_us if us is not None]
    return {pole: tuple(sorted(times_s)) for pole, times_s in edges_s.items()}
