"""The probe: one three-phase fault, whose records the steps share.

A record takes minutes to fetch over a serial port, so the one that holds the waves is only
fetched for a step that looks at waves.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hiltest import Shot
from hiltest.analysis.waves import differentiator_smoother
from hiltest.bench.base import Prepared
from hiltest.errors import InputError
from hiltest.record import Record
from hiltest.sequence import Point, Test
from hiltest.signals import INPUTS, WIDEBAND_HZ, Array, ComplexArray, Waveform

from .bits import Log, Seen, record_log, record_onset
from .intended import profile
from .line_faults import first_wave_a, line_fault
from .link import fetch_record, need_files, need_link
from .recorded import secondary_signals
from .shots import need_calibration
from .trials import Scene, Trial, declare, play, ready

__all__ = ["Witness", "linked_probe_fault", "probe", "probe_fault", "secondary_signals"]

_CYCLES = (0.25, 2.25)
_AROUND_S = np.arange(-40, 41) * 1e-6
_AMPLE_WAVE_A = 0.4


def probe_scene(test: Test) -> Scene:
    """All six inputs get a wave."""
    scene = line_fault(test, "ABC", 0.4)
    stimulus = ready(test, scene)[0].stimulus
    if min(first_wave_a(stimulus, end) for end in test.ends) < _AMPLE_WAVE_A:
        return line_fault(test, "ABC", 0.4, busy=True)
    return scene


def probe_fault(test: Test) -> dict[str, Prepared]:
    """The declared shot of a step that calls `probe`."""
    return {"probe": declare(test, probe_scene(test))}


def linked_probe_fault(test: Test) -> dict[str, Prepared]:
    """The same, for a step that judges the recorded signals."""
    need_link(test)
    need_calibration(test)
    return probe_fault(test)


def probe(test: Test, waves: bool = True) -> "dict[str, Witness]":
    """Fire the probe and fetch the records, unless an earlier step has; a retry starts afresh."""
    witnesses: dict[str, Witness] = test.memory.get("probe", {})
    links = test.bench.links
    lacking = [end for end, one in witnesses.items() if waves and one.files]
    gone = any(not set(witnesses[e].files) <= set(links[e].event_files()) for e in lacking)
    if test.attempt > 1 or not witnesses or gone:
        known = {end: links[end].event_files() for end in test.ends}
        trial = play(test, probe_scene(test), again=True)
        witnesses = {
            end: _with_bits(trial, end, need_files(test, end, known[end])) for end in known
        }
    for end, one in witnesses.items():
        if waves and one.files:
            record = fetch_record(test, end, one.files, waves=True)
            witnesses[end] = replace(_witness(one.trial, end, record), log=one.log)
    test.memory["probe"] = witnesses
    test.note(f"From the relays' records of shot {witnesses[test.ends[0]].shot.id}.")
    return witnesses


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
    trial: Trial
    log: Log
    """The relay's bits."""
    files: tuple[str, ...] = ()
    """The event's files, while its record of waves is still to be fetched."""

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

    def bit(self, name: str) -> Seen | None:
        """What the record shows of an element; None if it has no such bit."""
        return self.log.seen(profile(self.trial.test, self.end).bits_for(name))

    def contact_delay_us(self, name: str) -> tuple[float, float] | None:
        """From the relay's decision to its contact's closing, and the uncertainty of that."""
        contact, bit = self.shot.relays[self.end].contacts[name], self.bit(name)
        if bit is None or not bit.operated or contact.from_inception_us is None:
            return None
        doubt_us = math.hypot(contact.uncertainty_us or 0, bit.uncertainty_us or 0)
        return contact.from_inception_us - bit.on_us, doubt_us

    def point(self, subject: str, check: str = "", **words: str) -> Point:
        """A row of the report that this record decided."""
        point = self.trial.point(self.end, subject, check=check, **words)
        return point.model_copy(update={"read_from": "record"})

    @property
    def _due_s(self) -> float:
        return self.shot.relays[self.end].arrival_us / 1e6


def _with_bits(trial: Trial, end: str, files: list[str]) -> Witness:
    witness = _witness(trial, end, fetch_record(trial.test, end, files, waves=False))
    trial.logs.setdefault(end, []).append(witness.log)
    names = profile(trial.test, end).records
    apart = names and names.waves_kind != names.bits_kind and not witness.wideband
    return replace(witness, files=tuple(files)) if apart else witness


def _witness(trial: Trial, end: str, record: Record) -> Witness:
    test, plan = trial.test, trial.prepared
    try:
        signals = secondary_signals(test, record, end)
    except InputError as error:
        test.skip(f"set the parameter channel_map for the record at end {end}: {error}")
    if missing := [name for name in INPUTS if name not in signals]:
        test.skip(f"the record at end {end} has no {', '.join(missing)}; set channel_map")
    values = np.array([signals[name] for name in INPUTS])
    frequency_hz = test.case.system.frequency_hz
    onset = record_onset(record, values, trial.injected(end), trial.arrival_us(end) / 1e6)
    if onset is None:
        raise AssertionError(f"Open current circuit at end {end}: its record shows no fault")
    if (record.duration_s - onset[0]) * frequency_hz < _CYCLES[0] + 1:
        test.skip(f"the record at end {end} is too short; set the relay to keep two fault cycles")
    log = record_log(record, onset, trial.arrival_us(end), plan.stimulus.stop_s * 1e6)
    assert trial.shot is not None
    return Witness(trial.shot, end, record, values, trial.injected(end), *onset, trial, log)
