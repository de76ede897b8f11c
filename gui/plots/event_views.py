"""The views of a shot or a record: a row of tabs over one plot, with a pane beside it."""

from collections.abc import Sequence

from PySide6.QtCore import QSignalBlocker, Signal
from PySide6.QtWidgets import (
    QBoxLayout,
    QDoubleSpinBox,
    QPushButton,
    QStackedWidget,
    QTabBar,
    QWidget,
)

from hiltest.views import cursor_distances

from ..widgets.basic import STRETCH, Elided, button, duration, label, panel, row, splitter
from .cursor_panes import ImpedancePane, PhasorPane
from .lanes import Sheet
from .waveform_view import Scope

SIGNALS, WAVES, INCREMENTAL = "Signals", "Filtered waves", "Incremental"
BEWLEY, PHASORS, PLANE = "Bewley diagram", "Phasors", "R-X plane"
# Each view, and what it needs.
_VIEWS = {
    SIGNALS: "",
    WAVES: "samples faster than 200 kHz",
    INCREMENTAL: "more than a cycle of samples",
    BEWLEY: "an arrival and the line's length",
    PHASORS: "the phases and the power frequency",
    PLANE: "three voltages and three currents for over a cycle",
}
# Flat, so that they are not taken for the window's pages, and plain to read in the dark theme.
_TAB_STYLE = """
QTabBar::tab { padding: 3px 10px; border: none; border-bottom: 3px solid transparent; }
QTabBar::tab:selected { border-bottom-color: palette(highlight); background: palette(base); }
"""


