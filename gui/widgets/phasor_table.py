"""A table in which the phasors of both relays are typed."""

from collections.abc import Mapping

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QCheckBox, QGridLayout, QLineEdit, QWidget

from hiltest.errors import InputError
from hiltest.jobs.phasors import phasor_text, phasor_value, terminal_phasors, usual_angle_deg
from hiltest.signals import ENDS, INPUTS

from .basic import label, panel, set_state
from .theme import PHASES


class PhasorTable(QWidget):
    """Secondary RMS values and degrees. An empty value is zero."""

    edited = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.problem = ""
        self.played = {end: QCheckBox(f"Relay {end}") for end in ENDS}
        self.cells: dict[str, tuple[QLineEdit, QLineEdit]] = {}
        """The size and the angle of each input, such as S.IA."""
        self._phasors: dict[str, complex] = {}
        grid = QGridLayout()
        grid.setVerticalSpacing(3)
        for row, name in enumerate(INPUTS, 1):
            heading = label(name, "heading")
            heading.setStyleSheet(f"color: {PHASES[name[1]]}")
            grid.addWidget(heading, row, 0)
        for left, end in zip((1, 6), ENDS, strict=True):
            grid.addWidget(self.played[end], 0, left, 1, 4)
            self.played[end].setChecked(end == "S")
            self.played[end].toggled.connect(lambda: self._read())
            for row, name in enumerate(INPUTS, 1):
                pair = (
                    _cell(f"{end} {name}", 0),
                    _cell(f"{end} {name} angle", usual_angle_deg(name)),
                )
                self.cells[f"{end}.{name}"] = pair
                for index, unit in enumerate(("V" if name[0] == "V" else "A", "°")):
                    pair[index].textEdited.connect(lambda: self._read())
                    grid.addWidget(pair[index], row, left + 2 * index)
                    grid.addWidget(label(unit, "muted"), row, left + 2 * index + 1)
        grid.setColumnMinimumWidth(5, 8)
        panel(grid, into=self)
        self._read()

    @property
    def ends(self) -> list[str]:
        """Those that are ticked."""
        return [end for end in ENDS if self.played[end].isChecked()]

    @property
    def phasors(self) -> dict[str, complex]:
        """What is typed for the ticked ends, as far as it can be read."""
        return dict(self._phasors)

    def show_phasors(self, named: Mapping[str, complex]) -> None:
        """Replace the table by phasors in any form that the jobs take."""
        for end in ENDS:
            for name, value in zip(INPUTS, terminal_phasors(named, end), strict=True):
                texts = phasor_text(value).split("@") if abs(value) > 1e-9 else ("", "")
                for cell, text in zip(self.cells[f"{end}.{name}"], texts, strict=True):
                    cell.setText(text)
            if named:
                self.played[end].setChecked(any(name[0] == end for name in named))
        self._read()

    def _read(self) -> None:
        self._phasors, self.problem = {}, ""
        for name, (size, angle) in self.cells.items():
            played, failed = name[0] in self.ends, False
            given = size.text().strip(), angle.text().strip()
            try:
                if played and any(given):
                    text = f"{given[0] or 0}@{given[1] or usual_angle_deg(name)}"
                    self._phasors[name] = phasor_value(name, text)
            except InputError:
                failed = True
                self.problem = f"{name} needs a value from 0 to 10000, and an angle in degrees."
            for cell in (size, angle):
                cell.setEnabled(played)
                set_state(cell, failed, "invalid")
        self.edited.emit()


def _cell(name: str, usual: float) -> QLineEdit:
    edit = QLineEdit(placeholderText=f"{usual:g}", alignment=Qt.AlignmentFlag.AlignRight)
    edit.setAccessibleName(name)
    edit.setMinimumWidth(50)
    return edit
