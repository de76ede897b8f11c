import cmath
import math
import sys
from dataclasses import replace

import numpy as np
import pytest
from support.records_helpers import recorded, solved

from hiltest.analysis.findings import analyze
from hiltest.analysis.line_data import Line
from hiltest.benches import open_bench
from hiltest.errors import InputError
from hiltest.network import example_case
from hiltest.phases.channel_map import choose_channels
from hiltest.playback.stimulus import stimulus_from_records
from hiltest.relay import active_elements
from hiltest.views import (
    EndSignals,
    Lattice,
    Samples,
    cursor_distances,
    end_of_record,
    ends_of_shot,
    filtered_waves,
    incremental_quantities,
    lattice_of_analysis,
    lattice_of_shot,
    loop_impedances,
    phasors_at,
    reference_settings,
)

# 60 km of overhead line in 200 µs, then 20 km of cable in 120 µs.
MIXED = Line(80, 320e-6, sections=((60, 200e-6), (20, 120e-6)))


def sine(time_s, rms, degrees, hz=60):
    return math.sqrt(2) * rms * np.sin(2 * math.pi * hz * time_s + math.radians(degrees))


@pytest.fixture(scope="module")
def shot():
    values = {"record.prefault_ms": 100, "record.fault_ms": 45}
    with open_bench("model", results=None) as bench:
        return bench.fire(example_case().with_values(values))


@pytest.mark.parametrize("rate_hz", [1000, 1920, 1e6])
def test_phasors_rms_and_sequences_of_known_signals(rate_hz):
    time_s = np.arange(0, 0.05, 1 / rate_hz)
    values = {f"V{p}": sine(time_s, 66, -120 * n) for n, p in enumerate("ABC")}
    values |= {"IA": sine(time_s, 9, -80) + 12, "IB": 0 * time_s, "IC": 0 * time_s}
    end = EndSignals("S", Samples(time_s, values), 60)
    reading = phasors_at(end, 0.0333)
    assert reading.phasors["IA"] == pytest.approx(cmath.rect(9, math.radians(-80)))
    assert [reading.phasors[n] for n in ("V1", "V2", "V0")] == pytest.approx([66, 0, 0], abs=1e-6)
    for name in ("I1", "I2", "I0"):
        assert reading.phasors[name] == pytest.approx(cmath.rect(3, math.radians(-80)))
    assert reading.rms["IA"] == pytest.approx(15, rel=3e-3)
    assert phasors_at(end, 0.016) is phasors_at(end, 0.051) is None
    values["VB"][round(0.03 * rate_hz)] = np.nan
    assert {"VB", "V1", "VA", "I1"} & set(phasors_at(end, 0.0333).phasors) == {"VA", "I1"}


@pytest.mark.parametrize("rate_hz", [1e6, 5e6])
def test_a_step_becomes_a_triangle_of_its_height_at_its_instant(rate_hz):
    time_s = np.arange(0, 1e-3, 1 / rate_hz)
    samples = Samples(time_s, {"IA": 3 + 2.0 * (time_s > 400.5e-6)})
    waves = filtered_waves(EndSignals("S", samples, 60, wideband=samples))
    assert waves.values["IA"].max() == pytest.approx(2)
    assert waves.time_s[waves.values["IA"].argmax()] == pytest.approx(400.5e-6, abs=0.1e-6)
    assert not waves.values["IA"][np.abs(waves.time_s - 400.5e-6) > 10.1e-6].any()


def test_the_load_leaves_no_incremental_quantity(shot):
    change = incremental_quantities(ends_of_shot(shot)["S"])
    before, after = (np.abs(change.values["IA"][change.time_s * way > 0]) for way in (-1, 1))
    assert before.max() < 1e-3 * after.max()


