"""`check` finds what would stop the first shot, and energises nothing."""

import time

import pytest
from support.bench_helpers import short_case, small_bench, small_table

from hiltest.errors import BenchFault

pytestmark = pytest.mark.filterwarnings("ignore::hiltest.errors.HiltestWarning")


def failures(table, prepare=lambda simulated: None):
    with small_bench(table, calibrate=False) as (simulated, bench):
        prepare(simulated)
        live = []
        for emulator in simulated.emulators.values():
            emulator.faults.on_exchange = lambda: live.extend(simulated.live())
        found = {one.subject: one.detail for one in bench.check() if not one.ok}
        assert not live
    return found


@pytest.mark.parametrize("kind", ["sim", "sim-cmc"])
def test_a_sound_bench_passes(kind):
    assert failures(small_table(kind)) == {}


@pytest.mark.parametrize(
    ("timing", "subject", "words"),
    [
        ({"slow_rate_hz": 48e3}, "ao", "cannot run at 48000 S/s"),
        ({"slow_rate_hz": 500e3}, "ao", "sample rate 500000"),
    ],
)
def test_a_rate_that_the_device_refuses(timing, subject, words):
    assert words in failures(small_table() | {"timing": timing})[subject]


def test_a_window_that_the_generator_cannot_hold():
    table = small_table() | {"timing": {"window_ms": 100}}
    table["instrument"]["awg1"]["driver"] = "tektronix-afg31000"
    assert "holds only 65 ms" in failures(table)["awg1"]


def test_a_reference_clock_that_is_lost_or_is_none():
    def unplug(simulated):
        simulated.emulators["monitor"].chassis.reference_present = False

    assert "-200245" in failures(small_table(), unplug)["monitor"]
    table = small_table()
    table["instrument"]["contacts"]["reference_clock"] = "PXI_Clk10"
    with pytest.raises(BenchFault, match=r"^contacts: cannot use reference_clock PXI_Clk10"):
        failures(table)


def test_a_rising_edge_behind_an_open_collector():
    table = small_table("sim-cmc")
    table["instrument"]["contacts"] |= {"trigger_edge": "rising", "timeout_s": 1}
    assert 'set trigger_edge = "falling" for contacts;' in failures(table)["trigger"]
    with (
        small_bench(table, calibrate=False) as (_, bench),
        pytest.raises(BenchFault, match="check the trigger_edge of contacts"),
    ):
        bench.fire(short_case())


def test_generators_settle_before_the_edge_and_the_prefault_counts(monkeypatch):
    table = small_table()
    table["instrument"]["awg1"]["settle_s"] = 0.25
    with small_bench(table, calibrate=False) as (simulated, bench):
        waits_s = []
        monkeypatch.setattr(bench, "wait", lambda s: (waits_s.append(s), time.sleep(0.001)))
        simulated.world.on_firing = lambda truth: waits_s.append("edge")
        bench.fire(short_case())
    assert max(waits_s[: waits_s.index("edge")]) == pytest.approx(0.25 - 0.0285, abs=0.003)
