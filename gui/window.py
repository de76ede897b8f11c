"""The window: the pages, the controls above them, files, layout, and closing safely."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from PySide6.QtCore import QByteArray, QEvent, QObject, QSettings, Qt
from PySide6.QtGui import (
    QCloseEvent,
    QDragEnterEvent,
    QDropEvent,
    QKeyEvent,
)
from PySide6.QtWidgets import (
    QApplication,
    QLineEdit,
    QMainWindow,
    QSplitter,
    QTabWidget,
)

from hiltest.bench.result import Shot
from hiltest.line_import import ImportedLine
from hiltest.network import Case
from hiltest.signals import Stimulus

from .background.bench_thread import Options, Rig
from .background.file_kinds import OpenedCase, read_any_toml, settings_and_records
from .background.plot_content import shot_sheet
from .background.worker import Worker, explain
from .current_line import CurrentLine
from .menus import add_menus
from .pages.bench import BenchPage
from .pages.campaign import CampaignPage
from .pages.case import CasePage
from .pages.manual import ManualPage
from .pages.record import RecordPage
from .pages.relay import RelayPage
from .pages.results import ResultsPage
from .pages.sequence import SequencePage
from .pages.waveforms import WaveformsPage, stored_iterations
from .plots.lanes import Sheet
from .plots.scatter_chart import Chart
from .plots.waveform_plot import WavePlot
from .widgets.basic import Elided, column, panel
from .widgets.control_bar import Alarm, Banner, Border, ControlBar, QuestionBar
from .widgets.theme import THEMES, apply_theme


class _Escape(QObject):
    """Sees Esc before a menu, a list or a dialog can take it."""

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        self._rig = rig

    def eventFilter(self, target: QObject, event: QEvent) -> bool:
        if isinstance(event, QKeyEvent) and event.key() == Qt.Key.Key_Escape:
            self._rig.stop()
        return False


class Window(QMainWindow):
    """The whole of `hiltest gui`."""

    def __init__(self, options: Options, settings: QSettings) -> None:
        super().__init__()
        self._settings = settings
        self._theme = str(settings.value("theme", THEMES[0]))
        apply_theme(self._theme)
        self._released = self._plays_record = False
        self.rig = rig = Rig(options, self)
        self._escape = _Escape(rig)
        self.banner, self.question, self.alarm = Banner(), QuestionBar(rig), Alarm(rig)
        self.controls, self.status = ControlBar(rig), Elided()
        # Two helpers, so that a long report or record never holds up a preview.
        self.quick = Worker("preview", self.fail, self)
        self.slow = Worker("files", self.fail, self)
        self.line = CurrentLine(str(settings.value("unit", "km")), self)
        self.cases = CasePage(self.line, self.quick)
        self.relay = RelayPage(rig, self.slow, self.line)
        self.manual = ManualPage(rig, self.slow, self.line)
        self.records = RecordPage(self.slow, self.say, self.line)
        self.waveforms = WaveformsPage(self.slow, self.say, self.line)
        self.bench = BenchPage(rig, self.slow, self.line)
        self.campaign = CampaignPage(rig, self.slow, self.line)
        self.sequence = SequencePage(rig, self.slow, self.line)
        self.results = ResultsPage(rig, self.slow, self.show_shot)
        self.documents = {
            self.cases: self.cases.file,
            self.campaign: self.campaign.editor.file,
            self.bench: self.bench.editor.file,
        }
        self.tabs = QTabWidget()
        self.tabs.setDocumentMode(True)
        for page, name in (
            (self.cases, "Case"),
            (self.relay, "Relay"),
            (self.manual, "Manual"),
            (self.records, "Record"),
            (self.waveforms, "Waveforms"),
            (self.bench, "Bench"),
            (self.campaign, "Campaign"),
            (self.sequence, "Sequence"),
            (self.results, "Results"),
        ):
            self.tabs.addTab(page, name)
        bars = column(self.controls, self.alarm, self.question, self.banner)
        self.border = Border()
        panel(column(panel(bars, 4), self.tabs, grow=self.tabs), 4, self.border)
        self.setCentralWidget(self.border)
        self.statusBar().addWidget(self.status, 1)
        self.statusBar().setContentsMargins(10, 0, 0, 0)
        self.setAcceptDrops(True)
        add_menus(self, self._theme)
        self._connect()
        self._restore_layout()
        self._refresh()
        self.tabs.setFocus()

    @property
    def subject(self) -> Case | Stimulus | None:
        """What Fire plays: that of the Case or the Record page, whichever was seen last."""
        return self.records.stimulus if self._plays_record else self.cases.case

    def say(self, text: str) -> None:
        """A remark in the status bar."""
        self.status.setText(text)

    def fail(self, error: BaseException) -> None:
        """Show an error."""
        self.say("")
        self.banner.error(explain(error))

    def show_shot(self, shot: Shot) -> None:
        """Turn to a shot's waveforms."""

        def show(found: tuple[Sheet, list[Shot]]) -> None:
            self.waveforms.show_shot(shot, *found)
            self.tabs.setCurrentWidget(self.waveforms)

        folders = (self.rig.options.results, self.results.folder)
        self.quick.submit(
            lambda: (shot_sheet(shot), stored_iterations(shot, folders)), show, topic="shot"
        )

    def open_files(self, paths: Sequence[Path]) -> None:
        """Open cases, plans, benches, relay settings and records. A bad file changes nothing."""
        self.banner.hide()
        self.say("")
        others = []
        for path in paths:
            if path.suffix.lower() == ".toml":
                self._open_toml(path)
            elif path.suffix.lower() == ".py":
                self.banner.error(f"{path.name} is a program. Open it on the Sequence page.")
            else:
                others.append(path)

        def sorted_out(found: tuple[list[Path], list[Path]]) -> None:
            settings, records = found
            if settings:
                self.tabs.setCurrentWidget(self.relay)
                self.relay.open(settings)
            if records:
                self.records.open(records)

        if others:
            self.slow.submit(lambda: settings_and_records(others), sorted_out)

    def _open_toml(self, path: Path, turn: bool = True) -> None:
        def show(found: OpenedCase) -> None:
            self.line.set_unit("mi" if found.in_miles else self.line.unit)
            self.cases.show_case(found.case, path, found.commented)
            if turn:
                self.tabs.setCurrentWidget(self.cases)

        def opened(found: OpenedCase | str) -> None:
            if isinstance(found, OpenedCase):
                self.cases.file.keeping_edits(lambda: show(found))
            elif found == "plan":
                self.campaign.editor.open(path)
                self.tabs.setCurrentWidget(self.campaign)
            elif found == "states":
                self.manual.states.open(path)
                self.manual.tabs.setCurrentWidget(self.manual.states)
                self.tabs.setCurrentWidget(self.manual)
            else:
                self.rig.open(str(path))
                self.tabs.setCurrentWidget(self.bench)

        self.slow.submit(lambda: read_any_toml(path), opened)

    def _adopt(self, imported: ImportedLine) -> None:
        def adopt() -> None:
            self.line.set_unit(self.relay.unit)
            self.cases.show_imported(imported)
            if not self.sequence.transport.running:
                self.sequence.open("commissioning")

        self.cases.file.keeping_edits(adopt)

    def _keeping_all_edits(self, then: Callable[[], object], first: int = 0) -> None:
        """Ask about each edited file in turn, with its page in view."""
        for index, (page, document) in list(enumerate(self.documents.items()))[first:]:
            if document.modified:
                self.tabs.setCurrentWidget(page)
                document.keeping_edits(partial(self._keeping_all_edits, then, index + 1))
                return
        then()

    def set_theme(self, name: str) -> None:
        """One of `THEMES`."""
        self._theme = name
        apply_theme(name)
        for plot in self.findChildren(WavePlot):
            plot.rebuild()
        for chart in self.findChildren(Chart):
            chart.restyle()

    def _connect(self) -> None:
        rig, folder = self.rig, self.rig.options.results
        rig.changed.connect(self._refresh)
        rig.started.connect(self.banner.hide)
        rig.said.connect(self.say)
        rig.failed.connect(self.banner.error)
        for document in self.documents.values():
            document.failed.connect(self.banner.error)
            document.said.connect(self.say)
        rig.fired.connect(self.show_shot)
        self.controls.arm.clicked.connect(self._arm)
        self.controls.fire.clicked.connect(self._fire)
        options = (self.controls.fast, self.controls.closed_loop)
        for signal in (self.cases.changed, self.records.changed, *(box.clicked for box in options)):
            signal.connect(self._subject_changed)
        self.line.changed.connect(self._refresh)
        self.relay.imported.connect(self._adopt)
        self.relay.commissioning_wanted.connect(lambda: self.tabs.setCurrentWidget(self.sequence))
        self.campaign.editor.line_wanted.connect(lambda path: self._open_toml(path, turn=False))
        self.manual.picked.connect(self.show_shot)
        self.manual.report_wanted.connect(lambda run: self.results.open_report([run], folder))
        self.cases.opening.connect(lambda path: self.open_files([path]))
        self.records.opened.connect(self._record_opened)
        self.tabs.currentChanged.connect(self._page_changed)
        for page in (self.campaign, self.sequence):
            page.picked.connect(lambda shot: self.results.open_shot(shot, folder))
            page.report_wanted.connect(lambda run: self.results.open_report([run], folder))

    def _record_opened(self) -> None:
        self.tabs.setCurrentWidget(self.records)
        self._page_changed()

    def _page_changed(self) -> None:
        page = self.tabs.currentWidget()
        if page is self.sequence:
            self.sequence.prepare()
        plays_record = page is self.records and bool(self.records.records)
        if (page is self.cases or plays_record) and plays_record != self._plays_record:
            self._plays_record = plays_record
            self._subject_changed()

    def _subject_changed(self) -> None:
        self.rig.disarm()
        self._refresh()

    def _arm(self, wanted: bool) -> None:
        if wanted and self.subject is not None:
            self.rig.arm(self.subject, self.controls.fast.isChecked(), self._closed_loop)
        else:
            self.rig.disarm()

    def _fire(self) -> None:
        if self.subject is not None:
            on = "" if self._plays_record else f" on {self.line.text}"
            about, fast = f"Fire: {self._next_shot}{on}.", self.controls.fast.isChecked()
            self.rig.fire(self.subject, fast, about, self._closed_loop)

    @property
    def _closed_loop(self) -> bool:
        return self.controls.closed_loop.isChecked() and not self._plays_record

    @property
    def _next_shot(self) -> str:
        if isinstance(subject := self.subject, Stimulus):
            return str(subject.description["title"])
        return self.line.fault + ", in a closed loop" * self._closed_loop

    def _refresh(self) -> None:
        rig, subject = self.rig, self.subject
        if rig.job:
            text = f"{rig.job}: {rig.pause.state}" if rig.pause.state else f"{rig.job}…"
        elif rig.info is None:
            text = "Open a bench on the Bench page."
        elif self._plays_record and self.records.studying:
            text = "Preparing the record…"
        elif subject is None:
            text = f"Correct the {'record' if self._plays_record else 'case'} before firing."
        else:
            text = f"Next shot: {self._next_shot}"
        line = self.line.text if self.line.case else "The line is not complete"
        self.controls.refresh(line, text, subject is not None)
        self.controls.closed_loop.setEnabled(not rig.job and not self._plays_record)
        live = rig.live or bool(rig.unsafe)
        self.border.show_state(live, self.controls.badge.property("state") == "real")
        self.setWindowTitle(f"{'LIVE · ' * live}{self.controls.badge.text()} · hiltest")
        busy = bool(rig.job or rig.armed)
        if busy != bool(self.property("busy")) and (app := QApplication.instance()):
            # Only while it matters, because the filter costs a little on every event.
            (app.installEventFilter if busy else app.removeEventFilter)(self._escape)
            self.setProperty("busy", busy)

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if any(url.isLocalFile() for url in event.mimeData().urls()):
            for edit in self.findChildren(QLineEdit):
                edit.setAcceptDrops(False)  # or it would take the file's name as text
            event.setDropAction(Qt.DropAction.CopyAction)
            event.accept()

    def dropEvent(self, event: QDropEvent) -> None:
        paths = [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]
        # A file manager lists R.cfg before S.cfg, and the first record plays to S.
        self.open_files(sorted(paths, key=lambda path: "R" in re.split(r"[\W_]", path.stem)))
        event.setDropAction(Qt.DropAction.CopyAction)
        event.accept()

    def closeEvent(self, event: QCloseEvent) -> None:
        """The window stays until the bench is known to be safe."""
        if self._released:
            self._save_layout()
            event.accept()
            return
        event.ignore()
        if self.rig.job:
            self.rig.stop()
        if self.rig.unsafe:
            self.banner.error("The window stays open until the alarm has been dealt with.")
        else:
            self._keeping_all_edits(lambda: self.rig.close(self._leave))

    def _leave(self) -> None:
        self._released = True
        self.close()

    def finish(self) -> None:
        """End the threads, once the bench is safe. Raises `UnsafeState` if it may not be."""
        if app := QApplication.instance():
            app.removeEventFilter(self._escape)
        try:
            self.rig.finish()
        finally:
            for helper in (self.quick, self.slow):
                helper.finish()
            self._leave()

    def _save_layout(self) -> None:
        self._settings.setValue("theme", self._theme)
        self._settings.setValue("unit", self.line.unit)
        self._settings.setValue("manual", self.manual.typed)
        self._settings.setValue("geometry", self.saveGeometry())
        for panes in self.findChildren(QSplitter):
            if panes.objectName():
                self._settings.setValue(f"panes/{panes.objectName()}", panes.saveState())
        self._settings.sync()

    def _restore_layout(self) -> None:
        self.manual.restore(str(self._settings.value("manual", "")))
        room = self.screen().availableSize()
        self.resize(min(1400, room.width() - 16), min(860, room.height() - 40))
        if isinstance(geometry := self._settings.value("geometry"), QByteArray):
            self.restoreGeometry(geometry)
        for panes in self.findChildren(QSplitter):
            if isinstance(state := self._settings.value(f"panes/{panes.objectName()}"), QByteArray):
                panes.restoreState(state)
