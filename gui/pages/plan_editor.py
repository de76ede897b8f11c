"""The plan editor: what a campaign varies on the current line, and how it is judged."""

import copy
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

import tomli_w
from PySide6.QtCore import Signal
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QWidget

from hiltest.campaign import Plan, make_plan
from hiltest.campaign.duration import estimate_duration_s
from hiltest.campaign.plan.axes import flatten
from hiltest.campaign.plan.tables import PlanFile
from hiltest.errors import InputError
from hiltest.files import load_toml, write_atomically
from hiltest.network import Case, load_case, save_case

from ..background.bench_thread import Rig
from ..background.worker import Worker, explain
from ..current_line import CurrentLine
from ..widgets.basic import Choice, Headline, about, button, choose_file, column, label, panel, row
from ..widgets.document import Document, has_comments
from ..widgets.form import Form, Layout
from ..widgets.form_schema import Key
from ..widgets.words import in_words

_EXAMPLES = Path(str(files("hiltest_sequences.examples"))) / "plans"
_VARIED = ("sweep", "random", "set")
_USUAL = (
    *("type", "place", "location_pu", "point_on_wave_deg", "resistance_ohm"),
    *("remaining_voltage_pu", "sir", "system.load_angle_deg"),
)
_NEW = {"sweep": {"type": ["AG", "BC"], "location_pu": {"from": 0.1, "to": 0.9, "step": 0.2}}}


def _offers(key: Key, values: Mapping[str, Any]) -> Iterable[str]:
    return ("count",) * (key[-1] == "random") + _USUAL * (key[-1] in _VARIED)


@dataclass(frozen=True)
class _Opened:
    tables: dict[str, Any]
    case: Case | None
    case_path: Path | None
    commented: bool


def _read(path: Path) -> _Opened:
    file = load_toml(path, PlanFile)
    tables = file.model_dump(mode="json", exclude_none=True, exclude_unset=True, by_alias=True)
    for group in (tables, *tables.get("group", ())):
        group |= {name: dict(flatten(group[name])) for name in _VARIED if name in group}
    case_path = path.parent / file.case.replace("\\", "/") if file.case else None
    try:
        case = load_case(case_path) if case_path else None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return _Opened(tables, case, case_path, has_comments(path))


