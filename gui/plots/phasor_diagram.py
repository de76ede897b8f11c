"""A polar diagram of voltage and current phasors."""

import cmath
import math
from collections.abc import Mapping

from PySide6.QtCore import QLineF, QPointF, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent, QPen, QPolygonF
from PySide6.QtWidgets import QWidget

from ..widgets.basic import draw_text
from ..widgets.theme import PHASES, SERIES, colour

# Currents end short of the rim, so that one in phase with its voltage stays in view.
_REACH = {"V": 1.0, "I": 0.7}


class PhasorDiagram(QWidget):
    """Voltages are solid and currents dashed. The largest of each kind sets that kind's scale."""

    def __init__(self, title: str = "") -> None:
        super().__init__()
        self.title = title
        self.phasors: dict[str, complex] = {}
        self.setAccessibleName(f"Phasor diagram {title}".strip())
        self.setMinimumSize(170, 170)

    def show_phasors(self, phasors: Mapping[str, complex], title: str | None = None) -> None:
        """RMS values, named like VA, IB, V1 or I0."""
        self.phasors = {name: value for name, value in phasors.items() if cmath.isfinite(value)}
        self.title = self.title if title is None else title
        self.update()

    def largest(self, kind: str) -> float:
        """The longest phasor whose name begins with V, or with I."""
        return max((abs(x) for name, x in self.phasors.items() if name[0] == kind), default=0)

    def tip(self, name: str) -> QPointF:
        """Where a phasor ends."""
        value = self.phasors[name] * _REACH[name[0]] / max(self.largest(name[0]), 1e-9)
        return self._point(value)

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), colour("base"))
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(colour("line"))
            for share in _REACH.values():
                painter.drawEllipse(self._point(0), share * self._radius, share * self._radius)
            for degrees in range(0, 180, 30):
                way = cmath.rect(1, math.radians(degrees))
                painter.drawLine(self._point(-way), self._point(way))
            line = self.fontMetrics().height()
            draw_text(painter, 4, 0.8 * line, self.title, align=0)
            for kind, key, side in (("V", "── {:.4g} V", 0), ("I", "╌╌ {:.4g} A", 1)):
                if (size := self.largest(kind)) > 1e-9:
                    x, y = 4 + side * (self.width() - 8), self.height() - 0.8 * line
                    draw_text(painter, x, y, key.format(size), colour("muted"), align=side)
            for name, value in self.phasors.items():
                if abs(value) > max(0.01 * self.largest(name[0]), 1e-9):
                    self._draw_arrow(painter, name, value / abs(value))

    @property
    def _radius(self) -> float:
        return max(min(self.width(), self.height()) / 2 - 1.7 * self.fontMetrics().height(), 10)

    def _point(self, value: complex) -> QPointF:
        centre = QPointF(self.width() / 2, self.height() / 2)
        return centre + QPointF(value.real, -value.imag) * self._radius

    def _draw_arrow(self, painter: QPainter, name: str, way: complex) -> None:
        ink = QColor(PHASES.get(name[-1]) or SERIES["120".find(name[-1])])
        tip = self.tip(name)
        along, across = QPointF(way.real, -way.imag), QPointF(way.imag, way.real)
        style = Qt.PenStyle.SolidLine if name[0] == "V" else Qt.PenStyle.DashLine
        painter.setPen(QPen(ink, 2, style))
        painter.drawLine(QLineF(self._point(0), tip - along * 4))
        painter.setPen(QPen(ink, 1))
        painter.setBrush(ink if name[0] == "V" else colour("base"))
        base = tip - along * 10
        painter.drawPolygon(QPolygonF([tip, base + across * 4, base - across * 4]))
        place = tip + (along * 14 if name[0] == "V" else across * 14)
        draw_text(painter, place.x(), place.y(), name, ink)
