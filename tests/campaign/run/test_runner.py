import errno
import multiprocessing
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor, wait
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace

import pytest
from support.campaign_helpers import made_shot, write_plan

from hiltest.bench.instruments import EventSummary
from hiltest.benches import open_bench
from hiltest.campaign import dry_run, load_plan, run_campaign, summarise
from hiltest.campaign.run import relay_locations as locator
from hiltest.campaign.run import workers
from hiltest.campaign.run.dask_cluster import Watched, dask_executor
from hiltest.campaign.run.process_pool import LocalPool
from hiltest.errors import (
    Aborted,
    BenchFault,
    HiltestWarning,
    InputError,
    InstrumentError,
    StorageError,
    UnsafeState,
)
from hiltest.network import example_case
from hiltest.results import Results

SIX = "sweep.location_pu = [0.1, 0.2, 0.3, 0.4, 0.6, 0.7]\n"
MIXED = """
[[group]]
random = {count = 12, type = "HV", location_pu = {from = 0.05, to = 0.95}}
[[group]]
search = {find = "reach", element = "Z1", end = "R", resolution = 0.05}
"""


@pytest.fixture
def bench(tmp_path):
    with open_bench("model", results=tmp_path / "results") as bench:
        yield bench


@pytest.fixture
def plan(tmp_path):
    return load_plan(write_plan(tmp_path, SIX))


def keys(results):
    return sorted(row.key for row in results.rows())


def outcomes(results):
    return {shot.stimulus["campaign"]["key"]: shot.relays for shot in results.shots()}


def failing(bench, monkeypatch, errors):
    """Make the bench raise `errors[n]` in place of its nth firing."""
    fire, calls = bench._fire, []

    def faulty(*arguments):
        calls.append(arguments)
        if len(calls) in errors:
            raise errors[len(calls)]
        return fire(*arguments)

    monkeypatch.setattr(bench, "_fire", faulty)
    return calls


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    """MIXED, fired in one go in this process."""
    folder = tmp_path_factory.mktemp("reference")
    plan = load_plan(write_plan(folder, MIXED))
    with open_bench("model", results=folder) as bench:
        return plan, run_campaign(plan, bench, workers=1), outcomes(bench.store)


def test_a_search_finds_the_set_reach_and_stays_out_of_the_statistics(reference):
    _, summary, _ = reference
    [found] = summary.to_json()["searches"]
    assert 0.72 < found["operates_at"] < found["fails_at"] < 0.88
    assert found["shots"] <= 5
    assert (summary.elements["TRIP"].trials, summary.verdict) == (24, "pass")


def test_stopping_within_a_search_and_resuming_gives_the_same_shots(reference, bench):
    plan, whole, expected = reference
    seen = []

    def stop_at_14(state):
        seen.append((state.done, state.tally.shots))
        if state.done == 14:
            assert state.left_s > 0
            bench.stop()

    with pytest.raises(Aborted):
        run_campaign(plan, bench, progress=stop_at_14)
    assert seen == [(n, n) for n in range(1, 15)]
    stopped = summarise(bench.store)
    assert (stopped.verdict, stopped.exit_status, stopped.shots) == ("incomplete", 3, 14)
    bench.reset()
    for _ in range(2):
        summary = run_campaign(plan, bench, resume=True)
        assert (summary.run, summary.shots, summary.verdict) == (1, whole.shots, "pass")
    assert outcomes(bench.store) == expected


def test_the_next_shot_is_prepared_while_this_one_plays(plan, bench, monkeypatch):
    prepare, fire, ready, overlaps = bench._prepare, bench._fire, threading.Semaphore(0), []

    def counted(*arguments):
        ready.release()
        return prepare(*arguments)

    def slow(*arguments):
        if len(overlaps) < 5:
            overlaps.append(all(ready.acquire(timeout=30) for _ in range(1 if overlaps else 2)))
        return fire(*arguments)

    monkeypatch.setattr(bench, "_prepare", counted)
    monkeypatch.setattr(bench, "_fire", slow)
    run_campaign(plan, bench)
    assert overlaps == [True] * 5


def test_a_bench_fault_counts_for_nothing_and_is_fired_again(plan, bench, monkeypatch):
    failing(bench, monkeypatch, {2: InstrumentError("awg1", "no answer")})
    with pytest.warns(HiltestWarning, match="awg1: no answer"):
        summary = run_campaign(plan, bench)
    assert (summary.shots, summary.verdict, summary.exit_status) == (5, "incomplete", 3)
    assert (summary.elements["TRIP"].trials, summary.failures) == (10, [])
    summary = run_campaign(plan, bench, resume=True)
    assert (summary.shots, summary.exit_status, len(summary.bench_faults)) == (6, 0, 1)


