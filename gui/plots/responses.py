"""The calibrated response of each path to a relay input, over the bench file's nominal one."""

import numpy as np
from PySide6.QtWidgets import QWidget

from hiltest.bench.calibration.file import Calibration
from hiltest.bench.calibration.response import Response, nominal_fast, nominal_slow
from hiltest.bench.setup import Setup

from ..widgets.basic import Choice, Table, column, label, panel, row
from .scatter_chart import Chart, Points

_FREQUENCY_HZ = np.geomspace(10, 2e6, 300)
_FLOOR_DB = -40


class Responses(QWidget):
    """The slow and the fast path of one input at a time. The table lists them all."""

    def __init__(self) -> None:
        super().__init__()
        self._setup: Setup | None = None
        self._calibration: Calibration | None = None
        self.input = Choice("Input")
        self.input.activated.connect(lambda: self._draw())
        self.remark = label(role="muted", wrap=True)
        self.chart = Chart("Gain over the stated one (dB)", lines=True)
        self.chart.canvas.getAxis("bottom").setLogMode(True)
        self.chart.canvas.setYRange(_FLOOR_DB, 6, padding=0)
        self.paths = Table("Paths", ("Input", "Path", "Delay (µs)", "Gain", "Stated", "Misfit (%)"))
        self.paths.currentItemChanged.connect(lambda row: self._choose(row.text(0) if row else ""))
        layout = column(row(self.input, self.remark, grow=self.remark), self.chart, self.paths)
        layout.setStretch(1, 2)
        layout.setStretch(2, 1)
        panel(layout, 6, self)

    def show_calibration(self, setup: Setup | None, calibration: Calibration | None) -> None:
        """Without a calibration, only the nominal responses are drawn."""
        self._setup, self._calibration, chosen = setup, calibration, self.input.currentText()
        labels = [wire.label for wire in setup.wires() if wire.driven] if setup else []
        self.input.clear()
        self.input.addItems(labels)
        self.paths.fill(
            (name, kind, f"{x.delay_us:.3f}", f"{x.gain:.4g}", f"{stated.gain:g}", _misfit(x))
            for name in labels
            for kind, stated, x in self._paths(name)
            if x
        )
        self._choose(chosen)

    def _choose(self, name: str) -> None:
        self.input.setCurrentText(name)
        self._draw()

    def _paths(self, name: str) -> list[tuple[str, Response, Response | None]]:
        measured = self._calibration.input.get(name) if self._calibration else None
        found = []
        for wire in self._setup.wires() if self._setup else ():
            if wire.label == name and wire.slow:
                found.append(("slow", nominal_slow(wire), measured.slow if measured else None))
            if wire.label == name and wire.fast:
                found.append(("fast", nominal_fast(wire), measured.fast if measured else None))
        return found

    def _draw(self) -> None:
        name = self.input.currentText()
        paths = self._paths(name)
        series = {kind: _curve(x, stated) for kind, stated, x in paths if x}
        remark = "Measured at the relay's terminals." if series else "This input is not calibrated."
        self.remark.setText(remark if paths else "This bench has no paths to calibrate.")
        series |= {f"{kind}, stated": _curve(stated, stated) for kind, stated, _ in paths}
        self.chart.show_points(name, "Frequency (Hz)", series)


def _curve(response: Response, stated: Response) -> Points:
    gain_db = 20 * np.log10(np.abs(response.at(_FREQUENCY_HZ)) / stated.gain + 1e-9)
    return Points.of(zip(np.log10(_FREQUENCY_HZ), gain_db, np.zeros(len(gain_db)), strict=True))


def _misfit(response: Response) -> str | None:
    return None if response.misfit_pct is None else f"{response.misfit_pct:.2f}"
