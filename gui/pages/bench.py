"""The Bench page: instruments, wiring and calibration, the bench editor and the first power-up."""

from collections.abc import Callable
from datetime import datetime

from PySide6.QtWidgets import QScrollArea, QTabWidget, QWidget

from hiltest.bench.base import Bench, Finding
from hiltest.bench.calibration.file import Calibration
from hiltest.bench.result import BenchInfo
from hiltest.bench.setup import Setup
from hiltest.bench.wired import WiredBench

from ..background.bench_thread import Rig
from ..background.worker import Worker
from ..current_line import CurrentLine
from ..plots.responses import Responses
from ..plots.wiring_diagram import Wiring
from ..widgets.basic import (
    Choice,
    Table,
    button,
    choose_file,
    column,
    label,
    mark,
    panel,
    row,
    set_ink,
    splitter,
)
from ..widgets.words import in_words
from .bench_editor import BenchEditor
from .power_up import PowerUp

_BUILT_IN = {
    "sim": "simulated, sample-based",
    "sim-cmc": "simulated, state-based test set",
    "sim-scope": "simulated, one generator and an oscilloscope",
    "sim-field": "simulated, a test set with its own binary inputs",
    "model": "the reference relay, fed directly",
}


class BenchPage(QWidget):
    """Shows what the rig last learnt. It never asks an instrument itself."""

    def __init__(self, rig: Rig, helper: Worker, line: CurrentLine) -> None:
        super().__init__()
        self._rig = rig
        self._failing: set[str] = set()
        self._trouble = ""
        self._plotted: object = None
        self.sources = Choice("Bench")
        self.sources.setSizeAdjustPolicy(Choice.SizeAdjustPolicy.AdjustToContentsOnFirstShow)
        for name, about in _BUILT_IN.items():
            self.sources.addItem(f"{name}: {about}", name)
        self.sources.activated.connect(lambda: rig.open(self.sources.currentData()))
        self.browse = button("Bench file…", self._browse)
        self.reconnect = button("Reconnect", lambda: rig.open(rig.source))
        self.check = button("Check", self._check, "Verify the bench without energising.")
        self.calibrate = button("Calibrate", self._calibrate, "Measure each path. This energises.")
        self.instruments = Table("Instruments", ("Instrument", "State", "Identity", "Address"))
        self.calibration = label(wrap=True)
        self.summary = label(wrap=True)
        self.findings = Table("Findings", ("Item", "State", "Detail"))
        self.wiring = Wiring()
        scroll = QScrollArea(widgetResizable=True)
        scroll.setWidget(self.wiring)
        left = column(
            self.instruments,
            row(self.calibration, self.calibrate, grow=self.calibration),
            row(self.summary, self.check, grow=self.summary),
            self.findings,
        )
        left.setStretch(0, 3)
        left.setStretch(3, 2)
        self.editor = BenchEditor(rig, helper, line)
        self.power_up = PowerUp(rig, self._check, self._calibrate)
        self.responses = Responses()
        self.tabs, self.drawings = QTabWidget(), QTabWidget()
        self.tabs.addTab(panel(left, 6), "Instruments")
        self.tabs.addTab(self.editor, "Edit")
        self.tabs.addTab(self.power_up, "First power-up")
        self.drawings.addTab(scroll, "Wiring")
        self.drawings.addTab(self.responses, "Responses")
        choice = row(self.sources, self.browse, self.reconnect, grow=self.sources)
        both = panel(column(choice, self.tabs, grow=self.tabs))
        panel(column(splitter("bench", (both, 660), (self.drawings, 670))), 8, self)
        for signal in (
            self.tabs.currentChanged,
            self.drawings.currentChanged,
            self.editor.form.edited,
        ):
            signal.connect(lambda: self._draw())
        rig.changed.connect(self._refresh)
        rig.opened.connect(self._forget)
        self._forget()

    def _browse(self) -> None:
        choose_file(self, "Open a bench", "Benches (*.toml)", lambda p: self._rig.open(str(p)))

    def _forget(self) -> None:
        self._failing = set()
        self.findings.clear()
        self.summary.setText("Press Check to verify the bench without energising it.")

    def _check(self, passed: Callable[[], object] = lambda: None) -> None:
        def checked(findings: list[Finding]) -> None:
            # Failures first, and last the instruments, which the table above lists too.
            named = self._rig.info.instruments if self._rig.info else {}
            findings = sorted(findings, key=lambda f: (f.ok, f.subject in named))
            self._failing = {finding.subject for finding in findings if not finding.ok}
            self._rig.fault = ""
            rows = (
                (f.subject, mark(f.ok, "ok" if f.ok else "FAILED"), in_words(f.detail))
                for f in findings
            )
            for item, finding in zip(self.findings.fill(rows), findings, strict=True):
                set_ink(item, 1, "good" if finding.ok else "bad")
                item.setText(0, finding.subject.replace("path.", "the path "))
            good = sum(finding.ok for finding in findings)
            self.summary.setText(
                f"Checked at {datetime.now():%H:%M}: {good} of {len(findings)} ok."
            )
            # A bench that is being powered up for the first time has no calibration yet.
            if self._failing <= {"calibration"}:
                passed()
            else:
                self.tabs.setCurrentIndex(0)

        self._rig.run("Checking the bench", lambda bench: bench.check(), checked)

    def _calibrate(
        self, passed: Callable[[], object] = lambda: None, level_pct: float | None = None
    ) -> None:
        def work(bench: Bench) -> None:
            if isinstance(bench, WiredBench):
                bench.calibrate(level_pct)

        def calibrated(_: None) -> None:
            self._forget()
            self._rig.said.emit("Calibrated.")
            self.drawings.setCurrentWidget(self.responses)
            passed()

        about = "Test signals on every input, with no fault. The relays may trip."
        self._rig.run("Calibrating", work, calibrated, confirm="the calibration", about=about)

    def _refresh(self) -> None:
        rig, info, bench = self._rig, self._rig.info, self._rig.bench
        setup = bench.setup if bench and info else None
        if (trouble := rig.fault + rig.unsafe) not in ("", self._trouble):
            self._forget()  # or "20 of 20 ok" would stand beside a dead instrument
        self._trouble = trouble
        if rig.source and self.sources.findData(rig.source) < 0:
            self.sources.addItem(rig.source, rig.source)
        self.sources.setCurrentIndex(self.sources.findData(rig.source))
        for widget in (self.sources, self.browse, self.reconnect):
            widget.setEnabled(not rig.job and not rig.unsafe)
        self.check.setEnabled(rig.ready)
        self.calibrate.setEnabled(rig.ready and setup is not None)
        self.instruments.update_rows(
            [
                (name, self._state(name, setup), identity, _address(name, setup))
                for name, identity in (info.instruments.items() if info else ())
            ]
        )
        if not rig.job:
            self.calibration.setText(_calibration(info, setup))
        self._draw()

    def _draw(self) -> None:
        rig, info = self._rig, self._rig.info
        setup = rig.bench.setup if rig.bench and info else None
        live = rig.live or bool(rig.unsafe)
        editing = self.tabs.currentWidget() is self.editor and not live
        edited = "Wiring, as edited" if self.editor.setup else "Wiring, before the error"
        self.drawings.setTabText(0, edited if editing else "Wiring")
        if editing:
            self.wiring.show_setup(self.editor.last_correct, False, "")
        else:
            empty = "The reference relay is fed directly: nothing is wired." if info else "No bench"
            self.wiring.show_setup(setup, live, empty)
        measured = info.calibration if info else None
        shown = (setup, measured and measured.get("date"))
        if self.drawings.currentWidget() is self.responses and shown != self._plotted:
            self._plotted = shown
            calibration = Calibration.model_validate(measured) if measured else None
            self.responses.show_calibration(setup, calibration)

    def _state(self, name: str, setup: Setup | None) -> str:
        rig = self._rig
        source = setup is not None and name in setup.named("slow") + setup.named("fast")
        if source and (rig.unsafe or rig.live):
            return "⚠ UNKNOWN" if rig.unsafe else "⚡ LIVE"
        if name in self._failing or f"{name}: " in self._trouble:
            return mark(False, "FAILED")
        if source:
            return "output off"
        return "not checked" if self._trouble else "connected"


def _address(name: str, setup: Setup | None) -> str:
    return setup.instrument[name].address if setup and name in setup.instrument else ""


def _calibration(info: BenchInfo | None, setup: Setup | None) -> str:
    if info is None or setup is None:
        return "This bench needs no calibration." if info else "No bench is open."
    if not info.calibration:
        return "⚠ Not calibrated: the bench file's nominal values are used."
    calibration = Calibration.model_validate(info.calibration)
    if why := calibration.mismatch(setup, info.instruments):
        return f"⚠ The calibration is not for this bench: {why}. Calibrate again."
    days, limit = calibration.age_days, setup.limits.calibration_days
    age = f"{days:.0f} days" if days >= 2 else f"{days * 24:.0f} h"
    age = "less than an hour" if days < 1 / 24 else age
    text = f"Calibrated {calibration.date.astimezone():%Y-%m-%d %H:%M}, {age} ago"
    return f"⚠ {text}: older than {limit:g} days." if days > limit else f"{text}."
