"""The Waveforms page: the plot, what was measured, the cursors' readings and the exports."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from PySide6.QtCore import QBuffer
from PySide6.QtGui import QColor, QPainter, QPixmap
from PySide6.QtWidgets import QMenu, QPushButton, QScrollArea, QWidget

from hiltest.bench.result import Shot
from hiltest.errors import HiltestError
from hiltest.files import write_atomically
from hiltest.results import Results
from hiltest.views import loop_iterations

from ..background.plot_content import (
    export_comtrade,
    in_users_unit,
    relay_notes,
    shot_facts,
    shot_sheet,
    verdict,
)
from ..background.worker import Worker
from ..current_line import CurrentLine
from ..plots.event_views import EventViews
from ..plots.lanes import Sheet
from ..widgets.basic import (
    STRETCH,
    Choice,
    Elided,
    Table,
    choose_file,
    column,
    draw_text,
    label,
    panel,
    row,
    splitter,
)
from ..widgets.theme import PHASES, colour
from ..widgets.words import in_words
from .loop_table import LoopTable

CLOSED_LOOP = "Closed loop"
_VIEWS = {
    "Captured over planned (pale)": ("planned", "captured"),
    "Planned": ("planned",),
    "Captured": ("captured",),
    "Fast part over slow part (pale)": ("slow", "fast"),
    "Slow part": ("slow",),
    "Fast part": ("fast",),
}


def stored_iterations(shot: Shot, folders: Sequence[Path]) -> list[Shot]:
    """A closed loop's shots, from whichever folder holds this one; or else this one alone."""
    for folder in folders if shot.closed_loop and shot.closed_loop.earlier_shots else ():
        with suppress(HiltestError), Results(folder, read_only=True) as results:
            if results.shot(shot.id or 0).time == shot.time:
                return loop_iterations(shot, results)
    return [shot]


