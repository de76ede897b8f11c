"""One frame of the waveform plot: lanes, contact tracks, markers and the Bewley diagram."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import pyqtgraph as pg
from PySide6.QtCore import QLineF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPen

from ..widgets.basic import draw_text
from ..widgets.theme import PHASES, SERIES, colour
from .decimation import Series, extremes
from .lanes import Group, Lane, Sheet
from .waveform_lattice import Prediction, draw_lattice, echo_caption, echo_ink

MARGIN = 96


@dataclass(frozen=True)
class Curve:
    """A channel as it is drawn. A pale one is wide, and lies behind the others."""

    series: Series
    index: int
    pale: bool


@dataclass
class Band:
    """A horizontal strip of the plot, in pixels."""

    kind: Literal["heading", "lane", "contact", "lattice"]
    group: Group
    lane: Lane | None = None
    layer: str = ""
    """The one in front."""
    contact: str = ""
    curves: list[Curve] = field(default_factory=list)
    top: float = 0.0
    height: float = 0.0
    low: float = -1.0
    high: float = 1.0
    """A lane's scale follows what is in view."""

    @property
    def bottom(self) -> float:
        """Where the next band begins."""
        return self.top + self.height

    def y(self, value: Any) -> Any:
        """Where a value, or an array of them, is drawn."""
        return self.bottom - 5 - (value - self.low) * ((self.height - 10) / (self.high - self.low))


class Drawing:
    """Paints bands into `box`, whose edges are the two times of `span_s`."""

    def __init__(
        self,
        painter: QPainter,
        box: QRectF,
        span_s: tuple[float, float],
        sheet: Sheet,
        bands: Sequence[Band],
        prediction: Prediction,
    ) -> None:
        self._prediction = prediction
        self._painter, self._box, self._span_s = painter, box, span_s
        self._sheet, self._bands = sheet, bands

    def x(self, time_s: Any) -> Any:
        """Where a time, or an array of them, is drawn."""
        start_s, stop_s = self._span_s
        return self._box.left() + (time_s - start_s) * (self._box.width() / (stop_s - start_s))

    def draw(self) -> None:
        """The curves come last, so that no marker hides the wave that it marks."""
        steps = {
            "heading": self._draw_markers,
            "lattice": self._draw_lattice,
            "contact": self._draw_contact,
            "lane": self._draw_lane,
        }
        for kind, step in steps.items():
            for band in self._bands:
                if band.kind == kind:
                    step(band)

    def _draw_lane(self, band: Band) -> None:
        columns = max(int(self._box.width()), 100)
        data = [curve.series.visible(*self._span_s, columns) for curve in band.curves]
        low, high = extremes([values for _, values in data]) or (0.0, 0.0)
        half = max(high - low, abs(high) * 1e-3, 1e-3) / 2
        band.low, band.high = (low + high) / 2 - half, (low + high) / 2 + half
        self._draw_scale(band)
        self._draw_slow_part(band)
        self._draw_echoes(band)
        painter = self._painter
        scale = painter.device().devicePixelRatioF()
        painter.save()
        painter.setClipRect(self._box)
        painter.setBrush(Qt.BrushStyle.NoBrush)
        for curve, (time_s, values) in zip(band.curves, data, strict=True):
            path = pg.arrayToQPath(self.x(time_s), band.y(values.astype(float)), connect="finite")
            painter.setPen(QPen(_ink(curve), 0))
            # Qt draws several hairlines side by side faster than one wider line.
            for right, down in _offsets(curve.pale, round(scale)):
                painter.save()
                painter.translate(right / scale, down / scale)
                painter.drawPath(path)
                painter.restore()
        painter.restore()

    def _draw_scale(self, band: Band) -> None:
        painter, box = self._painter, self._box
        assert band.lane is not None
        grid = colour("muted")
        grid.setAlpha(40)
        room = (band.height - 10) / painter.fontMetrics().height()
        for tick in scale_ticks(band.low, band.high, room) if band.curves else ():
            y, text = band.y(tick), _short(tick)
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

    def _draw_slow_part(self, band: Band) -> None:
        """Shade where the waves were not kept, or they would seem to have died away."""
        painter, box, detail_s = self._painter, self._box, band.group.detail_s
        if detail_s is None or not band.curves:
            return
        # Seen from afar, or through a low-pass filter, the waves are not missed.
        wide = self._span_s[1] - self._span_s[0] > 10 * (detail_s[1] - detail_s[0])
        left = max(self.x(detail_s[1]), box.left())
        if wide or left >= box.right() or band.layer == "incremental":
            return
        shade = colour("muted")
        shade.setAlpha(28)
        painter.fillRect(QRectF(left, band.top, box.right() - left, band.height), shade)
        full = f"from {detail_s[1] * 1e3:.3g} ms only 10 kHz is stored, so no waves show"
        for text in (full, "waves not stored") if band.lane is band.group.lanes[-1] else ():
            if painter.fontMetrics().horizontalAdvance(text) + 8 < box.right() - left:
                draw_text(painter, left + 2, band.bottom - 8, text, colour("muted"), align=0)
                break

    def _draw_echoes(self, band: Band) -> None:
        """Mark over an end's waves where the Bewley diagram has them arrive."""
        painter, box = self._painter, self._box
        if all(other.kind != "lattice" for other in self._bands):
            return
        end = band.group.name.removeprefix("End ")
        line = painter.fontMetrics().height()
        for index, echo in enumerate(e for e in self._prediction.echoes if e.end == end):
            if box.left() <= (x := self.x(echo.time_s)) <= box.right():
                painter.setPen(
                    QPen(echo_ink(echo), 1 + (echo.kind != "first"), Qt.PenStyle.DashLine)
                )
                painter.drawLine(QLineF(x, band.top, x, band.bottom))
                if band.height > 4 * line and band.lane is band.group.lanes[-1]:
                    y = band.bottom - line * (0.6 + (index == 2))
                    align = int(x > box.right() - 7 * line)
                    draw_text(painter, x + 3 - 6 * align, y, echo_caption(echo), align=align)

    def _draw_contact(self, band: Band) -> None:
        painter, box = self._painter, self._box
        middle = band.top + band.height / 2
        painter.setPen(colour("line"))
        painter.drawLine(QLineF(box.left(), middle, box.right(), middle))
        edges = [*band.group.contacts[band.contact], self._sheet.span_s[1]]
        ink = colour("text" if band.contact == band.group.trip else "muted")
        for closed_s, open_s in zip(edges[::2], edges[1::2], strict=False):
            left, right = max(self.x(closed_s), box.left()), min(self.x(open_s), box.right())
            if right >= left:
                thick = band.height * 0.55
                painter.fillRect(QRectF(left, middle - thick / 2, max(right - left, 1), thick), ink)
        if painter.fontMetrics().horizontalAdvance(band.contact) < MARGIN - 8:
            draw_text(painter, box.left() - 1, middle, band.contact, align=1)
        else:
            draw_text(painter, 0, middle, band.contact[:40], align=0, backed=True)

    def _draw_lattice(self, band: Band) -> None:
        painter, box, sheet = self._painter, self._box, self._sheet
        lines = band.height / painter.fontMetrics().height() / 1.5
        ticks = scale_ticks(0, sheet.length_km / self._prediction.km_per_unit, lines)
        within = QRectF(box.left(), band.top, box.width(), band.height)
        draw_lattice(painter, within, self.x, sheet, self._prediction, ticks)
        if self._prediction.echoes:
            return
        guide = colour("muted")
        guide.setAlpha(55)
        painter.setPen(guide)
        for ray in sheet.paths:
            x = self.x(ray.stop_us * 1e-6)
            for km, near, far in (
                (0, band.top, box.top()),
                (sheet.length_km, band.bottom, box.bottom()),
            ):
                if abs(ray.stop_km - km) < 1e-6 and box.left() <= x <= box.right():
                    painter.drawLine(QLineF(x, near, x, far))

    def _draw_markers(self, band: Band) -> None:
        painter, box = self._painter, self._box
        group, middle = band.group, band.top + band.height / 2
        bottom = max(b.bottom for b in self._bands if b.group is group and b.kind != "lattice")
        painter.save()
        font = painter.font()
        font.setBold(True)
        painter.setFont(font)
        name = painter.fontMetrics().elidedText(group.name, Qt.TextElideMode.ElideRight, MARGIN - 8)
        draw_text(painter, 2, middle, name, align=0)
        painter.restore()
        arrival, trip = (None if t is None else self.x(t) for t in (group.arrival_s, group.trip_s))
        for x in (arrival, trip):
            if x is not None and box.left() <= x <= box.right():
                painter.setPen(QPen(colour("muted"), 1, Qt.PenStyle.DashLine))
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
        text = f"trip in {group.operate}"
        width = painter.fontMetrics().horizontalAdvance(text) + 12
        if right + width < box.right():
            draw_text(painter, right + 2, middle, text, align=0)
        else:
            x = min((left + right + width) / 2, box.right())
            draw_text(painter, x, middle, text, align=1, backed=True)


