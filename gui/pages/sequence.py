"""The Sequence page: steps, their verdicts and readings, and the operator's part."""

from pathlib import Path

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import (
    QCheckBox,
    QFormLayout,
    QHeaderView,
    QLineEdit,
    QScrollArea,
    QTreeWidgetItem,
    QWidget,
)

from hiltest.bench.base import Bench
from hiltest.sequence import (
    Sequence,
    SequenceResult,
    Step,
    StepResult,
    list_sequences,
    load_sequence,
    run_sequence,
)
from hiltest.sequence.outcome import Reading

from ..background.bench_thread import Rig
from ..background.worker import Worker, explain
from ..current_line import CurrentLine
from ..widgets.basic import (
    STRETCH,
    Choice,
    Headline,
    Table,
    button,
    choose_file,
    column,
    label,
    microseconds,
    panel,
    plain_tip,
    row,
    set_ink,
    splitter,
    table_row,
)
from ..widgets.run_buttons import Transport
from ..widgets.typed_values import shown
from ..widgets.words import caption, caption_and_unit

_VERDICTS = {
    "pass": ("✓ pass", "good"),
    "fail": ("✗ FAIL", "bad"),
    "marginal": ("! marginal", "bad"),
    "error": ("✗ error", "bad"),
    "aborted": ("■ aborted", "bad"),
    "not tested": ("○ not tested", "bad"),
    "cannot be decided": ("? cannot be decided", "bad"),
    "does not apply": ("– does not apply", "muted"),
    "running": ("▶ running", "text"),
}
_SHOT = Qt.ItemDataRole.UserRole
_HEADINGS = ("Test point", "Verdict", "Found", "Expected", "Detail")


