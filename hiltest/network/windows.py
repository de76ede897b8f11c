"""A whole record: 1 MHz windows around its events, joined by one slow solution.

Each window starts from the slow solution so far, which then repeats what the window did. So a
dead time of seconds costs only slow samples.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..signals import Array, Trace
from .branches import Action
from .circuit import Run
from .laplace import FAST_HZ, LEAD, SLOW_HZ, Grid, grid_for, raised_cosine
from .operations import FaultMeter, Outcome, outcome_of
from .response import response_bytes
from .schedule import Schedule
from .sensors import Meters
from .single_fault import SingleFault, is_single_fault
from .transient import MEMORY_LIMIT_BYTES, Transient

# The 1 MHz solution hands over to the slow one during this time, so that there is no seam.
_FADE_S = 5e-3
# A later window opens this long before its first action.
_EARLY_S = 5e-4
# A stroke's front is too steep for an arrester or an insulator at 1 MHz. If it comes early in its
# window, what they do in its first milliseconds is found at this rate.
_FRONT_HZ, _FRONT_S, _FRONT_BY_S = 4e6, 3e-3, 20e-3
# In a case without breakers whose events are all within the first figure, the waves are kept
# from the first action to the last that comes before the second.
_CLOSE_EVENTS_MS, _ONE_WINDOW_S = 500, 1.1


class Solution:
    """The departure from the load flow at both relays, and what happened."""

    def __init__(self, schedule: Schedule, meters: Meters, *, measured: bool) -> None:
        """`measured` asks for an `outcome`, which the quick way for one fault does not give."""
        self.schedule, self.meters, self.measured = schedule, meters, measured
        case = schedule.case
        self.stop_s = case.record.fault_ms / 1e3
        self.after_s = case.record.wideband_ms / 1e3 + _FADE_S
        times_ms = [e.time_ms for e in case.events] + [
            e.duration_ms or 0 for e in case.fault + case.lightning
        ]
        breakers = case.terminal.S.breaker or case.terminal.R.breaker
        spread = breakers or max(times_ms, default=0) > _CLOSE_EVENTS_MS
        self.joined_s = 0.0 if spread else _ONE_WINDOW_S
        self.lone = is_single_fault(schedule) and not measured
        self.outcome: Outcome | None = None
        if not self.lone:
            self._refuse_too_large()
        last_s: float | None = 0.0
        while last_s is not None:
            self.traces: list[list[Trace]] = [[], []]
            self.done: list[Action] = []
            self.waiting = schedule.actions
            last_s = self._solve(last_s)

    def _grid(self, rate_hz: float, span_s: float) -> Grid:
        schedule, circuit = self.schedule, self.schedule.circuit
        runs_km = [part.length_km for part in circuit.elements if isinstance(part, Run)]
        # Rounding grows with each later switching, and with the sharp resonances of a short line.
        single = rate_hz == FAST_HZ and self.lone and min(runs_km) >= 1 and max(runs_km) >= 25
        grid = grid_for(rate_hz, math.ceil(span_s * rate_hz - 1e-6) + 1, schedule.steady.hz, single)
        spectra = len(schedule.branches) + 2 * len(schedule.nonlinear) + 36
        needed = response_bytes(circuit, grid) + spectra * 16 * grid.bins
        if needed > MEMORY_LIMIT_BYTES:
            raise InputError(
                f"this case needs {needed / 1e9:.1f} GB for {span_s * 1e3:.0f} ms at"
                f" {rate_hz / 1e3:g} kHz, and the limit is {MEMORY_LIMIT_BYTES / 1e9:g} GB:"
                " bring the events closer together, or lower record.wideband_ms or record.fault_ms"
            )
        return grid

    def _slow_grid(self) -> Grid:
        return self._grid(SLOW_HZ, self.stop_s + 2 / SLOW_HZ)

    def _last_s(self, actions: Sequence[Action], last_s: float) -> float:
        """When the last action that belongs in the same window as `last_s` should be over."""
        for action in sorted(actions, key=lambda action: action.time_s):
            if action.time_s <= max(self.joined_s, last_s + self.after_s + _EARLY_S):
                waits = action.kind == "open" or action.is_protective
                last_s = max(last_s, action.time_s + waits / self.schedule.steady.hz)
        return last_s

    def _refuse_too_large(self) -> None:
        """Before any work, for every window that can be foreseen."""
        actions, start_s = self.schedule.actions, 0.0
        while start_s < self.stop_s:
            end_s = min(self.stop_s, self._last_s(actions, start_s) + self.after_s)
            self._grid(FAST_HZ, end_s - start_s)
            if end_s < self.stop_s:
                self._slow_grid()
            start_s = min((a.time_s for a in actions if a.time_s > end_s), default=math.inf)

    def _stroke_front(
        self, start_s: float, end_s: float, slow: Transient | None
    ) -> Transient | None:
        """A finer solution of the strokes early in a window, if anything depends on their peaks."""
        schedule = self.schedule
        peaks_matter = any(b.tower or b.device.startswith("arrester") for b in schedule.branches)
        strokes_s = [
            a.time_s for a in self.waiting if a.stroke and a.time_s < start_s + _FRONT_BY_S
        ]
        if not (peaks_matter and strokes_s):
            return None
        span_s = min(end_s, max(strokes_s) + _FRONT_S) - start_s
        front = Transient(schedule, self._grid(_FRONT_HZ, span_s), start_s, slow)
        front.run(self.waiting, start_s)
        return front

    def _window(self, start_s: float, last_s: float, slow: Transient | None) -> Transient:
        """The 1 MHz solution until `wideband_ms` after its last action."""
        while True:
            last_s = self._last_s(self.waiting, last_s)
            end_s = min(self.stop_s, last_s + self.after_s)
            fast = Transient(self.schedule, self._grid(FAST_HZ, end_s - start_s), start_s, slow)
            if front := self._stroke_front(start_s, end_s, slow):
                fast.repeat(front)
                fast.run(front.waiting, front.end_s)
            else:
                fast.run(self.waiting, start_s)
            latest_s = max((action.time_s for action in fast.done), default=0)
            if latest_s <= last_s or end_s == self.stop_s:
                return fast
            last_s = latest_s + 1e-3

    def _solve(self, last_s: float) -> float | None:
        """Solve, or give a later instant that the first window must hold."""
        schedule, start_s = self.schedule, 0.0
        slow: Transient | None = None
        tail: Array | None = None
        first = 0
        faults = FaultMeter(schedule)
        while True:
            fast: Transient | SingleFault
            if self.lone and schedule.circuit.is_balanced:
                fast = SingleFault(schedule, self._grid(FAST_HZ, min(self.stop_s, self.after_s)))
            else:
                fast = self._window(start_s, last_s, slow)
            end_s, self.waiting = fast.end_s, fast.waiting
            self.done += fast.done
            is_last = end_s >= self.stop_s - 1e-9
            self._add_fast(fast, start_s, fades=not is_last)
            if self.measured and isinstance(fast, Transient):
                faults.add(fast, start_s, end_s)
            absorbed = fast.absorbed
            if is_last:
                break
            slow = slow or Transient(schedule, self._slow_grid())
            slow.repeat(fast)
            del fast
            due = slow.next_actions(end_s)
            last_s = min((action.time_s for action in due.values()), default=self.stop_s)
            if due and last_s <= self.joined_s:
                return last_s + 1e-3
            start_s = math.floor(max(end_s, last_s - _EARLY_S) * SLOW_HZ) / SLOW_HZ
            if self.measured:
                faults.add(slow, end_s, start_s if due else self.stop_s)
            if slow.sums.currents:
                first, tail = self._with_slow(first, tail, slow, end_s - _FADE_S)
            absorbed = slow.absorbed
            if last_s >= self.stop_s:
                break
            last_s += 1e-3
        if tail is not None:
            for own, rows in zip(self.traces, tail, strict=True):
                own.append(Trace(first / SLOW_HZ, SLOW_HZ, rows))
        if self.measured:
            self.outcome = outcome_of(schedule, self.done, faults, absorbed)
        return None

    def _add_fast(self, fast: Transient | SingleFault, start_s: float, *, fades: bool) -> None:
        if isinstance(fast, Transient) and not fast.sums.currents:
            return
        values = fast.samples(self.meters)
        if fades:
            count = round(_FADE_S * FAST_HZ)
            values[..., -count:] *= raised_cosine(np.arange(1, count + 1) / count)
        for own, rows in zip(self.traces, values, strict=True):
            own.append(Trace(start_s - LEAD / FAST_HZ, FAST_HZ, rows))

    def _with_slow(
        self, first: int, tail: Array | None, slow: Transient, fade_s: float
    ) -> tuple[int, Array]:
        """The slow samples from sample `first` on, with the latest solution faded in."""
        begins = math.floor(fade_s * SLOW_HZ) - 2
        latest = slow.samples(self.meters)[..., LEAD + begins :]
        if tail is None:
            first, tail = begins, np.zeros_like(latest)
        time_s = (begins + np.arange(latest.shape[-1])) / SLOW_HZ
        part = tail[..., begins - first :]
        latest -= part
        latest *= 1 - raised_cosine((time_s - fade_s) / _FADE_S)
        part += latest
        return first, tail
