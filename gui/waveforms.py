"""The Waveforms page: the plot, what was measured, the cursors' readings and the exports."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import QBuffer, Qt
from PySide6.QtGui import QPainter, QPixmap
from PySide6.QtWidgets import QComboBox, QMenu, QPushButton, QWidget

from hiltest.bench.result import Shot
from hiltest.files import write_atomically

from .scope import Scope
from .sheet import Sheet
from .sheets import export_comtrade, shot_facts, verdict
from .theme import colour
from .widgets import (
    Elided,
    Table,
    choose_file,
    column,
    label,
    panel,
    row,
    splitter,
)
from .worker import Worker

_VIEWS = {
    "Captured over planned (pale)": ("planned", "captured"),
    "Planned": ("planned",),
    "Captured": ("captured",),
    "Fast part over slow part (pale)": ("slow", "fast"),
    "Slow part": ("slow",),
    "Fast part": ("fast",),
}


class WaveformsPage(QWidget):
    """One shot, fresh or from the results."""

    def __init__(self, helper: Worker, say: Callable[[str], object]) -> None:
        super().__init__()
        self._helper, self._say = helper, say
        self.shot: Shot | None = None
        self.view = Scope()
        self.view.first_zoom = self.view.zoom_trip
        self.plot = self.view.plot
        self.plot.empty_text = "No shot yet. Press Fire, or pick one under Results."
        self.title = Elided()
        self.title.setProperty("role", "heading")
        self.layers = QComboBox()
        self.layers.setAccessibleName("What to show")
        self.layers.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.layers.activated.connect(lambda: self._choose_layers())
        self._wanted_layers = ""
        self.export = QPushButton("Export")
        menu = QMenu(self.export)
        menu.addAction("Picture…", self._ask_picture)
        menu.addAction("COMTRADE…", self._ask_comtrade)
        self.export.setMenu(menu)

        self.verdict = label(wrap=True)
        self.verdict.setStyleSheet("font-size: 11pt; font-weight: bold")
        self.notes = label(role="muted", wrap=True)
        self.facts = Table("Measurements", ("", "S", "R"))
        side = panel(column(self.verdict, self.notes, self.facts, self.view.cursor_panel))
        panes = splitter("waveforms", (self.view, 1020), (side, 310))
        panel(
            column(row(self.title, self.layers, self.export, grow=self.title), panes, grow=panes),
            8,
            self,
        )
        for widget in (self.export, self.layers):
            widget.setEnabled(False)

    def show_shot(self, shot: Shot, sheet: Sheet) -> None:
        """Show a shot, whose sheet was built off the window's thread."""
        self.shot = shot
        self.title.setText(sheet.title)
        self.verdict.setText(verdict(shot))
        self.notes.setText("\n".join(shot.warnings))
        self.notes.setVisible(bool(shot.warnings))
        self.facts.setColumnCount(len(shot.relays) + 1)
        self.facts.setHeaderLabels(["", *shot.relays])
        self.facts.fill(shot_facts(shot))
        self.layers.clear()
        self.layers.addItems([name for name, parts in _VIEWS.items() if sheet.layers >= set(parts)])
        self.layers.setCurrentText(self._wanted_layers)
        self.plot.layers = _VIEWS.get(self.layers.currentText(), ())
        self.view.show_sheet(sheet)
        for widget in (self.export, self.layers):
            widget.setEnabled(True)

    def save_picture(self, path: Path) -> None:
        """The plot as it is on the screen, under the shot's title."""
        plot, head = self.plot.grab(), self.fontMetrics().height() + 12
        scale = plot.devicePixelRatio()
        picture = QPixmap(plot.width(), plot.height() + round(head * scale))
        picture.setDevicePixelRatio(scale)
        picture.fill(colour("base"))
        with QPainter(picture) as painter:
            painter.setPen(colour("text"))
            box = self.plot.rect().adjusted(6, 0, 0, head - self.plot.height())
            title = f"{self.plot.sheet.title} · {self.layers.currentText()}"
            painter.drawText(box, Qt.AlignmentFlag.AlignVCenter, title)
            painter.drawPixmap(0, head, plot)
        buffer = QBuffer()
        picture.save(buffer, "PNG")
        content = bytes(buffer.data().data())
        self._helper.submit(
            lambda: write_atomically(path, content), lambda _: self._say(f"Wrote {path}")
        )

    def save_comtrade(self, folder: Path) -> None:
        """A record per end of the layer in front."""
        shot, layer = self.shot, self.plot.layers[-1] if self.plot.layers else "planned"
        if shot is not None:
            self._helper.submit(
                lambda: export_comtrade(shot, layer, folder),
                lambda paths: self._say(f"Wrote {', '.join(p.name for p in paths)} in {folder}"),
            )

    def _ask_picture(self) -> None:
        name = f"shot-{self.shot.id if self.shot else 0}.png"
        choose_file(self, "Export picture", "PNG (*.png)", self.save_picture, save_as=name)

    def _ask_comtrade(self) -> None:
        choose_file(self, "Export COMTRADE into a folder", "", self.save_comtrade)

    def _choose_layers(self) -> None:
        self._wanted_layers = self.layers.currentText()
        self.plot.layers = _VIEWS[self._wanted_layers]
        self.plot.rebuild()
        self.view.read_cursors()
