"""The Relay page: from a relay's own settings to the line and a commissioning run."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QFormLayout, QLineEdit, QScrollArea, QWidget

from hiltest.bench.base import Bench
from hiltest.errors import InputError
from hiltest.line_import import ImportedLine, import_line
from hiltest.line_import.missing import MissingValue
from hiltest.settings.sel import SelSettings, parse_sel_settings
from hiltest.signals import ENDS
from hiltest.units import KM_PER_UNIT

from ..background.bench_thread import Rig
from ..background.worker import Worker, explain
from ..current_line import CurrentLine
from ..widgets.basic import (
    STRETCH,
    Headline,
    Table,
    button,
    choose_file,
    column,
    label,
    panel,
    row,
    splitter,
)
from ..widgets.typed_values import length_with_unit, shown
from ..widgets.words import caption_and_unit, in_words
from .manual_jobs import number_field, optional_number

_FILTERS = "SEL settings (*.hdr *.HDR *.txt *.TXT *.rdb *.cev *.CEV *.cfg *.CFG);;All files (*)"
_INVITATION = (
    "Drop an SEL relay's settings on the window: an event's header (.HDR), a SET file, a QuickSet "
    "database or a saved listing. With those of one relay, the other is taken to be set alike."
)


class _Unanswered(InputError):
    def __init__(self, missing: MissingValue) -> None:
        super().__init__(missing.question)
        self.missing = missing


def _refuse(missing: MissingValue) -> None:
    raise _Unanswered(missing)


class RelayPage(QWidget):
    """Each answer and option reads the settings again. Nothing here energises."""

    imported = Signal(object)
    commissioning_wanted = Signal()

    def __init__(self, rig: Rig, helper: Worker, line: CurrentLine) -> None:
        super().__init__()
        self._rig, self._helper, self._line = rig, helper, line
        self.found: ImportedLine | None = None
        self._sources: list[Path | SelSettings] = []
        self.answers: dict[str, QLineEdit] = {}
        self.browse = button("Settings of S…", partial(self._browse, 0))
        self.other = button("Settings of R…", partial(self._browse, 1))
        self.link = button("Read over the link", self._read_link, "From the open bench's relays.")
        self.source = label(wrap=True)
        self._questions = QFormLayout()
        self.voltage = number_field("Voltage", empty="from the settings")
        self.sir = number_field("SIR", empty="0.5")
        self.group = number_field("Group", empty="the one in force")
        self.names = [
            number_field(f"Relay at {end}", empty="if a database has several") for end in ENDS
        ]
        options = QFormLayout()
        options.addRow("Voltage", row(self.voltage, label("kV", "muted")))
        for edit in (self.sir, self.group, *self.names):
            options.addRow(edit.accessibleName(), edit)
        for edit in (self.voltage, self.sir, self.group, *self.names):
            edit.returnPressed.connect(self._import)
        self.again = button("Apply", self._import, "Read the settings again with these values.")
        left = column(
            label(_INVITATION, "muted", wrap=True),
            row(self.browse, self.other),
            self.link,
            self.source,
            self._questions,
            options,
            self.again,
            STRETCH,
        )
        self.headline = Headline()
        self.commission = button("Go to commissioning", self.commissioning_wanted.emit)
        self.settings = Table("Intended settings", ("Setting", "Relay S", "Relay R", "Unit"))
        self.assumed = label(wrap=True)
        notes = QScrollArea(widgetResizable=True)
        heading = label("Assumed, or not carried over", "heading")
        notes.setWidget(panel(column(heading, self.assumed, STRETCH), 8))
        both = splitter("relay-notes", (self.settings, 560), (notes, 400))
        top = row(self.headline, self.commission, grow=self.headline)
        right = column(top, both, grow=both)
        panel(column(splitter("relay", (panel(left), 340), (panel(right), 990))), 8, self)
        rig.changed.connect(self._refresh)
        line.changed.connect(self._follow_line)
        self._show(None, "No settings have been read.")

    @property
    def unit(self) -> str:
        """The unit of length that relay S is set in."""
        intended = self.found.case.relay if self.found else None
        km = intended.S.km_per_length_unit if intended and intended.S else None
        return "mi" if km == KM_PER_UNIT["mi"] else "km"

    def open(self, sources: Sequence[Path | SelSettings]) -> None:
        """The settings of S, and of R if there are two."""
        if not (self._sources and list(sources[:1]) == self._sources[:1]):
            # Another relay's answers must not be taken for this one's.
            while self._questions.rowCount():
                self._questions.removeRow(0)
            self.answers = {}
            for edit in (self.voltage, self.sir, self.group, *self.names):
                edit.clear()
        self._sources = list(sources)
        names = [each.name if isinstance(each, Path) else each.source for each in sources]
        pairs = zip(ENDS, names, strict=False)
        self.source.setText("\n".join(f"Settings of {end}: from {name}" for end, name in pairs))
        self._import()

    def _browse(self, index: int) -> None:
        def chosen(path: Path) -> None:
            self.open([*self._sources[:index], path])

        choose_file(self, f"Open the settings of relay {ENDS[index]}", _FILTERS, chosen)

    def _read_link(self) -> None:
        def read(bench: Bench) -> list[SelSettings]:
            links = [(end, bench.links[end]) for end in ENDS if end in bench.links]
            return [
                parse_sel_settings(link.settings(), f"the relay at {end}") for end, link in links
            ]

        self._rig.run("Reading the relays' settings", read, self.open)

    def _import(self) -> None:
        if not self._sources:
            return
        answers = {key: edit.text().strip() or None for key, edit in self.answers.items()}
        if length_with_unit(answers.get("length_unit") or ""):
            answers["length"] = answers.pop("length_unit")
        try:
            group = optional_number(self.group)
            work = partial(
                import_line,
                self._sources,
                answers=answers,
                ask=_refuse,
                relays=[name for edit in self.names if (name := edit.text().strip())],
                group=None if group is None else round(group),
                voltage_kv=optional_number(self.voltage),
                sir=optional_number(self.sir),
            )
        except InputError as error:
            self._refused(error)
        else:
            self._helper.submit(work, self._read, self._refused, topic="relay")

    def _read(self, found: ImportedLine) -> None:
        self._show(found)
        self.imported.emit(found)

    def _refused(self, error: Exception) -> None:
        if not isinstance(error, _Unanswered):
            self._show(None, in_words(explain(error)), "error")
            return
        key = error.missing.key
        if key not in self.answers:
            edit = self.answers[key] = number_field(caption_and_unit(key)[0])
            edit.setPlaceholderText(" or ".join(error.missing.choices))
            edit.returnPressed.connect(self._import)
            question = error.missing.question.replace("--length", "its length, such as 87 mi,")
            self._questions.addRow(label(question, "heading", wrap=True))
            self._questions.addRow(edit)
            edit.show()
        self.answers[key].setFocus()
        self._show(None, "The settings leave something out. Answer on the left, and press Enter.")

    def _show(self, found: ImportedLine | None, remark: str = "", state: str = "") -> None:
        self.found = found
        self.headline.say(remark, state)
        self.assumed.setText("\n\n".join(map(in_words, found.assumed if found else ())))
        self.settings.clear()
        self._follow_line()

    def _follow_line(self) -> None:
        if found := self.found:
            text = self._line.describe(found.case)
            current = self._line.case
            if current is None or (current.line, current.relay) != (
                found.case.line,
                found.case.relay,
            ):
                text += " is not the current line. Press Apply to make it so"
            self.headline.say(f"{text}.")
            self.settings.update_rows(list(self._rows(found)))
        self._refresh()

    def _rows(self, found: ImportedLine) -> Iterator[tuple[str, ...]]:
        intended = found.case.relay.by_end() if found.case.relay else {}
        ends = [
            dict(found.relays[end]) | dict(_flat(intended[end].given() if end in intended else {}))
            for end in ENDS
        ]
        for key in dict.fromkeys(key for values in ends for key in values):
            text, unit = caption_and_unit(key)
            values = [each.get(key) for each in ends]
            if unit == "km":
                unit = self._line.unit
                values = [value and value / KM_PER_UNIT[unit] for value in values]
            if key in ("r1_ohm", "x1_ohm", "r0_ohm", "x0_ohm"):
                unit += " primary"
            if key != "km_per_length_unit" and values != [None, None]:
                yield text, *(f"{x:.6g}" if type(x) is float else shown(x) for x in values), unit

    def _refresh(self) -> None:
        rig, case, found = self._rig, self._line.case, self.found
        self.other.setEnabled(bool(self._sources))
        self.again.setEnabled(bool(self._sources))
        self.link.setEnabled(bool(rig.ready and rig.bench and "S" in rig.bench.links))
        self.commission.setEnabled(bool(found and case and case.line == found.case.line))


def _flat(tables: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in tables.items():
        if isinstance(value, Mapping):
            yield from ((f"{key}.{name}", each) for name, each in value.items())
        else:
            yield key, value
