"""Faults on the installation's own line, with sources and buses that make the answer clear."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hiltest import Case
from hiltest.bench.base import Prepared
from hiltest.bench.steps import Step
from hiltest.errors import LimitError
from hiltest.network import solve
from hiltest.relay import RelaySettings
from hiltest.sequence import Test
from hiltest.signals import ENDS, Stimulus

from .injection import FAULT_NAMES, Injection, Injector, inject, most_a, prefault_s
from .intended import intended, nameplate
from .shots import CURRENTS, OTHER, behind, fault
from .trials import Scene, Trial, Words, ready, rehearse

# A weaker source gives less current than the supervision of most relays asks for.
_WEAKEST_SIR = 2.0
# The first peak of a fault's current overshoots by its offset and the line's ringing.
_SHARE_OF_RANGE = 0.6
_WEAKENING = (1.0, 1.6, 2.6, 4.5, 8.0)
_FAULT_CYCLES = 3.0
_WAVE_US = 10
_SAMPLES = 256
_WAVE_MARGIN = 1.5


def has_waves(test: Test, inputs: Iterable[str] = CURRENTS) -> bool:
    """Whether the bench can put waves on these inputs of every relay."""
    setup = test.bench.setup
    if setup is None:
        return True
    wires = [wire for wire in setup.wires() if wire.end in test.ends]
    fed = {wire.label for wire in wires if wire.fast}
    external = any(
        setup.instrument[w.slow.instrument].driver == "external" for w in wires if w.slow
    )
    return external or all(f"{end}.{name}" in fed for end in test.ends for name in inputs)


def need_waves(test: Test, inputs: Iterable[str] = CURRENTS) -> None:
    """Do not run this step on a bench that puts no waves on these inputs."""
    if not has_waves(test, inputs := tuple(inputs)):
        test.skip(f"the bench puts no waves on {', '.join(inputs)}")


def first_wave_a(stimulus: Stimulus, end: str) -> float:
    """The largest current wave at an end, as a relay's differentiator-smoother reads it."""
    start_s = stimulus.arrival_s[end] - 2e-6 * _WAVE_US
    currents = stimulus.ends[end].increment(start_s, 1e6, 7 * _WAVE_US)[3:]
    means = np.lib.stride_tricks.sliding_window_view(currents, _WAVE_US, axis=1).mean(axis=2)
    output = np.abs(means[:, _WAVE_US:] - means[:, :-_WAVE_US])
    # A steady slope, as into a bare inductance, also gives an output, but one that stays.
    return float((output[:, : -2 * _WAVE_US] - output[:, 2 * _WAVE_US :]).max())


def fitted(test: Test, case: Case, busy: bool = False) -> Prepared:
    """A case with sources that the bench can play. The relays stay set for the installation.

    With `busy`, two more lines leave each bus, which makes the current waves large and lasting.
    """
    plate, values = nameplate(test), dict[str, Any]()
    values["record.prefault_ms"] = 1e3 * prefault_s(test)
    values["record.fault_ms"] = 1e3 * _FAULT_CYCLES / plate.frequency_hz
    least = {}
    for end in ENDS:
        place = case.fault[0].location_pu if end == "S" else 1 - case.fault[0].location_pu
        line_pu = place if case.fault[0].place == "line" else 1.0
        line_pu -= plate.series_capacitor_ohm / (plate.x1_ohm or 1)
        own = plate.source_x1_ohm[end] / (plate.x1_ohm or 1)
        needed = 1 / Injector(test, end).drop_pu("ABC", _SHARE_OF_RANGE * most_a(test)) - line_pu
        least[end] = own, max(min(own, _WEAKEST_SIR), needed)
        if busy:
            lines = [{"length_km": km, "tower": "auto"} for km in (173, 251)]
            if not (case.line.tower or case.line.section):
                lines = [{"length_km": km} for km in (173, 251)]
            values |= {f"terminal.{end}.adjacent": lines, f"terminal.{end}.trap": None}
    refusal = LimitError("")
    for factor in _WEAKENING:
        for end, (own, sir) in least.items():
            if factor > 1 or sir != own:
                values[f"terminal.{end}.sir"] = round(factor * (sir + 0.3) - 0.3, 4)
        try:
            return test.bench.prepare(replace(solve(case.with_values(values)), nameplate=plate))
        except LimitError as error:
            refusal = error
    raise refusal


def line_fault(test: Test, kind: str, where: float | str, busy: bool = False) -> Scene:
    """A metallic fault at the voltage's peak: so far from S, or behind the end that is named."""
    scenes: dict[object, Scene] = test.memory.setdefault("line faults", {})
    if (key := (kind, where, busy)) not in scenes:
        case = behind(test, kind, where) if isinstance(where, str) else fault(test, kind, where)
        prepared = fitted(test, case, busy)
        words = {end: _words(prepared.stimulus, end, kind, where) for end in test.ends}
        scenes[key] = Scene(key, prepared, words)
    return scenes[key]


