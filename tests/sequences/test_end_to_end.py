import json
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import pytest
from support.sequences_helpers import assert_diagnosed, run, write_sequence

from hiltest import open_bench
from hiltest.errors import InputError
from hiltest.results import Results
from hiltest.sequence import load_sequence, merge_results, read_result
from hiltest.sim.defects import parse_defects
from hiltest.sim.installation import Installation
from hiltest.sim.serve import serving

SPACING_S = 9
# Each station is a process, which waits until both are ready before the time is agreed.
STATION = """
import sys
import hiltest.benches, hiltest_sequences.end_to_end
from hiltest.cli import main
print(flush=True)
sys.exit(main([*sys.argv[1:], "--set", f"start_at={input()}"]))
"""


def two_stations(folder, defects, *words, first_slot=0, calibrate=True):
    with serving(
        folder, "sim", 1, Installation(None, parse_defects(defects)), stations=True
    ) as files:
        stations = []
        for end, file in zip("SR", files, strict=True):
            if calibrate:
                with open_bench(file, results=None, yes=True) as bench:
                    bench.calibrate()
            command = [sys.executable, "-c", STATION, "run", "end-to-end", "--bench", file, "--yes"]
            command += ["--results", folder / end, "--save-json", folder / f"{end}.json", *words]
            command += ["--set", f"spacing_s={SPACING_S}"]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
            stations.append(subprocess.Popen([*command, "--station", f"Sub {end}"], **pipes))
        for station in stations:
            station.stdout.readline()
        start = datetime.now(UTC).replace(microsecond=0) + timedelta(seconds=SPACING_S)
        start -= timedelta(seconds=first_slot * SPACING_S)
        for station in stations:
            station.stdin.write(f"{start.isoformat()}\n".encode())
        for station in stations:
            station.communicate(timeout=300)
        return [station.returncode for station in stations]


@pytest.mark.filterwarnings("ignore::hiltest.errors.HiltestWarning")
def test_two_processes_play_one_fault_and_merge(cli, tmp_path):
    # TW87 operates, and RX closes, only if the other station played the same fault in time.
    assert two_stations(tmp_path, [], "--step", "signals", first_slot=4, calibrate=False) == [0, 0]
    status, out, _ = cli("merge", "R.json", "S", "--json", "--out", "both.html")
    merged = json.loads(out)
    assert (status, merged["station"]) == (0, "S: Sub S, R: Sub R")
    [channel] = [step for step in merged["attempts"] if step["name"] == "channel-delay"]
    delays = [one["value"] for one in channel["readings"] if one["name"].startswith("delay")]
    assert delays == pytest.approx([161 / 0.18 + 100] * 2, abs=150)
    assert "Bench at end R" in (tmp_path / "both.html").read_text("utf-8")


@pytest.mark.study
@pytest.mark.filterwarnings("ignore::hiltest.errors.HiltestWarning")
@pytest.mark.parametrize(
    ("defects", "failure"),
    [
        ([], None),
        (["long-channel:R"], "channel-delay: Long channel delay into end R"),
        (
            ["wrong-travel-time:S"],
            "location-error: Wrong line travel time or length setting at end S",
        ),
    ],
)
def test_the_whole_sequence_at_two_stations(cli, tmp_path, defects, failure):
    two_stations(tmp_path, defects)
    merged = json.loads(cli("merge", "S", "R", "--json")[1])
    assert merged["verdict"] == ("fail" if failure else "pass"), merged["failures"]
    assert not failure or merged["failures"][-1].startswith(failure)


@pytest.mark.parametrize(
    "start", ["", "14:30", "2030-01-01T14:30:00", "2030-01-01T14:30:00.5Z", "2999-01-01T00:00Z"]
)
def test_one_station_needs_a_proper_agreed_time(tmp_path, start):
    result = run("end-to-end", tmp_path, ends=["S"], parameters={"start_at": start})
    assert (result.exit_status, "start_at" in result.failures[0]) == (2, True)


