"""The wiring, drawn from the bench file: sources, coupling filter, relay, monitor, contacts."""

from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QWidget

from hiltest.bench.setup import Port, Setup, Wire

from ..widgets.basic import draw_text
from ..widgets.theme import DANGER, PHASES, colour

# The left and right of each column, as shares of the width.
_SLOW, _FAST, _RELAY, _MONITOR = (0.01, 0.23), (0.26, 0.47), (0.60, 0.72), (0.77, 0.99)
_FILTER = 0.535


class Wiring(QWidget):
    """A row per relay input. The wires that are driven turn red while they are live."""

    def __init__(self) -> None:
        super().__init__()
        self.setup: Setup | None = None
        self.live = False
        self.empty_text = ""
        self.setAccessibleName("Wiring")
        self.setMinimumWidth(520)

    def show_setup(self, setup: Setup | None, live: bool, empty_text: str) -> None:
        """Draw a bench file, or say why there is none."""
        self.setup, self.live, self.empty_text = setup, live, empty_text
        rows = sum(len(relay.input) + 2.3 for relay in setup.relay.values()) if setup else 0
        self.setMinimumHeight(round((rows + 1) * self._row))
        self.update()

    @property
    def _row(self) -> float:
        return self.fontMetrics().height() * 1.9

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), colour("base"))
            width = self.width()
            if self.setup is None:
                draw_text(painter, width / 2, self.height() / 2, self.empty_text, colour("muted"))
                return
            font = self.font()
            font.setPointSizeF(font.pointSizeF() * 0.9)
            painter.setFont(font)
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            names = ("Slow source", "Fast source", "Filter", "Relay", "Monitor")
            places = (_SLOW, _FAST, (_FILTER, _FILTER), _RELAY, _MONITOR)
            for name, place in zip(names, places, strict=True):
                draw_text(painter, width * sum(place) / 2, self._row / 2, name, colour("muted"))
            top = self._row
            for end in self.setup.relay:
                top = self._draw_relay(painter, self.setup, end, top) + 0.3 * self._row

    def _draw_relay(self, painter: QPainter, setup: Setup, end: str, top: float) -> float:
        wires = [wire for wire in setup.wires() if wire.end == end]
        relay = next(relay for name, relay in setup.relay.items() if name == end)
        box = self._box(_RELAY, top, (len(wires) + 2) * self._row)
        painter.setPen(QPen(colour("text"), 1.5))
        painter.setBrush(colour("window"))
        painter.drawRoundedRect(box, 4, 4)
        draw_text(painter, box.center().x(), top + self._row * 0.45, f"Relay {end}")
        for index, wire in enumerate(wires):
            self._draw_wire(painter, wire, top + (index + 1.3) * self._row)
        y = box.bottom() - self._row * 0.6
        painter.setPen(colour("muted"))
        painter.drawLine(QLineF(box.right(), y, self.width() * _MONITOR[0], y))
        draw_text(painter, box.center().x(), y, "contacts")
        recorder = Port.of(next(iter(relay.contact.values()))).instrument
        self._chip(painter, _MONITOR, y, f"{recorder}: {len(relay.contact)} wired")
        if relay.link:
            painter.setPen(QPen(colour("muted"), 1, Qt.PenStyle.DashLine))
            painter.drawLine(QLineF(self.width() * _FAST[1], y, box.left(), y))
            self._chip(painter, _FAST, y, f"link: {relay.link}")
        return box.bottom()

    def _draw_wire(self, painter: QPainter, wire: Wire, y: float) -> None:
        width, step = self.width(), self._row / 4 if wire.fast else 0
        pen = QPen(QColor(DANGER if self.live else PHASES[wire.name[1]]), 3 if self.live else 1.6)
        joint = QPointF(width * _FILTER, y)
        for port, place, level in ((wire.slow, _SLOW, y - step), (wire.fast, _FAST, y + step)):
            if port:
                painter.setPen(pen)
                corners = (QPointF(width * place[1], level), QPointF(joint.x() - 16, level))
                painter.drawPolyline([*corners, joint, QPointF(width * _RELAY[0], y)])
                self._chip(painter, place, level, ": ".join(port))
        if wire.fast:
            painter.setPen(pen)
            painter.setBrush(colour("base"))
            painter.drawEllipse(joint, 7, 7)
            draw_text(painter, joint.x(), y - 0.5, "+")
        if wire.monitor:
            painter.setPen(pen)
            painter.drawLine(QLineF(width * _RELAY[1], y, width * _MONITOR[0], y))
            self._chip(painter, _MONITOR, y, ": ".join(wire.monitor))
        draw_text(painter, width * sum(_RELAY) / 2, y, wire.name)

    def _box(self, place: tuple[float, float], top: float, height: float) -> QRectF:
        return QRectF(self.width() * place[0], top, self.width() * (place[1] - place[0]), height)

    def _chip(self, painter: QPainter, place: tuple[float, float], y: float, text: str) -> None:
        metrics = painter.fontMetrics()
        box = self._box(place, y - metrics.height() / 2 - 1, metrics.height() + 2)
        painter.setPen(colour("line"))
        painter.setBrush(colour("window"))
        painter.drawRoundedRect(box, 3, 3)
        text = metrics.elidedText(text, Qt.TextElideMode.ElideMiddle, int(box.width()) - 6)
        draw_text(painter, box.center().x(), y, text)
