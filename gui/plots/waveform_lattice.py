"""The Bewley diagram within the waveform plot: distance down the side, and time along it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPen

from hiltest.views import Echo

from ..widgets.basic import draw_text
from ..widgets.theme import SERIES, colour
from .lanes import Sheet

_EDGE = 9


@dataclass(frozen=True)
class Prediction:
    """The fault as it has been placed, and the unit that distances are shown in."""

    place_km: float | None = None
    echoes: tuple[Echo, ...] = ()
    unit: str = "km"
    km_per_unit: float = 1.0


class DistanceAxis:
    """S is at the top. A fault behind a bus gets room beyond it, up to half the line's length."""

    def __init__(self, sheet: Sheet, top: float, height: float) -> None:
        self.length_km = sheet.length_km
        places = [0, 1, *(ray.start_km / sheet.length_km for ray in sheet.paths)]
        above, below = min(-min(places), 0.5), min(max(places) - 1, 0.5)
        self.height = max(height - 2 * _EDGE, 1) / (1 + above + below)
        self.top = top + _EDGE + above * self.height

    def y(self, km: float) -> float:
        """Where a distance from S is drawn."""
        return self.top + km / self.length_km * self.height

    def km(self, y: float) -> float:
        """The place on the line that is nearest to a height."""
        return min(max((y - self.top) / self.height, 0), 1) * self.length_km


def echo_ink(echo: Echo) -> QColor:
    """One colour for each kind of wave."""
    inks = {"first": colour("text"), "fault": SERIES[2], "far end": SERIES[1]}
    return QColor(inks[echo.kind])


def echo_caption(echo: Echo) -> str:
    """What a predicted wave is called beside its mark."""
    far = "R" if echo.end == "S" else "S"
    return {"first": "first", "fault": "from the fault", "far end": f"from {far}"}[echo.kind]


def draw_lattice(
    painter: QPainter,
    box: QRectF,
    x: Callable[[float], float],
    sheet: Sheet,
    prediction: Prediction,
    ticks: Sequence[float],
) -> None:
    """Fill `box`. `x` places a time, and `ticks` are distances in the user's unit."""
    axis = DistanceAxis(sheet, box.top(), box.height())
    _draw_axis(painter, box, axis, prediction, ticks)
    painter.save()
    painter.setClipRect(box)
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    # The case's own rays hold only while the fault is where the case has it.
    unmoved = sheet.lattice is None or prediction.place_km == sheet.lattice.place_km
    for ray in sheet.paths if unmoved else ():
        start = QPointF(x(ray.start_us * 1e-6), axis.y(ray.start_km))
        stop = QPointF(x(ray.stop_us * 1e-6), axis.y(ray.stop_km))
        if stop.x() >= box.left() and start.x() <= box.right():
            ink = colour("text")
            ink.setAlphaF(min(0.25 + abs(ray.size), 1) * (0.5 if prediction.echoes else 1))
            painter.setPen(ink)
            painter.drawLine(start, stop)
    for echo in sorted(prediction.echoes, key=lambda echo: echo.kind == "first"):
        painter.setPen(QPen(echo_ink(echo), 1))
        corners = [QPointF(x(s), axis.y(km)) for s, km in zip(echo.times_s, echo.km, strict=True)]
        for down in (0, 1):  # two hairlines are drawn faster than one wide line
            painter.drawPolyline([corner + QPointF(0, down) for corner in corners])
    if prediction.place_km is not None and prediction.echoes:
        y, ink = axis.y(prediction.place_km), colour("bad")
        painter.setPen(QPen(ink, 1, Qt.PenStyle.DashLine))
        painter.drawLine(QLineF(box.left(), y, box.right(), y))
        painter.setBrush(ink)
        painter.drawEllipse(QPointF(x(prediction.echoes[0].times_s[0]), y), 5, 5)
        text = f"fault at {prediction.place_km / prediction.km_per_unit:.2f} {prediction.unit}"
        beside = 10 if y < box.center().y() else -10
        draw_text(painter, box.right() - 2, y + beside, text, ink, align=1, backed=True)
    painter.restore()


def _draw_axis(
    painter: QPainter, box: QRectF, axis: DistanceAxis, shown: Prediction, ticks: Sequence[float]
) -> None:
    grid = colour("muted")
    grid.setAlpha(40)
    line = painter.fontMetrics().height()
    for tick in ticks:
        y = axis.y(tick * shown.km_per_unit)
        if axis.top + line < y < axis.top + axis.height - line:
            painter.setPen(grid)
            painter.drawLine(QLineF(box.left(), y, box.right(), y))
            draw_text(painter, box.left() - 1, y, f"{tick:g}", colour("muted"), align=1)
    for end, km in (("S", 0), ("R", axis.length_km)):
        y, text = axis.y(km), f"{end}  {km / shown.km_per_unit:.4g} {shown.unit}"
        painter.setPen(colour("muted"))
        painter.drawLine(QLineF(box.left(), y, box.right(), y))
        draw_text(painter, box.left() - 1, y, text, align=1)
