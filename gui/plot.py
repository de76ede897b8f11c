"""The waveform plot: lanes, contact tracks and the Bewley diagram on one time axis.

All lanes live in one view whose vertical unit is the pixel. That leaves one axis to lay out
for each frame, and lets the cursors and markers cross every lane.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QKeyEvent, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QWidget

from .series import Series, extremes
from .sheet import Group, Lane, Sheet
from .theme import PHASES, SERIES, colour
from .widgets import column, draw_text, panel

_MARGIN = 78
_NARROWEST_S = 4e-6


@dataclass
class _Band:
    """A horizontal strip of the plot: a lane, a contact, a group's heading or the lattice."""

    kind: str
    group: Group
    lane: Lane | None = None
    contact: str = ""
    curves: list[tuple[Series, Any]] = field(default_factory=list)
    top: float = 0.0
    height: float = 0.0
    ticks: list[tuple[float, str]] = field(default_factory=list)

    @property
    def bottom(self) -> float:
        return self.top + self.height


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
        axis.setTickDensity(1.4)
        super().__init__(axisItems={"bottom": axis}, enableMenu=False)
        self._plot = plot
        self.setViewportUpdateMode(self.ViewportUpdateMode.FullViewportUpdate)

    def paintEvent(self, event: QPaintEvent) -> None:
        super().paintEvent(event)
        with QPainter(self.viewport()) as painter:
            self._plot.annotate(painter)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        event.ignore()


