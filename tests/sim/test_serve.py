import json
import math
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import numpy as np
import pytest
from support.bench_helpers import short_case, start, until

from hiltest import open_bench
from hiltest.errors import BenchFault
from hiltest.network import save_case
from hiltest.sim.analog import amplified
from hiltest.sim.hidden import Amplifier
from hiltest.sim.installation import Installation
from hiltest.sim.ports import Samples
from hiltest.sim.serve import serving


@pytest.mark.parametrize("kind", ["sim", pytest.param("sim-cmc", marks=pytest.mark.study)])
def test_a_served_bench_is_calibrated_and_fired_from_outside(tmp_path, cli, kind):
    save_case(short_case(), tmp_path / "case.toml")
    bench = ("--bench", tmp_path / "bench.toml")
    words = ("--dir", tmp_path, "--seed", 9, "--kind", kind, "--stopwatch-us", 777.7)
    with start("sim", "serve", *words) as server:
        try:
            until(bench[1].exists)
            assert cli("shot", "case.toml", *bench)[0] == 3
            assert not (tmp_path / "terminals").exists()
            assert cli("calibrate", *bench, "--yes")[0] == 0
            status, out, _ = cli("shot", "case.toml", *bench, "--yes", "--json")
        finally:
            server.terminate()
    shot = json.loads(out)
    assert status == 0 and shot["simulated"]
    assert [r["operate_us"] for r in shot["relays"].values()] == pytest.approx([777.7] * 2, abs=0.3)
    with np.load(tmp_path / "terminals" / "0003.npz") as truth:
        t = truth["t"]
        fronts_s = [t[np.abs(np.diff(truth[f"{end}_IA"][:35000])).argmax()] for end in "SR"]
        assert len(truth.files) == 13
    assert np.diff(t).max() < 0.1001e-6
    assert fronts_s[1] - fronts_s[0] == pytest.approx(218.909e-6, abs=0.25e-6)
    assert fronts_s[0] - t[0] > 0.7e-3 and t[-1] - fronts_s[0] > 5e-3
    status, _, err = cli("check", *bench)
    assert status == 3 and "awg1" in err


def test_a_users_own_bench_file_is_not_replaced(tmp_path, cli):
    (tmp_path / "bench.toml").write_text("name = 'mine'")
    status, _, err = cli("sim", "serve", "--dir", tmp_path)
    assert status == 2 and "not from a simulated bench" in err
    assert (tmp_path / "bench.toml").read_text() == "name = 'mine'"


def test_two_stations_start_on_one_pulse(tmp_path):
    case = short_case(**{"record.prefault_ms": 200})
    with (
        serving(tmp_path, "sim", 2, Installation(), stations=True) as files,
        open_bench(files[0], results=None, yes=True) as s,
        open_bench(files[1], results=None, yes=True) as r,
        ThreadPoolExecutor() as pool,
    ):
        s.calibrate()
        r.calibrate()
        prepared = {bench: bench.prepare(case) for bench in (s, r)}
        with pytest.raises(BenchFault, match="too late"):
            s.fire(prepared[s], start_at=datetime.fromtimestamp(int(time.time()), UTC))
        agreed = datetime.fromtimestamp(math.ceil(time.time()) + 5, UTC)
        shots = list(pool.map(lambda b: b.fire(prepared[b], start_at=agreed), (s, r)))
        assert s.links["S"].summary().location == pytest.approx(0.3 * 161, abs=0.03)
    assert [list(shot.relays) for shot in shots] == [["S"], ["R"]]
    assert all(relay.contacts["TW87"].operated for shot in shots for relay in shot.relays.values())


def test_the_slow_path_rises_in_130_us_after_its_delay():
    natural_hz = 2.73 / (2 * np.pi * 130e-6)
    amplifier = Amplifier(2.0, 50e-6, natural_hz, 0.866, 100 * natural_hz)
    drive = amplified(Samples(1e6, np.ones(1000)), 1e-3, amplifier, 0.0, 1.0, 1e6)
    t10_us, t90_us = np.interp([0.2, 1.8], drive.values[:250], np.arange(250))
    assert t90_us - t10_us == pytest.approx(130, rel=0.01)
    assert drive.start_s == 50e-6 and drive.values[0] == 0
