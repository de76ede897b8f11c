"""A form for any of the core's file models. It edits the file's data and lets the model judge."""

import tomllib
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import Any

import tomli_w
from pydantic import BaseModel, ValidationError
from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtWidgets import (
    QComboBox,
    QGridLayout,
    QLineEdit,
    QMenu,
    QPushButton,
    QScrollArea,
    QToolButton,
    QWidget,
)

from .basic import STRETCH, Choice, column, label, panel, plain_tip, row, set_state
from .form_schema import Entry, Key, Table, caption_and_unit, tables

# A table with more keys than this hides the ones that are not in use.
_SHORT = 9


class Field:
    """One key: its caption, editor, unit and, below them, what is wrong with it."""

    def __init__(self, entry: Entry, grid: QGridLayout) -> None:
        self.entry = entry
        caption, unit = caption_and_unit(entry.name)
        self.editor: QComboBox | QLineEdit
        if entry.choices:
            self.editor = Choice()
            for choice in (None,) * (entry.default is None and not entry.required) + entry.choices:
                self.editor.addItem(_shown(choice), choice)
        else:
            self.editor = QLineEdit()
            self.editor.setPlaceholderText(_shown(entry.default))
        self.editor.setAccessibleName(f"{caption} {unit}".strip())
        self.editor.setToolTip(plain_tip(f"{entry.name}\n{entry.description}".strip()))
        self.editor.setMinimumWidth(70)
        self.problem = label(role="problem", wrap=True)
        self.widgets = (label(caption), self.editor, label(unit, "muted"))
        line = grid.rowCount()
        for index, widget in enumerate(self.widgets):
            grid.addWidget(widget, line, index)
        grid.addWidget(self.problem, line + 1, 0, 1, 3)
        self.problem.hide()

    def show_value(self, value: Any) -> None:
        """Put a value in the editor, without that counting as an edit."""
        if isinstance(self.editor, QComboBox):
            value = self.entry.default if value is None else value
            self.editor.setCurrentIndex(self.editor.findText(_shown(value)))
        else:
            self.editor.setText(_shown(value))

    def value(self) -> Any:
        """What was entered. Text that is no number stays text, for the model to refuse."""
        if isinstance(self.editor, QComboBox):
            return self.editor.currentData()
        text = self.editor.text().strip()
        if text and self.entry.kind is not str:
            with suppress(ValueError):
                return tomllib.loads(f"value = {text}")["value"]
        return text or None