def _offsets(pale: bool, scale: int) -> list[tuple[int, int]]:
    if pale:
        reach = max(scale, 1)
        return [(-1, 0), (1, 0), *((0, down) for down in range(-reach, reach + 1) if down)]
    return [(0, 0), (1, 0), (0, 1)] if scale > 1 else [(0, 0)]


def _ink(curve: Curve) -> QColor:
    ink = QColor(PHASES.get(curve.series.phase, SERIES[-1 - curve.index % len(SERIES)]))
    if not curve.pale:
        return ink
    paper = colour("base")
    pairs = ((ink.red(), paper.red()), (ink.green(), paper.green()), (ink.blue(), paper.blue()))
    red, green, blue = (round(0.38 * own + 0.62 * under) for own, under in pairs)
    return QColor(red, green, blue)


def _short(value: float) -> str:
    return f"{value / 1e3:.6g}k" if abs(value) >= 1e4 else f"{value:z.6g}"


def scale_ticks(low: float, high: float, lines: float) -> list[float]:
    """Round values for a lane that is `lines` of text high. A lone 0 would give no scale."""
    ticks: list[float] = []
    power = 10 ** math.floor(math.log10((high - low) / max(lines, 1)))
    for factor in (20, 10, 5, 4, 2, 1):
        step = factor * power
        apart = step / (high - low) * lines
        if (apart >= 1.5 and factor != 4) or (apart >= 0.8 and len(ticks) < 2):
            ticks = [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
    return ticks