PAIR = """
    from hiltest.errors import BenchFault
    from hiltest.sequence import merge_step
    @step(records={"x.{end}": "V"})
    def local(test):
        [end] = test.ends
        what = test.ask("What happens?")
        if what == "fault":
            raise BenchFault("too late for the pulse")
        if what == "skip":
            test.skip("unwired")
        test.measure(f"x.{end}", None if what == "nothing" else float(what))
    @merge_step(measures={"difference": "V"})
    def agree(test):
        at_s, at_r = (test.reading("local", f"x.{end}").number for end in test.ends)
        test.measure("difference", at_s - at_r)
"""
LIMITS = "parameters.start_at = '2030-01-01T12:00Z'\nagree.difference.max = 1"


@pytest.fixture
def merge(tmp_path):
    path = write_sequence(tmp_path, PAIR, LIMITS)

    def merge(at_s, at_r, ends="SR", **options):
        first = run(path, tmp_path, ends=[ends[0]], answers={"local": at_s})
        second = run(path, tmp_path, ends=[ends[1]], answers={"local": at_r}, **options)
        with Results(tmp_path) as results:
            merged = merge_results(load_sequence(path), second, first, results)
            assert read_result(results) == merged
        return merged

    return merge


@pytest.mark.parametrize(
    ("at_s", "at_r", "status", "failures"),
    [
        ("5", "4.5", 0, []),
        ("5", "3", 1, ["agree: difference is 2 V, must be at most 1 V"]),
        ("5", "nothing", 1, ["local: x.R is not measured"]),
        ("nothing", "fault", 3, ["end R: too late for the pulse"]),
    ],
)
def test_a_merge_judges_both_stations_together(merge, at_s, at_r, status, failures):
    merged = merge(at_s, at_r)
    assert (merged.exit_status, merged.failures) == (status, failures)


def test_no_relay_is_blamed_for_a_shot_that_the_other_station_skipped(merge):
    assert merge("nothing", "skip").verdict == "incomplete"


def test_one_station_alone_gives_no_whole_pass(tmp_path):
    path = write_sequence(tmp_path, PAIR, LIMITS)
    alone = run(path, tmp_path, ends=["S"], answers={"local": "1"}, require_all=True)
    assert (alone.verdict, "hiltest merge" in alone.not_run["agree"]) == ("partial", True)


def test_a_waived_step_waives_the_merge_steps_that_need_it(tmp_path):
    path = write_sequence(tmp_path, PAIR + "    @step()\n    def other(test): ...", LIMITS)

    def merged(waive_at_r, waive=()):
        at_s = run(path, tmp_path, ends=["S"], answers={"local": "1"})
        at_r = run(path, tmp_path, ends=["R"], answers={"local": "skip"}, waive=waive_at_r)
        with Results(tmp_path) as results:
            return merge_results(load_sequence(path), at_s, at_r, results, waive=waive).verdict

    assert [merged([]), merged(["local"]), merged([], ["local"])] == [
        "incomplete",
        *["partial"] * 2,
    ]


def test_a_bench_with_both_relays_runs_the_merge_steps_too(tmp_path):
    result = run("end-to-end", tmp_path, defect="wrong-travel-time:R")
    assert_diagnosed(result, "wrong-travel-time:R")


def test_only_halves_of_one_test_merge(merge, tmp_path):
    (tmp_path / "tight.toml").write_text("agree.difference.max = 0.1")
    with pytest.raises(InputError, match="give the merge its --limits"):
        merge("1", "1", limits=tmp_path / "tight.toml")
    assert merge("1", "1", parameters={"start_at": "2030-01-01T13:00+01:00"}).passed
    with pytest.raises(InputError, match="not one test: start_at"):
        merge("1", "1", parameters={"start_at": "2030-01-02T12:00Z"})
    with pytest.raises(InputError, match="one run of end S and one of end R"):
        merge("1", "1", ends="SS")
