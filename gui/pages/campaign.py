"""The Campaign page: edit and run a plan, and watch dependability and operating times come in."""

import time
from dataclasses import dataclass

from PySide6.QtCore import QTimer, Signal
from PySide6.QtWidgets import QLineEdit, QWidget

from hiltest.bench.base import Bench
from hiltest.campaign import (
    DryRun,
    ElementMeasures,
    Progress,
    Summary,
    Tally,
    dry_run,
    run_campaign,
    summarise,
)
from hiltest.results import Results
from hiltest.results.pages import number, percent

from ..background.bench_thread import Rig
from ..background.worker import Worker
from ..current_line import CurrentLine
from ..plots.scatter_chart import Chart, Points, time_points
from ..widgets.basic import (
    Headline,
    Table,
    about,
    button,
    column,
    panel,
    row,
    splitter,
)
from ..widgets.run_buttons import Transport
from ..widgets.words import in_words
from .plan_editor import PlanEditor

_REDRAW_S = 0.5
_HEADINGS = (
    "Element",
    "Dependability",
    "95% interval",
    "Operated",
    "Misoperations",
    "Fastest (ms)",
    "Median (ms)",
    "Slowest (ms)",
)


@dataclass(frozen=True)
class _Snapshot:
    """A copy of the live tally, which only the bench's thread may read."""

    elements: dict[str, ElementMeasures]
    times: dict[str, tuple[str, dict[str, Points]]]

    @classmethod
    def of(cls, tally: Tally) -> "_Snapshot":
        elements = tally.elements()
        return cls(elements, {name: time_points(tally.points(name)) for name in elements})