class PlanEditor(QWidget):
    """The shots use the current line, whatever case the plan's file names."""

    opened = Signal()
    changed = Signal()
    line_wanted = Signal(object)
    """The path of the plan's own case, to be made the current line."""

    def __init__(self, rig: Rig, helper: Worker, line: CurrentLine) -> None:
        super().__init__()
        self._rig, self._helper, self._line = rig, helper, line
        self.plan: Plan | None = None
        """None while it is being checked, or has an error."""
        self.locked = False
        self._own: _Opened | None = None
        self._folder = Path()
        """What the names of files in the form are counted from."""
        layout = Layout(PlanFile, ("sweep",), ("sweep", "checks"), (("case",),), offers=_offers)
        self.form = Form(layout, line)
        self.form.add.setToolTip(
            "Random draws, a search, a group of shots, or an element's limits."
        )
        self.file = Document("plan", self.form, helper, self._writer)
        self.examples = Choice("Start from an example")
        self.examples.setPlaceholderText("Examples")
        for path in sorted(_EXAMPLES.glob("*.toml")):
            self.examples.addItem(path.stem.capitalize(), path)
        self.examples.setCurrentIndex(-1)
        self.examples.activated.connect(self._open_example)
        self.name, self.count = label(wrap=True), Headline()
        self.own_line = button("Use the plan's own line", self._ask_for_line)
        self.new = button("New", lambda: self.file.keeping_edits(self._start_new))
        buttons = (self.new, button("Open…", self._browse), button("Save", self.file.save))
        parts = (row(self.name, self.examples, grow=self.name), self.count, self.own_line)
        panel(column(row(*buttons, self.form.add), *parts, self.form, grow=self.form), into=self)
        self.file.saved.connect(self._saved)
        for signal in (self.form.edited, line.changed, rig.opened):
            signal.connect(self._check)
        self._start_new()

    @property
    def subject(self) -> str:
        """The lines and records that the shots are made of."""
        top = self.form.data
        sources = []
        for group in top.get("group") or [top | {"case": None}]:
            if records := group.get("records"):
                sources.append(f"the records in {records.get('folder')}")
            else:
                sources.append(
                    f"the case {group['case']}" if group.get("case") else self._line.text
                )
        return " and ".join(dict.fromkeys(sources))

    def maker(self) -> Callable[[], Plan]:
        """The work of checking the plan as it now stands, for another thread."""
        tables, case = copy.deepcopy(self.form.data), self._line.case
        if not (self._own and self._own.case == case):
            tables.pop("case", None)  # or the run would record a file that it did not use
        path = self._folder / (
            self.file.path.name if self.file.path else f"{self.file.origin}.toml"
        )
        return lambda: make_plan(tables, case, path)

    def open(self, path: Path) -> None:
        """Load a plan. Its own case becomes the current line only in place of the example."""

        def show(found: _Opened) -> None:
            packaged = path.parent == _EXAMPLES
            self._own, self._folder = None if packaged else found, path.parent
            self.file.show(found.tables, None if packaged else path, path.stem, found.commented)
            self.opened.emit()
            if self._line.is_example and self._own and found.case != self._line.case:
                self._ask_for_line()

        def read(found: _Opened) -> None:
            if self.locked:
                self._rig.failed.emit("Stop the campaign before opening another plan.")
            else:
                self.file.keeping_edits(lambda: show(found))

        self._helper.submit(lambda: _read(path), read, topic="plan")

    def showEvent(self, event: QShowEvent) -> None:
        if self.plan is None:
            self._check()

    def _start_new(self) -> None:
        self._own, self._folder = None, Path()
        self.file.show(_NEW, None, "New plan")
        self.opened.emit()

    def _open_example(self) -> None:
        self.open(self.examples.currentData())
        self.examples.setCurrentIndex(-1)

    def _browse(self) -> None:
        choose_file(self, "Open a plan", "Plans (*.toml)", self.open)

    def _ask_for_line(self) -> None:
        if self._own and self._own.case_path:
            self.line_wanted.emit(self._own.case_path)

    def _writer(self, path: Path) -> Callable[[], None]:
        """The file names the current line, so that the command line fires the same shots."""
        tables, case, own = copy.deepcopy(self.form.data), self._line.case, self._own
        kept = own.case_path if own and (case is None or own.case == case) else self._line.path
        case_path = kept or path.with_name(f"{path.stem}.line.toml")
        folder = self._folder

        def write() -> None:
            if case and not kept:
                save_case(case, case_path)
            for group in (tables, *tables.get("group", ())):
                for table, key in ((group, "case"), (group.get("records", {}), "folder")):
                    if key in table:
                        table[key] = _seen_from(path.parent, folder / table[key])
            if case or kept:
                tables["case"] = _seen_from(path.parent, case_path)
            write_atomically(path, tomli_w.dumps(tables).encode())

        return write

    def _saved(self) -> None:
        if self._own and self._own.case != self._line.case:
            self._own = None  # the file now names the current line
        self._check()

    def _check(self) -> None:
        self.plan, own = None, self._own
        self.name.setText(self.file.title)
        self.own_line.setVisible(bool(own and own.case and own.case != self._line.case))
        problem = self.form.problem or "Complete the line on the Case page." * (not self._line.case)
        self.count.say(problem or "Counting the shots…", problem and "error")
        wanted = self.isVisible() and not problem
        # Even work that does nothing takes the place of the check before it.
        work = self.maker() if wanted else lambda: None
        self._helper.submit(work, self._counted, self._refused, topic="plan check")
        self.changed.emit()

    def _counted(self, plan: Plan | None) -> None:
        if plan is None:
            return
        self.plan, bench = plan, self._rig.bench
        text = f"{plan.shots:,} shots on {self.subject}"
        self.count.say(f"{text}.")
        self.changed.emit()

        def timed(seconds: float) -> None:
            self.count.say(f"{text}. About {about(seconds)} on this bench.")

        if bench and not self._rig.job:
            # A shot that the bench refuses is for the dry run to explain.
            self._helper.submit(
                lambda: estimate_duration_s(plan, bench), timed, lambda _: None, topic="plan check"
            )

    def _refused(self, error: Exception) -> None:
        self.count.say(in_words(explain(error).partition(".toml: ")[2] or str(error)), "error")


def _seen_from(folder: Path, path: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()
