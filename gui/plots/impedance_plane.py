"""The R-X plane: the intended zones, the line, and the path of a loop's impedance."""

import math
from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent, QPen, QWheelEvent
from PySide6.QtWidgets import QWidget

from hiltest.signals import ComplexArray
from hiltest.views import LoopImpedances

from ..widgets.basic import draw_text
from ..widgets.theme import PHASES, SERIES, colour
from .waveform_painter import scale_ticks

_INKS = {f"{phase}G": ink for phase, ink in PHASES.items()} | dict(
    zip(("AB", "BC", "CA"), SERIES, strict=False)
)
# In widths of the view. A load lies far outside it, and Qt is slow with lines that long.
_FARTHEST = 20


class ImpedancePlane(QWidget):
    """The path is bold up to the cursor and pale after it. The wheel zooms."""

    def __init__(self) -> None:
        super().__init__()
        self.found: LoopImpedances | None = None
        self.loops: Sequence[str] = ()
        self.time_s = 0.0
        self.reach_ohm = 1.0
        """The impedance that just fits."""
        self.setAccessibleName("R-X plane")
        self.setMinimumSize(220, 180)

    def point(self, ohm: complex) -> QPointF:
        """Where an impedance is drawn."""
        return self._origin + QPointF(ohm.real, -ohm.imag) * self._scale

    def wheelEvent(self, event: QWheelEvent) -> None:
        self.reach_ohm = min(max(self.reach_ohm / 1.002 ** event.angleDelta().y(), 0.01), 1e5)
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), colour("base"))
            if self.found is None or not self.loops:
                text = "This end lacks three voltages and three currents."
                draw_text(painter, self.width() / 2, self.height() / 2, text, colour("muted"))
                return
            self._draw_grid(painter, "secondary Ω" if self.found.secondary else "Ω as recorded")
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            self._draw_zones(painter, self.found)
            passed = int(np.searchsorted(self.found.time_s, self.time_s, "right"))
            for loop in self.loops:
                ink, ohm = QColor(_INKS[loop]), self.found.ohm[loop]
                ink.setAlpha(90)
                self._draw_path(painter, ohm[max(passed - 1, 0) :], ink, 1)
                self._draw_path(painter, ohm[:passed], QColor(_INKS[loop]), 2)
            for loop, at in self.found.at(self.time_s).items():
                if loop in self.loops and abs(at) < _FARTHEST * self.reach_ohm:
                    place = self.point(at)
                    painter.setPen(colour("text"))
                    painter.setBrush(QColor(_INKS[loop]))
                    painter.drawEllipse(place, 5, 5)
                    draw_text(painter, place.x() - 7, place.y(), loop, align=1, backed=True)

    @property
    def _scale(self) -> float:
        return min(self.width(), self.height()) / (1.5 * self.reach_ohm)

    @property
    def _origin(self) -> QPointF:
        return QPointF(0.42 * self.width(), self.height() / 2 + 0.42 * self.reach_ohm * self._scale)

    def _draw_grid(self, painter: QPainter, unit: str) -> None:
        origin, scale, box = self._origin, self._scale, QRectF(self.rect())
        line, widest = self.fontMetrics().height(), max(box.width(), box.height())
        grid = colour("muted")
        grid.setAlpha(40)
        for tick in scale_ticks(-widest / scale, widest / scale, widest / line):
            place, text = self.point(complex(tick, tick)), f"{tick:zg}"
            painter.setPen(grid if tick else colour("muted"))
            painter.drawLine(QLineF(place.x(), 0, place.x(), box.bottom()))
            painter.drawLine(QLineF(0, place.y(), box.right(), place.y()))
            if 2 * line < place.x() < box.right() - line:
                draw_text(painter, place.x(), box.bottom() - line / 2, text, colour("muted"))
            if line / 2 < place.y() < box.bottom() - line:
                draw_text(painter, 0, place.y(), text, colour("muted"), align=0)
        draw_text(painter, box.right(), origin.y() + line * 0.7, f"R ({unit})", align=1)
        draw_text(painter, origin.x(), line * 0.7, "X", align=1)

    def _draw_zones(self, painter: QPainter, found: LoopImpedances) -> None:
        zones = {(z.name, z.reach_ohm): z for loop in self.loops for z in found.zones.get(loop, ())}
        for zone in zones.values():
            tip = zone.reach_ohm * np.exp(1j * math.radians(zone.angle_deg))
            centre, radius = self.point(tip / 2), zone.reach_ohm / 2 * self._scale
            painter.setPen(QPen(colour("muted"), 1.5))
            painter.drawEllipse(centre, radius, radius)
            corner = centre + QPointF(-0.6, -0.8) * radius
            draw_text(painter, corner.x(), corner.y(), zone.name, backed=True)
        if found.line_ohm:
            end = self.point(found.line_ohm)
            painter.setPen(QPen(colour("text"), 1.5, Qt.PenStyle.DashLine))
            painter.drawLine(self.point(0), end)
            draw_text(painter, end.x() + 2, end.y(), "far bus", align=0)

    def _draw_path(self, painter: QPainter, ohm: ComplexArray, ink: QColor, width: int) -> None:
        near = np.where(np.abs(ohm) < _FARTHEST * self.reach_ohm, ohm, complex(np.nan, np.nan))
        if np.isfinite(near).sum() > 1:
            x, y = self._origin.x(), self._origin.y()
            path = pg.arrayToQPath(
                x + near.real * self._scale, y - near.imag * self._scale, connect="finite"
            )
            painter.setPen(QPen(ink, 0))
            painter.setBrush(Qt.BrushStyle.NoBrush)
            for right, down in ((0, 0), (1, 0), (0, 1))[: 2 * width - 1]:
                painter.drawPath(path.translated(right, down))
