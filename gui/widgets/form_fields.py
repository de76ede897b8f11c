"""The parts of a form: a field for each key, and a section that folds for each table."""

from typing import Any, get_origin

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QComboBox, QGridLayout, QLineEdit, QMenu, QToolButton, QWidget

from hiltest.units import KM_PER_UNIT

from .basic import STRETCH, Choice, column, label, panel, plain_tip, row, set_state
from .form_schema import WAYS, Entry, Table, Way
from .typed_values import length_with_unit, many_values, one_value, shown, swept_values
from .words import caption_and_unit, in_words

NEEDED = "is needed"
# A table with more keys than this hides the ones that are not in use, except the usual ones.
_SHORT = 6
_USUAL = ("place", "resistance_ohm", "point_on_wave_deg", "address", "name", "repeats")
_HINTS = {"length_km": "as 87 mi", "ct_ratio": "as 1200:5", "vt_ratio": "as 2000"}


class Field:
    """One key: its caption, editor, unit and, below them, what is wrong with it."""

    def __init__(self, entry: Entry, grid: QGridLayout, *, swept: bool, verbatim: bool) -> None:
        self.entry, self._swept = entry, swept
        text, self._unit = (entry.name, "") if verbatim else caption_and_unit(entry.name)
        if entry.name == "fast" and entry.kind is bool:
            text = "Traveling waves"
        self._scale = 1.0
        self.editor: QComboBox | QLineEdit
        if entry.choices:
            self.editor = Choice()
            self.editor.setSizeAdjustPolicy(
                QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
            )
            for choice in (None,) * (entry.default is None and not entry.required) + entry.choices:
                self.editor.addItem(shown(choice), choice)
        else:
            self.editor = QLineEdit()
        self.editor.setAccessibleName(text)
        about = "A list, as 30, 90, 150, or a range, as 0.1 to 0.9 step 0.2. Empty leaves it out."
        self.editor.setToolTip(plain_tip(about if swept else in_words(entry.description)))
        self.editor.setMinimumWidth(70)
        self.problem = label(role="problem", wrap=True)
        self.unit = label(self._unit, "muted")
        self.widgets = (label(text), self.editor, self.unit)
        self.widgets[0].setWordWrap(len(text) > 18)
        line = grid.rowCount()
        for index, widget in enumerate(self.widgets):
            grid.addWidget(widget, line, index)
        grid.addWidget(self.problem, line + 1, 0, 1, 3)
        self.problem.hide()

    @property
    def is_length(self) -> bool:
        """Whether it follows the user's unit. The file's own value is always in kilometres."""
        return self.entry.kind is float and self._unit.endswith("km")

    def set_unit(self, unit: str) -> None:
        """km or mi."""
        if self.is_length:
            self._scale = KM_PER_UNIT[unit] ** (1 if self._unit == "km" else -1)
            self.unit.setText(self._unit.replace("km", unit))

    def show_value(self, value: Any) -> None:
        """Put a value in the editor, without that counting as an edit."""
        if isinstance(self.editor, QComboBox):
            value = self.entry.default if value is None else value
            if value is not None and self.editor.findText(shown(value)) < 0:
                self.editor.addItem(shown(value), value)
            self.editor.setCurrentIndex(self.editor.findText(shown(value)))
            return
        if self._scale != 1 and type(value) in (int, float):
            value = float(f"{value / self._scale:.7g}")
        self.editor.setText(shown(value))
        self.editor.setCursorPosition(0)

    def show_problem(self, text: str) -> None:
        """An empty field that is needed says so inside itself."""
        set_state(self.editor, bool(text), "invalid")
        self.problem.setText(text)
        self.problem.setVisible(text not in ("", NEEDED))
        if isinstance(self.editor, QLineEdit):
            hint = ", ".join(filter(None, ("needed", _HINTS.get(self.entry.name))))
            self.editor.setPlaceholderText(hint if text == NEEDED else shown(self.entry.default))

    def typed_unit(self) -> str | None:
        """km or mi, if a length was typed with its unit."""
        if self._unit == "km" and isinstance(self.editor, QLineEdit) and self.is_length:
            return (length_with_unit(self.editor.text()) or (0, None))[1]
        return None

    def value(self) -> Any:
        """What was entered, or None."""
        if isinstance(self.editor, QComboBox):
            return self.editor.currentData()
        text = self.editor.text().strip()
        if not text or self.entry.kind is str:
            return text or None
        if self.typed_unit() and (length := length_with_unit(text)):
            return round(length[0] * KM_PER_UNIT[length[1]], 9)
        if self._swept or get_origin(self.entry.kind) in (tuple, list):
            return (swept_values if self._swept else many_values)(text)
        value = one_value(text)
        scaled = self._scale != 1 and type(value) in (int, float)
        return round(value * self._scale, 9) if scaled else value


