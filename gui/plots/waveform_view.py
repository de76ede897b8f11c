"""The plot with its controls: zoom buttons and phases, and on a scope contacts and cursors."""

import math
from collections.abc import Callable
from dataclasses import replace

from PySide6.QtGui import QAction, QColor, QIcon, QPixmap
from PySide6.QtWidgets import QCheckBox, QMenu, QPushButton, QWidget

from ..current_line import CurrentLine
from ..widgets.basic import Elided, Table, button, column, duration, label, panel, row
from ..widgets.theme import PHASES
from .lanes import Group, Sheet
from .waveform_plot import WavePlot

_CONTACTS_SHOWN = 4


def _first_to_close(group: Group, start_s: float) -> list[str]:
    def order(name: str) -> tuple[bool, float]:
        later = (edge for edge in group.contacts[name] if edge > start_s)
        return name != group.trip, min(later, default=math.inf)

    closed = [name for name, edges in group.contacts.items() if edges or name == group.trip]
    first = sorted((name for name in closed if name not in group.poles), key=order)
    return [*first[: 1 if group.poles else _CONTACTS_SHOWN], *group.poles]


def _reading(value: float | None) -> str | None:
    return None if value is None else f"{value:z.{3 if abs(value) < 1000 else 0}f}"


class WaveView(QWidget):
    """The plot with its zoom buttons and phase switches."""

    def __init__(self) -> None:
        super().__init__()
        self.plot = WavePlot()
        self._line: CurrentLine | None = None
        self.first_zoom: Callable[[], None] = self.zoom_cycles
        self._zoom = self.first_zoom
        self._zoomed_to = self.plot.span_s
        self.zooms = {
            "all": button("All", self.zoom_all, "Everything. Turn the wheel to zoom, drag to pan."),
            "cycles": button("Cycles", self.zoom_cycles, "The cycles around the fault."),
            "trip": button("To trip", self.zoom_trip, "From the first wave to the last trip."),
            "waves": button("Waves", self.zoom_waves, "The first waves and their reflections."),
            "first": button("First wave", self.zoom_first, "The first front; again for the other."),
        }
        self.phases = {phase: QCheckBox(phase) for phase in PHASES}
        for phase, box in self.phases.items():
            swatch = QPixmap(16, 6)
            swatch.fill(QColor(PHASES[phase]))
            box.setIcon(QIcon(swatch))
            box.setChecked(True)
            box.setAccessibleName(f"Phase {phase}")
        self.bewley = QCheckBox("Bewley")
        self.bewley.setToolTip("The paths of the waves along the line, on the same time axis.")
        for box in self.phases.values():
            box.toggled.connect(lambda: self._restyle())
        self.bewley.toggled.connect(self._toggle_lattice)
        for zoom in self.zooms.values():
            zoom.setFixedWidth(max(zoom.fontMetrics().horizontalAdvance(zoom.text()) + 22, 56))
        self.side = Elided()
        self.side.setProperty("role", "muted")
        self.side.setText("Secondary values")
        self.switches = row(*self.phases.values(), self.bewley)
        self.switches.setSpacing(16)  # or a box would seem to belong to the label on its left
        tools = row(*self.zooms.values(), self.side, self.switches, grow=self.side)
        panel(column(tools, self.plot, grow=self.plot), into=self)
        WaveView.show_sheet(self, self.plot.sheet)

    def follow_line(self, line: CurrentLine) -> None:
        """Show distances in the user's unit from now on."""
        self._line = line
        line.unit_changed.connect(self._unit_changed)
        self._unit_changed()

    def _unit_changed(self) -> None:
        if line := self._line:
            shown = replace(self.plot.prediction, unit=line.unit, km_per_unit=line.km_per_unit)
            self.plot.prediction = shown
            self.plot.rebuild()

    def show_sheet(self, sheet: Sheet) -> None:
        """Draw a sheet. A zoom button follows the waves; a zoom made by hand stays put."""
        before, span_s = self.plot.sheet, self.plot.span_s
        start_s, stop_s = sheet.span_s
        comparable = bool(before.groups) and before.origin == sheet.origin == "inception"
        by_hand = span_s != self._zoomed_to and span_s[0] < stop_s and span_s[1] > start_s
        self.plot.show_sheet(sheet)
        if sheet.origin != "inception" and not sheet.arrivals_s:
            self.zoom_all()
        elif not (comparable and by_hand):
            (self._zoom if comparable else self.first_zoom)()
        for name, zoom in self.zooms.items():
            zoom.setEnabled(bool(sheet.groups if name == "all" else sheet.arrivals_s))
        self.zooms["trip"].setVisible(any(group.trip_s is not None for group in sheet.groups))
        self.bewley.setEnabled(bool(sheet.paths or sheet.lattice))

    def zoom_all(self) -> None:
        """From the first sample to the last."""
        self._show(self.zoom_all, *self.plot.sheet.span_s)

    def zoom_cycles(self) -> None:
        """One cycle before the fault and three after."""
        cycle_s = 1 / (self.plot.sheet.frequency_hz or 60)
        first_s = self._first_s()
        stop_s = min(first_s + 3 * cycle_s, self.plot.sheet.span_s[1])
        self._show(self.zoom_cycles, first_s - cycle_s, stop_s)

    def zoom_trip(self) -> None:
        """From just before the first wave to just after the last trip."""
        first_s = self._first_s()
        trips = [group.trip_s for group in self.plot.sheet.groups if group.trip_s is not None]
        width_s = max(max(trips, default=first_s + 5e-3) - first_s, 1e-4)
        self._show(self.zoom_trip, first_s - 0.2 * width_s, first_s + 1.35 * width_s)

    def zoom_waves(self) -> None:
        """Long enough for the waves to cross the line a few times."""
        sheet = self.plot.sheet
        if sheet.lattice and (travel_s := sheet.lattice.line.travel_s):
            # Wherever the fault is put, its inception and its echoes stay in view.
            first_s = sheet.lattice.first_s
            self._show(self.zoom_waves, first_s - 1.1 * travel_s, first_s + 2.3 * travel_s)
            return
        start_s = 0.0 if sheet.origin == "inception" else self._first_s()
        width_s = max(3 * (max(sheet.arrivals_s, default=0) - start_s), 1e-3)
        self._show(self.zoom_waves, start_s - 0.06 * width_s, start_s + width_s)

    def zoom_first(self) -> None:
        """The earliest front, or the next one if that is already in the middle."""
        there = abs(self.plot.span_s[0] - (self._first_s() - 15e-6)) < 1e-9
        self._zoom_front(-1 if there else 0)

    def _zoom_front(self, index: int) -> None:
        arrival_s = (sorted(self.plot.sheet.arrivals_s) or [0.0])[index]
        self._show(lambda: self._zoom_front(index), arrival_s - 15e-6, arrival_s + 45e-6)

    def _first_s(self) -> float:
        return min(self.plot.sheet.arrivals_s, default=0.0)

    def _show(self, zoom: Callable[[], None], start_s: float, stop_s: float) -> None:
        self.plot.show_span(start_s, stop_s)
        self._zoom, self._zoomed_to = zoom, self.plot.span_s

    def _toggle_lattice(self, shown: bool) -> None:
        self._restyle()
        start_s, stop_s = self.plot.span_s
        if shown and stop_s - start_s > 0.01:
            self.zoom_waves()

    def _restyle(self) -> None:
        self.plot.phases = [phase for phase, box in self.phases.items() if box.isChecked()]
        self.plot.lattice = self.bewley.isChecked()
        self.plot.rebuild()