def _words(stimulus: Stimulus, end: str, kind: str, where: float | str) -> Words:
    if isinstance(where, str):
        place = "behind" if where == end else "beyond the far end"
    else:
        place = f"on the line, at {where if end == 'S' else 1 - where:.2g} pu"
    cycle_s = 1 / stimulus.nameplate.frequency_hz
    samples = stimulus.ends[end].sample(1.5 * cycle_s, _SAMPLES / cycle_s, _SAMPLES)
    sizes = np.abs(np.fft.rfft(samples)[:, 1]) * np.sqrt(2) / _SAMPLES
    row = "ABC".index(kind[0])
    injected = f"I{kind[0]} {sizes[3 + row]:.3g} A, V{kind[0]} {sizes[row]:.3g} V"
    return FAULT_NAMES[kind], place, f"{injected}; first wave {first_wave_a(stimulus, end):.2g} A"


def stepped_fault(
    test: Test,
    kind: str,
    share: float | str,
    wave_a: float | None = None,
    amperes: float | None = None,
) -> Injection:
    """A fault as phasors, led by plain waves. `share` of the travel time lies between it and S.

    With an end in place of `share`, it lies behind that end.
    """
    travel_us, feeds, steps = nameplate(test).travel_us or 0, {}, []
    for end in test.ends:
        source = Injector(test, end)
        if isinstance(share, str):
            own, sign = (0.0, -1) if share == end else (1.0, 1)
            through = Injector(test, share).behind(kind)
            size_a = max(abs(phasor) for phasor in through.phasors[3:])
            size_a *= _ct_ratio(test, share) / _ct_ratio(test, end)
            beyond = source.fault(kind, size_a, min(0.9, 0.3 + source.drop_pu(kind, size_a)))
            feeds[end] = through if share == end else beyond
        else:
            own, sign = share if end == "S" else 1 - share, 1
            feeds[end] = source.fault(kind, amperes, 0.5) if amperes else source.ahead(kind, own)
        given = source.settings
        height_a = wave_a or max(0.5, 3 * given.tw87.pickup_a, 4 * given.waves.minimum_a)
        height_v = max(5.0, 4 * given.waves.minimum_v)
        for phase, polarity in zip(kind.removesuffix("G"), (1, -1), strict=False):
            for name, size in ((f"I{phase}", sign * height_a), (f"V{phase}", -height_v)):
                steps.append(Step.parse(f"{end}.{name}={polarity * size}@{own * travel_us}"))
    return inject(test, (_FAULT_CYCLES, feeds), waves=tuple(steps))


def _ct_ratio(test: Test, end: str) -> float:
    return intended(test, end).ct_ratio or 1.0


def _duller(settings: RelaySettings) -> RelaySettings:
    keys = ("tw87.pickup_a", "waves.minimum_a", "waves.minimum_v")
    return settings.with_values({key: _WAVE_MARGIN * settings.value(key) for key in keys})


def clear_fault(
    test: Test, kind: str, places: Iterable[float | str], clear: Callable[[Trial], bool]
) -> Scene | Injection:
    """The first fault at these places whose answer is `clear` with room to spare.

    It tries the installation's own buses, then busier ones, and last a fault of plain steps.
    """
    places = tuple(places)

    def scenes() -> Iterator[Scene]:
        for busy, where in [(False, places[0]), *((True, where) for where in places)]:
            try:
                yield line_fault(test, kind, where, busy)
            except LimitError:
                continue

    rehearsals: dict[object, Trial] = test.memory.setdefault("rehearsals", {})
    for scene in scenes():
        if scene.key not in rehearsals:
            rehearsals[scene.key] = rehearse(test, *ready(test, scene), _duller)
        if clear(rehearsals[scene.key]):
            return scene
    return stepped_fault(test, kind, places[0])


def outside_fault(test: Test, end: str) -> Scene | Injection:
    """A fault behind one end, whose waves both relays see and for which neither may trip."""

    def clear(trial: Trial) -> bool:
        quiet = not any(trial.operated(one, "TRIP") for one in test.ends)
        waves = {one: trial.direction(one, "TW32") for one in test.ends}
        right = {end: "reverse", OTHER[end]: "forward"}
        off = {one for one in test.ends if "TW32R" in intended(test, one).disabled}
        return quiet and all(one in off or waves[one] == right[one] for one in test.ends)

    return clear_fault(test, "AG", [end], clear)
