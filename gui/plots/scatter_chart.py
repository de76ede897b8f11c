"""The small charts of campaigns and results. A click on a point opens its shot."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from hiltest.signals import Array

from ..widgets.basic import Elided, column, label, panel, row
from ..widgets.theme import SERIES, colour

_SYMBOLS = (("o", "○"), ("t1", "△"), ("s", "□"), ("d", "◇"))
_CELLS = 100
_REACH_PIXELS = 10


@dataclass(frozen=True, eq=False)
class Points:
    """Rows of x, y and shot number, and those of them that need drawing."""

    every: Array
    drawn: Array

    @classmethod
    def of(cls, rows: Iterable[tuple[float, float, float]]) -> "Points":
        """Of many points that would cover each other, one is drawn."""
        every = np.array(list(rows), dtype=float).reshape(-1, 3)
        if len(every) <= 1000:
            return cls(every, every)
        places = every[:, :2] - every[:, :2].min(axis=0)
        cells = np.round(places / (places.max(axis=0) + 1e-12) * _CELLS) @ (1, _CELLS + 1)
        return cls(every, every[np.unique(cells, return_index=True)[1]])


def time_points(
    points: Sequence[tuple[int | None, str, float | None, float]],
) -> tuple[str, dict[str, Points]]:
    """A tally's operating times in ms, per relay, and the label of their x axis."""
    located = all(location is not None for _, _, location, _ in points)
    by_end = {
        f"relay {name}": Points.of(
            ((location or 0) * 100 if located else shot or 0, operate_us / 1e3, shot or 0)
            for shot, end, location, operate_us in points
            if end == name
        )
        for name in sorted({end for _, end, _, _ in points}, reverse=True)
    }
    return "Fault location from the relay (% of the line)" if located else "Shot", by_end


class _Axis(pg.AxisItem):  # type: ignore[misc]
    counts_shots = False

    def tickSpacing(self, low: float, high: float, size: float) -> list[tuple[float, float]]:
        levels = super().tickSpacing(low, high, size)
        if not self.counts_shots:
            return levels  # type: ignore[no-any-return]
        return [level for level in levels if level[0] >= 1 and level[0] % 1 == 0] or [(1, 0)]


class Chart(QWidget):
    """Up to four series of points, or with `lines` of lines."""

    picked = Signal(int)

    def __init__(self, y_label: str, *, lines: bool = False) -> None:
        super().__init__()
        self._lines = lines
        self._x_label, self._y_label = "", y_label
        self.series: Mapping[str, Points] = {}
        self.title = Elided()
        self.title.setProperty("role", "heading")
        self.canvas = pg.PlotWidget(axisItems={"bottom": _Axis("bottom")}, enableMenu=False)
        self.canvas.setAccessibleName(y_label)
        self.canvas.setMouseEnabled(x=not lines, y=not lines)
        self.canvas.getPlotItem().layout.setContentsMargins(4, 10, 14, 4)
        self.canvas.getAxis("left").setWidth(58)
        self.canvas.scene().sigMouseClicked.connect(self._click)
        self._keys = [label() for _ in _SYMBOLS]
        self._items: list[Any] = []
        for ink, (symbol, _), key in zip(SERIES, _SYMBOLS, self._keys, strict=True):
            key.setStyleSheet(f"color: {ink}; font-weight: bold")
            if lines:
                item = pg.PlotCurveItem(pen=pg.mkPen(ink, width=2 * self.devicePixelRatio()))
            else:
                item = pg.ScatterPlotItem(
                    pen=pg.mkPen(ink, width=2 * self.devicePixelRatio()),
                    brush=None,
                    symbol=symbol,
                    size=11,
                )
            item.setZValue(-len(self._items) if lines else 0)  # the first line is on top
            self.canvas.addItem(item)
            self._items.append(item)
        self.setMinimumSize(260, 170)
        heading = row(self.title, *self._keys, grow=self.title)
        panel(column(heading, self.canvas, grow=self.canvas), into=self)
        self.restyle()

    def show_points(self, title: str, x_label: str, series: Mapping[str, Points]) -> None:
        """Replace what is shown."""
        if title != self.title.text():
            self.canvas.enableAutoRange(x=True, y=not self._lines)
        self.title.setText(title)
        self.series = series
        self.canvas.getPlotItem().setVisible(any(len(p.every) for p in series.values()))
        named = list(series.items())
        for index, (item, key) in enumerate(zip(self._items, self._keys, strict=True)):
            name, points = named[index] if index < len(named) else ("", Points.of([]))
            item.setData(x=points.drawn[:, 0], y=points.drawn[:, 1])
            key.setText(name and f"{'━' if self._lines else _SYMBOLS[index][1]} {name}")
            key.setVisible(bool(name))
        if x_label != self._x_label:
            self._x_label = x_label
            self.restyle()

    def restyle(self) -> None:
        """Follow the theme."""
        self.canvas.setBackground(colour("base"))
        for side, text in (("left", self._y_label), ("bottom", self._x_label)):
            axis = self.canvas.getAxis(side)
            axis.enableAutoSIPrefix(False)
            axis.setPen(colour("muted"))
            axis.setTextPen(colour("text"))
            axis.setStyle(maxTickLevel=1)
            axis.setGrid(35)
            axis.counts_shots = text.startswith("Shot")
            axis.setLabel(text, color=colour("text").name())
            axis.resizeEvent()  # centres the new label

    def _click(self, event: Any) -> None:
        every = np.concatenate([np.empty((0, 3)), *(p.every for p in self.series.values())])
        if self._lines or not len(every):
            return
        view = self.canvas.getViewBox()
        place = view.mapSceneToView(event.scenePos())
        pixels = np.hypot(*((every[:, :2] - (place.x(), place.y())) / view.viewPixelSize()).T)
        if pixels.min() <= _REACH_PIXELS:
            self.picked.emit(int(every[pixels.argmin(), 2]))
