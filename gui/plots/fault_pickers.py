"""The one-line diagram and the point-on-wave picker: two drawings that edit the fault."""

import math

from PySide6.QtCore import QLineF, QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QKeyEvent, QMouseEvent, QPainter, QPaintEvent, QPen, QPolygonF
from PySide6.QtWidgets import QWidget

from hiltest.network import Case

from ..current_line import CurrentLine
from ..widgets.basic import draw_text
from ..widgets.theme import PHASES, colour

# Where each stretch begins and ends, as shares of the diagram's width. The line lies between
# its breakers, or a close-in fault would look like a bus fault.
_STRETCHES = {
    "behind-S": (0.25, 0.09),
    "line": (0.3, 0.7),
    "behind-R": (0.75, 0.91),
    "parallel": (0.3, 0.7),
}
_WAYS = {Qt.Key.Key_Left: -1, Qt.Key.Key_Right: 1}


class _Picker(QWidget):
    def __init__(self, name: str, tip: str) -> None:
        super().__init__()
        self.case: Case | None = None
        self.index = 0
        self.setAccessibleName(name)
        self.setToolTip(tip)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        self.setMinimumSize(220, 150)

    def show_case(self, case: Case, index: int) -> None:
        """Draw a case, of whose faults number `index` is the one to edit."""
        self.case, self.index = case, min(index, len(case.fault) - 1)
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(colour("accent" if self.hasFocus() else "line"))
            painter.setBrush(colour("base"))
            painter.drawRoundedRect(QRectF(self.rect()).adjusted(0.5, 0.5, -0.5, -0.5), 4, 4)
            if self.case is not None:
                self._draw(painter, self.case)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self.case and event.buttons() & Qt.MouseButton.LeftButton:
            self._drag(event.position())

    def keyPressEvent(self, event: QKeyEvent) -> None:
        way = _WAYS.get(Qt.Key(event.key()))
        if way and self.case and self.case.fault:
            coarse = event.modifiers() & Qt.KeyboardModifier.ShiftModifier
            self._step(self.case, way * (10 if coarse else 1))
        else:
            super().keyPressEvent(event)

    def _draw(self, painter: QPainter, case: Case) -> None:
        raise NotImplementedError

    def _drag(self, point: QPointF) -> None:
        raise NotImplementedError

    def _step(self, case: Case, steps: int) -> None:
        raise NotImplementedError


class OneLine(_Picker):
    """The line, its neighbours and the fault, which can be dragged along and beyond the line."""

    moved = Signal(str, float)

    def __init__(self, current: CurrentLine) -> None:
        super().__init__("Fault location", "Drag the fault, or use ← and → (Shift for 10%).")
        self._current = current
        current.unit_changed.connect(self.update)
        self.setMinimumWidth(420)

    def point(self, place: str, location_pu: float) -> QPointF:
        """Where a place on the network is drawn."""
        start, stop = _STRETCHES[place]
        y = self.height() * 0.5 + (44 if place == "parallel" else 0)
        return QPointF(self.width() * (start + location_pu * (stop - start)), y)

    def _draw(self, painter: QPainter, case: Case) -> None:
        solid, faint = QPen(colour("text"), 2.5), QPen(colour("muted"), 1.2)
        used = {fault.place for fault in case.fault}
        for place in ("line", *(["parallel"] if _has_parallel(case) else [])):
            painter.setPen(solid if place == "line" else faint)
            left, right = (self.point(f"behind-{end}", 0).x() for end in "SR")
            y = self.point(place, 0).y()
            painter.drawLine(QLineF(left, y, right, y))
        y = self.point("line", 0).y()
        for end, way in (("S", 1), ("R", -1)):
            bus, far = self.point(f"behind-{end}", 0), self.point(f"behind-{end}", 1)
            source = far - QPointF(way * 22, 0)
            painter.setPen(solid if f"behind-{end}" in used else faint)
            painter.drawLine(bus, source)
            painter.setPen(faint)
            painter.drawEllipse(source, 14, 14)
            draw_text(painter, source.x(), y, "~")
            if sir := case.terminal[end].sir:
                draw_text(painter, source.x(), y + 28, f"SIR {sir:g}", colour("muted"))
            painter.setPen(QPen(colour("text"), 5, c=Qt.PenCapStyle.FlatCap))
            depth = 54 if _has_parallel(case) else 22
            painter.drawLine(QLineF(bus.x(), y - 22, bus.x(), y + depth))
            draw_text(painter, bus.x() - way * 14, y + 16, end)
            painter.setPen(QPen(colour("text"), 1.5))
            painter.drawRect(QRectF(bus.x() + way * self.width() * 0.025 - 6, y - 6, 12, 12))
            if case.terminal[end].breaker_open:
                draw_text(painter, bus.x() + way * 24, y - 16, "open")
        for tap in case.tap:
            top = self.point("line", tap.location_pu)
            painter.setPen(faint)
            painter.drawLine(top, top + QPointF(0, 16))
            draw_text(painter, top.x(), y + 25, "tap", colour("muted"))
        for bank in case.series_capacitor:
            at = self.point(bank.place, 0.03 + 0.94 * bank.location_pu)
            painter.fillRect(QRectF(at.x() - 3, at.y() - 3, 6, 6), colour("base"))
            painter.setPen(solid)
            painter.drawLines([QLineF(x, -8, x, 8).translated(at) for x in (-4, 4)])
        length_km = case.nameplate.length_km or 0
        text = f"{case.system.voltage_kv:g} kV · {self._current.length(length_km)}"
        draw_text(painter, self.width() / 2, self.height() - 13, text, colour("muted"))
        for index, fault in sorted(enumerate(case.fault), key=lambda pair: pair[0] == self.index):
            self._draw_bolt(
                painter, self.point(fault.place, fault.location_pu), index == self.index
            )
        if case.fault:
            fault = case.fault[self.index]
            where = {
                "line": f"at {self._current.length(fault.location_pu * length_km, '.1f')} from S",
                "parallel": "on the parallel line",
            }.get(fault.place, fault.place.replace("-", " "))
            text = f"{fault.type} {where} ({fault.location_pu * 100:.4g}%)"
            half = painter.fontMetrics().horizontalAdvance(text) / 2 + 10
            x = self.point(fault.place, fault.location_pu).x()
            draw_text(painter, min(max(x, half), self.width() - half), y - 52, text)
        elif not case.events:
            hint = "Click the line to put a fault on it"
            draw_text(painter, self.width() / 2, y - 40, hint, colour("muted"))

    def _draw_bolt(self, painter: QPainter, tip: QPointF, chosen: bool) -> None:
        corners = ((0, 0), (13, -23), (5, -23), (12, -40), (1, -40), (-6, -17), (3, -17))
        painter.setPen(QPen(colour("text" if chosen else "muted"), 1.2))
        painter.setBrush(QColor("#F0C808") if chosen else colour("line"))
        painter.drawPolygon(QPolygonF([tip + QPointF(x, y) for x, y in corners]))
        painter.drawEllipse(tip, 4, 4)

    def _drag(self, point: QPointF) -> None:
        share = point.x() / self.width()
        place = "behind-S" if share < 0.25 else "behind-R" if share > 0.75 else "line"
        low = point.y() > self.point("parallel", 0).y() - 22
        if place == "line" and low and self.case and _has_parallel(self.case):
            place = "parallel"
        start, stop = _STRETCHES[place]
        self.moved.emit(place, round(min(max(0.0, (share - start) / (stop - start)), 1.0), 2))

    def _step(self, case: Case, steps: int) -> None:
        fault = case.fault[self.index]
        place, location = str(fault.place), fault.location_pu
        along = {"behind-S": -location, "behind-R": 1 + location}.get(place, location)
        along = round(min(max(along + steps / 100, -1), 2), 6)
        if along < 0:
            self.moved.emit("behind-S", -along)
        elif along > 1:
            self.moved.emit("behind-R", round(along - 1, 6))
        else:
            self.moved.emit("parallel" if place == "parallel" else "line", along)


