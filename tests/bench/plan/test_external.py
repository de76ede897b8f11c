import io

import pytest
from support.bench_helpers import short_case, small_bench, small_table

from hiltest.bench.setup import Setup
from hiltest.errors import BenchFault, InputError
from hiltest.files import save_toml
from hiltest.sim.layouts import layout

pytestmark = pytest.mark.filterwarnings("ignore::hiltest.errors.HiltestWarning")


def table(rise_us, **options):
    bench = small_table("sim-cmc")
    for end, relay in bench["relay"].items():
        wired = layout("sim-cmc").relay[end].input
        relay["input"] = {n: {"slow": f"set:{end}.{n}", "monitor": wired[n].monitor} for n in wired}
    del bench["instrument"]["cmc"], bench["instrument"]["awg1"]
    source = {"driver": "external", "timeout_s": 10, "timing_uncertainty_us": 400}
    bench["instrument"]["set"] = source | options
    for path in bench["path"].values():
        path["slow_rise_us"] = rise_us
    return bench


@pytest.mark.parametrize("export", ["comtrade", "states"])
def test_the_monitors_expect_no_waves_of_a_conventional_test_set(tmp_path, export):
    given = table(130, format=export, rate_hz=10e3)
    with small_bench(given, calibrate=False, file=tmp_path / "b.toml") as (_, bench):
        relay = bench.fire(short_case(**{"record.fault_ms": 40})).relays["S"]
        assert 0 < relay.delivery_error_pct["IA"] < 40 and "IA" in relay.inputs_without_waves
        with pytest.raises(InputError, match="cannot be calibrated"):
            bench.calibrate()


def test_a_wave_source_that_gives_no_waves_is_a_bench_fault(tmp_path):
    given = table(1, rate_hz=10e3)
    with small_bench(given, calibrate=False, file=tmp_path / "b.toml") as (_, bench):
        with pytest.raises(BenchFault, match="first wave"):
            bench.fire(short_case())
        assert not bench.live


@pytest.mark.parametrize(("answer", "status"), [("y\n", 0), ("n\n", 3)])
def test_safe_asks_the_operator(cli, tmp_path, monkeypatch, answer, status):
    save_toml(tmp_path / "b.toml", Setup.model_validate(table(130)))
    monkeypatch.setattr("sys.stdin", io.StringIO(answer))
    assert cli("safe", "--bench", "b.toml")[0] == status
