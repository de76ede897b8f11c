"""The Case page: the current line and its fault, with a preview that follows every edit."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QStackedWidget, QWidget

from hiltest.line_import import ImportedLine
from hiltest.network import Case, save_case, tower_example
from hiltest.units import KM_PER_UNIT

from ..background.plot_content import case_sheet
from ..background.worker import Worker, explain
from ..current_line import CurrentLine
from ..plots.fault_pickers import OneLine, PointOnWave
from ..plots.lanes import Sheet
from ..plots.waveform_view import WaveView
from ..widgets.basic import Choice, Elided, button, choose_file, column, label, panel, row, splitter
from ..widgets.document import Document
from ..widgets.form import Form, Layout
from ..widgets.words import in_words

_EVENTS = ("fault", "switching", "lightning", "swing", "frequency_ramp", "type_test", "noise")
_FAULT = {"type": "AG", "location_pu": 0.5}
# Nothing of the line itself is filled in, so that no example's value can pass for the user's.
_NEW = {
    "system": {"frequency_hz": 60},
    "line": {},
    "terminal": {"S": {"sir": 0.5}, "R": {"sir": 0.5}},
    "fault": [_FAULT],
}
_EXAMPLE = "Example line"
_PLANT = ("system", "line", "terminal")


class CasePage(QWidget):
    """The case that Fire plays, and whose line the other pages use."""

    changed = Signal()
    opening = Signal(object)

    def __init__(self, current: CurrentLine, helper: Worker) -> None:
        super().__init__()
        self._current, self._helper = current, helper
        self.previewed: Case | None = None
        self._example = tower_example()
        self._imported: ImportedLine | None = None
        self._solving = False
        self.form = Form(Layout(Case, _EVENTS, (*_EVENTS, "system", "line")), current)
        self.form.add.setToolTip("Another event, more equipment, or a relay's intended settings.")
        self.file = Document("case", self.form, helper, self._writer)
        self.name = Elided()
        self.unit = Choice("Unit of length")
        self.unit.addItems(list(KM_PER_UNIT))
        self.unit.setCurrentText(current.unit)
        self.unit.setToolTip("The unit of length, on every page.")
        self.unit.textActivated.connect(current.set_unit)
        self.line, self.wave = OneLine(current), PointOnWave()
        self.line.moved.connect(lambda place, pu: self._move(place=place, location_pu=pu))
        self.wave.moved.connect(lambda angle: self._move(point_on_wave_deg=angle))
        self.which = Choice("The fault that the drawings edit")
        self.which.activated.connect(lambda: self._draw())
        self.problem = label(role="problem", wrap=True)
        self.preview = WaveView()
        self.preview.follow_line(current)
        self.preview.plot.empty_text = "Solving…"
        self.new = button("New", self.start_new, "Describe a line of your own.")
        files = (self.new, button("Open…", self.browse), button("Save", self.file.save))
        names = row(self.name, self.which, self.unit, grow=self.name)
        left = column(row(*files, self.form.add), names, self.form, grow=self.form)
        pickers = row(self.line, self.wave)
        pickers.setStretch(0, 7)
        pickers.setStretch(1, 3)
        self.advice = label(role="muted", wrap=True)
        self.advice.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._right = QStackedWidget()
        self._right.addWidget(panel(column(pickers, self.problem, self.preview, grow=self.preview)))
        self._right.addWidget(self.advice)
        panel(column(splitter("case", (panel(left), 370), (self._right, 960))), 8, self)
        self.form.edited.connect(self._edited)
        self.file.saved.connect(self._publish)
        current.unit_changed.connect(lambda: self.unit.setCurrentText(current.unit))
        self.show_example()

    @property
    def case(self) -> Case | None:
        """None while the form has an error."""
        return self.form.value if isinstance(self.form.value, Case) else None

    def show_case(self, case: Case, path: Path | None, commented: bool = False) -> None:
        """Replace the form's content."""
        self.file.show(case, path, "", commented)

    def show_example(self) -> None:
        """The packaged line."""
        self.file.show(self._example, None, _EXAMPLE)

    def show_imported(self, line: ImportedLine) -> None:
        """A line that was read from its relays' settings."""
        self._imported = line
        self.file.show(line.case, None, "Line from the relay")

    def start_new(self) -> None:
        """An empty line, to be typed from a settings sheet."""

        def start() -> None:
            self._right.setCurrentWidget(self.advice)
            self.file.show(_NEW, None, "New line")
            self.form.sections["fault", 0].heading.setChecked(False)
            self.form.reveal("name").editor.setFocus()

        self.file.keeping_edits(start)

    def browse(self) -> None:
        """Ask for a case file. The window opens it, as it does any file."""
        choose_file(self, "Open a case", "Cases (*.toml)", self.opening.emit)

    def _writer(self, path: Path) -> Callable[[], None]:
        assert self.case is not None
        if self._imported and self._imported.case == self.case:
            return partial(self._imported.save, path)  # with its notes on each value's source
        return partial(save_case, self.case, path)

    def _move(self, **values: object) -> None:
        key = ("fault", max(self.which.currentIndex(), 0))
        if key in self.form.sections:
            self.form.set_values(key, values)
        elif not self.form.data.get("fault"):
            self.form.add_table(key, _FAULT | values)

    def _publish(self) -> None:
        case, file = self.case, self.file
        self.name.setText(file.title or "Unsaved case")
        packaged = case is not None and all(
            getattr(case, table) == getattr(self._example, table) for table in _PLANT
        )
        origin = "Edited example" if file.origin == _EXAMPLE and not packaged else file.origin
        name, path = file.path.stem if file.path else origin, None if file.modified else file.path
        self._current.set_case(case, name, packaged and file.origin == _EXAMPLE, path)

    def _edited(self) -> None:
        self._publish()
        self._complain(self.form.problem)
        self.advice.setText(
            "Fill in the marked fields, and the line appears here.\n"
            "To take them from a relay's settings instead, use the Relay page.\n\n"
            f"{self.form.problem}"
        )
        self.which.setVisible(len(self.form.data.get("fault", ())) > 1)
        if case := self.case:
            if self.which.count() != len(case.fault):
                self.which.clear()
                self.which.addItems([f"Fault {n + 1}" for n in range(len(case.fault))])
            self._right.setCurrentIndex(0)
            self._show_remark(" ".join(f"⚠ {in_words(doubt)}." for doubt in case.doubts))
            self._draw()
            self._solve()
        self.changed.emit()

    def _complain(self, text: str) -> None:
        self._show_remark(text and f"{text.rstrip('.')}. The preview is of the last good case.")

    def _show_remark(self, text: str) -> None:
        self.problem.setText(text)
        self.problem.setVisible(bool(text))

    def _draw(self) -> None:
        if case := self.case:
            for picker in (self.line, self.wave):
                picker.show_case(case, max(self.which.currentIndex(), 0))

    def _solve(self) -> None:
        """One solve at a time, and then the newest case: the preview keeps up with a drag."""
        case = self.case
        if case is None or self._solving:
            return

        def finished(outcome: Sheet | Exception) -> None:
            self._solving = False
            if isinstance(outcome, Sheet):
                self.previewed = case
                self.preview.show_sheet(outcome)
            if self.case != case:
                self._solve()
            elif isinstance(outcome, Exception):
                self._complain(f"It cannot be solved: {in_words(explain(outcome))}")

        self._solving = True
        self._helper.submit(lambda: case_sheet(case), finished, finished)
