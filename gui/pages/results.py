"""The Results page: past runs and shots, a comparison of two runs, and their reports."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import TypeVar

from PySide6.QtCore import Qt, QUrl
from PySide6.QtGui import QDesktopServices, QShowEvent
from PySide6.QtWidgets import QAbstractItemView, QLineEdit, QWidget

from hiltest import campaign, jobs, sequence
from hiltest.bench.result import Shot
from hiltest.results import Results, Run, ShotRow

from ..background.bench_thread import Rig
from ..background.worker import Worker
from ..plots.scatter_chart import Chart, Points, time_points
from ..widgets.basic import (
    STRETCH,
    Choice,
    Elided,
    Headline,
    Table,
    button,
    choose_file,
    column,
    label,
    microseconds,
    panel,
    row,
    splitter,
)
from ..widgets.words import in_words

T = TypeVar("T")
_PAGE = 200
_ID = Qt.ItemDataRole.UserRole
_OUTCOMES = {"Any outcome": None, "Tripped": True, "No trip": False}


@dataclass(frozen=True)
class _Overview:
    headline: str
    title: str
    x_label: str
    series: dict[str, Points]
    elements: list[str] = field(default_factory=list)
    verdict: str = ""


class ResultsPage(QWidget):
    """Reads the results folder on a helper thread, even while a campaign writes to it."""

    def __init__(self, rig: Rig, helper: Worker, show: Callable[[Shot], object]) -> None:
        super().__init__()
        self._rig, self._helper, self._show_shot = rig, helper, show
        self.folder = rig.options.results
        self._runs: dict[int, Run] = {}
        self._offset = 0
        self._of_campaigns = False
        self._listed: list[ShotRow] = []
        self.place = Elided()
        self.run_filter = _search("Filter runs", self._filter_runs)
        self.runs = Table("Runs", ("Run", "Started", "Status", "Name"))
        self.runs.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        self.runs.itemSelectionChanged.connect(self._choose)
        self.report = button("Open report", lambda: self.open_report(self.chosen, self.folder))
        self.export = button("Export CSV…", self._ask_csv)
        hint = label("Select two campaigns (Ctrl-click) to compare them.", "muted", wrap=True)
        folder = row(self.place, button("Folder…", self._browse), grow=self.place)
        actions = row(self.report, self.export, STRETCH)
        left = column(folder, self.run_filter, self.runs, hint, actions, grow=self.runs)

        self.headline = Headline()
        self.element = Choice("Element")
        self.element.setMinimumContentsLength(8)
        self.element.addItem("TRIP")
        self.element.activated.connect(lambda: self._load_overview())
        self.chart = Chart("Operating time (ms)")
        self.chart.picked.connect(lambda shot: self.open_shot(shot, self.folder))
        self.shot_filter = _search("Filter shots, for example: AG 0.3", self._turn)
        self.outcome = Choice("Outcome")
        self.outcome.addItems(list(_OUTCOMES))
        self.outcome.currentIndexChanged.connect(lambda: self._turn())
        self.count = label(role="muted")
        self.newer = button("Newer", lambda: self._turn(self._offset - _PAGE))
        self.older = button("Older", lambda: self._turn(self._offset + _PAGE))
        self.shots = Table("Shots", ("Shot", "Time", "Scheme time", "Bench", "Title"))
        self.shots.itemActivated.connect(lambda i: self.open_shot(i.data(0, _ID), self.folder))
        top = column(
            row(self.headline, self.element, grow=self.headline), self.chart, grow=self.chart
        )
        filters = (self.shot_filter, self.outcome, self.count, self.newer, self.older)
        bottom = column(row(*filters, grow=self.shot_filter), self.shots, grow=self.shots)
        right = splitter("results-shots", (panel(top), 330), (panel(bottom), 260), vertical=True)
        panel(column(splitter("results", (panel(left), 490), (right, 850))), 8, self)
        rig.stored.connect(lambda: self.reload() if self.isVisible() else None)

    @property
    def chosen(self) -> list[int]:
        """The selected runs, oldest first. None selected means every shot."""
        return sorted(run for item in self.runs.selectedItems() if (run := item.data(0, _ID)))

    def showEvent(self, event: QShowEvent) -> None:
        self.reload()

    def reload(self) -> None:
        """Read the list of runs again."""
        self.place.setText(str(self.folder))
        if self._rig.info or self.folder != self._rig.options.results or self.folder.is_dir():
            self._read(self.folder, lambda results: results.runs(), self._list_runs, "runs")

    def open_shot(self, shot: int, folder: Path) -> None:
        """Load a shot with its waveforms, and show it."""
        self._read(folder, lambda results: results.shot(shot), self._show_shot, "shot")

    def open_report(self, runs: list[int], folder: Path) -> None:
        """Write the report of the single shots, one run or two runs, and open it in a browser."""
        element = self.element.currentText()

        def write(results: Results) -> Path:
            reports = results.folder / "reports"
            if len(runs) == 2:
                path = reports / f"comparison-{runs[0]}-{runs[1]}.html"
                campaign.write_comparison(_compare(results, runs, element), path)
                return path
            run = runs[0] if runs else 0
            path = reports / (f"run-{run:04d}.html" if run else "single-shots.html")
            if run and results.run(run).kind == "sequence":
                sequence.write_report(sequence.read_result(results, run), path, results)
            elif run and results.run(run).kind in jobs.KINDS:
                jobs.write_job_report(results, path, run)
            else:
                campaign.write_report(results, path, run)
            return path

        def written(path: Path) -> None:
            opened = QDesktopServices.openUrl(QUrl.fromLocalFile(path.resolve()))
            self._rig.said.emit(f"Wrote {path}" + ("" if opened else "; open it in a browser."))

        self._rig.said.emit("Writing the report…")
        self._read(folder, write, written)

    def save_csv(self, path: Path) -> None:
        """A row per shot and relay, of the selected run or of all."""
        runs = self.chosen
        self._read(
            self.folder,
            lambda results: campaign.export_csv(results, path, *runs),
            lambda _: self._rig.said.emit(f"Wrote {path}"),
        )

    def browse(self, folder: Path) -> None:
        """Look at another results folder. New shots still go to the window's own."""

        def found(runs: list[Run]) -> None:
            self.folder = folder
            self.runs.clearSelection()
            self.reload()

        self._read(folder, lambda results: results.runs(), found)

    def _read(
        self,
        folder: Path,
        work: Callable[[Results], T],
        done: Callable[[T], object],
        topic: str | None = None,
    ) -> None:
        def read() -> T:
            with Results(folder, read_only=True) as results:
                return work(results)

        self._helper.submit(read, done, topic=topic)

    def _browse(self) -> None:
        choose_file(self, "Look at a results folder", "", self.browse)

    def _ask_csv(self) -> None:
        choose_file(self, "Export CSV", "CSV (*.csv)", self.save_csv, save_as="shots.csv")

    def _list_runs(self, runs: list[Run]) -> None:
        chosen = self.chosen
        self._runs = {run.id: run for run in reversed(runs)}
        rows = [(r.id, _local(r.started), r.status, _name(r)) for r in reversed(runs)]
        self.runs.blockSignals(True)
        items = self.runs.fill([("All", "", "", "every shot"), *rows])
        for item, run in zip(items, [None, *self._runs], strict=True):
            item.setData(0, _ID, run)
            item.setSelected(run in chosen if chosen else run is None)
        self.runs.blockSignals(False)
        self._filter_runs()
        self._choose()

    def _filter_runs(self) -> None:
        words = self.run_filter.text().lower().split()
        for item in self.runs.rows()[1:]:
            text = " ".join(item.text(index) for index in range(4)).lower()
            item.setHidden(not all(word in text for word in words))

    def _choose(self) -> None:
        kinds = [self._runs[run].kind for run in self.chosen]
        comparing = kinds == ["campaign", "campaign"]
        what = "comparison" if comparing else "report" if kinds else "report of single shots"
        self.report.setText(f"Open {what}")
        self.report.setEnabled(comparing or len(kinds) < 2)
        self.export.setEnabled(len(kinds) < 2)
        self._of_campaigns = comparing or kinds == ["campaign"]
        self.element.setVisible(self._of_campaigns)
        if self._of_campaigns:
            self._load_overview()
        self._turn()

    def _turn(self, offset: int = 0) -> None:
        self._offset = offset
        run, text = self.chosen[-1] if self.chosen else None, self.shot_filter.text()
        tripped = _OUTCOMES[self.outcome.currentText()]

        def read(results: Results) -> tuple[int, list[ShotRow]]:
            return results.count(run, text=text, tripped=tripped), results.rows(
                run, text=text, tripped=tripped, offset=offset, limit=_PAGE, newest_first=True
            )

        self._read(self.folder, read, lambda found: self._list_shots(*found), "shots")

    def _list_shots(self, count: int, rows: list[ShotRow]) -> None:
        items = self.shots.fill(
            (
                shot.id,
                _local(shot.time),
                _outcome(shot),
                f"{shot.bench} ({'simulated' if shot.simulated else 'real'})",
                in_words(shot.title),
            )
            for shot in rows
        )
        for item, shot in zip(items, rows, strict=True):
            item.setData(0, _ID, shot.id)
        last = self._offset + len(rows)
        which = f" in run {self.chosen[-1]}" if self.chosen else ""
        self.count.setText(f"{self._offset + 1}–{last} of {count}{which}" if rows else "No shots")
        self.newer.setEnabled(self._offset > 0)
        self.older.setEnabled(last < count)
        self._listed = rows
        if not self._of_campaigns:
            self._load_overview()

    def _load_overview(self) -> None:
        runs, element, rows = self.chosen, self.element.currentText(), self._listed
        self._read(
            self.folder,
            lambda results: _overview(results, runs, element, rows),
            self._show_overview,
            "overview",
        )

    def _show_overview(self, overview: _Overview) -> None:
        self.headline.say(overview.headline, overview.verdict)
        element = self.element.currentText()
        self.element.clear()
        self.element.addItems(list(dict.fromkeys([*overview.elements, element])))
        self.element.setCurrentText(element)
        title = f"{overview.title}: click a point to open its shot"
        self.chart.show_points(title, overview.x_label, overview.series)