class Scope(WaveView):
    """The page gives `cursor_panel` a place."""

    def __init__(self) -> None:
        super().__init__()
        self.contacts = QPushButton("Contacts")
        self.contacts.setMenu(QMenu(self.contacts))
        self.contacts.menu().triggered.connect(self._toggle_contact)
        self._chosen_contacts: dict[str, bool] = {}
        self.cursors = QCheckBox("Cursors")
        self.cursors.setToolTip(
            "Click to place 1 and right-click to place 2, or drag them.\n"
            "From the keyboard: 1 or 2, then Shift with ← or →."
        )
        self.cursors.toggled.connect(self._toggle_cursors)
        self.plot.cursors_moved.connect(self.read_cursors)
        for widget in (self.cursors, self.contacts):
            self.switches.addWidget(widget)
            widget.setEnabled(False)
        self.difference = label(role="heading", wrap=True)
        self.readings = Table("Values at the cursors", ("", "1", "2", "2 − 1"))
        self.readings.header().setStretchLastSection(False)
        self.cursor_panel = panel(column(self.difference, self.readings))
        self.cursor_panel.hide()

    def show_sheet(self, sheet: Sheet) -> None:
        """Draw a sheet, with TRIP and the first contacts to close unless others were chosen."""
        self._list_contacts(sheet)
        moved = sheet.origin != "inception" and sheet.span_s != self.plot.sheet.span_s
        super().show_sheet(sheet)
        if moved:  # another record, whose times are unrelated
            self.plot.show_cursors(self.cursors.isChecked())
        self.read_cursors()
        self.cursors.setEnabled(True)
        self.contacts.setEnabled(any(group.contacts for group in sheet.groups))

    def _list_contacts(self, sheet: Sheet) -> None:
        self._choose_tracks(sheet)
        shown = {name for _, name in self.plot.contacts}
        menu = self.contacts.menu()
        menu.clear()
        for name in dict.fromkeys(name for group in sheet.groups for name in group.contacts):
            action = menu.addAction(name.replace("&", "&&"))
            action.setData(name)
            action.setCheckable(True)
            action.setChecked(name in shown)

    def _choose_tracks(self, sheet: Sheet) -> None:
        tracks = set()
        for group in sheet.groups:
            first = _first_to_close(group, sheet.span_s[0])
            wanted = (n for n in group.contacts if self._chosen_contacts.get(n, n in first))
            tracks |= {(group.name, name) for name in wanted}
        self.plot.contacts = tracks

    def _toggle_contact(self, action: QAction) -> None:
        self._chosen_contacts[action.data()] = action.isChecked()
        self._choose_tracks(self.plot.sheet)
        self.plot.rebuild()

    def _toggle_cursors(self, shown: bool) -> None:
        self.cursor_panel.setVisible(shown)
        self.plot.show_cursors(shown)
        self.plot.setFocus()

    def read_cursors(self) -> None:
        """Fill in the cursors' times, and the values of the layer in front."""
        if not self.cursors.isChecked():
            return
        first_s, second_s = (cursor.value() for cursor in self.plot.cursors)
        self.difference.setText(
            f"2 − 1 = {duration(second_s - first_s)}\n"
            f"1: {duration(first_s)}    2: {duration(second_s)}"
        )
        rows = []
        for group in self.plot.sheet.groups:
            for lane in group.lanes:
                for series in lane.layers.get(self.plot.layers[-1], ()) if self.plot.layers else ():
                    one, two = series.at(first_s), series.at(second_s)
                    change = None if one is None or two is None else two - one
                    values = (_reading(value) for value in (one, two, change))
                    end = group.name.removeprefix("End ")
                    rows.append((f"{end} {series.name} ({lane.unit})", *values))
        self.readings.update_rows(rows)
