"""A bench made of instruments, real or emulated: the same code either way."""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

from ..console import STANDARD_ERROR
from ..errors import Aborted, HiltestError, InputError, UnsafeState, warn
from ..files import FileModel, load_toml, save_toml
from ..signals import ENDS, Stimulus
from .base import Bench, Finding, Prepared
from .calibration.deskew import Deskew, conductors, deskew_path, instructions, measure_skews
from .calibration.file import Calibration, calibration_path
from .calibration.measurement import Session, measure_paths
from .calibration.sweeps import LEVEL_PCT
from .check import setup_findings
from .evaluate.evaluator import Evaluator
from .instruments import ExternalSource, RelaySetter
from .lock import BenchLock
from .plan.planner import plan
from .plan.programs import Programs
from .rehearsal import rehearse
from .result import BenchInfo, Shot
from .rig import Capture, Rig
from .safety import signals_request
from .setup import Setup

# After a longer silence an operator may take the bench for idle.
NOTICED_REST_S = 5.0
HANDOVER_S = 30.0


@dataclass(frozen=True, eq=False, kw_only=True)
class _Planned(Prepared):
    evaluator: Evaluator


class WiredBench(Bench):
    """Locks the bench, connects its instruments and switches them off."""

    setup: Setup

    def __init__(
        self,
        setup: Setup,
        file: Path | None = None,
        *,
        ends: Sequence[str] = ENDS,
        yes: bool = False,
        prompt: Callable[[str], bool] = lambda question: False,
        trace: Callable[[str], None] | None = None,
        simulation: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__()
        self.setup = setup
        self.calibration: Calibration | None = None
        self._calibration_file = calibration_path(file) if file else None
        self._deskew_file = deskew_path(file) if file else None
        self._unreadable: str | None = None
        self._agreed, self._prompt = yes, prompt
        self._simulation = dict(simulation or {})
        self._closed = False
        self._owner = threading.RLock()
        self._rig = Rig(setup, file.parent if file else Path(), trace, prompt)
        self._lock = BenchLock(setup, private=simulation is not None)
        self._ends = ends
        self.links = {end: link for end, link in self._rig.links.items() if end in ends}
        with self.cleanup:
            self._lock.acquire()
            self.cleanup.callback(self._lock.release)
            self.cleanup.callback(self._rig.close)
            with signals_request(self.stop):
                self._rig.connect()
            self.raise_if_stopped()
            self._can = self._rig.abilities()
            self._load_calibration()
            self.cleanup.callback(self._leave)
            self.cleanup = self.cleanup.pop_all()

    def _leave(self) -> None:
        self._closed = True
        if self.live:
            # A hung instrument can keep the error itself from the operator for many seconds.
            message = "OUTPUTS MAY BE LIVE: stand clear. Trying once more to switch them off"
            STANDARD_ERROR.submit(partial(warn, message))
            self.safe()

    def close(self) -> None:
        """Make the bench safe and release it. A signal cannot cut this short."""
        with self._taking_over():
            super().close()

    @contextmanager
    def _taking_over(self) -> Iterator[None]:
        """Stop any other thread's shot first, or it could switch on again behind us."""
        with signals_request(self.stop):
            if not (owned := self._owner.acquire(blocking=False)):
                self.stop()
                owned = self._owner.acquire(timeout=HANDOVER_S)
            try:
                yield
            finally:
                if owned:
                    self._owner.release()

    def _load_calibration(self) -> None:
        if self._deskew_file and self._deskew_file.exists():
            try:
                self.setup = load_toml(self._deskew_file, Deskew).applied_to(self.setup)
            except InputError as error:
                warn(f"{error}; the monitors count as not deskewed until `hiltest deskew` is run")
        if self._calibration_file and self._calibration_file.exists():
            try:
                self.calibration = load_toml(self._calibration_file, Calibration)
            except InputError as error:
                # Only a shot is refused: `calibrate` must still work, to replace the file.
                self._unreadable = str(error)

    @property
    def info(self) -> BenchInfo:
        """Its name, instruments and calibration."""
        identities = self._rig.identities
        return BenchInfo(
            name=self.setup.name,
            simulated=self.setup.simulated or any(one.simulated for one in identities.values()),
            instruments={name: identities[name] for name in self.setup.instrument},
            setup=_as_json(self.setup),
            calibration=_as_json(self.calibration) if self.calibration else None,
            simulation=self._simulation,
        )

    @property
    def contacts(self) -> Mapping[str, tuple[str, ...]]:
        """The names of the watched contacts, for each end that it plays."""
        relays = self.setup.relay.items()
        return {end: relay.watched for end, relay in relays if end in self._ends}

    @property
    def outputs(self) -> Mapping[str, tuple[str, ...]]:
        """The names of the binary outputs toward each relay that it plays."""
        relays = self.setup.relay.items()
        return {end: tuple(relay.output or ()) for end, relay in relays if end in self._ends}

    def safe(self) -> None:
        """Switch every output off and read it back, or raise `UnsafeState`."""
        with self._taking_over():
            try:
                self._rig.off(self._rig.instruments)
            except UnsafeState:
                self._set_live(True)
                raise
            self._set_live(False)

    def check(self) -> list[Finding]:
        """Verify the bench file against the instruments without energising."""
        with self._taking_over():
            self.safe()
            try:
                tried = list(rehearse(self._rig, self.setup))
            finally:
                self.safe()
        found = [Finding(name, True, str(one)) for name, one in self.info.instruments.items()]
        refusal, remark = self._calibration_refusal(), self._calibration_warning()
        date = f"made {self.calibration.date:%Y-%m-%d}" if self.calibration else ""
        return [
            *found,
            Finding("outputs", True, "all off, read back"),
            *tried,
            *setup_findings(self.setup, self._can),
            Finding("calibration", refusal is None, refusal or remark or date),
        ]

    def deskew(self, level_pct: float | None = None) -> Deskew:
        """With the probes on one conductor, measure their skews and save them. This energises.

        Put the probes back afterwards, and calibrate.
        """
        session = self._session(level_pct)
        advice = instructions(conductors(self.setup))
        if not self._agreed and not self._prompt(f"{advice}. Is that done?"):
            raise Aborted("not energised, because that was not confirmed; answer y, or pass --yes")
        found = measure_skews(session)
        if self._deskew_file:
            save_toml(self._deskew_file, found)
        self.setup = found.applied_to(self.setup)
        return found

    def _session(self, level_pct: float | None) -> Session:
        self.raise_if_stopped()
        if level_pct is None:
            level_pct = self.setup.limits.calibration_pct or LEVEL_PCT
        if not 1 <= level_pct <= 50:
            raise InputError(f"the level must be from 1 to 50% of the limits, not {level_pct:g}")
        return Session(self.setup, self._can, level_pct, self._run)

    def calibrate(self, level_pct: float | None = None) -> None:
        """Measure every path through the monitors, and save that beside the bench file."""
        calibration = measure_paths(self._session(level_pct), self._rig.identities)
        if self._calibration_file:
            save_toml(self._calibration_file, calibration)
        self.calibration, self._unreadable = calibration, None

    def _calibration_refusal(self) -> str | None:
        if self._unreadable:
            return f"{self._unreadable}; run `hiltest calibrate` to replace this calibration"
        why = self.calibration and self.calibration.mismatch(self.setup, self._rig.identities)
        name = self._calibration_file or "the calibration"
        return f"{name} is not for this bench: {why}; run `hiltest calibrate`" if why else None

    def _calibration_warning(self) -> str | None:
        if isinstance(self._rig.slow, ExternalSource):
            return "an external source has no calibration; its stated timing is trusted"
        if self.calibration is None:
            waves = ["its waves may be microseconds out of alignment"] * bool(self._can.generators)
            slow = ["its power frequency may be degrees late"] * (not self._can.waves_alone)
            when = "" if self.setup.named("monitor") else "wire monitors once, and "
            effects = " and ".join(waves + slow)
            return f"the bench has no calibration, so {effects}; {when}run `hiltest calibrate`"
        if self.calibration.age_days > self.setup.limits.calibration_days:
            return f"the calibration is {self.calibration.age_days:.0f} days old; calibrate again"
        if self.calibration.age_days < -1:
            return "the calibration is dated in the future, so its age is unknown; check the clock"
        return None

    def _prepare(self, stimulus: Stimulus, fast: bool) -> Prepared:
        if refusal := self._calibration_refusal():
            raise InputError(refusal)
        calibration = self.calibration
        programs = plan(stimulus, self.setup, self._can, calibration, fast)
        self._rig.check_playable(programs)
        if remark := self._calibration_warning():
            programs = replace(programs, warnings=(*programs.warnings, remark))
        slow = self._rig.slow
        doubt_s = slow.timing_uncertainty_s() if isinstance(slow, ExternalSource) else 0.0
        evaluator = Evaluator(stimulus, programs, self.setup, calibration, self.info, doubt_s)
        duration_s = programs.slow.duration_s + programs.cool_down_s
        return _Planned(
            stimulus, fast, programs, duration_s, (self, calibration), evaluator=evaluator
        )

    def _fire(self, prepared: Prepared, start_at: datetime | None) -> Shot:
        if prepared.made_for != (self, self.calibration):
            # Another bench's programs were checked against other limits.
            prepared = self.prepare(prepared.stimulus, fast=prepared.fast)
        assert isinstance(prepared, _Planned) and prepared.programs
        return prepared.evaluator(self._run(prepared.programs, start_at, prepared.stimulus))

    def _run(
        self, programs: Programs, start_at: datetime | None = None, stimulus: Stimulus | None = None
    ) -> Capture:
        if not self._owner.acquire(blocking=False):
            raise InputError("another thread is using this bench; fire from one at a time")
        try:
            if self._closed:
                raise InputError("this bench has been closed; open it again")
            if self.live:
                self.safe()
            self._ask()
            for instrument in self._rig.instruments.values():
                if stimulus and isinstance(instrument, RelaySetter):
                    instrument.set_for(stimulus.nameplate)
            with self._energised(programs):
                capture = self._rig.run(programs, self.wait, start_at)
        finally:
            self._owner.release()
        self.raise_if_stopped()
        return capture

    def _ask(self) -> None:
        kind = "simulated" if self.simulated else "REAL"
        question = f"Energise the {kind} bench {self.setup.name!r}? Is everyone clear of it?"
        self._agreed = self._agreed or self._prompt(question)
        if not self._agreed:
            raise Aborted("not energised, because that was not confirmed; answer y, or pass --yes")

    @contextmanager
    def _energised(self, programs: Programs) -> Iterator[None]:
        """However the body ends, outputs are off afterwards or `UnsafeState` is raised."""
        with signals_request(self.stop):
            if self._lock.rest_left_s > NOTICED_REST_S:
                warn(f"cooling down for {self._lock.rest_left_s:.0f} s; then the bench energises")
            self.wait(self._lock.rest_left_s)
            # Booked first, so that it holds even if this process is killed.
            self._lock.rest(
                programs.cool_down_s and programs.cool_down_s + programs.slow.duration_s
            )
            try:
                self._set_live(True)
                yield
            except BaseException as cause:
                try:
                    self.safe()
                except UnsafeState as error:
                    why = cause if isinstance(cause, HiltestError) else repr(cause)
                    raise UnsafeState(f"{error}. The shot had ended with: {why}") from cause
                raise
            else:
                self.safe()
            finally:
                self._lock.rest(programs.cool_down_s)

    def _set_live(self, live: bool) -> None:
        if live != self.live:
            self.live = live
            self.on_live(live)


def _as_json(model: FileModel) -> dict[str, Any]:
    return model.model_dump(mode="json", exclude_none=True)
