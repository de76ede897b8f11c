from pathlib import Path

from PySide6.QtCore import QPointF
from PySide6.QtTest import QTest
from support.gui_helpers import LEFT, cells, click, drop, enter, write_plan

from hiltest.results import Results

SEQUENCE = '''
"""A short visit."""
from hiltest.sequence import step

@step(measures={"operate": "us"})
def too_slow(test):
    test.measure("operate", test.fire(test.case).relays["S"].operate_us)

@step()
def label(test):
    """Read the label."""
    test.note(test.ask("What is on the <b>label</b>?"))
'''


def test_a_campaign_pauses_stops_resumes_and_is_browsed(
    window, qtbot, settle, until, tmp_path, browsed
):
    page = window.campaign
    transport = page.transport
    drop(window, write_plan(tmp_path, [0.1, 0.3, 0.6, 0.9]))
    settle(window)
    click(page.check)
    settle(window)
    assert page.headline.text().startswith("Dry run: 4 shots")
    enter(page.device, "Relay <7>")
    click(transport.start)
    click(transport.pause)
    until(lambda: page.table.rows())
    qtbot.wait(300)
    assert (page.done, window.controls.subject.text()) == (1, "Running a campaign: paused")
    click(transport.stop)
    settle(window)
    assert page.headline.text().startswith("Run 1: INCOMPLETE")
    click(transport.resume)
    settle(window)
    assert (page.run, page.done) == (1, 4)
    assert ["TRIP", "100%"] in [row[:2] for row in cells(page.table)]
    until(lambda: page.dependability.series[""].every[-1:, :2].tolist() == [[4, 100]])
    click(transport.start)
    settle(window)

    results = window.results
    window.tabs.setCurrentWidget(results)
    settle(window)
    assert len(results.shots.rows()) == 8
    enter(results.shot_filter, "0.6")
    results.runs.setCurrentItem(results.runs.rows()[2])
    settle(window)
    assert [row[0] for row in cells(results.shots)] == ["3"]
    click(results.report)
    results.runs.rows()[1].setSelected(True)
    settle(window)
    assert len(results.chart.series) == 4
    click(results.report)
    settle(window)
    assert [Path(path).name for path in browsed] == ["run-0001.html", "comparison-1-2.html"]
    assert "Relay &lt;7&gt;" in Path(browsed[0]).read_text(encoding="utf-8")
    assert all("<html" in Path(path).read_text(encoding="utf-8") for path in browsed)

    results.runs.setCurrentItem(results.runs.rows()[1])
    settle(window)
    canvas = results.chart.canvas
    canvas.grab()
    x, y, shot = results.chart.series["run 2, relay S"].every[2]
    place = canvas.mapFromScene(canvas.getViewBox().mapViewToScene(QPointF(x, y)))
    QTest.mouseClick(canvas.viewport(), LEFT, pos=place)
    settle(window)
    assert window.tabs.currentWidget() is window.waveforms
    assert window.waveforms.shot.id == shot


def test_a_sequence_asks_stops_and_shows_its_verdicts(window, settle, until, tmp_path, browsed):
    (tmp_path / "visit.py").write_text(SEQUENCE)
    (tmp_path / "visit.limits.toml").write_text("[too-slow]\noperate = { max = 1 }\n")
    page = window.sequence
    window.tabs.setCurrentWidget(page)
    page.open(str(tmp_path / "visit.py"))
    settle(window)
    enter(page.serial, "SN 7")
    click(page.transport.start)
    until(window.question.isVisible)
    assert window.question.text.text() == "What is on the <b>label</b>?"
    click(window.controls.stop)
    settle(window)
    assert page.result.stopped
    click(page.transport.resume)
    until(window.question.isVisible)
    enter(window.question.entry, "bay 4")
    click(window.question.enter)
    settle(window)
    # The step that failed before the stop must still fail the resumed run.
    assert [row[:2] for row in cells(page.steps)] == [["Too slow", "✗ FAIL"], ["Label", "✓ pass"]]
    assert page.steps.rows()[1].child(0).text(4) == "bay 4"
    assert page.steps.rows()[0].child(0).text(3).startswith("at most 1 ")
    assert page.headline.text().startswith("Run 2: FAIL")
    click(page.report)
    settle(window)
    assert "SN 7" in Path(browsed[0]).read_text(encoding="utf-8")
    with Results(tmp_path / "results") as results:
        assert len(results.runs("sequence")) == 2
