"""The Bench page: instruments, wiring and calibration, with Check and Calibrate."""

from datetime import UTC, datetime

from PySide6.QtWidgets import QComboBox, QScrollArea, QWidget

from hiltest.bench.base import Finding
from hiltest.bench.result import BenchInfo
from hiltest.bench.setup import Setup

from .rig import Rig
from .theme import colour
from .widgets import Table, button, choose_file, column, label, mark, panel, row, splitter
from .wiring import Wiring

_BUILT_IN = {
    "sim": "simulated, sample-based",
    "sim-cmc": "simulated, state-based test set",
    "model": "the reference relay, fed directly",
}


class BenchPage(QWidget):
    """Shows what the rig last learnt. It never asks an instrument itself."""

    def __init__(self, rig: Rig) -> None:
        super().__init__()
        self._rig = rig
        self._failing: set[str] = set()
        self.sources = QComboBox()
        self.sources.setAccessibleName("Bench")
        self.sources.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContentsOnFirstShow)
        for name, about in _BUILT_IN.items():
            self.sources.addItem(f"{name}: {about}", name)
        self.sources.activated.connect(lambda: rig.open(self.sources.currentData()))
        self.browse = button("Bench file…", self._browse)
        self.reconnect = button("Reconnect", lambda: rig.open(rig.source))
        self.check = button("Check", self._check, "Verify the bench without energising.")
        self.calibrate = button("Calibrate", self._calibrate, "Measure each path. This energises.")
        self.instruments = Table("Instruments", ("Instrument", "State", "Identity", "Address"))
        self.calibration = label(wrap=True)
        self.summary = label("Press Check to verify the bench without energising it.", wrap=True)
        self.findings = Table("Findings", ("Result", "Subject", "Detail"))
        self.wiring = Wiring()
        scroll = QScrollArea(widgetResizable=True)
        scroll.setWidget(self.wiring)
        left = column(
            row(self.sources, self.browse, self.reconnect, grow=self.sources),
            self.instruments,
            row(self.calibration, self.calibrate, grow=self.calibration),
            row(self.summary, self.check, grow=self.summary),
            self.findings,
        )
        left.setStretch(1, 3)
        left.setStretch(4, 2)
        panel(column(splitter("bench", (panel(left), 740), (scroll, 590))), 8, self)
        rig.changed.connect(self._refresh)
        rig.opened.connect(self._forget)

    def _browse(self) -> None:
        choose_file(self, "Open a bench", "Benches (*.toml)", lambda p: self._rig.open(str(p)))

    def _forget(self) -> None:
        self._failing = set()
        self.findings.clear()
        self.summary.setText("Press Check to verify the bench without energising it.")

    def _check(self) -> None:
        def checked(findings: list[Finding]) -> None:
            findings = sorted(findings, key=lambda finding: finding.ok)
            self._failing = {finding.subject for finding in findings if not finding.ok}
            self._rig.fault = ""
            rows = ((mark(f.ok, "ok" if f.ok else "FAIL"), f.subject, f.detail) for f in findings)
            for item, finding in zip(self.findings.fill(rows), findings, strict=True):
                item.setForeground(0, colour("good" if finding.ok else "bad"))
            passed = sum(finding.ok for finding in findings)
            self.summary.setText(
                f"Checked at {datetime.now():%H:%M}: {passed} of {len(findings)} ok."
            )

        self._rig.run("Checking the bench", lambda bench: bench.check(), checked)

    def _calibrate(self) -> None:
        self._rig.run(
            "Calibrating",
            lambda bench: bench.calibrate(),
            lambda _: self._rig.said.emit("Calibrated."),
            confirm="the calibration",
        )

    def _refresh(self) -> None:
        rig, info, bench = self._rig, self._rig.info, self._rig.bench
        setup = bench.setup if bench and info else None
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
        self.calibration.setText(_calibration(info, setup))
        empty = "The reference relay is fed directly: nothing is wired." if info else "No bench"
        self.wiring.show_setup(setup, rig.live or bool(rig.unsafe), empty)

    def _state(self, name: str, setup: Setup | None) -> str:
        rig = self._rig
        source = setup is not None and name in setup.named("slow") + setup.named("fast")
        if source and (rig.unsafe or rig.live):
            return "⚠ UNKNOWN" if rig.unsafe else "⚡ LIVE"
        if name in self._failing or f"{name}: " in rig.fault + rig.unsafe:
            return mark(False, "FAILED")
        if source:
            return "output off"
        return "not checked" if rig.fault or rig.unsafe else "connected"


def _address(name: str, setup: Setup | None) -> str:
    return setup.instrument[name].address if setup and name in setup.instrument else ""


def _calibration(info: BenchInfo | None, setup: Setup | None) -> str:
    if info is None or setup is None:
        return "This bench needs no calibration." if info else "No bench is open."
    if not info.calibration:
        return "⚠ Not calibrated: the bench file's nominal values are used."
    date = datetime.fromisoformat(info.calibration["date"])
    days, limit = (datetime.now(UTC) - date).total_seconds() / 86400, setup.limits.calibration_days
    age = f"{days:.0f} days ago" if days >= 2 else f"{days * 24:.1f} hours ago"
    text = f"Calibrated {date.astimezone():%Y-%m-%d %H:%M}, {age}"
    return f"⚠ {text}: older than {limit:g} days." if days > limit else f"{text}."
