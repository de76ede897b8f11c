"""The bench file, and the refusals that come before anything is energised."""

from importlib.resources import files

import numpy as np
import pytest
from scipy import signal
from support.bench_helpers import short_case, small_bench, small_table

from hiltest.bench.coupling_filter import CouplingFilter
from hiltest.bench.setup import Setup, load_setup
from hiltest.bench.wired import WiredBench
from hiltest.errors import InputError, LimitError
from hiltest.files import validate
from hiltest.network import example_case
from hiltest.sim.bench import SimulatedBench

pytestmark = pytest.mark.filterwarnings("ignore::hiltest.errors.HiltestWarning")


def changed(key, value, kind="sim"):
    table = inner = small_table(kind)
    *parents, last = key.split(".")
    for parent in parents:
        inner = inner[parent]
    inner.pop(last) if value is None else inner.update({last: value})
    return table


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (changed("path.current.limit", 5), r"S\.IA needs .* at the relay, beyond its limit of 5 A"),
        (changed("path.current.slow_limit", 5), "ao:Dev1/ao3, beyond its slow_limit"),
        (changed("path.current.slow_gain", 0.5), "ao:Dev1/ao3, beyond its range of 5 A"),
        (changed("path.current.fast_limit", 1), "awg1:1, beyond its fast_limit"),
        (changed("path.current.fast_gain", 0.2), "awg1:1, beyond its range of 1 A"),
        (changed("path.current.monitor_gain", 0.5), "monitor:Dev2/ai3, beyond its range"),
        (
            changed("path.current.backfeed_limit", 0.005),
            "to the test set, beyond its backfeed_limit",
        ),
        (changed("limits.duration_s", 0.02), r"limits\.duration_s"),
        (changed("limits.i2t_a2s", 0.1), r"S\.IA would take .* A²s"),
        (changed("instrument.cmc.max_current_a", 2, "sim-cmc"), "cmc:i1:1, beyond its range"),
    ],
)
def test_beyond_a_limit_nothing_is_sent(table, cause):
    with small_bench(table, calibrate=False) as (simulated, bench):
        before = [emulator.faults.exchanges for emulator in simulated.emulators.values()]
        with pytest.raises(LimitError, match=cause):
            bench.fire(short_case())
        assert [emulator.faults.exchanges for emulator in simulated.emulators.values()] == before


def test_a_shot_prepared_elsewhere_meets_this_benchs_limits():
    with small_bench(calibrate=False) as (_, roomy):
        prepared = roomy.prepare(short_case())
    narrow = small_bench(changed("path.current.limit", 5), calibrate=False)
    with narrow as (_, bench), pytest.raises(LimitError):
        bench.fire(prepared)


def test_programs_start_and_end_at_zero():
    with small_bench() as (_, bench):
        programs = bench.prepare(short_case()).programs
    for volts in (*programs.slow.volts.values(), *programs.fast.volts.values()):
        assert volts[0] == volts[-1] == 0 and np.abs(volts).max() > 0.1


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("format", 2, "newer hiltest"),
        ("relay.S.input.IA.fast", "awg9:1", r"no \[instrument\.awg9\]"),
        ("relay.S.input.IA.fast", "awg1:2", "awg1:2 is wired 2 times"),
        ("relay.S.input.IA.fast", "awg1", "instrument:channel"),
        ("relay.S.input.IA.slow", "monitor:x", "only one instrument"),
        ("relay.S.input.IA.fast", "monitor:x", "share one reference"),
        ("relay.S.input.IA.path", "shunt", r"\[path\.shunt\]"),
        ("relay.S.contact", {"Z1": "contacts:x"}, "must include TRIP"),
        ("path.current.fast_limit", None, "needs `fast_limit`"),
        ("path.current.filter", {"lowpass_hz": 500}, "give either"),
        ("path.current.fast_gian", 1, "did you mean fast_gain"),
    ],
)
def test_a_bad_bench_file_names_its_cause(key, value, cause):
    with pytest.raises(InputError, match=cause):
        validate(Setup, changed(key, value), "bench.toml")


@pytest.mark.parametrize("name", [pytest.param("lab", marks=pytest.mark.study), "one-generator"])
def test_the_example_benches_time_a_stopwatch_relay(name):
    table = load_setup(
        files("hiltest_sequences.examples") / "benches" / f"{name}.toml"
    ).model_dump()
    for instrument in table["instrument"].values():
        instrument.pop("visa_library", None)
        instrument["timeout_s"] = 20
    with (
        SimulatedBench(Setup.model_validate(table), 4, stopwatch_us=900) as simulated,
        WiredBench(simulated.setup, yes=True) as bench,
    ):
        bench.calibrate()
        assert all(finding.ok for finding in bench.check())
        shot = bench.fire(example_case())
    assert shot.scheme_us == pytest.approx(900, abs=0.5)
    if name == "one-generator":
        assert shot.relays["R"].inputs_without_waves == ("VA", "VB", "VC", "IB", "IC")
        assert "no traveling wave: S.VA" in shot.warnings[0]


@pytest.mark.parametrize("capacitance_uf", [100, 636.62, 3000])
def test_filter_figures_against_the_step_response(capacitance_uf):
    parts = CouplingFilter(inductance_uh=159.155, capacitance_uf=capacitance_uf, resistance_ohm=0.5)
    rc, l_r = 0.5e-6 * capacitance_uf, 159.155e-6 / 0.5
    # The inductor's current for a step behind the capacitor, in units of the load's.
    system = ([rc, 0], [rc * l_r, l_r, 1])
    _, step = signal.step(system, T=np.linspace(0, 5e-3, 3000))
    assert parts.low_hz == pytest.approx(500, rel=1e-4)
    assert parts.step_backfeed == pytest.approx(step.max(), rel=1e-3)
    assert parts.backfeed(1e5) == pytest.approx(abs(signal.freqs(*system, [2e5 * np.pi])[1][0]))
