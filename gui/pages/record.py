"""The Record page: one or two records, their channel maps, and what Fire would play."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from PySide6.QtCore import QSignalBlocker, Signal
from PySide6.QtWidgets import (
    QCheckBox,
    QFormLayout,
    QLabel,
    QLineEdit,
    QMenu,
    QPushButton,
    QScrollArea,
    QTabWidget,
    QWidget,
)

from hiltest.phases.channel_map import ChannelMap
from hiltest.phases.channel_names import PhaseSet, candidate_sets
from hiltest.record import Record
from hiltest.record.folder import SUFFIXES
from hiltest.signals import ENDS, INPUTS, Stimulus

from ..background.plot_content import in_users_unit
from ..background.record_analysis import (
    NUMBERS,
    OPTIONS,
    RATIOS,
    Choices,
    Study,
    findings,
    headline,
    in_form_terms,
    read_event,
    study_records,
)
from ..background.worker import Worker
from ..current_line import CurrentLine
from ..plots.event_views import EventViews
from ..widgets.basic import (
    STRETCH,
    Choice,
    Elided,
    button,
    choose_file,
    column,
    label,
    panel,
    plain_tip,
    row,
    splitter,
)

PATTERNS = " ".join(f"*{suffix}" for suffix in (*SUFFIXES, ".dat"))
FILTERS = f"Records ({PATTERNS});;All files (*)"
_ROLES = {
    "remote": "the far end's",
    "aligned": "a delayed copy",
    "summed": "the sum of the line's ends",
    "derived": "derived",
    "line-to-line": "line to line",
}


class MapForm(QWidget):
    """Which channel feeds each relay input. `typed` holds only what the user changed."""

    edited = Signal()

    def __init__(self, record: Record, sets: list[PhaseSet]) -> None:
        super().__init__()
        self.typed: dict[str, str] = {}
        self.inputs = {name: Choice(name) for name in INPUTS}
        self.ratios = {name: QLineEdit(placeholderText="the file's own") for name in RATIOS}
        self.side = Choice("Values are")
        self.side.addItems(["as the file says", "primary", "secondary"])
        self.side.activated.connect(lambda: self._note("side", self.side.currentText()))
        form = QFormLayout()
        form.setVerticalSpacing(3)
        self.sets = QPushButton("Choose a set of phases")
        self.sets.setMenu(QMenu(self.sets))
        for found in sorted(sets, key=lambda found: found.role != "own"):
            text = ", ".join(found.channels.values()).replace("&", "&&")
            text += f" ({_ROLES[found.role]})" if found.role in _ROLES else ""
            self.sets.menu().addAction(text, partial(self._take, found))
        form.addRow(self.sets)
        for name, box in self.inputs.items():
            box.setEditable(True)
            box.addItems(["", *(channel.name for channel in record.analog)])
            box.setSizeAdjustPolicy(box.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
            box.setInsertPolicy(Choice.InsertPolicy.NoInsert)
            box.setToolTip("A channel, -channel to invert it, or a sum such as IAW+IAX.")
            # At each key, since F5 in mid-word must not play the map that was there before.
            box.editTextChanged.connect(lambda: self._note_inputs())
            if edit := box.lineEdit():
                edit.setPlaceholderText("none")
            form.addRow(name, box)
        for name, ratio in self.ratios.items():
            ratio.textEdited.connect(lambda text, name=name: self._note(name, text))
            form.addRow(RATIOS[name], ratio)
        form.addRow("Values are", self.side)
        panel(form, 6, self)
        self.sets.setVisible(len(sets) > len({found.kind for found in sets}))

    def show_guess(self, channels: ChannelMap) -> None:
        """Show the map that the core chose, unless the user has begun their own."""
        if not self.typed.keys() & set(INPUTS):
            self._fill({name: channels.inputs.get(name, "") for name in INPUTS})

    def _fill(self, channels: dict[str, str]) -> None:
        for name, text in channels.items():
            with QSignalBlocker(box := self.inputs[name]):
                box.setCurrentIndex(box.findText(text))
                box.setEditText(text)

    def _take(self, found: PhaseSet) -> None:
        self._fill({name: found.channels.get(name, "") for name in INPUTS if name[0] == found.kind})
        self._note_inputs()

    def _note_inputs(self) -> None:
        self.typed.update({name: box.currentText() for name, box in self.inputs.items()})
        self.edited.emit()

    def _note(self, name: str, text: str) -> None:
        self.typed[name] = text
        self.edited.emit()


class RecordPage(QWidget):
    """The first record plays to S. A second, or the first's remote channels, plays to R."""

    changed = Signal()
    opened = Signal()

    def __init__(self, helper: Worker, say: Callable[[str], object], line: CurrentLine) -> None:
        super().__init__()
        self._helper, self._say, self._line = helper, say, line
        self.study: Study | None = None
        self.studying = False
        self.records: list[Record] = []
        self.maps: list[MapForm] = []
        self.stimulus: Stimulus | None = None
        self.title = Elided()
        self.title.setProperty("role", "heading")
        self.far = button("Add end R…", lambda: self._browse(self.records[:1]))
        self.far.setEnabled(False)
        self.swap = button("Swap ends", self._swap, "Play each record to the other relay.")
        self.swap.hide()
        self._tabs = QTabWidget()
        self.options = {name: QLineEdit(placeholderText="automatic") for name in (*NUMBERS, "trip")}
        form = QFormLayout()
        form.setVerticalSpacing(3)
        self.line_data = Choice("Line data")
        self.line_data.addItems(["From the headers", "The current line"])
        self.line_data.activated.connect(lambda: self._study(keep_zoom=True))
        form.addRow("Line data", self.line_data)
        self._form = form
        for name, edit in self.options.items():
            edit.setToolTip("From the first record's first sample." * name.endswith("_ms"))
            edit.textEdited.connect(lambda: self._study(keep_zoom=True))
            form.addRow(OPTIONS[name], edit)
        self.align = QCheckBox("Align the ends on their arrivals")
        self.align.setToolTip("For recorders whose clocks do not agree.")
        self.align.clicked.connect(lambda: self._study(keep_zoom=True))
        form.addRow(self.align)
        self.remote = QCheckBox("Use its far end's channels")
        self.remote.setToolTip("This record holds both ends, and plays to both relays.")
        self.remote.clicked.connect(lambda: self._study(keep_zoom=True))
        form.addRow(self.remote)
        self.headline = label(role="heading", wrap=True)
        self.problem = label(role="problem", wrap=True)
        self.findings = label(wrap=True)
        self.view = EventViews("record")
        self.view.follow_line(line)
        self.view.values = "The record's own values"
        self.view.signal_layers = ("recorded",)
        self.view.plot.empty_text = (
            "Drop one or two records here: COMTRADE, CEV, CSV, ATP or PSCAD."
        )
        self._settings = panel(column(self._tabs, form))
        self._settings.hide()
        files = row(button("Open…", lambda: self._browse([])), self.far, self.swap, STRETCH)
        parts = (files, self._settings, STRETCH)
        scroll = QScrollArea(widgetResizable=True)
        scroll.setWidget(panel(column(*parts), 6))
        right = column(self.title, self.problem, self.view, grow=self.view)
        notes = QScrollArea(widgetResizable=True)
        notes.setWidget(panel(column(self.headline, self.findings, STRETCH), 6))
        below = panel(row(notes, self.view.cursor_panel))
        panes = splitter("record-notes", (panel(right), 490), (below, 100), vertical=True)
        panel(column(splitter("record", (scroll, 330), (panes, 1000))), 8, self)
        self.problem.hide()
        for part in (scroll, below):
            self.view.filled.connect(part.setHidden)
        line.changed.connect(self._line_changed)
        self._studied: Choices | None = None
        self._line_changed()

    def open(self, paths: Sequence[Path], kept: Sequence[Record] = ()) -> None:
        """Read records, to follow those `kept`. If one is bad, the page stays as it was."""

        def read() -> list[tuple[Record, list[PhaseSet]]]:
            return [(record, candidate_sets(record)) for record in read_event(paths, kept)]

        def show(found: list[tuple[Record, list[PhaseSet]]]) -> None:
            self._say("")
            forms = {id(r): form for r, form in zip(self.records, self.maps, strict=True)}
            self.records = [record for record, _ in found]
            self.maps = [
                forms.pop(id(r)) if id(r) in forms else self._map_form(r, sets) for r, sets in found
            ]
            for old in forms.values():
                old.deleteLater()
            self.remote.setChecked(True)
            if not kept:
                self.line_data.setCurrentIndex(0)
            for edit in self.options.values():
                edit.clear()
            self.align.setChecked(False)
            self._arrange()
            self.opened.emit()

        self._say(f"Reading {' and '.join(path.name for path in paths)}…")
        self._helper.submit(read, show, topic="records")

    def _map_form(self, record: Record, sets: list[PhaseSet]) -> MapForm:
        form = MapForm(record, sets)
        form.edited.connect(lambda: self._study(keep_zoom=True))
        return form

    def _line_changed(self) -> None:
        self.line_data.setToolTip(plain_tip(f"The current line is {self._line.text}."))
        before, length = self._studied, self.options["length_km"]
        if isinstance(caption := self._form.labelForField(length), QLabel):
            caption.setText(f"{OPTIONS['length_km']} ({self._line.unit})")
        if before is None:
            return
        if before.unit != self._line.unit and not re.search("[A-Za-z]|^ *$", length.text()):
            length.setText(f"{length.text().strip()} {before.unit}")
        if self.line_data.currentIndex() and self._line.case not in (None, before.case):
            self._study(keep_zoom=True)
        else:
            self._show_findings()

    def _show_findings(self) -> None:
        if self.study and not self.studying:
            lines = findings(self.records, self.study)
            if self._studied and self._studied.case:
                name = self._line.describe(self._studied.case, "the Case page's line")
                lines.insert(0, f"The line data are those of {name}.")
            self.headline.setText(in_users_unit(headline(self.study), self._line))
            self.headline.setVisible(self.study.analysis is not None)
            self.findings.setText(in_users_unit("\n".join(lines), self._line))

    def _swap(self) -> None:
        self.records, self.maps = self.records[::-1], self.maps[::-1]
        for name, edit in self.options.items():
            if name.endswith(("_ms", "_s")):  # they count from the first record
                edit.clear()
        self._arrange()

    def _arrange(self) -> None:
        self._tabs.clear()
        for end, form in zip(ENDS, self.maps, strict=False):
            self._tabs.addTab(form, f"Channels for {end}")
        pairs = zip(ENDS, self.records, strict=False)
        self.title.setText(" · ".join(f"End {end}: {record.name}" for end, record in pairs))
        self._settings.show()
        self.far.setEnabled(True)
        for widget in (self.align, self.swap):
            widget.setVisible(len(self.records) == 2)
        self._form.setRowVisible(self.options["clock_offset_s"], len(self.records) == 2)
        self.remote.hide()
        self._study(keep_zoom=False)

    def _browse(self, kept: Sequence[Record]) -> None:
        choose_file(self, "Open a record", FILTERS, lambda path: self.open([path], kept))

    def _study(self, keep_zoom: bool) -> None:
        records, typed = self.records, [dict(form.typed) for form in self.maps]
        texts = {name: edit.text() for name, edit in self.options.items()}
        # While the Case page has an error, its last good line still holds.
        last = self._studied.case if self._studied else None
        case = (self._line.case or last) if self.line_data.currentIndex() else None
        if case is None:
            self.line_data.setCurrentIndex(0)
        self._studied = choices = Choices(
            typed, texts, self.align.isChecked(), self.remote.isChecked(), case, self._line.unit
        )
        self.stimulus, self.studying = None, True
        self.changed.emit()

        def show(study: Study) -> None:
            for form, channels in zip(self.maps, study.maps, strict=True):
                if channels is not None:
                    form.show_guess(channels)
            self.study, self.stimulus, self.studying = study, study.stimulus, False
            if len(records) == 1 and study.maps[0] and study.maps[0].remote:
                self.remote.show()
            self.problem.setText(
                in_form_terms(f"It cannot be played yet: {''.join(study.problems[:1])}")
            )
            self.problem.setVisible(study.stimulus is None)
            self._show_findings()
            span_s, same = self.view.plot.span_s, self.view.plot.sheet.span_s == study.sheet.span_s
            self.view.show_sheet(study.sheet)
            if keep_zoom and same:
                self.view.plot.show_span(*span_s)
            self.changed.emit()

        self._helper.submit(lambda: study_records(records, choices), show, topic="study")