def _flat_button(text: str) -> QToolButton:
    button = QToolButton(autoRaise=True)
    button.setText(text)
    return button


class Section(QWidget):
    """One table. Its fields are made when it is first opened, since a file may have hundreds."""

    def __init__(self, table: Table, entries: list[Entry], way: Way | None) -> None:
        super().__init__()
        self.table, self.entries, self.way = table, entries, way
        self.fields: dict[str, Field] = {}
        self.heading = _flat_button(table.title.replace("&", "&&"))
        self.heading.setCheckable(True)
        self.heading.setObjectName("section")
        self.heading.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.heading.setArrowType(Qt.ArrowType.RightArrow)
        self.remove = _flat_button("Remove")
        self.problem = label(role="problem", wrap=True)
        self.ways: Choice | None = None
        self.more: QToolButton | None = None
        self.add: QToolButton | None = None
        self.body: QWidget | None = None
        self._editors: list[QWidget] = []
        self._column = column(row(self.heading, STRETCH, self.remove), self.problem)
        self._column.setSpacing(1)
        panel(self._column, into=self)
        self.remove.setVisible(table.optional)
        self.problem.hide()

    @property
    def controls(self) -> list[QWidget]:
        """In the order of the Tab key."""
        parts = (self.heading, self.remove, *self._editors, self.more, self.add)
        return [part for part in parts if part is not None]

    def build(self, values: dict[str, Any], unit: str) -> None:
        """Make the fields, and fill them."""
        table, grid = self.table, QGridLayout()
        grid.setVerticalSpacing(3)
        grid.setColumnStretch(1, 1)
        for index, text in ((0, "Remaining voltage  "), (2, "nF/km")):
            grid.setColumnMinimumWidth(index, self.fontMetrics().horizontalAdvance(text))
        swept = table.key[-1:] in (("sweep",), ("random",))
        verbatim = table.model is None and table.values_kind is not Any
        names = [entry.name for entry in self.entries]
        # The choice of a way stands just above the keys that it governs.
        governed = (name for name in names if self.way and name in self.way.keys)
        first = next(governed, names[0] if names else "")
        for entry in self.entries:
            if self.way and entry.name == first:
                self._offer_ways(grid, self.way)
            field = self.fields[entry.name] = Field(entry, grid, swept=swept, verbatim=verbatim)
            self._editors.append(field.editor)
        self.more, self.add = _flat_button("More…"), _flat_button("Add…")
        self.more.clicked.connect(self.show_all)
        self.add.setMenu(QMenu(self.add))
        self.add.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        grid.addLayout(row(self.more, self.add, STRETCH), grid.rowCount(), 1, 1, 2)
        self.body = panel(grid)
        grid.setContentsMargins(8, 0, 0, 6)
        self._column.addWidget(self.body)
        wanted = {*values, *_USUAL, *(self.way.needs if self.way else ())}
        unused = [e.name for e in self.entries if not (e.required or e.name in wanted)]
        unused *= len(self.entries) > _SHORT and table.key[:1] != ("checks",)
        self.more.setVisible(bool(unused))
        self.add.setVisible(table.takes_names)
        for name, field in self.fields.items():
            field.set_unit(unit)
            field.show_value(values.get(name))
            for widget in field.widgets:
                widget.setVisible(name not in unused)

    def _offer_ways(self, grid: QGridLayout, chosen: Way) -> None:
        text, line = WAYS[self.table.model][0], grid.rowCount()
        self.ways = Choice(text)
        self.ways.addItems([way.title for way in self.table.ways])
        self.ways.setCurrentText(chosen.title)
        grid.addWidget(label(text), line, 0)
        grid.addWidget(self.ways, line, 1, 1, 2)
        self._editors.append(self.ways)

    def show_all(self) -> None:
        """The keys that are not in use, too."""
        if self.more:
            self.more.hide()
        for field in self.fields.values():
            for widget in field.widgets:
                widget.show()

    def fold(self, is_open: bool) -> None:
        """Show or hide the fields."""
        self.heading.setArrowType(Qt.ArrowType.DownArrow if is_open else Qt.ArrowType.RightArrow)
        if self.body:
            self.body.setVisible(is_open)