def _overview(results: Results, runs: list[int], element: str, rows: list[ShotRow]) -> _Overview:
    kinds = [results.run(run).kind for run in runs]
    if kinds in (["campaign"], ["campaign", "campaign"]):
        summaries = [campaign.summarise(results, run) for run in runs]
        series: dict[str, Points] = {}
        x_label = ""
        for run, summary in zip(runs, summaries, strict=True):
            x_label, by_end = time_points(summary.tally.points(element))
            series |= {f"run {run}, {name}": points for name, points in by_end.items()}
        first = summaries[0]
        headline, verdict = first.headline, str(first.verdict)
        if runs[1:]:
            comparison = _compare(results, runs, element)
            headline, verdict = f"{'Simulated. ' * comparison.simulated}{comparison.headline}", ""
        return _Overview(headline, element, x_label, series, list(first.elements), verdict)
    headline = "Only two campaigns can be compared." if runs[1:] else "Every shot in the folder"
    verdict = ""
    if kinds == ["sequence"]:
        result = sequence.read_result(results, runs[0])
        headline, verdict = result.headline, result.verdict
    elif len(kinds) == 1 and kinds[0] in jobs.KINDS:
        job = jobs.read_job(results, runs[0])
        headline = f"{'Simulated. ' * job.simulated}{job.headline}"
        verdict = {None: "", True: "pass", False: "fail"}[job.passed]
    points = Points.of((s.id, s.scheme_us / 1e3, s.id) for s in rows if s.scheme_us is not None)
    return _Overview(headline, "Scheme time of the listed shots", "Shot", {"": points}, [], verdict)


def _compare(results: Results, runs: list[int], element: str) -> campaign.Comparison:
    return campaign.compare(
        results, results, run_a=runs[0], run_b=runs[1], element_a=element, element_b=element
    )


def _search(hint: str, changed: Callable[[], object]) -> QLineEdit:
    edit = QLineEdit()
    edit.setPlaceholderText(hint)
    edit.setAccessibleName(hint)
    edit.setClearButtonEnabled(True)
    edit.textChanged.connect(lambda: changed())
    return edit


def _name(run: Run) -> str:
    return ", ".join(filter(None, (f"{run.name} ({run.kind})", run.meta.get("serial"))))


def _outcome(shot: ShotRow) -> str:
    if shot.scheme_us is not None:
        return microseconds(shot.scheme_us)
    return "not at both ends" if shot.tripped else "no trip"


def _local(time: datetime) -> str:
    return f"{time.astimezone():%Y-%m-%d %H:%M}"
