"""A second model for ngspice that shares nothing with the solver: phases and real switches.

ngspice finds the load flow with .ac. Its .tran then runs on the dead circuit, in which each
switch carries the source that stands for its own pre-fault voltage or current. Lines are lossless,
since only then is ngspice's line exact.
"""

import itertools
import math
import subprocess

import numpy as np
from scipy.linalg import helmert

OMEGA = 2 * math.pi * 60
OVERHEAD = {"x1": 0.33, "c1": 13.2, "x0": 1.05, "c0": 8.5}
CABLE = {"x1": 0.2, "c1": 200, "x0": 0.25, "c0": 200}


def per_km(kind):
    """The same line as keys of a case file."""
    keys = {"r1_ohm_per_km": 0, "r0_ohm_per_km": 0}
    return keys | {f"{k}_{'ohm' if k[0] == 'x' else 'nf'}_per_km": v for k, v in kind.items()}


class Deck:
    """Three-phase parts between named buses; bus "x" has the nodes xa, xb and xc."""

    def __init__(self):
        self.cards, self.switches, self.transient_cards = [], [], []
        self.number = itertools.count().__next__

    def part(self, kind, a, b, value):
        self.cards.append(f"{kind}{self.number()} {a} {b} {value}")

    def chain(self, a, b, **parts):
        """R, L and C in series between two nodes."""
        nodes = [a, *(f"n{self.number()}" for _ in range(len(parts) - 1)), b]
        for (kind, value), pair in zip(parts.items(), itertools.pairwise(nodes), strict=True):
            self.part(kind, *pair, value)

    def each(self, a, b=None, **parts):
        for p in "abc":
            self.chain(a + p, b + p if b else "0", **parts)

    def source(self, bus, one, zero, lag_deg):
        self.chain(f"{bus}n", "0", R=(zero - one).real / 3, L=(zero - one).imag / 3 / OMEGA)
        for k, p in enumerate("abc"):
            self.part("V", f"{bus}e{p}", f"{bus}n", f"0 AC {500e3 / 3**0.5} {-120 * k - lag_deg}")
        self.each(f"{bus}e", bus, R=one.real, L=one.imag / OMEGA)

    def ammeter(self, name, a, b):
        self.cards += [f"V{name}{p} {a}{p} {b}{p} 0" for p in "abc"]

    def line(self, near, far, km, kind=OVERHEAD, mutual=None):
        """One circuit, or two (lists of buses) with a mutual reactance and capacitance."""
        three = helmert(3, full=True)
        zero, aerial = (kind["x0"], kind["c0"]), (kind["x1"], kind["c1"])
        matrix, modes = three, [zero, aerial, aerial]
        if mutual:
            matrix = np.kron(helmert(2, full=True), three)
            coupled = [(zero[0] + k * mutual[0], zero[1] - k * mutual[1]) for k in (1, -1)]
            modes = [coupled[0], aerial, aerial, coupled[1], aerial, aerial]
        sides = [self._modal([buses] if not mutual else buses, matrix) for buses in (near, far)]
        for a, b, (ohms, nanofarads) in zip(*sides, modes, strict=True):
            henries, farads = ohms / OMEGA, nanofarads * 1e-9
            surge, delay = math.sqrt(henries / farads), km * math.sqrt(henries * farads)
            self.part("T", f"{a} 0", f"{b} 0", f"Z0={surge} TD={delay} REL=1e6 ABS=1e30")

    def _modal(self, buses, matrix):
        phases, tag = [bus + p for bus in buses for p in "abc"], self.number()
        for k, row in enumerate(matrix):
            top = "0"
            for phase, gain in zip(phases, row, strict=True):
                if abs(gain) > 1e-9:
                    top, bottom = f"n{self.number()}", top
                    self.part("E", top, bottom, f"{phase} 0 {gain}")
                    self.part("F", phase, "0", f"Vm{tag}_{k} {gain}")
            self.cards.append(f"Vm{tag}_{k} {top} m{tag}_{k} 0")
        return [f"m{tag}_{k}" for k in range(len(matrix))]

    def switch(self, a, b, *instants_s, ohms=1e-3, closed=False):
        """It changes state at each instant. Its current is the probe that this returns."""
        self.switches.append((a, b, instants_s, ohms, closed))
        return f"i(vsw{len(self.switches) - 1})"

    def _run(self, folder, cards, probes):
        deck = ["test", *self.cards, *cards, ".save " + " ".join(probes), ".end", ""]
        (folder / "deck.cir").write_text("\n".join(deck))
        command = ["ngspice", "-n", "-b", "-r", "out.raw", "deck.cir"]
        subprocess.run(command, cwd=folder, capture_output=True, check=True)
        head, _, body = (folder / "out.raw").read_bytes().partition(b"Binary:\n")
        names = [row.split()[1] for row in head.decode().split("\nVariables:\n")[1].splitlines()]
        table = np.frombuffer(body, complex if b"complex" in head else float)
        return dict(zip(names, table.reshape(-1, len(names)).T, strict=True))

    def solve(self, folder, probes, first_phasor, count, step_s=2e-7):
        """Each probe's phasor and its increments at 1 MHz; the first takes the given angle."""
        cards, watched = [], set(probes)
        for k, (a, b, _, ohms, closed) in enumerate(self.switches):
            cards += [f"Vsw{k} {a} sw{k} 0", f"Rsw{k} sw{k} {b} {ohms if closed else 1e12}"]
            watched |= {f"i(vsw{k})", *(f"v({node})" for node in (a, b) if node != "0")}
        flow = self._run(folder, [*cards, ".options noopac", ".ac lin 1 60 60"], watched)
        turn = np.exp(1j * (np.angle(first_phasor) - np.angle(flow[probes[0]][0])))
        flow = {name: values[0] * turn for name, values in flow.items()} | {"v(0)": 0}

        def sine(phasor):
            return f"SIN(0 {2**0.5 * abs(phasor)} 60 0 0 {np.degrees(np.angle(phasor))})"

        cards = list(self.transient_cards)
        for k, (a, b, instants_s, ohms, closed) in enumerate(self.switches):
            cards += [f"Vsw{k} {a} sw{k} 0", f".model s{k} SW VT=0.5 RON={ohms} ROFF=1e12"]
            if closed:
                cards.append(f"Isw{k} {b} sw{k} {sine(flow[f'i(vsw{k})'])}")
                # Until it opens, the source must circulate without a drop across the contact.
                cards.append(f"Vx{k} sw{k} sx{k} {sine(-ohms * flow[f'i(vsw{k})'])}")
            else:
                cards.append(f"Vx{k} sw{k} sx{k} {sine(flow[f'v({b})'] - flow[f'v({a})'])}")
            state, points = int(closed), f"0 {int(closed)}"
            for instant_s in instants_s:
                points += f" {instant_s + 1e-9} {state} {instant_s + 2e-8} {1 - state}"
                state = 1 - state
            cards += [f"S{k} sx{k} {b} ctl{k} 0 s{k}", f"Vctl{k} ctl{k} 0 PWL({points})"]
        cards.append(".options method=trap trtol=1e9 chgtol=1 abstol=1e-3 vntol=1e-2")
        found = self._run(folder, [*cards, f".tran {step_s} {count}u 0 {step_s} uic"], probes)
        # The mean over each microsecond, since point samples of a front would alias.
        time_s, edges = found["time"], (np.arange(count + 1) - 0.5) * 1e-6
        rows = []
        for probe in probes:
            area = np.cumsum(np.diff(time_s) * (found[probe][1:] + found[probe][:-1]) / 2)
            rows.append(np.diff(np.interp(edges, time_s[1:], area)) * 1e6)
        return np.array([flow[probe] for probe in probes]), np.array(rows)