class WavePlot(QWidget):
    """Drag or use the arrow keys to pan; turn the wheel or use + and − to zoom."""

    cursors_moved = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.sheet = Sheet("", ())
        self.layers: Sequence[str] = ("planned",)
        """With two, the first is drawn pale and wide behind the second."""
        self.phases: Collection[str] = "ABC"
        self.contacts: Collection[str] = ()
        self.lattice = False
        self.empty_text = ""
        self._bands: list[_Band] = []
        self._pool: list[Any] = []
        self.canvas = _Canvas(self)
        self.view = self.canvas.getViewBox()
        self.canvas.hideAxis("left")
        self.canvas.hideButtons()
        self.canvas.getPlotItem().layout.setContentsMargins(_MARGIN, 0, 8, 2)
        self.view.setMouseEnabled(x=True, y=False)
        self.view.disableAutoRange()
        self.view.invertY(True)
        self.cursors = [pg.InfiniteLine(0, movable=True) for _ in range(2)]
        for cursor in self.cursors:
            cursor.setZValue(10)
            cursor.hide()
            cursor.setCursor(Qt.CursorShape.SizeHorCursor)
            cursor.sigPositionChanged.connect(lambda: self.cursors_moved.emit())
            self.view.addItem(cursor, ignoreBounds=True)
        self._active = self.cursors[0]
        self.view.sigXRangeChanged.connect(lambda: self._redraw())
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
        start_s, stop_s = sheet.span_s
        room_s = (stop_s - start_s) * 0.02
        self.view.setLimits(xMin=start_s - room_s, xMax=stop_s + room_s, minXRange=_NARROWEST_S)
        self.rebuild()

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
            cursor.setPen(pg.mkPen(SERIES[0], width=2))
            cursor.setHoverPen(pg.mkPen(SERIES[0], width=4))
        for curve in self._pool:
            curve.clear()
        spare = list(self._pool)
        self._bands = []
        for index, group in enumerate(self.sheet.groups):
            self._bands.append(_Band("heading", group))
            for lane in group.lanes:
                self._bands.append(_Band("lane", group, lane, curves=self._curves(lane, spare)))
            shown = [name for name in group.contacts if name in self.contacts]
            self._bands += [_Band("contact", group, contact=name) for name in shown]
            if index == 0 and self.lattice and self.sheet.paths:
                self._bands.append(_Band("lattice", group))
        self._arrange()

    def drawn(self) -> list[tuple[Series, Any]]:
        """Each channel on the screen, with its curve."""
        return [pair for band in self._bands for pair in band.curves]

    def _curves(self, lane: Lane, spare: list[Any]) -> list[tuple[Series, Any]]:
        curves = []
        for depth, layer in enumerate(self.layers):
            pale = depth < len(self.layers) - 1
            for index, series in enumerate(lane.layers.get(layer, ())):
                if series.phase in PHASES and series.phase not in self.phases:
                    continue
                if not spare:
                    # Curves are reused: a day of shots must not pile up Qt objects.
                    self._pool.append(pg.PlotCurveItem(connect="finite"))
                    self.view.addItem(self._pool[-1], ignoreBounds=True)
                    spare.append(self._pool[-1])
                curve = spare.pop()
                ink = series_colour(series, index)
                if pale:
                    ink = _blend(ink, colour("base"), 0.62)
                pixels = round(self.devicePixelRatioF()) * (4 if pale else 1)
                curve.setPen(pg.mkPen(ink, width=pixels))
                curve.setZValue(depth)
                curves.append((series, curve))
        return curves

    def _arrange(self) -> None:
        height = max(self.view.height(), 1.0)
        self.view.setYRange(0, height, padding=0)
        line = self.fontMetrics().height()
        kinds = [band.kind for band in self._bands]
        track = min(line - 1, 0.45 * height / max(kinds.count("contact"), 1))
        fixed = {"heading": line + 4, "contact": track}
        left = height - sum(fixed.get(kind, 0) for kind in kinds)
        share = left / max(sum(kind not in fixed for kind in kinds), 1)
        top = 0.0
        for band in self._bands:
            band.top, band.height = top, fixed.get(band.kind, share)
            top = band.bottom
        self._redraw()

    def _redraw(self) -> None:
        start_s, stop_s = self.span_s
        columns = max(int(self.view.width()), 100)
        for band in self._bands:
            data = [series.visible(start_s, stop_s, columns) for series, _ in band.curves]
            low, high = extremes([values for _, values in data]) or (0.0, 0.0)
            least = max(abs(high) * 1e-3, 1e-3)
            middle, size = (low + high) / 2, max(high - low, least)
            gain, centre = -max(band.height - 10, 1) / size, band.top + band.height / 2
            for (time_s, values), (_, curve) in zip(data, band.curves, strict=True):
                curve.setData(time_s, centre + (values - middle) * gain, connect="finite")
            if band.curves:
                ticks = _ticks(middle - size / 2, middle + size / 2, band.height)
                band.ticks = [(centre + (tick - middle) * gain, f"{tick:z.6g}") for tick in ticks]
        self.canvas.viewport().update()

    def annotate(self, painter: QPainter) -> None:
        """Draw everything but the curves, the cursors' lines and the time axis."""
        if not self._bands:
            middle = self.canvas.rect().center()
            draw_text(painter, middle.x(), middle.y(), self.empty_text, colour("muted"))
            return
        font = self.font()
        font.setPointSizeF(font.pointSizeF() * 0.9)
        painter.setFont(font)
        box = self.view.sceneBoundingRect()
        for band in self._bands:
            if band.kind == "lane":
                self._draw_scale(painter, band, box)
            elif band.kind == "contact":
                self._draw_contact(painter, band, box)
            elif band.kind == "lattice":
                self._draw_lattice(painter, band, box)
        for band in self._bands:
            if band.kind == "heading":
                self._draw_markers(painter, band, box)
        origin = "From fault" if self.sheet.origin == "inception" else "In record"
        draw_text(painter, 2, box.bottom() + 12, origin, colour("muted"), align=0)
        for number, cursor in enumerate(self.cursors, 1):
            x = self._x(cursor.value())
            if cursor.isVisible() and box.left() <= x <= box.right():
                painter.fillRect(QRectF(x - 7, box.bottom() - 15, 14, 15), QColor(SERIES[0]))
                draw_text(painter, x, box.bottom() - 7, str(number), QColor("black"))

    def _x(self, time_s: float) -> float:
        start_s, stop_s = self.span_s
        return float(_MARGIN + (time_s - start_s) / (stop_s - start_s) * self.view.width())

    def _draw_scale(self, painter: QPainter, band: _Band, box: QRectF) -> None:
        assert band.lane is not None
        grid = colour("muted")
        grid.setAlpha(40)
        for y, text in band.ticks:
            painter.setPen(grid)
            painter.drawLine(QLineF(box.left(), y, box.right(), y))
            draw_text(painter, box.left() - 1, y, text, colour("muted"), align=1)
        painter.setPen(colour("line"))
        painter.drawRect(QRectF(box.left(), band.top, box.width(), band.height))
        middle = band.top + band.height / 2
        if not band.curves:
            draw_text(painter, box.center().x(), middle, "nothing in this view", colour("muted"))
        title = f"{band.lane.title} ({band.lane.unit})" if band.lane.unit else band.lane.title
        fits = painter.fontMetrics().horizontalAdvance(title) < band.height - 4
        painter.save()
        painter.translate(10, middle)
        painter.rotate(-90)
        draw_text(painter, 0, 0, title if fits else band.lane.unit)
        painter.restore()

    def _draw_contact(self, painter: QPainter, band: _Band, box: QRectF) -> None:
        middle = band.top + band.height / 2
        name = painter.fontMetrics().elidedText(
            band.contact, Qt.TextElideMode.ElideMiddle, _MARGIN - 8
        )
        draw_text(painter, box.left() - 1, middle, name, align=1)
        painter.setPen(colour("line"))
        painter.drawLine(QLineF(box.left(), middle, box.right(), middle))
        edges = [*band.group.contacts[band.contact], self.sheet.span_s[1]]
        ink = colour("text" if band.contact == "TRIP" else "muted")
        for closed_s, open_s in zip(edges[::2], edges[1::2], strict=False):
            left, right = max(self._x(closed_s), box.left()), min(self._x(open_s), box.right())
            if right >= left:
                thick = band.height * 0.55
                painter.fillRect(QRectF(left, middle - thick / 2, max(right - left, 1), thick), ink)

    def _draw_lattice(self, painter: QPainter, band: _Band, box: QRectF) -> None:
        top, height = band.top + 9, band.height - 18
        for text, y in (("S", top), ("Bewley", top + height / 2), ("R", top + height)):
            draw_text(painter, box.left() - 1, y, text, align=1)
        painter.save()
        painter.setClipRect(box)
        painter.setPen(colour("muted"))
        for y in (top, top + height):
            painter.drawLine(QLineF(box.left(), y, box.right(), y))
        guide = colour("muted")
        guide.setAlpha(55)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        for ray in self.sheet.paths:
            start, stop = (
                QPointF(self._x(time_us * 1e-6), top + place_km / self.sheet.length_km * height)
                for time_us, place_km in ((ray.start_us, ray.start_km), (ray.stop_us, ray.stop_km))
            )
            if stop.x() < box.left() or start.x() > box.right():
                continue
            painter.setClipRect(box)
            painter.setPen(guide)
            for y, edge in ((top, box.top()), (top + height, box.bottom())):
                if abs(stop.y() - y) < 0.01:
                    painter.drawLine(stop, QPointF(stop.x(), edge))
            ink = colour("text")
            ink.setAlphaF(min(0.25 + abs(ray.size), 1))
            painter.setClipRect(QRectF(box.left(), band.top, box.width(), band.height))
            painter.setPen(ink)
            painter.drawLine(start, stop)
        painter.restore()

    def _draw_markers(self, painter: QPainter, band: _Band, box: QRectF) -> None:
        group, middle = band.group, band.top + band.height / 2
        bottom = max(b.bottom for b in self._bands if b.group is group and b.kind != "lattice")
        painter.save()
        font = painter.font()
        font.setBold(True)
        painter.setFont(font)
        name = painter.fontMetrics().elidedText(
            group.name, Qt.TextElideMode.ElideRight, _MARGIN - 8
        )
        draw_text(painter, 2, middle, name, align=0)
        painter.restore()
        arrival, trip = (None if t is None else self._x(t) for t in (group.arrival_s, group.trip_s))
        for x in (arrival, trip):
            if x is not None and box.left() <= x <= box.right():
                painter.setPen(QPen(colour("text"), 1, Qt.PenStyle.DashLine))
                painter.drawLine(QLineF(x, band.top + 3, x, bottom))
        if arrival is not None and box.left() + 45 <= arrival <= box.right():
            draw_text(painter, arrival - 1, middle, "arrival", align=1)
        if trip is None or arrival is None:
            if group.operate:
                draw_text(painter, box.right(), middle, group.operate, align=1, backed=True)
            return
        left, right = max(arrival, box.left()), min(trip, box.right())
        if right < left:
            return
        painter.setPen(QPen(colour("text"), 2))
        painter.drawLine(QLineF(left, middle, right, middle))
        text = f"trip after {group.operate}"
        width = painter.fontMetrics().horizontalAdvance(text) + 12
        if right + width < box.right():
            draw_text(painter, right + 2, middle, text, align=0)
        else:
            x = min((left + right + width) / 2, box.right())
            draw_text(painter, x, middle, text, align=1, backed=True)

    def show_cursors(self, shown: bool) -> None:
        """Bring both cursors into view, or hide them."""
        start_s, stop_s = self.span_s
        for cursor, share in zip(self.cursors, (1 / 3, 2 / 3), strict=True):
            cursor.setVisible(shown)
            if shown:
                cursor.setValue(start_s + share * (stop_s - start_s))
        self.cursors_moved.emit()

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


def series_colour(series: Series, index: int) -> QColor:
    """Its phase's colour, or else one that no phase has."""
    return QColor(PHASES.get(series.phase, SERIES[-1 - index % len(SERIES)]))


def _blend(ink: QColor, paper: QColor, share: float) -> QColor:
    # Opaque, because Qt draws a wide translucent line a hundred times more slowly.
    pairs = ((ink.red(), paper.red()), (ink.green(), paper.green()), (ink.blue(), paper.blue()))
    red, green, blue = (round(a + (b - a) * share) for a, b in pairs)
    return QColor(red, green, blue)


def _ticks(low: float, high: float, pixels: float) -> list[float]:
    least = (high - low) * 22 / max(pixels, 23)
    power = 10 ** math.floor(math.log10(least))
    step = next(power * n for n in (1, 2, 5, 10) if power * n >= least)
    return [n * step for n in np.arange(math.ceil(low / step), math.floor(high / step) + 1)]