class EventViews(Scope):
    """The page hides its other parts while `filled` says so."""

    filled = Signal(bool)

    def __init__(self, name: str) -> None:
        super().__init__()
        self._signal_layers: Sequence[str] = self.plot.layers
        self.values = self.side.text()
        """What the values are, such as secondary."""
        self.tabs = QTabBar()
        self.tabs.setAccessibleName("View")
        self.tabs.setDrawBase(False)
        self.tabs.setExpanding(False)
        self.tabs.setStyleSheet(_TAB_STYLE)
        self.tabs.setUsesScrollButtons(False)
        for text in _VIEWS:
            self.tabs.addTab(text)
        self.fill = QPushButton("Fill the page")
        self.fill.setCheckable(True)
        self.fill.toggled.connect(self.filled)
        self.phasors, self.impedance = PhasorPane(), ImpedancePane()
        self._panes: dict[str, QWidget] = {PHASORS: self.phasors, PLANE: self.impedance}
        self._beside = QStackedWidget()
        for pane in self._panes.values():
            self._beside.addWidget(pane)

        self.place = QDoubleSpinBox(decimals=2, singleStep=0.1)
        self.place.setKeyboardTracking(False)
        self.place.setAccessibleName("The fault's distance from S")
        self.place.valueChanged.connect(self._place_typed)
        self.restore = button("Put it back", self._restore_fault)
        self.basis, self.distances = label(role="muted"), Elided()
        parts = (label("Fault at"), self.place, label("from S"), self.restore, self.basis)
        self._fault_row = panel(row(*parts, self.distances, grow=self.distances))

        layout = self.layout()
        assert isinstance(layout, QBoxLayout)
        layout.insertLayout(0, row(self.tabs, STRETCH, self.fill))
        layout.addWidget(self._fault_row)
        panes = splitter(f"{name}-views", (self.plot, 500), (self._beside, 500))
        layout.addWidget(panes, 1)
        self.tabs.currentChanged.connect(lambda: self._turn(zoom=True))
        self.plot.fault_moved.connect(self._show_place)
        self._offer(self.plot.sheet)
        self._turn(zoom=False)

    @property
    def current(self) -> str:
        """The name of the view that is shown."""
        return self.tabs.tabText(self.tabs.currentIndex())

    @property
    def signal_layers(self) -> Sequence[str]:
        """The layers of every view that is not filtered."""
        return self._signal_layers

    @signal_layers.setter
    def signal_layers(self, layers: Sequence[str]) -> None:
        self._signal_layers = layers
        self._turn(zoom=False)

    def index_of(self, view: str) -> int:
        """The number of a view's tab."""
        return [self.tabs.tabText(index) for index in range(self.tabs.count())].index(view)

    def add_view(self, view: str, pane: QWidget) -> None:
        """A further tab, with its pane beside the signals. It is hidden until it is offered."""
        self._panes[view] = pane
        self._beside.addWidget(pane)
        self.tabs.setTabVisible(self.tabs.addTab(view), False)

    def offer_view(self, view: str, offered: bool) -> None:
        """Show or hide the tab of a view that the page added."""
        if not offered and self.current == view:
            self.tabs.setCurrentIndex(0)
        self.tabs.setTabVisible(self.index_of(view), offered)
        self.tabs.updateGeometry()

    def show_sheet(self, sheet: Sheet) -> None:
        """Draw a sheet in the same view as the last, if it has what that view needs."""
        moved = sheet.origin != "inception" and sheet.span_s != self.plot.sheet.span_s
        self._offer(sheet)
        self.phasors.show_sheet(sheet)
        self.impedance.show_sheet(sheet)
        super().show_sheet(sheet)
        self._turn(zoom=moved and self.current != SIGNALS)

    def read_cursors(self) -> None:
        """Also the distances, and whatever pane follows cursor 1."""
        super().read_cursors()
        first_s, second_s = (cursor.value() for cursor in self.plot.cursors)
        if isinstance(pane := self._panes.get(self.current), PhasorPane | ImpedancePane):
            pane.show_time(first_s)
        texts = self._distances(first_s, second_s) if self.cursors.isChecked() else []
        apart = [f"2 − 1 = {duration(second_s - first_s)}"] * self.cursors.isChecked()
        self.distances.setText("  ·  ".join(apart + texts))
        if texts:
            self.difference.setText("\n".join([self.difference.text(), *texts]))

    def _distances(self, first_s: float, second_s: float) -> list[str]:
        if not (lattice := self.plot.sheet.lattice):
            return []
        found = cursor_distances(lattice.line, first_s, second_s)
        near, far, both = (
            None if km is None else self.plot.length(km)
            for km in (found.echo_from_s_km, found.echo_from_r_km, found.two_ended_km)
        )
        echo = f"As an echo: {near} " + ("away" if near == far else f"from S, {far} from R")
        texts = [echo] if near else []
        if both and len(self.plot.sheet.groups) == 2:
            texts.append(f"1 at S, 2 at R: {both} from S")
        return texts

    def _offer(self, sheet: Sheet) -> None:
        possible = {
            WAVES: "waves" in sheet.layers,
            INCREMENTAL: "incremental" in sheet.layers,
            BEWLEY: bool(sheet.lattice),
            PHASORS: any(group.signals and group.signals.frequency_hz for group in sheet.groups),
            PLANE: any(group.impedances for group in sheet.groups),
        }
        if not possible.get(self.current, True):
            self.tabs.setCurrentIndex(0)
        for view, enabled in possible.items():
            self.tabs.setTabEnabled(index := self.index_of(view), enabled)
            self.tabs.setTabToolTip(index, "" if enabled else f"It needs {_VIEWS[view]}.")

    def _turn(self, zoom: bool) -> None:
        view, plot = self.current, self.plot
        waves = view == WAVES or (view == BEWLEY and "waves" in plot.sheet.layers)
        note = ""
        if waves:
            plot.layers, note = ("waves",), f"{plot.sheet.waves_from}, differentiator-smoother"
        elif view == INCREMENTAL:
            plot.layers, note = ("incremental",), "Change over a cycle, below 300 Hz"
        else:
            plot.layers = self._signal_layers
        self.side.setText(note or self.values)
        plot.lattice_fills = view == BEWLEY
        self.bewley.setVisible(view != BEWLEY)
        self.contacts.setVisible(view != BEWLEY)
        self._fault_row.setVisible(view == BEWLEY)
        self._beside.setVisible(view in self._panes)
        if view in self._panes:
            self._beside.setCurrentWidget(self._panes[view])
        plot.rebuild()
        self._show_place()
        if zoom and plot.sheet.groups:
            self._zoom_for(view)
        self.read_cursors()

    def _zoom_for(self, view: str) -> None:
        sheet = self.plot.sheet
        if view in (WAVES, BEWLEY):
            self.zoom_waves()
        elif view in (INCREMENTAL, PHASORS, PLANE):
            (self.zoom_cycles if sheet.arrivals_s else self.zoom_all)()
        elif view != SIGNALS:
            self.zoom_all()
        if view in (PHASORS, PLANE):
            cursor = self.plot.cursors[0]
            placed = self.cursors.isChecked() and cursor.value() > sheet.groups[0].settled_s - 8e-3
            self.cursors.setChecked(True)
            if not (placed and cursor.value() < self.plot.span_s[1]):
                cursor.setValue(min(sheet.groups[0].settled_s, sheet.span_s[1] - 2e-4))

    def _unit_changed(self) -> None:
        super()._unit_changed()
        self._show_place()
        self.read_cursors()

    def _show_place(self) -> None:
        lattice, shown = self.plot.sheet.lattice, self.plot.prediction
        if lattice is None:
            return
        with QSignalBlocker(self.place):
            self.place.setSuffix(f" {shown.unit}")
            self.place.setRange(0, self.plot.sheet.length_km / shown.km_per_unit)
            self.place.setSpecialValueText("not placed" * (shown.place_km is None))
            self.place.setValue((shown.place_km or 0) / shown.km_per_unit)
        moved = shown.place_km != lattice.place_km
        self.restore.setEnabled(moved)
        unknown = "not located on the line; drag in the diagram to try a place"
        self.basis.setText("placed by you" if moved else lattice.basis or unknown)

    def _place_typed(self, distance: float) -> None:
        km = distance * self.plot.prediction.km_per_unit
        self.plot.place_fault(min(km, self.plot.sheet.length_km))

    def _restore_fault(self) -> None:
        if lattice := self.plot.sheet.lattice:
            self.plot.place_fault(lattice.place_km)