def _has_parallel(case: Case) -> bool:
    return case.parallel_line is not None


class PointOnWave(_Picker):
    """One cycle of the voltage at the fault, and the instant at which the fault begins."""

    moved = Signal(float)

    def __init__(self) -> None:
        super().__init__("Point on wave", "Drag the point, or use ← and → (Shift for 10°).")

    def point(self, angle_deg: float) -> QPointF:
        """Where an angle is drawn on the wave."""
        swing = (self.height() - 66) / 2
        y = 32 + swing * (1 - math.sin(math.radians(angle_deg)))
        return QPointF(22 + (self.width() - 48) * angle_deg / 360, y)

    def _draw(self, painter: QPainter, case: Case) -> None:
        painter.setPen(colour("line"))
        painter.drawLine(self.point(0), self.point(360))
        for angle in range(0, 361, 90):
            draw_text(
                painter, self.point(angle).x(), self.height() - 14, f"{angle}°", colour("muted")
            )
        if not case.fault:
            draw_text(painter, self.width() / 2, 14, "This case has no fault", colour("muted"))
            return
        fault = case.fault[self.index]
        phases = fault.phases
        # Between two phases it is a line voltage, which has no phase colour.
        painter.setPen(QPen(colour("muted") if len(phases) == 2 else QColor(PHASES[phases[0]]), 2))
        painter.drawPolyline([self.point(angle) for angle in range(0, 361, 4)])
        point = self.point(_angle(case, self.index) % 360)
        painter.setPen(QPen(colour("muted"), 1, Qt.PenStyle.DashLine))
        painter.drawLine(point, QPointF(point.x(), self.height() - 26))
        painter.setPen(QPen(colour("text"), 1.5))
        painter.setBrush(QColor("#F0C808"))
        painter.drawEllipse(point, 6, 6)
        voltage = f"V{phases if len(phases) == 2 else phases[0]}"
        text = f"Point on wave: {_angle(case, self.index):g}° of {voltage}"
        if fault.point_on_wave_deg is None and fault is not case.events[0]:
            text = f"Begins at {fault.time_ms:g} ms, at any angle"
        draw_text(painter, self.width() / 2, 14, text)

    def _drag(self, point: QPointF) -> None:
        angle = min(max((point.x() - 22) / (self.width() - 48) * 360, 0), 360)
        # Peaks and zeros are what people aim for.
        nearest = round(angle / 90) * 90
        self.moved.emit((nearest if abs(angle - nearest) < 3 else round(angle)) % 360)

    def _step(self, case: Case, steps: int) -> None:
        self.moved.emit((_angle(case, self.index) + steps) % 360)


def _angle(case: Case, index: int) -> float:
    angle_deg = case.fault[index].point_on_wave_deg
    return 90.0 if angle_deg is None else angle_deg
