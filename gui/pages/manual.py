"""The Manual page: typed phasors that are held, ramped or played as states."""

import json
import math
from contextlib import suppress

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QProgressBar, QTabWidget, QWidget

from hiltest import jobs
from hiltest.bench.base import Bench
from hiltest.bench.result import Shot
from hiltest.errors import Aborted, InputError
from hiltest.jobs.phasors import phasors_text
from hiltest.jobs.session import edges_s
from hiltest.signals import ENDS

from ..background.bench_thread import Rig
from ..background.worker import Worker
from ..current_line import CurrentLine
from ..plots.phasor_diagram import PhasorDiagram
from ..widgets.basic import STRETCH, Headline, Table, button, column, label, panel, row, splitter
from ..widgets.lamps import Lamps
from ..widgets.phasor_table import PhasorTable
from ..widgets.words import in_words
from .manual_jobs import HoldTab, RampTab, StatesTab, number_field, optional_number

_JOB = "Playing phasors"
_USUAL_V = 66.4


class ManualPage(QWidget):
    """The current line gives the frequency, and a simulated relay its settings."""

    picked = Signal(object)
    report_wanted = Signal(int)

    def __init__(self, rig: Rig, helper: Worker, line: CurrentLine) -> None:
        super().__init__()
        self._rig, self._line = rig, line
        self.result: jobs.JobResult | None = None
        self._shot: Shot | None = None
        self._was_closed: set[str] = set()
        self.table = table = PhasorTable()
        self.frequency = number_field("Frequency")
        self.frequency.setMaximumWidth(70)
        self.balanced = button("Balanced", self._balance, "The line's voltage, and a load of 1 A.")
        self.zero = button("Zero", lambda: table.show_phasors({}))
        self.hold, self.ramp, self.states = HoldTab(table), RampTab(table), StatesTab(table, helper)
        self.tabs = QTabWidget()
        for tab, name in ((self.hold, "Hold"), (self.ramp, "Ramp"), (self.states, "States")):
            self.tabs.addTab(tab, name)
        self.start, self.stop = button("Start", self._start), button("Stop", rig.stop)
        self.progress = QProgressBar(maximum=100, format="")
        self.progress.setAccessibleName("Progress")
        frequency = (label("Frequency"), self.frequency, label("Hz", "muted"))
        tools = row(self.balanced, self.zero, STRETCH, *frequency)
        self._typed = panel(column(table, tools, self.tabs, grow=self.tabs))
        transport = row(self.start, self.stop, self.progress, grow=self.progress)
        left = panel(column(self._typed, transport, grow=self._typed))

        self.diagrams = {end: PhasorDiagram(f"Relay {end}") for end in ENDS}
        self.lamps = {end: Lamps(end) for end in ENDS}
        self._ends = {
            end: panel(column(self.diagrams[end], self.lamps[end], grow=self.diagrams[end]))
            for end in ENDS
        }
        key = "A lit lamp was closed at the last reading. A ring closed and opened again."
        self.headline = Headline()
        self.found = Table("Result", ("",))
        self.waves = button("Waveforms", lambda: self.picked.emit(self._shot))
        self.report = button("Open report", self._ask_report)
        heading = row(self.headline, self.waves, self.report, grow=self.headline)
        relays = row(*self._ends.values())
        for index in range(len(ENDS)):
            relays.setStretch(index, 1)
        top = panel(column(relays, label(key, "muted", wrap=True), grow=relays))
        bottom = panel(column(heading, self.found, grow=self.found))
        right = splitter("manual-result", (top, 420), (bottom, 170), vertical=True)
        panel(column(splitter("manual", (left, 470), (right, 860))), 8, self)

        table.edited.connect(self._draw)
        self.states.failed.connect(rig.failed)
        line.changed.connect(self._name_frequency)
        rig.changed.connect(self._refresh)
        rig.opened.connect(self._list_contacts)
        for update in (self._name_frequency, self._clear, self._draw):
            update()

    @property
    def typed(self) -> str:
        """The phasors and the states, for the next session."""
        return json.dumps({"phasors": phasors_text(self.table.phasors), "states": self.states.rows})

    def restore(self, typed: str) -> None:
        """What `typed` gave. Anything else is ignored."""
        with suppress(ValueError, KeyError, TypeError, InputError):
            kept = json.loads(typed)
            self.states.show_rows(kept["states"])
            self.table.show_phasors(jobs.read_phasors(kept["phasors"]))

    def _name_frequency(self) -> None:
        case = self._line.case
        self.frequency.setPlaceholderText(f"{case.system.frequency_hz if case else 60:g}")

    def _balance(self) -> None:
        named: dict[str, complex] = {}
        case = self._line.case
        for end in self.table.ends:
            volts = _USUAL_V
            if case:
                volts = case.system.voltage_kv * 1e3 / math.sqrt(3) / case.terminal[end].vt_ratio
            # The load leaves the line at R.
            named |= {f"{end}.V1": round(volts, 2), f"{end}.I1": 1 if end == "S" else -1}
        self.table.show_phasors(named)

    def _draw(self) -> None:
        phasors = self.table.phasors
        for end, diagram in self.diagrams.items():
            diagram.show_phasors({name[2:]: x for name, x in phasors.items() if name[0] == end})
            self._ends[end].setVisible(end in (self.table.ends or ["S"]))

    def _list_contacts(self) -> None:
        self.ramp.offer_contacts(self._rig.bench.contacts if self._rig.bench else {})
        self._clear()

    def _clear(self) -> None:
        self.result, self._shot, self._was_closed = None, None, set()
        self.headline.say()
        self.found.clear()
        self.found.setHeaderHidden(True)
        self.progress.setValue(0)
        self.progress.setFormat("")
        self._light(set())
        self._refresh()

    def _light(self, closed: set[str]) -> None:
        watched = self._rig.bench.contacts if self._rig.bench else {}
        for end, lamps in self.lamps.items():
            at_end = [{n[2:] for n in names if n[0] == end} for names in (closed, self._was_closed)]
            lamps.show_contacts(watched.get(end, ()), *at_end)

    def _refresh(self) -> None:
        running = self._rig.job == _JOB
        self._typed.setEnabled(not running)
        self.start.setEnabled(self._rig.ready)
        self.stop.setEnabled(running)
        self.waves.setEnabled(self._shot is not None)
        self.report.setEnabled(bool(self.result and self.result.run))

    def _start(self) -> None:
        rig, case = self._rig, self._line.case
        tab = (self.hold, self.ramp, self.states)[self.tabs.currentIndex()]
        try:
            if case is None or self.table.problem:
                raise InputError(self.table.problem or "Complete the line on the Case page first.")
            what, job = tab.job(optional_number(self.frequency))
        except InputError as error:
            rig.failed.emit(str(error))
            return

        def advance(now: jobs.JobProgress) -> None:
            rig.post(self._advance, now, {n for n in now.contacts if edges_s(now.shot, n)})

        def work(bench: Bench) -> jobs.JobResult:
            return job(bench, line=case, progress=advance)

        self._clear()
        self.headline.say(f"{what}…")
        about = f"{what}, for {self._line.text}."
        rig.run(_JOB, work, self._finished, self._ended, confirm="this job", about=about)

    def _advance(self, now: jobs.JobProgress, ever_closed: set[str]) -> None:
        self._shot = now.shot
        self._was_closed |= ever_closed
        self._light({name for name, closed in now.contacts.items() if closed})
        self.progress.setValue(round(100 * (now.share or 0)))
        self.progress.setFormat(now.text)
        self._refresh()

    def _finished(self, result: jobs.JobResult) -> None:
        self.result = result
        lines = ("Simulated. " * result.simulated + result.headline, *map(in_words, result.notes))
        self.headline.say("\n".join(lines))
        self.progress.setValue(100)
        headings, rows = result.table()
        self.found.setColumnCount(len(headings))
        self.found.setHeaderLabels(list(headings))
        self.found.setHeaderHidden(not rows)
        self.found.fill(rows)

    def _ended(self, error: Exception) -> None:
        self.headline.say(
            "Stopped, with no result." if isinstance(error, Aborted) else "No result."
        )

    def _ask_report(self) -> None:
        if self.result and self.result.run:
            self.report_wanted.emit(self.result.run)