@pytest.mark.filterwarnings("ignore::hiltest.errors.HiltestWarning")
@pytest.mark.parametrize(
    ("errors", "kind", "fired"),
    [
        (dict.fromkeys((2, 3, 4), BenchFault("no trigger")), BenchFault, 4),
        ({2: UnsafeState("awg1 may be live")}, UnsafeState, 2),
    ],
)
def test_what_ends_a_run(plan, bench, monkeypatch, errors, kind, fired):
    calls = failing(bench, monkeypatch, errors)
    with pytest.raises(kind):
        run_campaign(plan, bench)
    assert (len(calls), bench.store.count(), bench.store.run(1).status) == (fired, 1, "error")
    assert len(summarise(bench.store).bench_faults) == len(errors)


def test_a_full_temporary_folder_is_no_bench_fault(plan, bench, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(workers, "LocalPool", ThreadPoolExecutor)
    monkeypatch.setattr(workers, "fire_model", full)
    with pytest.raises(StorageError, match="the disk is full"):
        run_campaign(plan, bench, workers=2)


def test_a_full_disk_stops_the_run_and_it_resumes(plan, bench, monkeypatch):
    calls, db = failing(bench, monkeypatch, {}), bench.store._db

    def fill_the_disk(state):
        if state.done == 2:
            db.execute("PRAGMA max_page_count = 1")

    with pytest.raises(StorageError, match="disk is full"):
        run_campaign(plan, bench, progress=fill_the_disk)
    assert (len(calls), bench.store.count()) == (3, 2)
    db.execute("PRAGMA max_page_count = 1000000")
    assert run_campaign(plan, bench, resume=True).shots == 6


def test_resume_refuses_a_changed_plan_case_or_bench(tmp_path, bench):
    text = "sweep.location_pu = [0.1]\n"
    run_campaign(load_plan(write_plan(tmp_path, text)), bench)
    for words, changed, case in (
        ("the plan", "sweep.location_pu = [0.2]", {}),
        ("the plan", text + "checks.pilot = 'none'", {}),
        ("case or records", text, {"terminal.S.sir": 1}),
    ):
        with pytest.raises(InputError, match=f"{words} changed"):
            run_campaign(load_plan(write_plan(tmp_path, changed, **case)), bench, resume=True)
    same = load_plan(write_plan(tmp_path, f"# a new comment\n{text}"))
    other = open_bench("model", results=bench.store, relay_settings={"disabled": ["TW87"]})
    with other, pytest.raises(InputError, match="the bench changed"):
        run_campaign(same, other, resume=True)
    with pytest.raises(InputError, match="the device changed"):
        run_campaign(same, bench, resume=True, device="another relay")
    assert run_campaign(same, bench, resume=True).run == 1
    assert bench.store.count() == 1


def test_a_running_campaign_cannot_be_resumed_twice(plan, bench):
    def intrude(state):
        with pytest.raises(InputError, match="still running"):
            run_campaign(plan, bench, resume=True)

    assert run_campaign(plan, bench, progress=intrude).shots == 6


def test_an_unwatched_contact_is_refused_before_the_first_shot(tmp_path, bench):
    plan = load_plan(write_plan(tmp_path, "search = {find = 'reach', element = 'Z9'}"))
    with pytest.raises(InputError, match="contact Z9 at S"):
        run_campaign(plan, bench)
    plan = load_plan(write_plan(tmp_path, "checks.pilot = 'blocking'"))
    one_end = open_bench("model", results=bench.store, ends="S")
    with one_end, pytest.raises(InputError, match="watched at both ends"):
        run_campaign(plan, one_end)
    assert bench.store.runs() == []


def test_on_instruments_a_shot_beyond_the_limits_is_listed_and_the_rest_fired(tmp_path):
    text = 'read_location = "km"\nsweep."terminal.S.ct_ratio" = [5, 600]'
    plan = load_plan(write_plan(tmp_path, text))
    with open_bench("sim", results=tmp_path) as bench:
        check = dry_run(plan, bench)
        assert [title for title, _ in check.refused] == ["terminal.S.ct_ratio = 5"]
        assert check.duration_s >= bench.prepare(example_case()).duration_s > 0.5
        assert bench.store.count() == 0
        with pytest.warns(HiltestWarning, match="not fired"):
            summary = run_campaign(plan, bench)
    assert (summary.shots, len(summary.refused), summary.exit_status) == (1, 1, 2)
    assert summary.verdict == "incomplete"
    assert summary.elements["TRIP"].dependability == 1
    assert summary.elements["TRIP"].energy_a2s.count == 2
    error_km = summary.to_json()["location_error_km"]
    assert error_km["count"] == 2
    assert -0.3 < error_km["min"] <= error_km["max"] < 0.3


def test_a_relays_older_event_is_not_taken_for_this_shots(bench, monkeypatch):
    monkeypatch.setattr(locator, "WAIT_S", 0)
    old, new = (EventSummary(n, datetime(2026, 1, n), "AG", 10.0 * n, ()) for n in (1, 2))
    answers = {"S": iter([old, new]), "R": iter([old, old])}
    bench.links = {end: SimpleNamespace(summary=answers[end].__next__) for end in answers}
    store = locator.Locator(bench, bench.store, "mi")
    store.note_history()
    shot = bench.store.shot(store.add_shot(made_shot()).id)
    assert [relay.location_km for relay in shot.relays.values()] == [20 * 1.609344, None]
    assert shot.warnings == ("relay R tripped and reported no new event",)


def test_a_killed_campaign_loses_nothing_and_doubles_nothing(tmp_path, bench):
    path = write_plan(tmp_path, "repeats = 3\n" + SIX)
    words = ["campaign", path, "--bench", "model", "--workers", "1", "--results", "results"]
    with subprocess.Popen([sys.executable, "-m", "hiltest", *words], cwd=tmp_path) as process:
        while bench.store.count() < 3 and process.poll() is None:
            time.sleep(0.005)
        process.kill()
    before = bench.store.rows()
    assert len(before) >= 3
    assert run_campaign(load_plan(path), bench, resume=True).complete
    assert bench.store.rows()[: len(before)] == before
    assert keys(bench.store) == [f"1.{case}.{n}" for case in range(1, 7) for n in range(1, 4)]


def test_local_processes_give_identical_results_even_if_one_dies(reference, bench):
    plan, _, expected = reference
    others = set(multiprocessing.active_children())

    def kill_one(state):
        if state.done == 2:
            (set(multiprocessing.active_children()) - others).pop().kill()

    summary = run_campaign(plan, bench, workers=2, progress=kill_one)
    assert (summary.verdict, summary.bench_faults) == ("pass", ())
    assert outcomes(bench.store) == expected
    assert set(multiprocessing.active_children()) == others


def test_workers_never_run_the_users_script_again(tmp_path):
    (tmp_path / "script.py").write_text(
        "print('energise', flush=True)\n"
        "from hiltest.campaign.run.process_pool import LocalPool\n"
        "with LocalPool(1) as pool:\n"
        "    print(pool.submit(abs, -6).result())\n"
    )
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True)
    assert done.stdout.split() == [b"energise", b"6"], done.stderr


