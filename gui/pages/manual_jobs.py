"""The Manual page's three tabs. Each turns what was typed into a call of `hiltest.jobs`."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path

from PySide6.QtCore import Signal
from PySide6.QtWidgets import (
    QCheckBox,
    QFormLayout,
    QHeaderView,
    QLineEdit,
    QTableWidget,
    QTableWidgetItem,
    QWidget,
)

from hiltest import jobs
from hiltest.errors import InputError
from hiltest.jobs.phasors import number, phasors_text
from hiltest.jobs.state_file import STATE_COLUMNS, state_cells, state_from_row
from hiltest.signals import INPUTS

from ..background.worker import Worker
from ..widgets.basic import STRETCH, Choice, button, choose_file, column, label, panel, row
from ..widgets.phasor_table import PhasorTable
from ..widgets.words import caption_and_unit, in_words

Job = Callable[..., jobs.JobResult]
"""It takes the bench, and `line` and `progress` by name."""


def number_field(name: str, text: str = "", empty: str = "") -> QLineEdit:
    """`empty` says what it means to leave it so."""
    edit = QLineEdit(text, placeholderText=empty)
    edit.setAccessibleName(name)
    edit.setMinimumWidth(50)
    return edit


def optional_number(edit: QLineEdit) -> float | None:
    """None if the field is empty."""
    return _number(edit) if edit.text().strip() else None


def _number(edit: QLineEdit) -> float:
    try:
        return number(edit.text())
    except ValueError:
        raise InputError(f"“{edit.accessibleName()}” needs a number.") from None


class HoldTab(QWidget):
    """Steady phasors, for a time or until Stop."""

    def __init__(self, table: PhasorTable) -> None:
        super().__init__()
        self._table = table
        self.seconds = number_field("Hold for", empty="until Stop")
        self.renew = number_field("Read contacts every", empty="5")
        form = QFormLayout()
        form.addRow("Hold for", row(self.seconds, label("s", "muted")))
        form.addRow("Read contacts every", row(self.renew, label("s", "muted")))
        note = (
            "A long hold is a chain of programs that each end by themselves. Between two, the "
            "outputs are off for a moment and the contacts are read."
        )
        panel(column(form, label(note, "muted", wrap=True), STRETCH), 8, self)

    def job(self, frequency_hz: float | None) -> tuple[str, Job]:
        """What it plays, in words, and the call. Raises `InputError`."""
        phasors, seconds = self._table.phasors, optional_number(self.seconds)
        if not phasors:
            raise InputError("Type at least one phasor, or press Balanced.")
        renew_s = optional_number(self.renew)
        job = partial(
            jobs.hold, phasors=phasors, seconds=seconds, frequency_hz=frequency_hz, renew_s=renew_s
        )
        how_long = "until Stop" if seconds is None else f"for {seconds:g} s"
        return f"Hold {phasors_text(phasors)} {how_long}", job


class RampTab(QWidget):
    """One quantity rises or falls in steps, while the table's other phasors are held."""

    def __init__(self, table: PhasorTable) -> None:
        super().__init__()
        self._table = table
        self._watched: Mapping[str, tuple[str, ...]] = {}
        self.quantity, self.contact = Choice("Ramp"), Choice("Until")
        self.start, self.stop = number_field("From", "0"), number_field("To", "5")
        self.step, self.dwell = number_field("Step", "0.05"), number_field("Each step lasts", "50")
        self.pulse = number_field("Rest between pulses", empty="no pulses")
        self.dropout = QCheckBox("Come back to find the drop-out")
        self.dropout.setChecked(True)
        self._unit = label(role="muted")
        span = (self.start, label("to"), self.stop, label("step"), self.step, self._unit)
        form = QFormLayout()
        form.addRow("Ramp", self.quantity)
        form.addRow("From", row(*span))
        form.addRow("Each step lasts", row(self.dwell, label("ms", "muted")))
        form.addRow("Rest between pulses", row(self.pulse, label("ms", "muted")))
        form.addRow("Until this closes", self.contact)
        form.addRow("", self.dropout)
        panel(form, 8, self)
        self.quantity.currentIndexChanged.connect(lambda: self._show_unit())
        table.edited.connect(self._list)
        self._list()

    def offer_contacts(self, watched: Mapping[str, tuple[str, ...]]) -> None:
        """Those of the open bench, by end."""
        self._watched = watched
        self._list()

    def job(self, frequency_hz: float | None) -> tuple[str, Job]:
        """What it plays, in words, and the call. Raises `InputError`."""
        quantity, phasors = self.quantity.currentData(), self._table.phasors
        start, stop, step = map(_number, (self.start, self.stop, self.step))
        if not self.contact.count():
            raise InputError("Tick a relay that this bench plays.")
        if quantity[-1] == "1":  # a typed phase would replace that phase of the ramped set
            phasors = {name: x for name, x in phasors.items() if name[:3] != quantity[:3]}
        job = partial(
            jobs.ramp,
            quantity=quantity,
            start=start,
            stop=stop,
            step=step,
            until=self.contact.currentData(),
            dwell_ms=_number(self.dwell),
            phasors=phasors,
            pulse_reset_ms=optional_number(self.pulse),
            dropout=self.dropout.isChecked(),
            frequency_hz=None if quantity == "frequency" else frequency_hz,
        )
        what = self.quantity.currentText()
        return f"Ramp {what} from {start:g} to {stop:g} {self._unit.text()}", job

    def _list(self) -> None:
        ends = self._table.ends
        quantities: dict[str, str] = {}
        for end in ends:
            for kind, word in (("I", "currents"), ("V", "voltages")):
                names = [f"{end}.{name}" for name in INPUTS if name[0] == kind]
                quantities |= {name: name for name in names}
                quantities[f"{end}.{kind}1, all three {word}"] = f"{end}.{kind}1"
            quantities |= {f"{end}.{name} angle": f"{end}.{name}.angle" for name in INPUTS}
        _offer(self.quantity, quantities | {"Frequency": "frequency"})
        contacts = [f"{end}.{name}" for end in ends for name in self._watched.get(end, ())]
        _offer(self.contact, dict(zip(contacts, contacts, strict=True)))

    def _show_unit(self) -> None:
        quantity = self.quantity.currentData() or "frequency"
        unit = "°" if quantity.endswith("angle") else {"V": "V", "I": "A"}.get(quantity[2], "Hz")
        self._unit.setText(unit)


