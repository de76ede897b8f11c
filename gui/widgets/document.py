"""The file behind a form: its name, saving it, and never dropping an edit unasked."""

import copy
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from PySide6.QtCore import QObject, Qt, Signal
from PySide6.QtWidgets import QMessageBox

from ..background.worker import Worker
from .basic import choose_file
from .form import Form

Then = Callable[[], object]


def has_comments(path: Path) -> bool:
    """Saving from a form would drop them."""
    return b"#" in path.read_bytes()


class Document(QObject):
    """`writer` is given the file's name, and returns the work of writing it."""

    saved = Signal()
    said = Signal(str)
    failed = Signal(str)

    def __init__(
        self, kind: str, form: Form, helper: Worker, writer: Callable[[Path], Then]
    ) -> None:
        super().__init__(form)
        self._kind, self._form, self._helper, self._writer = kind, form, helper, writer
        self.path: Path | None = None
        self.origin = ""
        """What it is called while it has no file."""
        self._commented = False
        self._kept: tuple[BaseModel | None, dict[str, Any]] | None = None
        self._box: QMessageBox | None = None

    @property
    def modified(self) -> bool:
        """Whether it differs from what was last opened or saved."""
        if self._kept is None:
            return False
        value, data = self._kept
        return self._form.value != value or (value is None and self._form.data != data)

    @property
    def in_view(self) -> bool:
        """Whether its form is on the screen."""
        return self._form.isVisible()

    @property
    def title(self) -> str:
        """Such as "line12.toml (edited)"."""
        return (self.path.name if self.path else self.origin) + " (edited)" * self.modified

    def show(
        self,
        content: BaseModel | Mapping[str, Any],
        path: Path | None,
        origin: str = "",
        commented: bool = False,
    ) -> None:
        """Replace the form's content, whether it was saved or not."""
        self.path, self.origin, self._commented, self._kept = path, origin, commented, None
        self._form.load(content)
        self._kept = self._form.value, copy.deepcopy(self._form.data)

    def keeping_edits(self, then: Then) -> None:
        """Offer to save any edits first. The box is not modal, so Stop still works."""
        if not self.modified:
            then()
            return
        if self._box:
            self._box.close()
            self._box.deleteLater()
        choice = QMessageBox.StandardButton
        self._box = box = QMessageBox(self._form.window())
        box.setWindowTitle(f"Unsaved {self._kind}")
        box.setTextFormat(Qt.TextFormat.PlainText)
        box.setText(f"Save the changes to {self.path.name if self.path else f'the {self._kind}'}?")
        box.setStandardButtons(choice.Save | choice.Discard | choice.Cancel)
        box.button(choice.Save).clicked.connect(lambda: self.save(then))
        box.button(choice.Discard).clicked.connect(lambda: then())
        box.setModal(False)
        box.show()

    def save(self, then: Then = lambda: None) -> None:
        """To its own file, unless it has none or that would silently drop its comments."""
        if self.path is None or self._commented:
            self.ask_save_as(then)
        else:
            self.save_as(self.path, then)

    def ask_save_as(self, then: Then = lambda: None) -> None:
        """Ask for a file name, and save there."""
        if self._is_correct():
            name = str(self.path or f"{self._kind}.toml")
            title = f"Save the {self._kind}" + " (comments are not kept)" * self._commented
            filters = "hiltest files (*.toml)"
            choose_file(self._form, title, filters, lambda p: self.save_as(p, then), save_as=name)

    def save_as(self, path: Path, then: Then = lambda: None) -> None:
        """Write the file that the command line reads."""
        kept = self._form.value, copy.deepcopy(self._form.data)

        def saved(_: object) -> None:
            self._kept, self.path, self._commented = kept, path, False
            self.said.emit(f"Saved {path}")
            self.saved.emit()
            then()

        if self._is_correct():
            self._helper.submit(self._writer(path), saved)

    def _is_correct(self) -> bool:
        if self._form.value is None:
            self.failed.emit(f"Not saved. Correct the {self._kind} first. {self._form.problem}")
        return self._form.value is not None
