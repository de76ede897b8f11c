"""A second model for ngspice that shares nothing with the solver: phases and real switches.

ngspice finds the load flow with .ac. Its .tran then runs on the dead circuit, in which each
switch carries the source that stands for its own pre-fault voltage or current. Lines are lossless,
since only then is ngspice's line exact.
"""

import itertools
import math
import os
import shutil
import subprocess

import numpy as np
import pytest
from scipy.linalg import helmert

from hiltest.network import solve
from hiltest.signals import sinusoids

from .network_helpers import case_with, error, increments

needs_ngspice = pytest.mark.skipif(
    not (shutil.which("ngspice") or os.environ.get("CI")), reason="needs ngspice"
)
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
        self.varistors, self.arcs = [], {}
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

    def varistor(self, a, b=None, *, kv, ka, exponent, **_):
        """A behavioural source in each phase."""
        self.varistors += [(a + p, b + p if b else "0", kv, ka, exponent) for p in "abc"]

    def switch(self, a, b, *instants_s, ohms=1e-3, closed=False, arc_kv=0):
        """It changes state at each instant. Its current is the probe that this returns."""
        self.arcs[len(self.switches)] = arc_kv * 1e3
        self.switches.append((a, b, instants_s, ohms, closed))
        return f"i(vsw{len(self.switches) - 1})"

    def run(self, folder, cards, probes):
        deck = ["test", *self.cards, *cards, ".save " + " ".join(probes), ".end", ""]
        (folder / "deck.cir").write_text("\n".join(deck))
        command = ["ngspice", "-n", "-b", "-r", "out.raw", "deck.cir"]
        subprocess.run(command, cwd=folder, capture_output=True, check=True)
        head, _, body = (folder / "out.raw").read_bytes().partition(b"Binary:\n")
        names = [row.split()[1] for row in head.decode().split("\nVariables:\n")[1].splitlines()]
        table = np.frombuffer(body, complex if b"complex" in head else float)
        return dict(zip(names, table.reshape(-1, len(names)).T, strict=True))

    def transient(self, folder, probes, first_phasor, count, step_s):
        """The load flow, in which the first probe takes the given angle, and the .tran cards."""
        cards, watched = [], set(probes)
        watched |= {f"v({node})" for each in self.varistors for node in each[:2] if node != "0"}
        for k, (a, b, _, ohms, closed) in enumerate(self.switches):
            cards += [f"Vsw{k} {a} sw{k} 0", f"Rsw{k} sw{k} {b} {ohms if closed else 1e12}"]
            watched |= {f"i(vsw{k})", *(f"v({node})" for node in (a, b) if node != "0")}
        flow = self.run(folder, [*cards, ".options noopac", ".ac lin 1 60 60"], watched)
        turn = np.exp(1j * (np.angle(first_phasor) - np.angle(flow[probes[0]][0])))
        flow = {name: values[0] * turn for name, values in flow.items()} | {"v(0)": 0}

        def sine(phasor):
            return f"SIN(0 {2**0.5 * abs(phasor)} 60 0 0 {np.degrees(np.angle(phasor))})"

        cards = list(self.transient_cards)
        for k, (a, b, kv, ka, exponent) in enumerate(self.varistors):
            cards.append(f"Vload{k} mov{k} {a} {sine(flow[f'v({a})'] - flow[f'v({b})'])}")
            law = f"{ka * 1e3}*pwr((v(mov{k})-v({b}))/{kv * 1e3},{exponent})"
            cards.append(f"Bmov{k} {a} {b} I={law}")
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
            if self.arcs[k]:
                cards.append(f"Barc{k} arc{k} {b} V={self.arcs[k]}*tanh(i(Vsw{k})/5)")
                b = f"arc{k}"
            cards += [f"S{k} sx{k} {b} ctl{k} 0 s{k}", f"Vctl{k} ctl{k} 0 PWL({points})"]
        cards.append(".options method=trap trtol=1e9 chgtol=1 abstol=1e-3 vntol=1e-2")
        return flow, [*cards, f".tran {step_s} {count}u 0 {step_s} uic"]

    def solve(self, folder, probes, first_phasor, count, step_s=2e-7):
        """Each probe's phasor and its increments at 1 MHz."""
        flow, cards = self.transient(folder, probes, first_phasor, count, step_s)
        found = self.run(folder, cards, probes)
        # The mean over each microsecond, since point samples of a front would alias.
        time_s, edges = found["time"], (np.arange(count + 1) - 0.5) * 1e-6
        rows = []
        for probe in probes:
            area = np.cumsum(np.diff(time_s) * (found[probe][1:] + found[probe][:-1]) / 2)
            rows.append(np.diff(np.interp(edges, time_s[1:], area)) * 1e6)
        return np.array([flow[probe] for probe in probes]), np.array(rows)


SOURCES = {"S": (3 + 30j, 12 + 60j), "R": (5 + 50j, 30 + 120j)}


def system_case(values, milliseconds, bus_nf=60):
    """A 100 km line between the buses s and r, which the test completes in both models."""
    deck = Deck()
    base = {"line": {"length_km": 100, **per_km(OVERHEAD)}, "record.fault_ms": milliseconds}
    for end, (one, zero) in SOURCES.items():
        ohms = {"r1_ohm": one.real, "x1_ohm": one.imag, "r0_ohm": zero.real, "x0_ohm": zero.imag}
        base[f"terminal.{end}"] = {
            **ohms,
            "bus_capacitance_nf": bus_nf,
            "ct_ratio": 1,
            "vt_ratio": 1,
        }
        deck.source(end.lower(), one, zero, 10 * (end == "R"))
        deck.each(end.lower(), C=bus_nf * 1e-9)
    return case_with(base | values), deck


def system(values, milliseconds, bus_nf=60):
    case, deck = system_case(values, milliseconds, bus_nf)
    return solve(case), deck


def fault(kind, location_pu, ohms=5, **more):
    return {"type": kind, "location_pu": location_pu, "resistance_ohm": ohms, **more}


def plain_line(deck, fault_km=30, start="sl"):
    deck.ammeter("cts", "s", "sl")
    deck.ammeter("ctr", "r", "rl")
    deck.line(start, "f", fault_km)
    deck.line("f", "rl", 100 - fault_km)


def compare(stimulus, deck, folder, vt=("sl", "rl"), more=(), within=0.005, **options):
    """Assert agreement, and give the whole signals of the further probes."""
    probes = [f"v({vt[0]}", "i(vcts", f"v({vt[1]}", "i(vctr"]
    probes = [f"{probe}{p})" for probe in probes for p in "abc"]
    ours = np.concatenate([wave.prefault for wave in stimulus.ends.values()])
    count = round(stimulus.stop_s * 1e6)
    anchor = int(np.abs(ours).argmax())
    phasors, rows = deck.solve(
        folder, [probes[anchor], *probes, *more], ours[anchor], count, **options
    )
    assert ours == pytest.approx(phasors[1:13], rel=2e-4, abs=0.5)
    found = error(increments(stimulus, 0, count), rows[1:13])
    print(f"against ngspice: {found:.3%}")
    assert found < within
    return rows[13:] + sinusoids(phasors[13:], 60, 0, 1e6, count)