def test_a_dask_cluster_gives_identical_results_even_if_a_worker_dies(reference, bench):
    distributed = pytest.importorskip("distributed")
    plan, _, expected = reference
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    options["threads_per_worker"] = 1
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, scheduler_kwargs=scheduler, **options) as cluster:
        victim = cluster.workers[0].pid

        def kill_one(state):
            if state.done == 2:
                os.kill(victim, 9)

        with dask_executor(cluster.scheduler_address) as (executor, threads):
            summary = run_campaign(
                plan, bench, executor=executor, workers=threads, progress=kill_one
            )
    assert (summary.verdict, summary.bench_faults) == ("pass", ())
    assert outcomes(bench.store) == expected


@pytest.mark.filterwarnings("ignore::hiltest.errors.HiltestWarning")
def test_a_lost_scheduler_ends_the_run_and_does_not_hang_it(plan, bench):
    silent = SimpleNamespace(submit=lambda *_: Future())
    with Watched(silent, lambda: False) as executor, pytest.raises(BenchFault, match="scheduler"):
        run_campaign(plan, bench, executor=executor)


@pytest.mark.study
def test_the_reference_relay_passes_the_certification_plan(tmp_path):
    plans = Path(__file__).parents[3] / "sequences/examples/plans"
    with Results(tmp_path) as results, open_bench("model", results=results) as bench:
        summary = run_campaign(load_plan(plans / "certification.toml"), bench)
    assert (summary.shots, summary.failures, summary.verdict) == (1330, [], "pass")


@pytest.mark.study
@pytest.mark.parametrize("attempt", range(12))
def test_a_worker_killed_while_sending_does_not_hang_the_pool(attempt):
    """The standard pool hangs in about one attempt of three."""
    others = set(multiprocessing.active_children())
    with LocalPool(2) as pool:
        futures = [pool.submit(bytes, 400_000) for _ in range(300)]
        futures[20 + attempt].result()
        (set(multiprocessing.active_children()) - others).pop().kill()
        assert not wait(futures, 60).not_done
