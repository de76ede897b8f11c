"""A lamp for each of a relay's contacts."""

from collections.abc import Collection, Sequence

from PySide6.QtCore import QPointF, QSize
from PySide6.QtGui import QColor, QPainter, QPaintEvent, QPen, QResizeEvent
from PySide6.QtWidgets import QWidget

from .basic import draw_text
from .theme import CAUTION, colour


class Lamps(QWidget):
    """Lit if closed, ringed if it closed and opened again, and dark otherwise."""

    def __init__(self, end: str) -> None:
        super().__init__()
        self.names: Sequence[str] = ()
        self.closed: Collection[str] = ()
        self.was_closed: Collection[str] = ()
        self.setAccessibleName(f"Contacts of relay {end}")

    def show_contacts(
        self, names: Sequence[str], closed: Collection[str], was_closed: Collection[str]
    ) -> None:
        """Replace what is shown."""
        self.names, self.closed, self.was_closed = names, closed, was_closed
        self.setAccessibleDescription(f"Closed: {', '.join(sorted(closed)) or 'none'}")
        self._fit()
        self.update()

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._fit()

    def paintEvent(self, event: QPaintEvent) -> None:
        cell, across = self._cell, self._across
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), colour("base"))
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            for index, name in enumerate(self.names):
                x = index % across * (self.width() / across) + 14
                y = (index // across + 0.5) * cell.height() + 3
                lit, ringed = name in self.closed, name in self.was_closed
                rim = colour("text") if lit else QColor(CAUTION) if ringed else colour("line")
                painter.setPen(QPen(rim, 3 if ringed and not lit else 1.3))
                painter.setBrush(QColor(CAUTION) if lit else colour("window"))
                painter.drawEllipse(QPointF(x, y), 6, 6)
                ink = colour("text" if lit or ringed else "muted")
                draw_text(painter, x + 7, y, name, ink, align=0)

    @property
    def _cell(self) -> QSize:
        metrics = self.fontMetrics()
        widest = max(map(metrics.horizontalAdvance, self.names), default=0)
        return QSize(widest + 28, metrics.height() + 4)

    @property
    def _across(self) -> int:
        return max(self.width() // self._cell.width(), 1)

    def _fit(self) -> None:
        self.setFixedHeight(-(-len(self.names) // self._across) * self._cell.height() + 6)