def _offer(choice: Choice, items: Mapping[str, str]) -> None:
    """Replace a list's items, and keep the choice if it is among them."""
    chosen = choice.currentData()
    if [choice.itemText(index) for index in range(choice.count())] != list(items):
        choice.clear()
        for text, value in items.items():
            choice.addItem(text, value)
        choice.setCurrentIndex(max(choice.findData(chosen), 0))


class StatesTab(QWidget):
    """A row for each state. While this tab is in front, the phasor table edits the chosen row."""

    failed = Signal(str)
    _PHASORS = STATE_COLUMNS.index("phasors")

    def __init__(self, table: PhasorTable, helper: Worker) -> None:
        super().__init__()
        self._table, self._helper = table, helper
        self._showing = False
        self.states = QTableWidget(0, len(STATE_COLUMNS))
        self.states.setAccessibleName("States")
        self.states.setTabKeyNavigation(False)
        self.states.setWordWrap(False)
        headings = [" ".join(caption_and_unit(name)).strip() for name in STATE_COLUMNS]
        self.states.setHorizontalHeaderLabels(headings)
        self.states.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Interactive)
        for index, letters in enumerate((12, 13, 30, 15, 12, 10)):
            self.states.setColumnWidth(index, letters * self.fontMetrics().averageCharWidth())
        self.states.currentCellChanged.connect(lambda: self._show_row())
        self.states.cellChanged.connect(
            lambda _, at: self._show_row() if at == self._PHASORS else None
        )
        self.add = button("Add state", self._add, "It starts as a copy of the table above.")
        self.remove = button("Remove", lambda: self.states.removeRow(self.states.currentRow()))
        files = (button("Open…", self._browse), button("Save…", self._ask_save))
        hint = label("Add a state, then type its phasors in the table above.", "muted", wrap=True)
        panel(column(hint, self.states, row(self.add, self.remove, STRETCH, *files)), 6, self)
        table.edited.connect(self._take_phasors)

    @property
    def rows(self) -> list[list[str]]:
        """The text of every cell."""
        states, columns = self.states, range(len(STATE_COLUMNS))
        cells = [[states.item(k, n) for n in columns] for k in range(states.rowCount())]
        return [[cell.text() if cell else "" for cell in each] for each in cells]

    def show_rows(self, rows: Iterable[Iterable[str]]) -> None:
        """Replace every state."""
        self.states.setRowCount(0)
        for cells in rows:
            self._append(cells)

    def open(self, path: Path) -> None:
        """Read a file of states."""
        self._helper.submit(
            lambda: jobs.load_states(path), lambda found: self.show_rows(map(state_cells, found))
        )

    def job(self, frequency_hz: float | None) -> tuple[str, Job]:
        """What it plays, in words, and the call. Raises `InputError`."""
        states = self._read(frequency_hz)
        total_s = sum(state.duration_s for state in states)
        return f"Play {len(states)} states in {total_s:g} s", partial(
            jobs.play_states, states=states
        )

    def _read(self, frequency_hz: float | None = None) -> list[jobs.PhasorState]:
        states = []
        for place, cells in enumerate(self.rows, 1):
            given = {key: text for key, text in zip(STATE_COLUMNS, cells, strict=True) if text}
            shared = {} if frequency_hz is None else {"frequency_hz": frequency_hz}
            try:
                states.append(state_from_row(shared | given))
            except InputError as error:
                raise InputError(f"State {place}: {in_words(str(error))}") from None
        if not states:
            raise InputError("Add a state first. The first one is the pre-fault.")
        return states

    def _append(self, cells: Iterable[str]) -> None:
        last = self.states.rowCount()
        self.states.insertRow(last)
        for index, text in enumerate(cells):
            self.states.setItem(last, index, QTableWidgetItem(text))

    def _add(self) -> None:
        count = self.states.rowCount()
        name, duration_ms = (f"state {count + 1}", "100") if count else ("pre-fault", "200")
        self._append((name, duration_ms, phasors_text(self._table.phasors), "", "", ""))
        self.states.setCurrentCell(count, 0)

    def _chosen_cell(self) -> QTableWidgetItem | None:
        in_use = self.isVisible() and not self._showing
        return self.states.item(self.states.currentRow(), self._PHASORS) if in_use else None

    def _show_row(self) -> None:
        if cell := self._chosen_cell():
            self._showing = True
            try:
                self._table.show_phasors(jobs.read_phasors(cell.text()))
            except InputError as error:
                self.failed.emit(str(error))
            finally:
                self._showing = False

    def _take_phasors(self) -> None:
        if (cell := self._chosen_cell()) and not self._table.problem:
            self._showing = True
            cell.setText(phasors_text(self._table.phasors))
            self._showing = False

    def _browse(self) -> None:
        choose_file(self, "Open states", "States (*.csv *.toml *.tsv *.txt)", self.open)

    def _ask_save(self) -> None:
        def save(path: Path) -> None:
            self._helper.submit(lambda: jobs.save_states(states, path))

        try:
            states = self._read()
        except InputError as error:
            self.failed.emit(str(error))
        else:
            choose_file(self, "Save the states", "States (*.csv)", save, save_as="states.csv")
