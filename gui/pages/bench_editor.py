"""The bench editor: a form for the bench file, which starts from an example."""

import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QWidget

from hiltest.bench.setup import POLE_TRIPS, Setup, load_setup
from hiltest.errors import InputError
from hiltest.files import FileModel, save_toml
from hiltest.plugins import installed, load_plugin

from ..background.bench_thread import Rig
from ..background.worker import Worker
from ..current_line import CurrentLine
from ..widgets.basic import Choice, Elided, button, choose_file, column, label, panel, row
from ..widgets.document import Document, has_comments
from ..widgets.form import Form, Layout
from ..widgets.form_schema import Key
from ..widgets.words import caption

_EXAMPLES = Path(str(files("hiltest_sequences.examples"))) / "benches"
_CONTACTS = ("TRIP", *POLE_TRIPS, "TW87", "TW32F", "TD32F", "TD21", "Z1", "Z2", "OC", "KEY", "RX")


def _offers(key: Key, values: Mapping[str, Any]) -> Iterable[str]:
    if key[0] == "instrument":
        return _driver_options(str(values.get("driver")))
    return _CONTACTS if key[-1] == "contact" else ("52A",)


def _driver_options(driver: str) -> list[str]:
    """The keys of the option tables in the driver's module. The driver itself checks them."""
    with suppress(InputError, ImportError):
        found = vars(sys.modules[load_plugin("drivers", driver).__module__]).values()
        tables = [each for each in found if isinstance(each, type) and issubclass(each, FileModel)]
        options = [table for table in tables if table.__name__.endswith("Options")]
        return sorted({key for table in options for key in table.model_fields})
    return []


class BenchEditor(QWidget):
    """It edits a file, and touches no instrument until Connect."""

    def __init__(self, rig: Rig, helper: Worker, line: CurrentLine) -> None:
        super().__init__()
        self._rig, self._helper = rig, helper
        self._followed: str | None = None
        self._outdated = False
        self.last_correct: Setup | None = None
        choices = {"driver": tuple(sorted(installed("drivers")))}
        self.form = Form(Layout(Setup, opened=("limits",), choices=choices, offers=_offers), line)
        self.form.add.setToolTip("Another instrument, path, relay or input.")
        self.file = Document("bench", self.form, helper, self._writer)
        self.examples = Choice("Start from an example")
        self.examples.setPlaceholderText("Start from an example")
        for path in sorted(_EXAMPLES.glob("*.toml")):
            self.examples.addItem(caption(path.stem), path)
        self.examples.setCurrentIndex(-1)
        self.examples.activated.connect(self._open_example)
        self.name, self.problem = Elided(), label(role="problem", wrap=True)
        self.save = button("Save", self.file.save)
        self.use = button("Save and connect", self._connect, "Open this bench. Energises nothing.")
        top = row(self.examples, button("Open…", self._browse), self.form.add, self.save, self.use)
        panel(column(top, self.name, self.problem, self.form, grow=self.form), 6, self)
        self.file.saved.connect(lambda: self._note_outdated(str(self.file.path) == rig.source))
        rig.opened.connect(lambda: self._note_outdated(False))
        for signal in (self.form.edited, rig.changed):
            signal.connect(self._refresh)
        self._refresh()

    @property
    def setup(self) -> Setup | None:
        """None while the form has an error."""
        return self.form.value if isinstance(self.form.value, Setup) else None

    def open(self, path: Path) -> None:
        """Edit a bench file. An example is only ever saved under another name."""

        def show(found: tuple[Setup, bool]) -> None:
            own = None if path.parent == _EXAMPLES else path
            origin = f"From the example “{caption(path.stem)}”"
            self.file.keeping_edits(lambda: self.file.show(found[0], own, origin, found[1]))

        self._helper.submit(
            lambda: (load_setup(path), has_comments(path)), show, topic="bench file"
        )

    def showEvent(self, event: QShowEvent) -> None:
        """Turn to the open bench's file, unless there are edits to keep."""
        rig, is_new = self._rig, self._followed != self._rig.source
        self._followed = rig.source
        if is_new and not self.file.modified:
            if rig.source and not rig.built_in:
                self.open(Path(rig.source))
            elif not self.form.data:
                self.open(_EXAMPLES / "lab.toml")

    def _open_example(self) -> None:
        self.open(self.examples.currentData())
        self.examples.setCurrentIndex(-1)

    def _browse(self) -> None:
        choose_file(self, "Edit a bench file", "Benches (*.toml)", self.open)

    def _writer(self, path: Path) -> Callable[[], None]:
        assert self.setup is not None
        return partial(save_toml, path, self.setup)

    def _connect(self) -> None:
        def connect() -> None:
            self._rig.open(str(self.file.path))

        if self.file.path and not self.file.modified:
            connect()
        else:
            self.file.save(connect)

    def _note_outdated(self, outdated: bool) -> None:
        self._outdated = outdated
        self._refresh()

    def _refresh(self) -> None:
        self.last_correct = self.setup or self.last_correct
        self.name.setText(self.file.title)
        stale = "The open bench keeps its old wiring and limits until you connect again."
        self.problem.setText(self.form.problem or stale * self._outdated)
        self.problem.setVisible(bool(self.problem.text()))
        self.use.setEnabled(self.setup is not None and not self._rig.job and not self._rig.unsafe)