class CampaignPage(QWidget):
    """One plan at a time, on the current line."""

    picked = Signal(int)
    report_wanted = Signal(int)

    def __init__(self, rig: Rig, helper: Worker, line: CurrentLine) -> None:
        super().__init__()
        self._rig, self._helper = rig, helper
        self._line, self._tested = line, ""
        self.run: int | None = None
        self.done = 0
        self._element = "TRIP"
        self._snapshot = _Snapshot({}, {})
        self._history: dict[str, list[tuple[float, float, float]]] = {}
        self.editor = PlanEditor(rig, helper, line)
        self.device, self.operator = _for_report("Relays under test"), _for_report("Operator")
        self.check = button("Dry run", self._check, "Check every shot without energising.")
        self.report = button("Open report", lambda: self.report_wanted.emit(self.run))
        self.transport = Transport(rig, "Running a campaign", self._start, self._resume)
        self.headline = Headline()
        self.table = Table("Elements", _HEADINGS)
        self.table.itemSelectionChanged.connect(self._choose_element)
        self.dependability = Chart("Dependability (%)", lines=True)
        self.dependability.canvas.setYRange(0, 100, padding=0.04)
        self.times = Chart("Operating time (ms)")
        self.times.picked.connect(self.picked)
        charts = splitter("campaign-charts", (self.dependability, 380), (self.times, 550))
        panes = splitter("campaign", (charts, 320), (self.table, 190), vertical=True)
        top = row(self.device, self.operator, self.check, self.report, grow=self.device)
        run = panel(column(top, self.transport, self.headline, panes, grow=panes))
        panel(column(splitter("campaign-plan", (self.editor, 400), (run, 930))), 8, self)
        rig.changed.connect(self._refresh)
        self.editor.changed.connect(self._refresh)
        self.editor.opened.connect(self._opened)
        self._draw()
        self._refresh()

    def _opened(self) -> None:
        self._forget()
        self.transport.resumable = True
        self._refresh()

    def _refresh(self) -> None:
        self.editor.locked = running = self.transport.running
        for widget in (self.editor, self.device, self.operator):
            widget.setEnabled(not running)
        playable = bool(self.editor.form.value and self._line.case)
        self.check.setEnabled(self._rig.ready and playable)
        self.report.setEnabled(self.run is not None)
        self.transport.startable = playable
        self.transport.refresh()

    def _forget(self) -> None:
        self.run, self.done, self._history = None, 0, {}
        self.headline.say()
        self.transport.show_progress(0, 0, "")
        self._show(_Snapshot({}, {}))

    def _check(self) -> None:
        def checked(found: DryRun) -> None:
            lines = [
                f"Dry run: {found.shots:,} shots, about {about(found.duration_s)} on this bench; "
                f"{len(found.refused) or 'none'} refused."
            ]
            lines += [in_words(f"{title}: {reason}") for title, reason in found.refused[:3]]
            self.headline.say("\n".join(lines))

        def advance(done: int, total: int) -> None:
            rig.post(self.headline.say, f"Dry run: {done:,} of {total:,} shots checked")

        rig, plan = self._rig, self.editor.maker()
        rig.run("Checking the plan", lambda b: dry_run(plan(), b, advance), checked)

    def _start(self) -> None:
        self._forget()
        self._launch(False)

    def _resume(self) -> None:
        self._launch(self.run or True)

    def _launch(self, resume: bool | int) -> None:
        rig, plan = self._rig, self.editor.maker()
        device, operator = self.device.text().strip(), self.operator.text().strip()
        due_s = 0.0
        tallies: list[Tally] = []

        def advance(progress: Progress) -> None:
            nonlocal due_s
            tallies[:] = [progress.tally]
            rig.post(self._advance, progress.run, progress.done, progress.total, progress.left_s)
            if (start_s := time.monotonic()) >= due_s or rig.pause.is_set():
                rig.post(self._show, _Snapshot.of(progress.tally))
                # A long campaign's tally is slow to copy; that must not slow the campaign.
                due_s = start_s + max(_REDRAW_S, 20 * (time.monotonic() - start_s))
            rig.wait_while_paused()

        def work(bench: Bench) -> Summary:
            try:
                return run_campaign(
                    plan(), bench, resume=resume, progress=advance, device=device, operator=operator
                )
            finally:
                for tally in tallies:
                    rig.post(self._show, _Snapshot.of(tally))

        self.headline.say()
        self._tested = self.editor.subject  # the line may change while this result stands
        shots = f"{self.editor.plan.shots:,} shots" if self.editor.plan else "the shots"
        what = f"Fire {shots} of {self.editor.file.title} on {self.editor.subject}."
        job = self.transport.job
        rig.run(job, work, self._finished, self._ended, confirm="this campaign", about=what)

    def _advance(self, run: int, done: int, total: int, left_s: float | None) -> None:
        self.run, self.done = run, done
        left = f", about {about(left_s)} left" if left_s and done < total else ""
        self.transport.show_progress(done, total, f"{done:,} of {total:,} shots{left}")
        self.report.setEnabled(True)

    def _finished(self, summary: Summary) -> None:
        self.run = summary.run
        self.transport.resumable = not summary.complete
        self._conclude(summary)
        self._show(_Snapshot.of(summary.tally))

    def _ended(self, error: Exception) -> None:
        run, folder = self.run, self._rig.options.results

        def read() -> Summary:
            with Results(folder, read_only=True) as results:
                return summarise(results, run)

        def show(summary: Summary) -> None:
            if self.run == run and not self.transport.running:
                self._conclude(summary)

        self.transport.resumable = True
        self.transport.progress.setFormat("%v of %m shots" if run else "")
        if run is not None:
            self._helper.submit(read, show)

    def _conclude(self, summary: Summary) -> None:
        rest = "" if summary.complete else " Resume fires the rest."
        self.headline.say(
            f"Run {summary.run}: {summary.headline} On {self._tested}.{rest}", summary.verdict
        )
        done, total = summary.shots, summary.planned
        self.transport.show_progress(done, total, f"{done:,} of {total:,} shots")

    def _show(self, snapshot: _Snapshot) -> None:
        self._snapshot = snapshot
        for name, measures in snapshot.elements.items():
            if measures.dependability is not None:
                history = self._history.setdefault(name, [])
                history.append((self.done, measures.dependability * 100, 0))
                if len(history) > 1000:
                    del history[1:-1:2]
        self.table.update_rows([_cells(*pair) for pair in snapshot.elements.items()])
        # In turns, so that no one frame has to paint the table and both charts.
        QTimer.singleShot(60, self, self._draw_times)
        QTimer.singleShot(160, self, self._draw_dependability)

    def _choose_element(self) -> None:
        for item in self.table.selectedItems():
            self._element = item.text(0)
            self._draw()

    def _draw(self) -> None:
        self._draw_times()
        self._draw_dependability()

    def _draw_times(self) -> None:
        name = self._element
        x_label, series = self._snapshot.times.get(name, ("", {}))
        self.times.show_points(f"{name}: click a point to open its shot", x_label, series)

    def _draw_dependability(self) -> None:
        name = self._element
        history = Points.of(self._history.get(name, []))
        self.dependability.show_points(f"{name}: dependability so far", "Shots", {"": history})


def _for_report(name: str) -> QLineEdit:
    edit = QLineEdit(placeholderText=name)
    edit.setToolTip(f"{name}, for the report.")
    edit.setAccessibleName(name)
    edit.setMinimumWidth(edit.fontMetrics().averageCharWidth() * 24)
    return edit


def _cells(name: str, measures: ElementMeasures) -> tuple[object, ...]:
    share, interval, spread = measures.dependability, measures.interval, measures.operate_us
    times_us = (spread.min, spread.median, spread.max) if spread else (None,) * 3
    return (
        name,
        percent(share),
        " to ".join(map(percent, interval)) if interval else None,
        f"{measures.operated} of {measures.trials}",
        measures.misoperations,
        *(number(time_us, 3, 1e-3) for time_us in times_us),
    )
