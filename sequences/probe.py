"""What the sequences read from relays' records: above all the probe, one three-phase fault.

A record takes minutes to fetch over a serial port, so the steps that need one share the probe's.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hiltest import Case, Shot
from hiltest.analysis.power_frequency import find_onset
from hiltest.analysis.waves import differentiator_smoother, first_wave
from hiltest.errors import InputError
from hiltest.phases.channel_map import choose_channels, own_ratio, phase_signals, terms
from hiltest.record import Record
from hiltest.sequence import Test
from hiltest.signals import INPUTS, WIDEBAND_HZ, Array, ComplexArray, Waveform

from .link import need_link, new_record
from .shots import CURRENTS, fault, need_calibration

_CYCLES = (0.25, 2.25)
_AROUND_S = np.arange(-40, 41) * 1e-6
_FILTER_DELAY_S = 1e-6


def probe_fault(test: Test) -> dict[str, Case]:
    """The declared shot of a step that calls `probe`. All six inputs get a wave."""
    return {"probe": fault(test, "ABC", 0.4)}


def linked_probe_fault(test: Test) -> dict[str, Case]:
    """The same, for a step that judges the recorded signals."""
    need_link(test)
    need_calibration(test)
    return probe_fault(test)


def probe(test: Test) -> "dict[str, Witness]":
    """Fire the probe and fetch the records, unless an earlier step has; a retry starts afresh."""
    if test.attempt > 1 or "probe" not in test.memory:
        known = {end: test.bench.links[end].event_files() for end in test.ends}
        shot = test.fire("probe")
        test.memory["probe"] = {
            end: _witness(test, shot, end, new_record(test, end, known[end])) for end in test.ends
        }
    witnesses: dict[str, Witness] = test.memory["probe"]
    test.note(f"From the relays' records of shot {witnesses[test.ends[0]].shot.id}.")
    return witnesses


def secondary_signals(test: Test, record: Record, end: str) -> dict[str, Array]:
    """A record's inputs, as they would be if the relay's ratios were those of the case."""
    overrides = dict(pair.partition("=")[::2] for pair in test.parameters["channel_map"])
    channels = choose_channels(record, overrides)
    signals = phase_signals(record, channels)
    plate = test.case.nameplate
    for name, expression in channels.inputs.items():
        channel = terms(record, expression)[0][1]
        ratio = (plate.ct_ratio if name in CURRENTS else plate.vt_ratio)[end]
        to_primary = (own_ratio(channel) or ratio) if channel.side == "secondary" else 1.0
        signals[name] = signals[name] * (to_primary / ratio)
    return signals


@dataclass(frozen=True, eq=False)
class Witness:
    """One relay's record of the probe. Rows are in the order of `INPUTS`."""

    shot: Shot
    end: str
    record: Record
    values: Array
    injected: Waveform
    arrival_s: float
    """From the record's first sample."""
    doubt_s: float

    @property
    def wideband(self) -> bool:
        """Whether the record is fast enough to hold waves."""
        return (self.record.rate_hz or 0) > WIDEBAND_HZ

    @cached_property
    def phasors(self) -> tuple[ComplexArray, ComplexArray]:
        """Of the fault, as recorded and as injected."""
        recorded_s = self.record.time_s - self.arrival_s
        start_s = _CYCLES[0] / self.injected.frequency_hz
        stop_s = min(_CYCLES[1] / self.injected.frequency_hz, recorded_s[-1])
        within = (recorded_s > start_s) & (recorded_s < stop_s)
        injected = self.injected.excerpt(self._due_s + start_s, self._due_s + stop_s, 1e6)

        def fit(time_s: Array, values: Array) -> ComplexArray:
            # Every sample counts: thinned out, a short line's ringing would alias to 60 Hz.
            angle = 2 * np.pi * self.injected.frequency_hz * time_s
            terms = np.stack([np.sin(angle), np.cos(angle), np.ones_like(angle), angle], axis=1)
            weights = np.linalg.lstsq(terms, values.T, rcond=None)[0]
            phasors: ComplexArray = weights[0] + 1j * weights[1]
            return phasors

        return (
            fit(recorded_s[within], self.values[:, within]),
            fit(injected.time_s - self._due_s, injected.values),
        )

    @cached_property
    def waves(self) -> tuple[Array, Array]:
        """The first wave through a differentiator-smoother, as recorded and as injected."""
        injected = self.injected.excerpt(self._due_s - 40e-6, self._due_s + 40e-6, 1e6)

        def filtered(time_s: Array, values: Array) -> Array:
            rows = np.array([np.interp(_AROUND_S, time_s, row) for row in values])
            output = differentiator_smoother(rows, 1e6)[:, 10:-10]
            # The load's slope gives a steady output, which is no part of the wave.
            result: Array = (output - output[:, :10].mean(axis=1, keepdims=True))[:, 15:-20]
            return result

        return (
            filtered(self.record.time_s - self.arrival_s, self.values),
            filtered(injected.time_s - self._due_s, injected.values),
        )

    def contact_delay_us(self, name: str) -> tuple[float, float] | None:
        """From the relay's decision to its contact's closing, and the uncertainty of that."""
        contact = self.shot.relays[self.end].contacts[name]
        status = next((one for one in self.record.status if one.name.upper() == name), None)
        if status is None or not status.values.any() or contact.operate_us is None:
            return None
        time_s, index = self.record.time_s, max(1, int(status.values.argmax()))
        doubt_s = math.hypot(self.doubt_s, time_s[index] - time_s[index - 1], _FILTER_DELAY_S)
        return (
            contact.operate_us - 1e6 * float(time_s[index] - self.arrival_s),
            math.hypot(contact.uncertainty_us or 0, 1e6 * doubt_s),
        )

    @property
    def _due_s(self) -> float:
        return self.shot.relays[self.end].arrival_us / 1e6


def _witness(test: Test, shot: Shot, end: str, record: Record) -> Witness:
    try:
        signals = secondary_signals(test, record, end)
    except InputError as error:
        test.skip(f"set the parameter channel_map for the record at end {end}: {error}")
    if missing := [name for name in INPUTS if name not in signals]:
        test.skip(f"the record at end {end} has no {', '.join(missing)}; set channel_map")
    values = np.array([signals[name] for name in INPUTS])
    frequency_hz, rate_hz = test.case.system.frequency_hz, record.rate_hz or 0
    wave = first_wave(values[3:], rate_hz) if rate_hz > WIDEBAND_HZ else None
    onset = wave or find_onset(record.time_s, values[3:], frequency_hz, 0.0)
    if onset is None:
        raise AssertionError(f"Open current circuit at end {end}: its record shows no fault")
    if (record.duration_s - onset.time_s) * frequency_hz < _CYCLES[0] + 1:
        test.skip(f"the record at end {end} is too short; set the relay to keep two fault cycles")
    # A state-based test set plays less than the case holds, so take what the bench made of it.
    plan = test.planned["probe"]
    injected = plan.programs.expected[end].total if plan.programs else plan.stimulus.ends[end]
    return Witness(shot, end, record, values, injected, onset.time_s, onset.uncertainty_s)
