"""The waveform plot. pyqtgraph gives the time axis, the mouse's pan and zoom, and the cursors."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QKeyEvent, QMouseEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from ..widgets.basic import column, draw_text, panel
from ..widgets.theme import PHASES, SERIES, colour
from .decimation import Series
from .lanes import Lane, Sheet
from .waveform_lattice import DistanceAxis, Prediction
from .waveform_painter import MARGIN, Band, Curve, Drawing

_NARROWEST_S = 4e-6
_GRIP_PIXELS = 8


class _TimeAxis(pg.AxisItem):  # type: ignore[misc]
    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        span_s = self.range[1] - self.range[0]
        size, unit = (1e-6, "µs") if span_s < 3e-3 else (1e-3, "ms") if span_s < 3 else (1, "s")
        digits = max(0, math.ceil(-math.log10(spacing / size) - 1e-9))
        return [f"{value / size:z.{digits}f} {unit}" for value in values]


class _Canvas(pg.PlotWidget):  # type: ignore[misc]
    def __init__(self, plot: "WavePlot") -> None:
        axis = _TimeAxis("bottom", maxTickLength=4)
        axis.setStyle(maxTickLevel=1, maxTextLevel=0)
        axis.setTickDensity(1.2)
        super().__init__(axisItems={"bottom": axis}, enableMenu=False)
        self._plot = plot
        self._dragging = False
        self.setViewportUpdateMode(self.ViewportUpdateMode.FullViewportUpdate)

    def paintEvent(self, event: QPaintEvent) -> None:
        super().paintEvent(event)
        with QPainter(self.viewport()) as painter:
            self._plot.draw(painter)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        event.ignore()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        left = event.button() == Qt.MouseButton.LeftButton
        self._dragging = left and self._plot.grips_fault(event.position())
        if self._dragging:
            self._plot.drag_fault(event.position())
        else:
            super().mousePressEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._dragging:
            self._plot.drag_fault(event.position())
            return
        super().mouseMoveEvent(event)
        if self._plot.grips_fault(event.position()):
            self.viewport().setCursor(Qt.CursorShape.SizeVerCursor)
        elif self.viewport().cursor().shape() == Qt.CursorShape.SizeVerCursor:
            self.viewport().unsetCursor()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if not self._dragging:
            super().mouseReleaseEvent(event)
        self._dragging = False


class WavePlot(QWidget):
    """Drag or use the arrow keys to pan; turn the wheel or use + and − to zoom."""

    cursors_moved = Signal()
    fault_moved = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.sheet = Sheet("", ())
        self.layers: Sequence[str] = ("planned",)
        """With two, the first is drawn pale and wide behind the second."""
        self.phases: Collection[str] = "ABC"
        self.contacts: Collection[tuple[str, str]] = ()
        """The tracks to show, each as a group's name and a contact's."""
        self.lattice = False
        self.lattice_fills = False
        """The Bewley diagram takes the plot, with one lane for each end."""
        self.prediction = Prediction()
        self.empty_text = ""
        self._bands: list[Band] = []
        self.canvas = _Canvas(self)
        self.view = self.canvas.getViewBox()
        self.canvas.hideAxis("left")
        self.canvas.hideButtons()
        self.canvas.getPlotItem().layout.setContentsMargins(MARGIN, 0, 8, 2)
        self.view.setMouseEnabled(x=True, y=False)
        self.view.disableAutoRange()
        self.cursors = [pg.InfiniteLine(0, movable=True) for _ in range(2)]
        for cursor in self.cursors:
            cursor.hide()
            cursor.setCursor(Qt.CursorShape.SizeHorCursor)
            cursor.sigPositionChanged.connect(lambda: self.cursors_moved.emit())
            self.view.addItem(cursor, ignoreBounds=True)
        self._active = self.cursors[0]
        self.canvas.scene().sigMouseClicked.connect(self._place_cursor)
        self.view.sigXRangeChanged.connect(lambda: self.canvas.viewport().update())
        self.view.sigResized.connect(lambda: self._arrange())
        self.setAccessibleName("Waveforms")
        self.setFocusProxy(self.canvas)
        self.setMinimumSize(320, 200)
        panel(column(self.canvas), into=self)
        self.rebuild()

    @property
    def span_s(self) -> tuple[float, float]:
        """The times at the left and right edges."""
        start_s, stop_s = self.view.viewRange()[0]
        return start_s, stop_s

    def show_sheet(self, sheet: Sheet) -> None:
        """Draw another sheet, at the same zoom."""
        self.sheet = sheet
        self.place_fault(sheet.lattice.place_km if sheet.lattice else None)
        start_s, stop_s = sheet.span_s
        room_s = (stop_s - start_s) * 0.02
        self.view.setLimits(xMin=start_s - room_s, xMax=stop_s + room_s, minXRange=_NARROWEST_S)
        self.rebuild()

    def length(self, km: float) -> str:
        """A distance in the user's unit."""
        return f"{km / self.prediction.km_per_unit:.2f} {self.prediction.unit}"

    def place_fault(self, km: float | None) -> None:
        """Predict the waves of a fault at this distance from S, or of none."""
        lattice = self.sheet.lattice
        echoes = lattice.echoes(km) if lattice and km is not None else ()
        self.prediction = replace(self.prediction, place_km=km, echoes=echoes)
        self.canvas.viewport().update()
        self.fault_moved.emit()

    @property
    def distance_axis(self) -> DistanceAxis | None:
        """That of the Bewley diagram, if it is shown."""
        bands = (band for band in self._bands if band.kind == "lattice")
        return next((DistanceAxis(self.sheet, band.top, band.height) for band in bands), None)

    def grips_fault(self, point: QPointF) -> bool:
        """On the fault's line; or anywhere in the diagram, while it has no fault."""
        if not self.sheet.lattice or not (axis := self.distance_axis):
            return False
        km = self.prediction.place_km
        return abs(point.y() - axis.y(axis.km(point.y()) if km is None else km)) <= _GRIP_PIXELS

    def drag_fault(self, point: QPointF) -> None:
        """Move the fault to the mouse."""
        if axis := self.distance_axis:
            self.place_fault(axis.km(point.y()))

    def show_span(self, start_s: float, stop_s: float) -> None:
        """Zoom to these times."""
        self.view.setXRange(start_s, stop_s, padding=0)

    def rebuild(self) -> None:
        """Call this after changing the layers, phases, contacts, lattice or theme."""
        self.canvas.setBackground(colour("base"))
        axis = self.canvas.getAxis("bottom")
        axis.setPen(colour("muted"))
        axis.setTextPen(colour("text"))
        axis.setVisible(bool(self.sheet.groups))
        for cursor in self.cursors:
            cursor.setPen(pg.mkPen(SERIES[0], width=2 * self.devicePixelRatio()))
            cursor.setHoverPen(pg.mkPen(SERIES[0], width=4 * self.devicePixelRatio()))
        self._bands = []
        for index, group in enumerate(self.sheet.groups):
            self._bands.append(Band("heading", group))
            for lane in group.lanes[-1:] if self.lattice_fills else group.lanes:
                front = self.layers[-1] if self.layers else ""
                self._bands.append(Band("lane", group, lane, front, curves=self._curves(lane)))
            shown = [name for name in group.contacts if (group.name, name) in self.contacts]
            if not self.lattice_fills:
                self._bands += [Band("contact", group, contact=name) for name in shown]
            wanted = self.lattice or self.lattice_fills
            if index == 0 and wanted and (self.sheet.paths or self.sheet.lattice):
                self._bands.append(Band("lattice", group))
        self._arrange()

    def drawn(self) -> list[tuple[Series, Band]]:
        """Each channel on the screen, with its lane."""
        return [(curve.series, band) for band in self._bands for curve in band.curves]

    def _curves(self, lane: Lane) -> list[Curve]:
        return [
            Curve(series, index, pale=layer != self.layers[-1])
            for layer in self.layers
            for index, series in reversed(list(enumerate(lane.layers.get(layer, ()))))
            if series.phase in self.phases or series.phase not in PHASES
        ]

    def _arrange(self) -> None:
        height = max(self.view.height(), 1.0)
        line = self.fontMetrics().height()
        kinds = [band.kind for band in self._bands]
        track = min(line - 1, 0.45 * height / max(kinds.count("contact"), 1))
        fixed = {"heading": line + 4, "contact": track}
        left = height - sum(fixed.get(kind, 0) for kind in kinds)
        weights = {"lane": 1, "lattice": 2 if self.lattice_fills else 1.3}
        share = left / max(sum(weights.get(kind, 0) for kind in kinds), 1)
        top = 0.0
        for band in self._bands:
            band.top, band.height = top, fixed.get(band.kind, share * weights.get(band.kind, 0))
            top = band.bottom
        self.canvas.viewport().update()

    def draw(self, painter: QPainter) -> None:
        """Everything but the cursors' lines and the time axis."""
        if not self._bands:
            middle = self.canvas.rect().center()
            draw_text(painter, middle.x(), middle.y(), self.empty_text, colour("muted"))
            return
        font = self.font()
        font.setPointSizeF(font.pointSizeF() * 0.9)
        painter.setFont(font)
        box = self.view.sceneBoundingRect()
        drawing = Drawing(painter, box, self.span_s, self.sheet, self._bands, self.prediction)
        drawing.draw()
        if self.canvas.hasFocus():
            painter.setPen(colour("accent"))
            painter.drawRect(self.canvas.viewport().rect().adjusted(0, 0, -1, -1))
        origin = "From inception" if self.sheet.origin == "inception" else "In record"
        draw_text(painter, 2, box.bottom() + 12, origin, colour("muted"), align=0)
        for number, cursor in enumerate(self.cursors, 1):
            x = drawing.x(cursor.value())
            if cursor.isVisible() and box.left() <= x <= box.right():
                painter.fillRect(QRectF(x - 7, box.bottom() - 15, 14, 15), QColor(SERIES[0]))
                draw_text(painter, x, box.bottom() - 7, str(number), QColor("black"))

    def show_cursors(self, shown: bool) -> None:
        """Bring both cursors into view, or hide them."""
        start_s, stop_s = self.span_s
        for cursor, share in zip(self.cursors, (1 / 3, 2 / 3), strict=True):
            cursor.setVisible(shown)
            if shown:
                cursor.setValue(start_s + share * (stop_s - start_s))
        self.cursors_moved.emit()

    def _place_cursor(self, click: Any) -> None:
        self._active = self.cursors[click.button() == Qt.MouseButton.RightButton]
        self._active.setValue(self.view.mapSceneToView(click.scenePos()).x())

    def keyPressEvent(self, event: QKeyEvent) -> None:
        start_s, stop_s = self.span_s
        key, width_s = event.key(), stop_s - start_s
        way = {Qt.Key.Key_Left: -1, Qt.Key.Key_Right: 1}.get(Qt.Key(key), 0)
        shift = event.modifiers() & Qt.KeyboardModifier.ShiftModifier
        if way and shift:
            pixels = 20 if event.modifiers() & Qt.KeyboardModifier.ControlModifier else 1
            self._active.setValue(self._active.value() + way * pixels * width_s / self.view.width())
        elif way:
            self.show_span(start_s + way * width_s / 10, stop_s + way * width_s / 10)
        elif key in (Qt.Key.Key_Plus, Qt.Key.Key_Equal, Qt.Key.Key_Up):
            self.view.scaleBy(x=1 / 1.5)
        elif key in (Qt.Key.Key_Minus, Qt.Key.Key_Down):
            self.view.scaleBy(x=1.5)
        elif key in (Qt.Key.Key_1, Qt.Key.Key_2):
            self._active = self.cursors[key - Qt.Key.Key_1]
            if not start_s <= self._active.value() <= stop_s:
                self._active.setValue((start_s + stop_s) / 2)
        else:
            super().keyPressEvent(event)
