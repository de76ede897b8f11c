"""Read a 1 MHz, 1.2 s, 18-channel binary record, against the `comtrade` package's numpy mode.

Each read runs in a process of its own, so that its peak memory can be seen. A virtual machine
charges more per page for gigabytes than for megabytes, so scaling is judged by one tenfold record
against ten small ones held at once; the plain ratio is printed too.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from hiltest.record import Analog, Record, Status, read_record, write_record

SAMPLES = 1_200_000
ROUNDS = 5


def write(path: Path, samples: int, data_type: str) -> None:
    """Eighteen analog channels and sixteen statuses."""
    time_s = np.arange(samples) / 1e6
    wave = np.sin(2 * np.pi * 60 * time_s)
    analog = tuple(Analog(f"channel {n}", "A", wave) for n in range(18))
    status = tuple(Status(f"status {n}", time_s > n / 20) for n in range(16))
    write_record(Record(time_s, analog, status, 60, start_ns=0), path, data_type=data_type)


def peak_mb() -> float:
    """The most memory that this process has held."""
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset / 1e6
    if sys.platform == "linux":
        # Unlike getrusage, this does not inherit the parent's peak.
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def read_once(reader: str, path: str) -> None:
    """Print the CPU seconds, the peak memory and one value."""
    if reader == "comtrade":
        import comtrade

    began = time.process_time()
    if reader == "comtrade":
        values = comtrade.load(path, use_numpy_arrays=True).analog[-1]
    else:
        held = [read_record(path) for _ in range(10 if reader == "ten" else 1)]
        values = held[0].analog[-1].values
    print(json.dumps([time.process_time() - began, peak_mb(), float(values[-1000])]))


def best(*jobs: tuple[str, Path]) -> list[list[float]]:
    """The fastest of several interleaved rounds, for each reader and file."""
    commands = [[sys.executable, __file__, reader, str(path)] for reader, path in jobs]
    rounds = [[json.loads(subprocess.check_output(c)) for c in commands] for _ in range(ROUNDS)]
    return [min(results) for results in zip(*rounds, strict=True)]


def main() -> int:
    """Exit with 1 if a target is missed."""
    met = True
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.cfg"), Path(folder, "large.cfg")
        for data_type in ("BINARY", "BINARY32"):
            write(small, SAMPLES, data_type)
            write(large, 10 * SAMPLES, data_type)
            ours, peer, ten, tenfold = best(
                ("hiltest", small), ("comtrade", small), ("ten", small), ("hiltest", large)
            )
            ratio, growth = peer[0] / ours[0], tenfold[0] / ten[0]
            print(
                f"{data_type}: hiltest {ours[0]:.3f} s in {ours[1]:.0f} MB; "
                f"comtrade {peer[0]:.2f} s in {peer[1]:.0f} MB; {ratio:.1f} times as fast. "
                f"Ten times the size: {tenfold[0]:.2f} s in {tenfold[1]:.0f} MB, which is "
                f"{tenfold[0] / ours[0]:.0f} times one small record and {growth:.2f} times ten."
            )
            met &= abs(ours[2] - peer[2]) < 1e-6 and ratio >= 7 and ours[1] < 300 and growth < 1.3
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(read_once(*sys.argv[1:]) if sys.argv[1:] else main())
