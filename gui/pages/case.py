"""The Case page: the form, the two pickers and a preview that follows every edit."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from hiltest.network import Case, save_case, tower_example

from ..background.plot_content import case_sheet
from ..background.worker import Worker, explain
from ..current_line import CurrentLine
from ..plots.fault_pickers import OneLine, PointOnWave
from ..plots.lanes import Sheet
from ..plots.waveform_view import WaveView
from ..widgets.basic import (
    STRETCH,
    Choice,
    Elided,
    button,
    choose_file,
    column,
    label,
    panel,
    row,
    splitter,
)
from ..widgets.form import Form

_EVENTS = ("fault", "switching", "lightning", "swing", "frequency_ramp", "type_test", "noise")


class CasePage(QWidget):
    """The case that Fire plays."""

    changed = Signal()
    opening = Signal(object)
    failed = Signal(str)

    def __init__(self, current: CurrentLine, helper: Worker, say: Callable[[str], object]) -> None:
        super().__init__()
        self._current = current
        self._helper, self._say = helper, say
        self.path: Path | None = None
        self.previewed: Case | None = None
        self._saved = tower_example()
        self._solving = self._commented = False
        self.form = Form(Case, _EVENTS)
        self.name = Elided()
        self.line, self.wave = OneLine(), PointOnWave()
        self.line.moved.connect(lambda place, pu: self._move(place=place, location_pu=pu))
        self.wave.moved.connect(lambda angle: self._move(point_on_wave_deg=angle))
        self.which = Choice("The fault that the drawings edit")
        self.which.activated.connect(lambda: self._draw())
        self.problem = label(role="problem", wrap=True)
        self.preview = WaveView()
        self.preview.plot.empty_text = "Solving…"
        files = (button("Open…", self.browse), button("Save", self.save), self.form.add)
        left = column(row(*files, self.which, STRETCH), self.name, self.form, grow=self.form)
        pickers = row(self.line, self.wave)
        pickers.setStretch(0, 7)
        pickers.setStretch(1, 3)
        right = column(pickers, self.problem, self.preview, grow=self.preview)
        panel(column(splitter("case", (panel(left), 330), (panel(right), 1000))), 8, self)
        self.form.edited.connect(self._edited)
        self.form.load(self._saved)

    @property
    def case(self) -> Case | None:
        """None while the form has an error."""
        return self.form.value if isinstance(self.form.value, Case) else None

    @property
    def modified(self) -> bool:
        """Whether it differs from its file, or from the example."""
        return self.case != self._saved

    def show_case(self, case: Case, path: Path | None, commented: bool = False) -> None:
        """Replace the form's content."""
        self._saved, self.path, self._commented = case, path, commented
        self.form.load(case)

    def browse(self) -> None:
        """Ask for a case file. The window opens it, as it does any file."""
        choose_file(self, "Open a case", "Cases (*.toml)", self.opening.emit)

    def save(self, then: Callable[[], object] = lambda: None) -> None:
        """To its own file, unless it has none or that would silently drop its comments."""
        if self.path is None or self._commented:
            self.ask_save_as(then)
        else:
            self.save_as(self.path, then)

    def ask_save_as(self, then: Callable[[], object] = lambda: None) -> None:
        """Ask for a file name, and save there."""
        name = str(self.path or "case.toml")
        title = "Save the case" + " (comments are not kept)" * self._commented
        choose_file(self, title, "Cases (*.toml)", lambda p: self.save_as(p, then), save_as=name)

    def save_as(self, path: Path, then: Callable[[], object] = lambda: None) -> None:
        """Write the file that the command line reads."""
        case = self.case
        if case is None:
            self.failed.emit(f"Not saved. Correct the case first: {self.form.problem}")
            return

        def saved(_: None) -> None:
            self._saved, self.path, self._commented = case, path, False
            self._name_file()
            self._say(f"Saved {path}")
            then()

        self._helper.submit(lambda: save_case(case, path), saved)

    def _move(self, **values: object) -> None:
        key = ("fault", max(self.which.currentIndex(), 0))
        if key in self.form.sections:
            self.form.set_values(key, values)

    def _name_file(self) -> None:
        name = self.path.name if self.path else "Example case"
        self.name.setText(f"{name} (edited)" if self.modified else name)

    def _edited(self) -> None:
        self._name_file()
        self._complain(self.form.problem)
        self._current.set_case(self.case, self.path.stem if self.path else "Example line")
        if case := self.case:
            if self.which.count() != len(case.fault):
                self.which.clear()
                self.which.addItems([f"Fault {n + 1}" for n in range(len(case.fault))])
            self.which.setVisible(len(case.fault) > 1)
            self._draw()
            self._solve()
        self.changed.emit()

    def _complain(self, text: str) -> None:
        self.problem.setText(text and f"{text.rstrip('.')}. The preview is of the last good case.")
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
                self._complain(f"It cannot be solved: {explain(outcome)}")

        self._solving = True
        self._helper.submit(lambda: case_sheet(case), finished, finished)