def test_a_metallic_fault_settles_at_its_share_of_the_line(shot):
    plate = example_case().nameplate
    line_ohm = complex(plate.r1_ohm, plate.x1_ohm) * 600 / 4500
    for (name, end), share in zip(ends_of_shot(shot).items(), (0.3, 0.7), strict=True):
        found = loop_impedances(end)
        assert found.at(0.04)["AG"] == pytest.approx(share * line_ohm, rel=0.04), name
        assert abs(found.at(-0.005)["AG"]) > 3 * abs(line_ohm)
        assert found.line_ohm == pytest.approx(line_ohm)
        assert [zone.name for zone in found.zones["AG"]] == ["Z1", "Z2"]
    bare = loop_impedances(replace(end, nameplate=None))
    assert (bare.line_ohm, bare.zones) == (None, {})
    values = {name: row.copy() for name, row in end.samples.values.items()}
    values["IA"][end.samples.time_s.searchsorted(0.01)] = np.nan
    gapped = loop_impedances(replace(end, samples=Samples(end.samples.time_s, values)))
    assert [bool(gapped.at(time_s)) for time_s in (0.009, 0.011, 0.026, 0.03)] == [1, 0, 0, 1]


def test_the_predicted_echoes_fall_on_the_solvers_waves(shot):
    lattice, ends = lattice_of_shot(shot), ends_of_shot(shot)
    waves = {name: filtered_waves(end) for name, end in ends.items()}

    def misses_us(place_km):
        """From each echo off the fault to the largest wave within 20 µs of it."""
        for echo in lattice.echoes(place_km):
            if echo.kind == "fault":
                near = waves[echo.end].between(echo.time_s - 20e-6, echo.time_s + 20e-6)
                aerial = 2 * near.values["IA"] - near.values["IB"] - near.values["IC"]
                yield abs(near.time_s[np.abs(aerial).argmax()] - echo.time_s) * 1e6

    assert max(misses_us(lattice.place_km)) < 2
    assert next(misses_us(lattice.place_km - 1)) > 5


def test_echoes_and_cursor_distances_on_a_mixed_line():
    echoes = Lattice(MIXED, first_s=1e-3).echoes(30)
    assert [(echo.end, round(echo.time_s * 1e6)) for echo in echoes] == [
        *(("S", us) for us in (1000, 1200, 1440)),
        *(("R", us) for us in (1120, 1560, 1320)),
    ]
    assert echoes[3].km == (30, 60, 80)
    from_r = Lattice(MIXED, 1120e-6, end="R").echoes(30)
    assert [e.time_s for e in from_r] == pytest.approx([e.time_s for e in echoes])
    for km, first_us in ((0, 320), (80, -320)):
        assert Lattice(MIXED, 0).echoes(km)[3].time_s == pytest.approx(first_us * 1e-6)
    with pytest.raises(InputError, match="not on a line of 80 km"):
        Lattice(MIXED, 0).echoes(81)
    found = cursor_distances(MIXED, 1000e-6, 1120e-6)
    assert list(vars(found).values()) == pytest.approx([18, 10, 30])
    assert cursor_distances(MIXED, 0, 400e-6).two_ended_km is None
    assert cursor_distances(MIXED, 0, 700e-6).echo_from_s_km is None


def test_records_give_the_same_views_and_a_given_line_sets_the_relays():
    stimulus, case = solved(), example_case()
    records = [recorded(stimulus, end, start_s=-0.04)[0] for end in "SR"]
    lattice = lattice_of_analysis(analyze(records, case=case))
    assert lattice.place_km == pytest.approx(0.3 * case.nameplate.length_km, abs=0.3)
    end = end_of_record(records[0], choose_channels(records[0]), arrival_s=lattice.first_s)
    waves = filtered_waves(end)
    first = np.abs(waves.values["IA"][waves.time_s < lattice.first_s + 50e-6]).argmax()
    assert waves.time_s[first] == pytest.approx(lattice.first_s, abs=1.5e-6)
    with open_bench("model", results=None) as bench:
        bare, given = (
            bench.fire(stimulus_from_records(records, nameplate=plate))
            for plate in (None, case.nameplate)
        )
    assert active_elements(reference_settings(bare)["S"]) == ("OC",)
    assert "TW87" in active_elements(reference_settings(given)["R"])
    own = {"relay_settings": {"elements": ["this:Zen"]}}
    foreign = bare.model_copy(update={"bench": bare.bench.model_copy(update={"simulation": own})})
    assert reference_settings(foreign) == {}
    assert "this" not in sys.modules
    assert given.scheme_us < 2000 < bare.scheme_us
    assert lattice_of_shot(given).place_km == pytest.approx(lattice.place_km, abs=0.5)
    with pytest.raises(InputError, match="50 Hz line"):
        stimulus_from_records(
            records, nameplate=case.nameplate.model_copy(update={"frequency_hz": 50})
        )
