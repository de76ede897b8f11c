"""The panes beside the plot that follow cursor 1: the phasors, and the R-X plane."""

import cmath
import math

from PySide6.QtWidgets import QCheckBox, QWidget

from hiltest.relay.filters import LOOPS
from hiltest.signals import ENDS, INPUTS
from hiltest.views import Reading, phasors_at

from ..widgets.basic import Choice, Elided, Table, column, duration, label, panel, row
from .impedance_plane import ImpedancePlane
from .lanes import Group, Sheet
from .phasor_diagram import PhasorDiagram

_SEQUENCES = ("V1", "V2", "V0", "I1", "I2", "I0")
_LOWEST, _EVERY = "The lowest loop", "Every loop"


def _size(name: str, value: float) -> str:
    unit = "V" if name[0] == "V" else "A"
    return (
        f"{value / 1e3:.2f} k{unit}"
        if value >= 1e4
        else f"{value:.{1 + 2 * (value < 100)}f} {unit}"
    )


def _polar(name: str, reading: Reading | None, turn: complex) -> str | None:
    if reading is None or name not in reading.phasors:
        return None
    value = reading.phasors[name]
    largest = max(abs(x) for other, x in reading.phasors.items() if other[0] == name[0])
    angle = f" ∠{math.degrees(cmath.phase(value * turn)):z.1f}°"
    return _size(name, abs(value)) + angle * (abs(value) > 1e-3 * largest)


class PhasorPane(QWidget):
    """A diagram for each end, over a table of both."""

    def __init__(self) -> None:
        super().__init__()
        self._sheet, self._time_s = Sheet("", ()), 0.0
        self.diagrams = {end: PhasorDiagram(f"End {end}") for end in ENDS}
        self.sequences = QCheckBox("Draw sequence components")
        self.sequences.toggled.connect(lambda: self.show_time(self._time_s))
        self.caption = Elided()
        self.caption.setProperty("role", "muted")
        self.table = Table("Phasors at cursor 1", ("",))
        self.table.setStyleSheet("QTreeView::item { height: 1.05em; }")
        parts = column(row(self.caption, self.sequences, grow=self.caption))
        parts.addLayout(row(*self.diagrams.values()), 4)
        parts.addWidget(self.table, 6)
        panel(parts, into=self)

    def show_sheet(self, sheet: Sheet) -> None:
        """Take the ends of another shot or record."""
        self._sheet = sheet
        names = [group.signals.name for group in sheet.groups if group.signals]
        headings = [f"{end} {what}" for end in names for what in ("phasor", "true RMS")]
        self.table.setColumnCount(len(headings) + 1)
        self.table.setHeaderLabels(["", *headings])
        for end, diagram in self.diagrams.items():
            diagram.setVisible(end in names)

    def show_time(self, time_s: float) -> None:
        """Read the cycle that ends here. Angles count from the first end's first channel."""
        self._time_s = time_s
        ends = [group.signals for group in self._sheet.groups if group.signals]
        readings = {end.name: phasors_at(end, time_s) for end in ends}
        turn, caption = 1 + 0j, "Cursor 1 needs a whole cycle of samples before it."
        live = (
            (end, name, value)
            for end, reading in readings.items()
            for name, value in (reading.phasors.items() if reading else ())
            if abs(value) > 1e-3
        )
        if reference := next(live, None):
            end, name, value = reference
            turn = abs(value) / value
            caption = f"Cycle up to {duration(time_s)}; {end} {name} is 0°"
        self.caption.setText(caption)
        drawn = _SEQUENCES if self.sequences.isChecked() else INPUTS
        for end, reading in readings.items():
            phasors = reading.phasors if reading else {}
            self.diagrams[end].show_phasors({n: phasors[n] * turn for n in drawn if n in phasors})
        rows = []
        for name in (*INPUTS, *_SEQUENCES):
            cells: list[str | None] = [name]
            for reading in readings.values():
                rms = _size(name, reading.rms[name]) if reading and name in reading.rms else ""
                cells += [_polar(name, reading, turn), rms]
            rows.append(cells)
        self.table.update_rows(rows)


class ImpedancePane(QWidget):
    """One end's loops against its zones."""

    def __init__(self) -> None:
        super().__init__()
        self.end, self.loop = Choice("End"), Choice("Loop")
        self.end.setSizeAdjustPolicy(Choice.SizeAdjustPolicy.AdjustToContents)
        self.loop.addItems([_LOWEST, *LOOPS, _EVERY])
        for choice in (self.end, self.loop):
            choice.activated.connect(lambda: self._choose())
        self.plane = ImpedancePlane()
        self.reading = Elided()
        self.note = label(role="muted", wrap=True)
        self._groups: dict[str, Group] = {}
        choices = row(self.end, self.loop, self.reading, grow=self.reading)
        panel(column(choices, self.plane, self.note, grow=self.plane), into=self)

    def show_sheet(self, sheet: Sheet) -> None:
        """Take the ends of another shot or record."""
        self._groups = {group.name: group for group in sheet.groups}
        chosen = self.end.currentText()
        self.end.clear()
        self.end.addItems(list(self._groups))
        self.end.setCurrentText(chosen)
        self._choose()

    def show_time(self, time_s: float) -> None:
        """Move the dot."""
        plane, self.plane.time_s = self.plane, time_s
        values = plane.found.at(time_s) if plane.found else {}
        shown = [loop for loop in plane.loops if loop in values]
        text = "No value at cursor 1"
        if shown:
            loop = min(shown, key=lambda loop: abs(values[loop]))
            ohm = values[loop]
            text = f"{loop}: R {ohm.real:.4g} Ω, X {ohm.imag:.4g} Ω"
        self.reading.setText(text)
        plane.update()

    def _choose(self) -> None:
        group, plane = self._groups.get(self.end.currentText()), self.plane
        plane.found = found = group.impedances if group else None
        plane.loops, note = (), ""
        if group and found:
            settled = found.at(min(group.settled_s, float(found.time_s[-1])))
            lowest = min(settled, key=lambda loop: abs(settled[loop]), default=LOOPS[0])
            chosen = self.loop.currentText()
            plane.loops = {_LOWEST: (lowest,), _EVERY: LOOPS}.get(chosen, (chosen,))
            reaches = [zone.reach_ohm for zones in found.zones.values() for zone in zones]
            fault_ohm = 1.3 * abs(settled.get(lowest, 1))
            fitted = max(abs(found.line_ohm), *reaches, 0) if found.line_ohm else fault_ohm
            plane.reach_ohm = max(fitted, 0.01)
            note = "The circles are the intended zones. A polarised mho reaches beyond its circle."
            if not found.line_ohm:
                lack = "line data" if found.secondary else "transformer ratios"
                note = f"With no {lack} there are no zones, and the ground loops lack their k0."
        self.note.setText(note)
        self.show_time(plane.time_s)
