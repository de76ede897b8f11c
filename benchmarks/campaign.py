"""Campaign speed: against ngspice, between shots on a bench, and at ten times the size.

    python benchmarks/campaign.py [speed] [gap] [scale] [--reference ../shared/reference]

`speed` needs ngspice on the PATH, and `scale` psutil and chromium. All three take about ten
minutes. The exit status is 1 if a target is missed.
"""

import argparse
import contextlib
import itertools
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
ROOT = Path(__file__).resolve().parents[1]
PLANS = ROOT / "sequences/examples/plans"
NGSPICE_CASES = 40
SHOT_MS = 550
QUIET_BROWSER = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
)


def timed(*words):
    """Wall seconds, CPU seconds with its children (not on Windows), and what it printed."""
    began, before = time.perf_counter(), os.times()
    done = subprocess.run([str(word) for word in words], capture_output=True, text=True)
    if done.returncode not in (0, 1):
        sys.exit(done.stderr)
    return time.perf_counter() - began, sum(os.times()[2:4]) - sum(before[2:4]), done.stdout


def hiltest(*words):
    return (sys.executable, "-m", "hiltest", *words)


def speed(options):
    """The certification plan, with half of ngspice's cases on either side of it."""
    spice = ("ngspice", "-n", "-b", "-r", "out.raw", options.reference / "speed.cir")
    runs = [timed(*spice) for _ in range(NGSPICE_CASES // 2)]
    plan = PLANS / "certification.toml"
    wall_s, cpu_s, out = timed(*hiltest("campaign", plan, "--bench", "model", "--json"))
    runs += [timed(*spice) for _ in range(NGSPICE_CASES // 2)]
    # Its best case, so that a busy machine cannot flatter us.
    peer_s = NGSPICE_CASES * min(run[0] for run in runs)
    print(f"certification: {json.loads(out)['shots']} shots in {wall_s:.1f} s ({cpu_s:.1f} s CPU)")
    peer_cpu_s = NGSPICE_CASES * min(run[1] for run in runs)
    print(f"ngspice: {NGSPICE_CASES} cases in {peer_s:.1f} s ({peer_cpu_s:.1f} s CPU)")
    print(f"ratio {wall_s / peer_s:.2f}")
    return wall_s < peer_s


def gap(options):
    """All the time between two firings in which no instrument is being talked to."""
    import numpy as np

    from hiltest.benches import open_bench
    from hiltest.campaign import load_plan, run_campaign

    met = True
    for kind in ("sim", "sim-cmc"):
        calls = []
        with open_bench(kind, results=f"gap-{kind}", pace=1) as bench:
            rig = bench._rig
            for name in ("run", "off"):
                setattr(rig, name, logged(getattr(rig, name), name, calls))
            run_campaign(load_plan(PLANS / "sweep.toml"), bench)
        firings = [call for call in calls if call[0] == "run"]
        gaps_ms = []
        for (_, _, ended), (_, began, _) in itertools.pairwise(firings):
            busy = sum(stop - start for _, start, stop in calls if ended[0] <= start[0] < began[0])
            gaps_ms.append(1e3 * (began - ended - busy))
        mean_ms, cpu_ms = np.mean(gaps_ms, axis=0)
        print(
            f"{kind}: {mean_ms:.1f} ms between shots ({mean_ms / SHOT_MS:.1%} of {SHOT_MS} ms),"
            f" {cpu_ms:.1f} ms of it CPU; longest {np.max(gaps_ms):.1f} ms of {len(gaps_ms)}"
        )
        met &= mean_ms < 0.1 * SHOT_MS
    return met


def logged(method, name, calls):
    import numpy as np

    def clocks():
        return np.array([time.perf_counter(), time.thread_time()])

    def wrapper(*arguments):
        began = clocks()
        try:
            return method(*arguments)
        finally:
            calls.append((name, began, clocks()))

    return wrapper


def scale(options):
    """Cases that are all different, so that no cache helps the larger run."""
    figures = []
    for count in (options.cases, 10 * options.cases):
        Path("plan.toml").write_text(
            f"case = {json.dumps((PLANS.parent / 'cases/ag-fault.toml').as_posix())}\n"
            f"[random]\ncount = {count}\ntype = 'HV'\npoint_on_wave_deg = 'levels'\n"
            "location_pu = {from = 0.02, to = 0.98}\nresistance_ohm = [0.01, 10, 25]\n"
        )
        folder, page = Path(f"scale-{count}"), Path(f"scale-{count}.html").resolve()
        cpu_s = -sum(os.times()[2:4])
        run = watched(hiltest("campaign", "plan.toml", "--bench", "model", "--results", folder))
        cpu_s += sum(os.times()[2:4])
        report_s = timed(*hiltest("report", folder, "--out", page))[0]
        open_s = min(opening_s(page) for _ in range(3))
        print(
            f"{count} cases: {run[0]:.1f} s ({cpu_s:.1f} s CPU),"
            f" {run[1]:.0f} MB in the controller and {run[2]:.0f} MB"
            f" in a worker, {(folder / 'results.sqlite').stat().st_size / 1e6:.0f} MB on disk;"
            f" report {page.stat().st_size / 1e6:.1f} MB, written in {report_s:.1f} s,"
            f" opened in {open_s:.1f} s"
        )
        figures.append((*run, open_s))
    times, controller, worker, opening = (b / a for a, b in zip(*figures, strict=True))
    print(f"ratios: time {times:.1f}, memory {controller:.2f} and {worker:.2f}, open {opening:.1f}")
    return times < 12 and max(controller, worker) < 1.25 and opening < 2


def watched(words):
    """Seconds, and the peak megabytes of the process and of its largest child."""
    import psutil

    began, own, child = time.perf_counter(), 0, 1
    process = psutil.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            own = max(own, process.memory_info().rss)
            child = max([child, *(one.memory_info().rss for one in process.children())])
        time.sleep(0.2)
    if process.returncode not in (0, 1):
        sys.exit(f"the campaign ended with status {process.returncode}")
    return time.perf_counter() - began, own / 1e6, child / 1e6


def opening_s(page):
    """Until the browser has drawn it, the browser's own start included."""
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    output = (f"--user-data-dir={page.parent / 'browser'}", f"--screenshot={page}.png")
    return timed(shutil.which("chromium"), *QUIET_BROWSER, *as_root, *output, page.as_uri())[0]


def main():
    parts = {"speed": speed, "gap": gap, "scale": scale}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--reference", type=Path, default=ROOT.parent / "shared/reference")
    parser.add_argument("--cases", type=int, default=1330, help="the smaller size for scale")
    options = parser.parse_args()
    options.reference = options.reference.resolve()
    os.environ.pop("HILTEST_RESULTS", None)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        met = [parts[name](options) for name in options.parts or parts]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
