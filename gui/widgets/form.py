"""A form for any of the core's file models. It edits the file's data and lets the model judge."""

import copy
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Any

from pydantic import BaseModel, ValidationError
from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtWidgets import QComboBox, QMenu, QPushButton, QScrollArea, QWidget

from ..current_line import CurrentLine
from .basic import STRETCH, ask_text, column, panel
from .form_fields import NEEDED, Field, Section
from .form_schema import BLANK_TABLES, UNNAMED, Key, Table, Way, tables
from .words import caption_and_unit, in_words


@dataclass(frozen=True)
class Layout:
    """What a kind of file's form does beyond following its model."""

    model: type[BaseModel]
    first: tuple[str, ...] = ()
    """The tables that lead."""
    opened: tuple[str, ...] = ()
    """Those that start unfolded, beside the top of the file."""
    hidden: tuple[Key, ...] = ()
    choices: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    offers: Callable[[Key, Mapping[str, Any]], Iterable[str]] = lambda key, values: ()
    """The usual names in a table whose keys the user names."""


class Form(QWidget):
    """Every table of a file. `value` is None while `problem` says what is wrong."""

    edited = Signal()

    def __init__(self, layout: Layout, line: CurrentLine) -> None:
        super().__init__()
        self._layout, self._line = layout, line
        self.data: dict[str, Any] = {}
        self.value: BaseModel | None = None
        self.problem = ""
        self.fields: dict[Key, Field] = {}
        """Those of the sections that have been opened; see `reveal`."""
        self.sections: dict[Key, Section] = {}
        self._ways: dict[Key, Way] = {}
        self._set_aside: dict[Key, dict[str, Any]] = {}
        self._new_names: dict[Key, list[str]] = {}
        self._problems: dict[Key, str] = {}
        self._scroll = QScrollArea(widgetResizable=True)
        self._scroll.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.add = QPushButton("Add")
        self.add.setMenu(QMenu(self.add))
        panel(column(self._scroll), into=self)
        line.unit_changed.connect(self._show_lengths)

    def load(self, value: BaseModel | Mapping[str, Any]) -> None:
        """Show a file's content, or tables that are not yet complete."""
        if isinstance(value, BaseModel):
            value = value.model_dump(
                mode="json", exclude_none=True, exclude_unset=True, by_alias=True
            )
        self.data = copy.deepcopy(dict(value))
        self._forget()
        self._build()
        self._scroll.verticalScrollBar().setValue(0)
        self._judge(None)

    def reveal(self, *key: str | int) -> Field:
        """Unfold whatever hides a field, and return it."""
        self.sections[key[:-1]].heading.setChecked(True)
        for widget in self.fields[key].widgets:
            widget.show()
        return self.fields[key]

    def set_values(self, table: Key, values: dict[str, Any]) -> None:
        """Edit as if the user had typed these."""
        self._table(table).update(values)
        for name, value in values.items():
            self.reveal(*table, name).show_value(value)
        self._judge(None)

    def add_table(self, key: Key, values: dict[str, Any]) -> None:
        """Add an optional table."""
        if isinstance(key[-1], int):
            self._table(key[:-2]).setdefault(str(key[-2]), []).append(values)
        else:
            self._table(key[:-1]).setdefault(key[-1], values)
        self._build(key)
        self._judge(None)
        if section := self.sections.get(key):
            self._go_to(section.heading, section)

    def add_name(self, table: Key, name: str) -> None:
        """Add an empty field to a table whose keys the user names."""
        self._new_names.setdefault(table, []).append(name)
        self._build(table)
        self._judge(None)
        if (*table, name) in self.fields:
            editor = self.reveal(*table, name).editor
            self._go_to(editor, editor)

    def _go_to(self, focus: QWidget, view: QWidget) -> None:
        focus.setFocus()
        QTimer.singleShot(20, view, lambda: self._scroll.ensureWidgetVisible(view))

    def _offer_table(self, table: Table) -> None:
        first = {e.name: e.choices[0] for e in table.entries({}) if e.required and e.choices}
        if table.key[-1] == UNNAMED:
            title = f"Name of the {table.title.removesuffix(UNNAMED).strip().lower()}"
            ask_text(self, title, lambda name: self.add_table((*table.key[:-1], name), first))
        else:
            self.add_table(table.key, first)

    def _offer_names(self, table: Table, menu: QMenu) -> None:
        verbatim = table.values_kind is not Any

        def typed(name: str) -> None:
            self.add_name(table.key, name if verbatim else "_".join(name.split()))

        menu.clear()
        for name in self._layout.offers(table.key, self._values(table.key)):
            if (*table.key, name) not in self.fields:
                text = name if verbatim else caption_and_unit(name)[0]
                menu.addAction(text, partial(self.add_name, table.key, name))
        menu.addAction("Another…", lambda: ask_text(self, f"Add to {table.title}", typed))

    def _remove(self, key: Key) -> None:
        parent: Any = self._table(key[:-1])
        del parent[key[-1]]
        self._forget(key[:-1] if isinstance(key[-1], int) else key)
        self._build()
        self._judge(None)

    def _forget(self, below: Key = ()) -> None:
        for kept in (self._ways, self._set_aside, self._new_names):
            for key in [key for key in kept if key[: len(below)] == below]:
                del kept[key]

    def _choose_way(self, table: Table, index: int) -> None:
        """What the other ways hold is set aside, and comes back with them."""
        way = self._ways[table.key] = table.ways[index]
        values, aside = self._table(table.key), self._set_aside.setdefault(table.key, {})
        aside |= {key: values.pop(key) for key in table.ruled_out(way) if key in values}
        values |= {key: aside.pop(key) for key in way.keys if key in aside}
        for key in way.needs:
            if key in BLANK_TABLES and not values.get(key):
                values[key] = copy.deepcopy(BLANK_TABLES[key])
        self._build(table.key)
        self._judge(None)
        if ways := self.sections[table.key].ways:
            ways.setFocus()

    def _table(self, key: Key) -> dict[str, Any]:
        table: Any = self.data
        for part in key:
            table = table[part] if isinstance(part, int) else table.setdefault(part, {})
        return table  # type: ignore[no-any-return]

    def _values(self, key: Key) -> dict[str, Any]:
        """As `_table`, without adding it to the file."""
        table: Any = self.data
        for part in key:
            table = table[part] if isinstance(part, int) else table.get(part, {})
        return table  # type: ignore[no-any-return]

    def _build(self, new: Key | None = None) -> None:
        layout = self._layout
        was_open = {key: section.heading.isChecked() for key, section in self.sections.items()}
        found = [*tables(layout.model, self.data)]
        found.sort(key=lambda table: table.key[0] not in layout.first)
        self.sections, self.fields, self._problems = {}, {}, {}
        absent, left_out = [], set(layout.hidden)
        for table in (Table((), "General", layout.model, True, False), *found):
            if any(table.key[: len(key)] == key for key in left_out):
                continue
            if not table.present:
                absent.append(table)
                continue
            values = dict.fromkeys(self._new_names.get(table.key, ()))
            values = self._values(table.key) | values
            way = self._ways.get(table.key) or table.way_of(values)
            left_out |= {(*table.key, name) for name in table.ruled_out(way)}
            entries = [
                replace(entry, choices=layout.choices.get(entry.name, entry.choices))
                for entry in table.entries(values)
                if (*table.key, entry.name) not in left_out
            ]
            if entries or table.optional or table.takes_names:
                section = self.sections[table.key] = Section(table, entries, way)
                section.remove.clicked.connect(partial(self._remove, table.key))
                section.heading.toggled.connect(partial(self._fold, table.key))
        self._fill_menu(absent)
        place = self._scroll.verticalScrollBar().value()
        if old := self._scroll.takeWidget():
            old.deleteLater()  # one of its buttons may be the caller
        sections = column(*self.sections.values(), STRETCH)
        sections.setSpacing(0)
        body = panel(sections, 6)
        for key, section in self.sections.items():
            usual = not key or (key[0] in layout.opened and key[1:] in ((), (0,)))
            section.heading.setChecked(key == new or was_open.get(key, usual))
        self._scroll.setWidget(body)
        self._scroll.verticalScrollBar().setValue(place)
        self._chain()

    def _fill_menu(self, absent: list[Table]) -> None:
        """A table that lies inside another goes into that one's submenu."""
        menu = self.add.menu()
        for old in menu.findChildren(QMenu):
            old.deleteLater()
        menu.clear()
        submenus: dict[Key, QMenu] = {}
        for table in absent:
            outer = (table.key[:n] for n in range(1, len(table.key)))
            owner = next((key for key in outer if key in self.sections), None)
            if owner and owner not in submenus:
                submenus[owner] = menu.addMenu(self.sections[owner].heading.text())
            text = table.title.replace("&", "&&")
            (submenus[owner] if owner else menu).addAction(text, partial(self._offer_table, table))

    def _fold(self, key: Key, is_open: bool) -> None:
        section = self.sections[key]
        if is_open and section.body is None:
            values = dict.fromkeys(self._new_names.get(key, ())) | self._values(key)
            section.build(values, self._line.unit)
            for name, each in section.fields.items():
                self.fields[*key, name] = each
                each.show_problem(self._problems.get((*key, name), ""))
                editor = each.editor
                signal = editor.activated if isinstance(editor, QComboBox) else editor.textEdited
                signal.connect(lambda _, name=name: self._edit((*key, name)))
            if section.ways:
                section.ways.activated.connect(partial(self._choose_way, section.table))
            if section.add and (menu := section.add.menu()):
                menu.aboutToShow.connect(partial(self._offer_names, section.table, menu))
            if self._scroll.widget():
                self._chain()
        section.fold(is_open)

    def _chain(self) -> None:
        """New widgets would otherwise come last when tabbing."""
        controls = [control for section in self.sections.values() for control in section.controls]
        for before, after in pairwise([self._scroll, *controls]):
            QWidget.setTabOrder(before, after)

    def _show_lengths(self) -> None:
        for key, each in self.fields.items():
            each.set_unit(self._line.unit)
            if each.is_length and each.typed_unit() != self._line.unit:
                each.show_value(self._values(key[:-1]).get(str(key[-1])))

    def _edit(self, key: Key) -> None:
        table, value = self._table(key[:-1]), self.fields[key].value()
        if value is None:
            table.pop(str(key[-1]), None)
        else:
            table[str(key[-1])] = value
        self._line.set_unit(self.fields[key].typed_unit() or self._line.unit)
        self._judge(key)

    def _judge(self, edited: Key | None) -> None:
        problems = {
            (*key, entry.name): NEEDED
            for key, section in self.sections.items()
            for entry in section.entries
            if entry.required or (section.way and entry.name in section.way.needs)
            if entry.name not in self._values(key)
        }
        incomplete = {key[:-1] for key in problems}
        try:
            self.value = self._layout.model.model_validate(self.data)
        except ValidationError as error:
            self.value = None
            for found in error.errors():
                text = found["msg"].removeprefix("Value error, ").removeprefix("Input ")
                text = text.partition(", unable to parse")[0].replace("Field required", NEEDED)
                if found["loc"] not in incomplete:
                    problems.setdefault(self._place(found["loc"], edited), in_words(text))
        self.value = None if problems else self.value
        before, self._problems = self._problems, problems
        for key in problems.keys() - before.keys():
            if key in self.sections:
                self.sections[key].heading.setChecked(True)
            else:
                self.reveal(*key)
        for key, each in self.fields.items():
            each.show_problem(problems.get(key, ""))
        for key, section in self.sections.items():
            section.problem.setText(problems.get(key, ""))
            section.problem.setVisible(key in problems)
        self.problem = next((f"{self._name(key)}: {text}" for key, text in problems.items()), "")
        self.edited.emit()

    def _name(self, key: Key) -> str:
        if key in self.sections:
            return self.sections[key].table.title
        return f"{self._name(key[:-1])} / {caption_and_unit(str(key[-1]))[0]}"

    def _place(self, key: Key, edited: Key | None) -> Key:
        """A problem with a whole table is shown at the key whose edit caused it."""
        while key not in self.sections:
            section = self.sections.get(key[:-1])
            if section and any(entry.name == key[-1] for entry in section.entries):
                break
            key = key[:-1]
        return edited if edited and edited[: len(key)] == key else key
