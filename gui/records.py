"""The Record page: one or two records, their channel maps, and what Fire would play."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QComboBox, QFormLayout, QLineEdit, QScrollArea, QTabWidget, QWidget

from hiltest.errors import InputError
from hiltest.measure.analysis import Analysis, analyze
from hiltest.measure.channels import ChannelMap, choose_channels
from hiltest.measure.playback import stimulus_from_records
from hiltest.record import Record, read_record
from hiltest.signals import ENDS, INPUTS, Stimulus

from .scope import Scope
from .sheet import Sheet
from .sheets import record_group
from .widgets import STRETCH, Elided, button, choose_file, column, label, panel, row, splitter
from .worker import Worker

FILTERS = "Records (*.cfg *.cff *.dat *.csv *.pl4 *.inf *.out);;All files (*)"
_RATIOS = {"ct_ratio": "CT ratio", "vt_ratio": "VT ratio"}
_TIMES = {"arrival_s": "Arrival (s)", "start_s": "Play from (s)", "stop_s": "Play to (s)"}


@dataclass
class _Study:
    """What came of the records and their maps."""

    maps: list[ChannelMap | None]
    problems: list[str] = field(default_factory=list)
    analysis: Analysis | None = None
    stimulus: Stimulus | None = None
    sheet: Sheet = field(default_factory=lambda: Sheet("", ()))


class MapForm(QWidget):
    """Which channel feeds each relay input. `typed` holds only what the user changed."""

    edited = Signal()

    def __init__(self, record: Record) -> None:
        super().__init__()
        self.typed: dict[str, str] = {}
        self.inputs = {name: QComboBox(editable=True) for name in INPUTS}
        self.ratios = {name: QLineEdit(placeholderText="the file's own") for name in _RATIOS}
        self.side = QComboBox()
        self.side.addItems(["as the file says", "primary", "secondary"])
        self.side.activated.connect(lambda: self._note("side", self.side.currentText()))
        form = QFormLayout()
        form.setVerticalSpacing(3)
        for name, box in self.inputs.items():
            box.addItems(["", *(channel.name for channel in record.analog)])
            box.setSizeAdjustPolicy(box.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
            box.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
            box.setToolTip("A channel, -channel to invert it, or a sum such as IAW+IAX.")
            box.activated.connect(lambda: self._note_inputs())
            if edit := box.lineEdit():
                edit.setPlaceholderText("none")
                edit.editingFinished.connect(self._note_inputs)
            form.addRow(name, box)
        for name, ratio in self.ratios.items():
            ratio.textEdited.connect(lambda text, name=name: self._note(name, text))
            form.addRow(_RATIOS[name], ratio)
        form.addRow("Values are", self.side)
        self._shown = dict.fromkeys(INPUTS, "")
        panel(form, 6, self)

    def show_guess(self, channels: ChannelMap) -> None:
        """Show the map that the core chose, unless the user has begun their own."""
        if not self.typed.keys() & set(INPUTS):
            self._shown = {name: channels.inputs.get(name, "") for name in INPUTS}
            for name, box in self.inputs.items():
                box.setCurrentIndex(box.findText(self._shown[name]))
                box.setEditText(self._shown[name])

    def _note_inputs(self) -> None:
        now = {name: box.currentText() for name, box in self.inputs.items()}
        if now != self._shown:
            self._shown = now
            self.typed.update(now)
            self.edited.emit()

    def _note(self, name: str, text: str) -> None:
        self.typed[name] = text
        self.edited.emit()


class RecordPage(QWidget):
    """The first record plays to S and a second to R."""

    changed = Signal()
    opened = Signal()

    def __init__(self, helper: Worker) -> None:
        super().__init__()
        self._helper = helper
        self.records: list[Record] = []
        self.maps: list[MapForm] = []
        self.stimulus: Stimulus | None = None
        self.title = Elided()
        self.title.setProperty("role", "heading")
        self.far = button("Add end R…", lambda: self._browse(self.records[:1]))
        self.far.setEnabled(False)
        self._tabs = QTabWidget()
        self.times = {name: QLineEdit(placeholderText="automatic") for name in _TIMES}
        form = QFormLayout()
        form.setVerticalSpacing(3)
        for name, edit in self.times.items():
            edit.setToolTip("Seconds from the first record's first sample.")
            edit.textEdited.connect(lambda: self._study(keep_zoom=True))
            form.addRow(_TIMES[name], edit)
        self.problem = label(role="problem", wrap=True)
        self.findings = label(wrap=True)
        self.view = Scope()
        self.view.bewley.hide()
        self.view.plot.layers = ("recorded",)
        self.view.plot.empty_text = "Drop one or two records here: COMTRADE, CSV, PL4 or PSCAD."
        self._settings = panel(column(self._tabs, form))
        self._settings.hide()
        files = row(button("Open…", lambda: self._browse([])), self.far, STRETCH)
        parts = (files, self.view.cursor_panel, self._settings, self.findings, STRETCH)
        scroll = QScrollArea(widgetResizable=True)
        scroll.setWidget(panel(column(*parts), 6))
        right = column(self.title, self.problem, self.view, grow=self.view)
        panel(column(splitter("record", (scroll, 330), (panel(right), 1000))), 8, self)
        self.problem.hide()

    def open(self, paths: Sequence[Path], kept: Sequence[Record] = ()) -> None:
        """Read records, to follow those `kept`. If one is bad, the page stays as it was."""

        def show(records: list[Record]) -> None:
            self.records = [*kept, *records]
            for old in self.maps[len(kept) :]:
                self._tabs.removeTab(self._tabs.indexOf(old))
                old.deleteLater()
            self.maps[len(kept) :] = [MapForm(record) for record in records]
            for end, form in list(zip(ENDS, self.maps, strict=False))[len(kept) :]:
                form.edited.connect(lambda: self._study(keep_zoom=True))
                self._tabs.addTab(form, f"Channels for {end}")
            for edit in self.times.values():
                edit.clear()
            self.title.setText(" and ".join(record.name for record in self.records))
            self._settings.show()
            self.far.setEnabled(True)
            self._study(keep_zoom=False)
            self.opened.emit()

        self._helper.submit(lambda: [read_record(path) for path in paths], show, topic="records")

    def _browse(self, kept: Sequence[Record]) -> None:
        choose_file(self, "Open a record", FILTERS, lambda path: self.open([path], kept))

    def _study(self, keep_zoom: bool) -> None:
        records, typed = self.records, [dict(form.typed) for form in self.maps]
        times = {name: edit.text() for name, edit in self.times.items()}
        self.stimulus = None
        self.changed.emit()

        def show(study: _Study) -> None:
            for form, channels in zip(self.maps, study.maps, strict=True):
                if channels is not None:
                    form.show_guess(channels)
            self.stimulus = study.stimulus
            self.problem.setText(f"It cannot be played yet. {''.join(study.problems[:1])}")
            self.problem.setVisible(study.stimulus is None)
            self.findings.setText("\n\n".join(_findings(records, study)))
            span_s, same = self.view.plot.span_s, self.view.plot.sheet.span_s == study.sheet.span_s
            self.view.show_sheet(study.sheet)
            if keep_zoom and same:
                self.view.plot.show_span(*span_s)
            self.changed.emit()

        self._helper.submit(lambda: _study(records, typed, times), show, topic="study")


def _number(caption: str, text: str) -> float | None:
    try:
        return float(text) if text.strip() else None
    except ValueError:
        raise InputError(f"{caption}: {text!r} is not a number") from None


def _channel_map(record: Record, typed: dict[str, str]) -> ChannelMap:
    own = {name: typed[name] for name in INPUTS if typed.get(name)}
    channels = ChannelMap(inputs=own) if typed.keys() & set(INPUTS) else choose_channels(record)
    for name, caption in _RATIOS.items():
        if (ratio := _number(caption, typed.get(name, ""))) is not None:
            channels = replace(channels, **{name: ratio})  # type: ignore[arg-type]
    if (side := typed.get("side")) in ("primary", "secondary"):
        channels = replace(channels, side="primary" if side == "primary" else "secondary")
    return channels


def _study(records: list[Record], typed: list[dict[str, str]], times: dict[str, str]) -> _Study:
    study = _Study([None] * len(records))
    try:
        for index, record in enumerate(records):
            study.maps[index] = _channel_map(record, typed[index])
        maps = [channels for channels in study.maps if channels is not None]
        try:
            study.analysis = analyze(records, maps)
        except InputError as error:
            study.problems.append(str(error))
        given = {name: _number(_TIMES[name], text) for name, text in times.items()}
        study.stimulus = stimulus_from_records(records, maps, **given)
    except InputError as error:
        study.problems.insert(0, str(error))
    groups = []
    for index, record in enumerate(records):
        found = study.analysis.records[index] if study.analysis else None
        name, offset_s = f"End {ENDS[index]}", _offset_s(records[0], record)
        try:
            groups.append(record_group(name, record, study.maps[index], found, offset_s))
        except InputError:
            groups.append(record_group(name, record, None, None, offset_s))
    study.sheet = Sheet("", tuple(groups), "the first sample", frequency_hz=records[0].frequency_hz)
    return study


def _offset_s(first: Record, record: Record) -> float:
    """By their time stamps, if those make them overlap."""
    if first.start_ns is None or record.start_ns is None:
        return 0.0
    offset_s = (record.start_ns - first.start_ns) / 1e9
    return offset_s if -record.duration_s < offset_s < first.duration_s else 0.0


def _findings(records: list[Record], study: _Study) -> list[str]:
    lines = []
    for index, record in enumerate(records):
        rate = f" at {record.rate_hz / 1e3:g} kHz" if record.rate_hz else ""
        text = f"{ENDS[index]}: {record.samples:,} samples{rate}."
        if study.analysis:
            found = study.analysis.records[index]
            if found.arrival_s is None:
                text += f" No arrival: {found.reason}"
            else:
                text += f" {found.fault_type or 'Event'} arrives at {found.arrival_s:.6f} s."
        lines.append(text)
    if study.analysis and study.analysis.internal is not None:
        lines.append(f"The fault is {'in' if study.analysis.internal else 'out'}side the line.")
    notes = [*study.problems[study.stimulus is None :]]
    notes += [note for channels in study.maps if channels for note in channels.notes]
    notes += study.analysis.notes if study.analysis else ()
    notes += study.stimulus.warnings if study.stimulus else ()
    notes += [warning for record in records for warning in record.warnings]
    return lines + list(dict.fromkeys(notes))