class WaveformsPage(QWidget):
    """One shot, fresh or from the results."""

    def __init__(self, helper: Worker, say: Callable[[str], object], line: CurrentLine) -> None:
        super().__init__()
        self._helper, self._say, self._line = helper, say, line
        self.shot: Shot | None = None
        self.view = EventViews("waveforms")
        self.view.follow_line(line)
        line.unit_changed.connect(self._show_facts)
        self.loop = LoopTable()
        self.loop.picked.connect(self._pick_iteration)
        self.view.add_view(CLOSED_LOOP, self.loop)
        self.view.first_zoom = self.view.zoom_trip
        self.plot = self.view.plot
        self.plot.empty_text = "No shot yet. Press Fire, or pick one under Results."
        self.title = Elided()
        self.title.setProperty("role", "heading")
        self.layers = Choice("What to show")
        self.layers.setSizeAdjustPolicy(Choice.SizeAdjustPolicy.AdjustToContents)
        self.layers.activated.connect(lambda: self._choose_layers())
        self._wanted_layers = ""
        self.export = QPushButton("Export")
        menu = QMenu(self.export)
        menu.addAction("Picture…", self._ask_picture)
        menu.addAction("COMTRADE…", self._ask_comtrade)
        self.export.setMenu(menu)

        self.verdict = label(wrap=True)
        self.verdict.setStyleSheet("font-size: 11pt; font-weight: bold")
        self.caution = label(role="problem", wrap=True)
        self.notes = label(role="muted", wrap=True)
        self._remarks = QScrollArea(widgetResizable=True)
        self._remarks.setMaximumHeight(150)
        self._remarks.hide()
        self._remarks.setWidget(panel(column(self.caution, self.notes, STRETCH), 4))
        self.facts = Table("Measurements", ("", "S", "R"))
        origins = label("Arrival from inception; contacts from arrival", "muted", wrap=True)
        parts = (self.verdict, self._remarks, self.facts, origins, self.view.cursor_panel)
        side = panel(column(*parts))
        self.view.filled.connect(side.setHidden)
        panes = splitter("waveforms", (self.view, 1020), (side, 310))
        panel(
            column(row(self.title, self.layers, self.export, grow=self.title), panes, grow=panes),
            8,
            self,
        )
        for widget in (self.export, self.layers):
            widget.setEnabled(False)

    def show_shot(self, shot: Shot, sheet: Sheet, iterations: Sequence[Shot] = ()) -> None:
        """Show a shot, whose sheet was built off the window's thread, and list its closed loop."""
        new_loop = shot.closed_loop and not (self.shot and self.shot.closed_loop)
        self.loop.show_loop(iterations or [shot])
        self.view.offer_view(CLOSED_LOOP, shot.closed_loop is not None)
        self._show(shot, sheet)
        if new_loop:
            self.view.tabs.setCurrentIndex(self.view.index_of(CLOSED_LOOP))

    def _pick_iteration(self, shot: Shot) -> None:
        def show(sheet: Sheet) -> None:
            if any(shot is listed for listed in self.loop.shots):
                self._show(shot, sheet)

        self._helper.submit(lambda: shot_sheet(shot), show, topic="iteration")

    def _show_facts(self) -> None:
        if shot := self.shot:
            caution, settings = relay_notes(shot)
            notes = in_users_unit(in_words("\n".join([*settings, *shot.warnings])), self._line)
            for widget, text in ((self.caution, caution), (self.notes, notes)):
                widget.setText(text)
                widget.setVisible(bool(text))
            self._remarks.setVisible(bool(caution or notes))
            self.facts.setColumnCount(len(shot.relays) + 1)
            self.facts.setHeaderLabels(["", *shot.relays])
            self.facts.fill(shot_facts(shot, self._line))

    def _show(self, shot: Shot, sheet: Sheet) -> None:
        self.shot = shot
        self.title.setText(sheet.title)
        self.verdict.setText(verdict(shot))
        self._show_facts()
        self.layers.clear()
        self.layers.addItems([name for name, parts in _VIEWS.items() if sheet.layers >= set(parts)])
        self.layers.setCurrentText(self._wanted_layers)
        self.view.signal_layers = _VIEWS.get(self.layers.currentText(), ())
        self.view.show_sheet(sheet)
        for widget in (self.export, self.layers):
            widget.setEnabled(True)

    def save_picture(self, path: Path) -> None:
        """The plot as it is on the screen, under the shot's title and a key."""
        self.plot.canvas.clearFocus()
        plot, line = self.plot.grab(), self.fontMetrics().height() + 4
        head, scale = 2 * line + 6, plot.devicePixelRatio()
        picture = QPixmap(plot.width(), plot.height() + round(head * scale))
        picture.setDevicePixelRatio(scale)
        picture.fill(colour("base"))
        filtered = self.plot.layers != self.view.signal_layers
        key = [self.view.current if filtered else self.layers.currentText(), self.view.side.text()]
        key += self.view.difference.text().splitlines()[: self.view.cursors.isChecked()]
        with QPainter(picture) as painter:
            draw_text(painter, 2, 0.7 * line, self.plot.sheet.title, align=0)
            draw_text(painter, 2, 1.7 * line, " · ".join(key), colour("muted"), align=0)
            for index, phase in enumerate(reversed(PHASES)):
                x = self.plot.width() - 8 - 2.5 * line * index
                draw_text(painter, x, 1.7 * line, f"━ {phase}", QColor(PHASES[phase]), align=1)
            painter.drawPixmap(0, head, plot)
        buffer = QBuffer()
        picture.save(buffer, "PNG")
        content = bytes(buffer.data().data())
        self._helper.submit(
            lambda: write_atomically(path, content), lambda _: self._say(f"Wrote {path}")
        )

    def save_comtrade(self, folder: Path) -> None:
        """A record per end of the layer in front."""
        shot, layer = self.shot, ("planned", *self.view.signal_layers)[-1]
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
        self.view.signal_layers = _VIEWS[self._wanted_layers]
