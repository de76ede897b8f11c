"""What a shot's instrument exchanges cost, driver and emulator together.

    python benchmarks/drivers.py

The peer sends a generator the same messages through PyVISA with its default socket settings.
"""

import time
from collections.abc import Callable
from contextlib import ExitStack

import numpy as np
import pyvisa

from hiltest.bench.instruments import Connection
from hiltest.plugins import load_plugin

ROUNDS = 7
POINTS = 110_000


class Quiet:
    """Wiring and firing with nothing behind them, so that only the exchanges are timed."""

    def play(self, name, playback, *, on_pulse=False):
        pass

    def playing(self, name):
        return False

    def halt(self, name):
        pass

    def analog(self, name, channels, grid, locked):
        return np.zeros((len(channels), grid[2]))

    def digital(self, name, line, rate_hz, count, locked):
        return (1000, 2000)


def best(*jobs: Callable[[], None]) -> list[tuple[float, float]]:
    """The least (CPU, wall) seconds of each job, run in turn."""
    times = np.empty((ROUNDS, len(jobs), 2))
    for row in times:
        for cell, job in zip(row, jobs, strict=True):
            cpu_s, wall_s = time.process_time(), time.perf_counter()
            job()
            cell[:] = time.process_time() - cpu_s, time.perf_counter() - wall_s
    return times.min(axis=0).tolist()


def main(stack: ExitStack) -> None:
    said: list[str] = []

    def connected(kind, channels):
        emulator = load_plugin("emulators", kind)(kind, Quiet(), {}, "SIM00000001")
        address = emulator.start()
        stack.callback(emulator.stop)
        connection = Connection(kind, address, tuple(channels), locked=True, trace=said.append)
        driver = load_plugin("drivers", kind)(connection)
        stack.callback(driver.close)
        driver.connect()
        return driver, emulator

    generators = [connected("keysight-33500", "12")[0] for _ in range(6)]
    outputs, _ = connected("ni-analog-out", [f"Dev1/ao{n}" for n in range(12)])
    monitor = connected("ni-analog-in", [f"Dev{2 + n // 8}/ai{n % 8}" for n in range(12)])
    contacts = connected("ni-digital-in", [f"Dev4/port0/line{n}" for n in range(32)])
    wave = np.hanning(POINTS)

    def generator_shot(generator=generators[0]):
        generator.load({"1": wave, "2": wave}, 5e6, 1e-3)
        generator.arm()
        generator.verify()
        generator.off()
        generator.is_off()

    def shot():
        outputs.load(dict.fromkeys(outputs.connection.channels, np.hanning(27_500)), 50e3, 24_900)
        monitor[0].arm(2e6, 45_000, 1e-3)
        contacts[0].arm(5e6, 260_000)
        for generator in generators:
            generator_shot(generator)
        outputs.start()
        outputs.done()
        for recorder, emulator in (monitor, contacts):
            emulator.record(Quiet())
            recorder.done()
            recorder.read()
        for driver in (outputs, monitor[0], contacts[0]):
            driver.off()
            driver.is_off()

    said.clear()
    generator_shot()
    script = [line[2:] for line in said]
    plain = pyvisa.ResourceManager("@py").open_resource(
        generators[0].connection.address, read_termination="\n", write_termination="\n"
    )
    stack.callback(plain.close)

    def peer():
        for line in script:
            if line.endswith("<data>"):
                codes = np.rint(wave * 6553).astype(np.int16)
                plain.write_binary_values(line.partition("#")[0], codes, datatype="h")
            elif " < " in line:
                plain.query(line.partition(" < ")[0])
            else:
                plain.write(line)

    whole, ours, theirs = best(shot, generator_shot, peer)
    print(f"one shot, nine instruments: {whole[0]:.3f} s of CPU")
    print(
        f"one generator: {ours[1] * 1e3:.0f} ms, plain PyVISA {theirs[1] * 1e3:.0f} ms, "
        f"{theirs[1] / ours[1]:.0f} times as long"
    )


if __name__ == "__main__":
    with ExitStack() as running:
        main(running)