class SequencePage(QWidget):
    """One sequence at a time, on the current line."""

    picked = Signal(int)
    report_wanted = Signal(int)

    def __init__(self, rig: Rig, helper: Worker, line: CurrentLine) -> None:
        super().__init__()
        self._rig, self._helper, self._line = rig, helper, line
        self.sequence: Sequence | None = None
        self.result: SequenceResult | None = None
        self._source = ""
        self._asked = False
        self._tested = ""
        self._limits: Path | None = None
        self._items: dict[str, QTreeWidgetItem] = {}
        self._verdicts: dict[str, str] = {}
        self._chosen: list[str] = []
        self.names = Choice("Sequence")
        for name in list_sequences():
            self.names.addItem(caption(name), name)
        self.names.setCurrentText("Wiring")
        self.names.activated.connect(lambda: self.open(self.names.currentData()))
        self.about = label(role="muted", wrap=True)
        self.serial, self.operator = QLineEdit(), QLineEdit()
        self.serial.setPlaceholderText("or S=123, R=456")
        self.parameters: dict[str, QLineEdit] = {}
        self._form = QFormLayout()
        self._form.setRowWrapPolicy(QFormLayout.RowWrapPolicy.WrapLongRows)
        self.line = label(wrap=True)
        self._form.addRow("Line", self.line)
        self._form.addRow("Relay serial", self.serial)
        self._form.addRow("Operator", self.operator)
        self.closed_loop = QCheckBox("Trips open the breakers")
        self._form.addRow("Closed loop", self.closed_loop)
        files = row(button("Open file…", self._browse), button("Limits…", self._browse_limits))
        self._choices = QScrollArea(widgetResizable=True)
        self._choices.setWidget(
            panel(column(self.names, files, self._form, self.about, STRETCH), 8)
        )
        self.transport = Transport(rig, "Running a sequence", self._start, self._resume)
        self.transport.resume.setToolTip(
            "Carry on after a pause. After a stop, a new run of the steps that did not pass."
        )
        self.report = button("Open report", self._ask_report)
        self.headline = Headline()
        self.steps = Table("Steps", _HEADINGS)
        # Test points are sentences, which would push the verdicts out of view.
        for index, letters in ((0, 38), (2, 19), (3, 23)):
            self.steps.header().setSectionResizeMode(index, QHeaderView.ResizeMode.Interactive)
            self.steps.setColumnWidth(index, letters * self.fontMetrics().averageCharWidth())
        self.steps.setRootIsDecorated(True)
        self.steps.itemActivated.connect(self._activate)
        for signal in (self.steps.currentItemChanged, self.steps.itemChanged):
            signal.connect(lambda: self._show_detail())
        self.detail = label(wrap=True)
        self.every = button("Tick all", lambda: self._tick(Qt.CheckState.Checked))
        self.none = button("Tick none", lambda: self._tick(Qt.CheckState.Unchecked))
        below = row(self.detail, self.every, self.none, grow=self.detail)
        top = row(self.transport, self.report, grow=self.transport)
        main = panel(column(top, self.headline, self.steps, below, grow=self.steps))
        panel(column(splitter("sequence", (self._choices, 300), (main, 1030))), 8, self)
        rig.changed.connect(self._refresh)
        line.changed.connect(self._refresh)
        self._refresh()

    def prepare(self) -> None:
        """Load the first sequence when the page is first shown."""
        if not self._asked and self.names.count():
            self.open(self.names.currentData())

    def open(self, source: str, limits: Path | None = None) -> None:
        """Load an installed sequence or a Python file."""

        def opened(sequence: Sequence) -> None:
            if self.transport.running:
                self._rig.failed.emit("Stop the sequence before opening another.")
                return
            if self.names.findData(source) < 0:
                self.names.addItem(Path(source).name, source)
            self.names.setCurrentIndex(self.names.findData(source))
            self.sequence, self._source, self._limits = sequence, source, limits
            self._list(sequence)

        def refused(error: Exception) -> None:
            self.names.setCurrentIndex(self.names.findData(self._source))
            self._rig.failed.emit(explain(error))

        self._asked = True
        self._helper.submit(
            lambda: load_sequence(source, limits), opened, refused, topic="sequence"
        )

    def _browse(self) -> None:
        choose_file(self, "Open a sequence", "Sequences (*.py)", lambda path: self.open(str(path)))

    def _browse_limits(self) -> None:
        choose_file(self, "Open limits", "Limits (*.toml)", lambda p: self.open(self._source, p))

    def _tick(self, state: Qt.CheckState) -> None:
        for step in self.sequence.steps if self.sequence else ():
            self._items[step.name].setCheckState(0, state)

    def _ask_report(self) -> None:
        if self.result is not None:
            self.report_wanted.emit(self.result.run)

    def _list(self, sequence: Sequence) -> None:
        paragraphs = [" ".join(text.split()) for text in sequence.description.split("\n\n")]
        used = f"Limits: {self._limits.name}" if self._limits else ""
        lines = (used, f"{sequence.title}.", *paragraphs)
        self.about.setText("\n\n".join(filter(None, lines)))
        for edit in self.parameters.values():
            self._form.removeRow(edit)
        self.parameters = {name: QLineEdit() for name in sequence.parameters}
        for name, edit in self.parameters.items():
            value = sequence.parameters[name]
            edit.setPlaceholderText(shown(value or None) if type(value) is list else shown(value))
            text = ", ".join(filter(None, caption_and_unit(name)))
            edit.setAccessibleName(text)
            self._form.addRow(label(text), edit)
        items = self.steps.fill(
            (caption(step.name), "", "", "", step.title) for step in sequence.steps
        )
        self._items = {step.name: item for step, item in zip(sequence.steps, items, strict=True)}
        for item in items:
            item.setCheckState(0, Qt.CheckState.Checked)
        self._verdicts, self.result = {}, None
        self.headline.say("Tick the steps to run, then press Start.")
        self.transport.show_progress(0, 0, "")
        self._refresh()

    def _refresh(self) -> None:
        self._choices.setEnabled(not self.transport.running)
        if not self.transport.running:
            self.line.setText(self._line.text)
        self.report.setEnabled(self.result is not None)
        self.transport.startable = self.sequence is not None
        self.transport.resumable = bool(self.result and self.result.stopped and self._not_passed())
        self.transport.refresh()

    def _not_passed(self) -> list[str]:
        """A failed step is run again, or the new run's report would leave the failure out."""
        done = ("pass", "does not apply")
        return [name for name in self._chosen if self._verdicts.get(name) not in done]

    def _start(self) -> None:
        ticked = Qt.CheckState.Checked
        self._launch([name for name, item in self._items.items() if item.checkState(0) == ticked])

    def _resume(self) -> None:
        self._launch(self._not_passed())

    def _launch(self, chosen: list[str]) -> None:
        rig, case, source, limits = self._rig, self._line.case, self._source, self._limits
        if not chosen or case is None:
            rig.failed.emit("Complete the line first." if chosen else "Tick at least one step.")
            return
        values = {name: edit.text() for name, edit in self.parameters.items() if edit.text()}
        closed_loop = self.closed_loop.isChecked()
        serial, operator = self.serial.text(), self.operator.text()

        def work(bench: Bench) -> SequenceResult:
            return run_sequence(
                load_sequence(source, limits, values),
                bench,
                case=case,
                serial=serial,
                operator=operator,
                only=chosen,
                prompt=lambda question: rig.ask(question.text, question.yes_no),
                on_start=lambda step: rig.post(self._begin, step),
                on_step=lambda result: rig.post(self._show_step, result),
                pause=rig.pause,
                closed_loop=closed_loop,
                on_progress=lambda what, share: rig.post(rig.said.emit, f"{what}: {share:.0%}"),
            )

        self._tested = self._line.text  # the current line may change while this result stands
        self._chosen, self._verdicts, self.result = chosen, {}, None
        for item in self._items.values():  # also the rows that only a run adds
            item.takeChildren()
            _set_verdict(item, "")
        for step in self.sequence.steps if self.sequence else ():
            self._reset(step, "")
        self.headline.say()
        self.transport.show_progress(0, 0, "")
        what = f"Play the faults and signals of {self.names.currentText()} on {self._line.text}."
        job = self.transport.job
        rig.run(job, work, self._finished, self._ended, confirm="this sequence", about=what)

    def _reset(self, step: Step | StepResult, verdict: str) -> QTreeWidgetItem:
        if step.name not in self._items:  # a merge step, or the file has been edited
            self._items[step.name] = table_row([caption(step.name)])
            self.steps.addTopLevelItem(self._items[step.name])
        item = self._items[step.name]
        item.takeChildren()
        _set_verdict(item, verdict)
        item.setText(4, step.title)
        item.setToolTip(4, plain_tip(step.title))
        return item

    def _begin(self, step: Step) -> None:
        self.steps.scrollToItem(self._reset(step, "running"))

    def _show_step(self, step: StepResult) -> None:
        self._verdicts[step.name] = step.verdict
        item = self._reset(step, step.outcome)
        if step.attempt > 1:
            item.setText(1, f"{item.text(1)} (attempt {step.attempt})")
        if trouble := "; ".join(step.failures) or step.reason:
            item.setText(4, trouble)
            item.setToolTip(4, plain_tip(trouble))
        elif step.untested:
            item.setText(1, f"{item.text(1)}, in part")
        readings = sorted(step.readings, key=lambda r: (r.ok, r.verdict == "recorded"))
        item.addChildren([_reading_row(reading) for reading in readings if not reading.ok])
        for gap in step.gaps:
            child = table_row((gap.subject, "", "", "", f"Because {gap.reason}"))
            _set_verdict(child, gap.kind)
            item.addChild(child)
        item.addChildren([_reading_row(reading) for reading in readings if reading.ok])
        item.addChildren([table_row(("Note", "", "", "", note)) for note in step.notes])
        shots = table_row((f"Shots ({len(step.shots)})",))
        item.addChildren([shots] if step.shots else [])
        for shot in step.shots:
            child = table_row((f"Shot {shot}", "", "", "", "Double-click to open it"))
            child.setData(0, _SHOT, shot)
            shots.addChild(child)
        item.setExpanded(step.verdict in ("fail", "marginal"))
        done, total = len(set(self._chosen) & set(self._verdicts)), len(self._chosen)
        self.transport.show_progress(done, total, f"{done} of {total} steps")

    def _finished(self, result: SequenceResult) -> None:
        self.result = result
        for step in result.steps:
            self._show_step(step)
        ended = ("pass", "marginal", "fail", "does not apply")
        judged = [self._verdicts.get(name) in ended for name in self._chosen]
        done, total = sum(judged), len(judged)
        self.transport.show_progress(done, total, f"{done} of {total} steps")
        lines = [f"Run {result.run}: {result.headline}. On {self._tested}.", *result.failures[:2]]
        chosen = [step for step in result.steps if step.name in self._chosen]
        if untested := [gap.subject for step in chosen for gap in step.untested]:
            lines.append(f"Not tested: {'; '.join(untested[:4])}{'; …' * (len(untested) > 4)}")
        self.headline.say("\n".join(lines), result.verdict)

    def _ended(self, error: Exception) -> None:
        self.headline.say("NO VERDICT")
        for item in self._items.values():
            if item.text(1) == _VERDICTS["running"][0]:
                _set_verdict(item, "error")

    def _show_detail(self) -> None:
        item = self.steps.currentItem()
        cells = [item.text(index) for index in range(len(_HEADINGS))] if item else []
        leads = ("", "", "Found: ", "Expected: ", "")
        parts = [lead + cell for lead, cell in zip(leads, cells, strict=False) if cell]
        self.detail.setText("  ·  ".join(parts)[:900])

    def _activate(self, item: QTreeWidgetItem) -> None:
        if (shot := item.data(0, _SHOT)) is not None:
            self.picked.emit(shot)


def _reading_row(reading: Reading) -> QTreeWidgetItem:
    """A test point in its own words. A step that gives none has only the reading's name."""
    if point := reading.point:
        time = point.operate_us is not None and microseconds(point.operate_us, point.uncertainty_us)
        details = [reading.cause, point.check, f"{point.fault} {point.place}".strip()]
        details += [point.injected, f"operated in {time}" if time else ""]
        subject = f"{point.end}: {point.subject}" if point.end else point.subject
        item = table_row(
            (subject, "", point.found, point.expected, "; ".join(filter(None, details)))
        )
        item.setData(0, _SHOT, next(iter(point.shots), None))
    else:
        name = caption(reading.name.replace(".", " "))
        item = table_row((name, "", reading.shown, reading.limit_shown, reading.cause))
    _set_verdict(item, reading.verdict)
    return item


def _set_verdict(item: QTreeWidgetItem, verdict: str) -> None:
    text, ink = _VERDICTS.get(verdict, (verdict, "muted"))
    item.setText(1, text)
    set_ink(item, 1, ink)
