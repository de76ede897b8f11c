import pytest
from support.gui_helpers import click, drop, enter
from support.records_helpers import solved, t400l_event

from hiltest.record import write_record
from hiltest_gui.background.plot_content import in_users_unit


def test_both_ends_in_one_record_and_a_relays_two_records(window, settle, tmp_path):
    fast, slow, *_ = t400l_event(solved())
    for name, record in (("MHR", fast), ("TDR", slow)):
        write_record(record, tmp_path / f"{name}.cfg")
    page = window.records
    drop(window, tmp_path / "TDR.cfg")
    settle(window)
    assert [group.name for group in page.view.plot.sheet.groups] == ["End S", "End R"]
    enter(page.maps[0].inputs["IB"].lineEdit(), "IBW")
    settle(window)
    assert list(window.subject.ends) == ["S", "R"]
    click(page.remote)
    settle(window)
    assert list(window.subject.ends) == ["S"]

    drop(window, tmp_path / "TDR.cfg", tmp_path / "MHR.cfg")
    settle(window)
    assert page.title.text() == "End S: MHR.cfg"
    assert "The relay's bits are from TDR" in page.findings.text()
    group, _ = page.view.plot.sheet.groups
    assert group.trip_s - group.arrival_s == pytest.approx(1.2e-3, abs=0.2e-3)


def test_a_location_from_headers_follows_the_unit(window, settle, shared):
    drop(window, *(shared / f"samples/waves/header_keys_{end}.cfg" for end in "SR"))
    settle(window)
    page = window.records
    assert page.view.place.value() == pytest.approx(30, abs=0.3)
    window.line.set_unit("mi")
    assert page.view.place.value() == pytest.approx(18.64, abs=0.2)
    assert f"{page.view.place.value():.2f} ± " in page.headline.text()
    assert "km" not in page.headline.text() + page.findings.text()
    enter(page.options["length_km"], "62")
    settle(window)
    assert page.study.analysis.length_km == pytest.approx(99.78, abs=0.01)
    text = "16.09 ± 1.61 km from 100 km.cfg, at 0.3 km/s"
    assert in_users_unit(text, window.line) == "10.00 ± 1.00 mi from 100 km.cfg, at 0.3 km/s"