def _shown(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return " ".join(tomli_w.dumps({"value": value}).split()[2:])
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    return "" if value is None else str(value)


def _flat_button(text: str) -> QToolButton:
    button = QToolButton(autoRaise=True)
    button.setText(text)
    return button


class _Section(QWidget):
    def __init__(self, table: Table, is_open: bool) -> None:
        super().__init__()
        self.heading = _flat_button(table.title)
        self.heading.setCheckable(True)
        self.heading.setObjectName("section")
        self.heading.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.heading.setToolTip(plain_tip(table.model.__doc__ or ""))
        self.remove = _flat_button("Remove")
        self.more = _flat_button("More…")
        self.problem = label(role="problem", wrap=True)
        grid = QGridLayout()
        grid.setVerticalSpacing(3)
        grid.setColumnStretch(1, 1)
        for index, text in ((0, "Remaining voltage  "), (2, "nF/km")):
            grid.setColumnMinimumWidth(index, self.fontMetrics().horizontalAdvance(text))
        self.fields = {entry.name: Field(entry, grid) for entry in table.entries}
        grid.addWidget(self.more, grid.rowCount(), 1)
        self.body = panel(grid)
        grid.setContentsMargins(8, 0, 0, 6)
        layout = column(row(self.heading, STRETCH, self.remove), self.problem, self.body)
        layout.setSpacing(1)
        panel(layout, into=self)
        self.remove.setVisible(table.optional)
        self.problem.hide()
        self.more.clicked.connect(self.show_all)
        self.heading.toggled.connect(self._fold)
        self.heading.setChecked(is_open)
        self._fold(is_open)

    def show_values(self, values: dict[str, Any]) -> None:
        unused = [name for name, field in self.fields.items() if not field.entry.required]
        unused = [name for name in unused if name not in values] * (len(self.fields) > _SHORT)
        self.more.setVisible(bool(unused))
        for name, field in self.fields.items():
            field.show_value(values.get(name))
            for widget in field.widgets:
                widget.setVisible(name not in unused)

    def show_all(self) -> None:
        self.more.hide()
        for field in self.fields.values():
            for widget in field.widgets:
                widget.show()

    def _fold(self, is_open: bool) -> None:
        self.heading.setArrowType(Qt.ArrowType.DownArrow if is_open else Qt.ArrowType.RightArrow)
        self.body.setVisible(is_open)


class Form(QWidget):
    """Every table of a file. `value` is None while `problem` says what is wrong."""

    edited = Signal()

    def __init__(self, model: type[BaseModel], first: tuple[str, ...]) -> None:
        super().__init__()
        self._model, self._first = model, first
        self.data: dict[str, Any] = {}
        self.value: BaseModel | None = None
        self.problem = ""
        self.fields: dict[Key, Field] = {}
        self.sections: dict[Key, _Section] = {}
        self._scroll = QScrollArea(widgetResizable=True)
        self._scroll.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.add = QPushButton("Add")
        self.add.setToolTip("Another event, or more equipment.")
        self.add.setMenu(QMenu(self.add))
        panel(column(self._scroll), into=self)

    def load(self, value: BaseModel) -> None:
        """Show a file's content."""
        self.data = value.model_dump(mode="json", exclude_none=True, exclude_unset=True)
        self._build()
        self._scroll.verticalScrollBar().setValue(0)
        self._judge(None)

    def set_values(self, table: Key, values: dict[str, Any]) -> None:
        """Edit as if the user had typed these."""
        for name, value in values.items():
            self.fields[*table, name].show_value(value)
        self._table(table).update(values)
        self._judge(None)

    def add_table(self, table: Table) -> None:
        """Add an optional table, with its first choices made."""
        values = {e.name: e.choices[0] for e in table.entries if e.required and e.choices}
        *parent, last = table.key
        if isinstance(last, int):
            self._table(tuple(parent[:-1])).setdefault(str(parent[-1]), []).append(values)
        else:
            self._table(tuple(parent))[last] = values
        self._build(table.key)
        self._judge(None)
        section = self.sections[table.key]
        section.heading.setFocus()
        QTimer.singleShot(20, section, lambda: self._scroll.ensureWidgetVisible(section))

    def _remove(self, key: Key) -> None:
        parent: Any = self._table(key[:-1])
        del parent[key[-1]]
        self._build()
        self._judge(None)

    def _table(self, key: Key) -> dict[str, Any]:
        table: Any = self.data
        for part in key:
            table = table[part] if isinstance(part, int) else table.setdefault(part, {})
        return table  # type: ignore[no-any-return]

    def _build(self, new: Key | None = None) -> None:
        was_open = {key: section.heading.isChecked() for key, section in self.sections.items()}
        found = [*tables(self._model, self.data), Table((), self._model, True, False)]
        found.sort(key=lambda table: not (table.key and table.key[0] in self._first))
        self.sections, self.fields = {}, {}
        menu = self.add.menu()
        menu.clear()
        for table in found:
            if not table.present:
                menu.addAction(table.title, partial(self.add_table, table))
            elif table.entries or table.optional:
                is_open = table.key == new or was_open.get(table.key, len(self.sections) < 3)
                self._add_section(table, is_open)
        place = self._scroll.verticalScrollBar().value()
        if old := self._scroll.takeWidget():
            old.deleteLater()  # one of its buttons may be the caller
        layout = column(*self.sections.values(), STRETCH)
        layout.setSpacing(0)
        self._scroll.setWidget(panel(layout, 6))
        self._scroll.verticalScrollBar().setValue(place)
        # New widgets would otherwise come last when tabbing.
        chain: list[QWidget] = [self.add]
        for section in self.sections.values():
            editors = [field.editor for field in section.fields.values()]
            chain += [section.heading, section.remove, *editors, section.more]
        for before, after in pairwise(chain):
            QWidget.setTabOrder(before, after)

    def _add_section(self, table: Table, is_open: bool) -> None:
        section = self.sections[table.key] = _Section(table, is_open)
        section.show_values(self._table(table.key))
        section.remove.clicked.connect(lambda: self._remove(table.key))
        for name, field in section.fields.items():
            key = (*table.key, name)
            self.fields[key] = field
            editor = field.editor
            signal = editor.activated if isinstance(editor, QComboBox) else editor.textEdited
            signal.connect(lambda _, key=key: self._edit(key))

    def _edit(self, key: Key) -> None:
        table, value = self._table(key[:-1]), self.fields[key].value()
        if value is None:
            table.pop(str(key[-1]), None)
        else:
            table[str(key[-1])] = value
        self._judge(key)

    def _judge(self, edited: Key | None) -> None:
        problems: dict[Key, str] = {}
        try:
            self.value = self._model.model_validate(self.data)
        except ValidationError as error:
            self.value = None
            for found in error.errors():
                text = found["msg"].removeprefix("Value error, ").removeprefix("Input ")
                text = text.partition(", unable to parse")[0].replace("Field required", "is needed")
                problems.setdefault(self._place(found["loc"], edited), text)
        for key, field in self.fields.items():
            set_state(field.editor, key in problems, "invalid")
        owners: dict[Key, Field | _Section] = {**self.fields, **self.sections}
        for key, owner in owners.items():
            owner.problem.setText(problems.get(key, ""))
            owner.problem.setVisible(key in problems)
        for key in problems:
            self.sections[key if key in self.sections else key[:-1]].heading.setChecked(True)
        self.problem = next((f"{self._name(key)}: {text}" for key, text in problems.items()), "")
        self.edited.emit()

    def _name(self, key: Key) -> str:
        if key in self.sections:
            return self.sections[key].heading.text()
        return f"{self._name(key[:-1])} / {caption_and_unit(str(key[-1]))[0]}"

    def _place(self, key: Key, edited: Key | None) -> Key:
        """A problem with a whole table is shown at the key whose edit caused it."""
        while key not in self.fields and key not in self.sections:
            key = key[:-1]
        if key and key in self.sections:
            self.sections[key].show_all()
        return edited if edited and edited[: len(key)] == key else key
