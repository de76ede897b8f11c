"""Every fault at every exchange of a shot: outputs off, the instrument named, nothing wrong stored.

The default run takes a spread of the exchanges; `pytest -m study` takes them all.
"""

import warnings
from contextlib import contextmanager
from typing import get_args

import pytest
from support.drivers_helpers import PATIENT_S, set_timeout

from hiltest.bench.setup import Setup
from hiltest.bench.steps import Step, step_stimulus
from hiltest.bench.wired import WiredBench
from hiltest.errors import Aborted, BenchFault, UnsafeState
from hiltest.results import Results
from hiltest.sim.bench import SimulatedBench
from hiltest.sim.layouts import layout
from hiltest.sim.ports import Fault

pytestmark = pytest.mark.filterwarnings("ignore:these inputs carry no", "ignore:this bench plays")

FAULTS = get_args(Fault)
STOPWATCH_US = 1234.5
SHORT_S = 0.2
STEPS = [Step(end=end, input="IA", amplitude=3, time_us=us) for end, us in (("S", 0), ("R", 200))]
MASTER = {"sim": "ao", "sim-cmc": "cmc"}
OTHERS = ("awg1", "monitor", "contacts")
PARTS = [(kind, name) for kind, master in MASTER.items() for name in (master, *OTHERS)]
# A generator as master, each make of oscilloscope, and a test set that times its own inputs.
PARTS += [("rigol-scope", "awg"), ("rigol-scope", "scope"), ("keysight-infiniivision", "scope")]
PARTS += [("sim-field", "cmc")]


def small_setup(kind):
    """One current and one contact at each relay, and one generator."""
    if kind == "sim-field":
        setup = small_setup("sim-cmc").model_dump()
        del setup["instrument"]["contacts"]
        for number, relay in enumerate(setup["relay"].values(), 1):
            relay["contact"] = {"TRIP": f"cmc:in{number}"}
        return Setup.model_validate(setup)
    if kind not in MASTER:
        setup = layout("sim-scope").model_dump()
        setup["instrument"]["scope"]["driver"] = kind
        setup["instrument"]["awg"]["settle_s"] = 0
        setup["timing"]["window_ms"] = 5
        if kind == "keysight-infiniivision":
            setup["instrument"]["scope"]["max_points"] = 125_000
        return Setup.model_validate(setup)
    setup = layout(kind, contacts=["TRIP"]).model_dump()
    for channel, relay in enumerate(setup["relay"].values(), 1):
        relay["input"] = {"IA": relay["input"]["IA"] | {"fast": f"awg1:{channel}"}}
        relay["link"] = None
    setup["instrument"] = {name: setup["instrument"][name] for name in (MASTER[kind], *OTHERS)}
    setup["timing"]["window_ms"] = 5
    return Setup.model_validate(setup)


class Lab:
    """A calibrated bench whose relays are stopwatches, so that the right answer is known."""

    def __init__(self, sim, folder):
        self.sim = sim
        self.bench = WiredBench(sim.setup, yes=True, trace=self._watch)
        self.bench.calibrate()
        self.bench.store = self.results = Results(folder)
        self.prepared = self.bench.prepare(step_stimulus(STEPS, prefault_ms=20, watch_ms=6))
        self.drivers = self.bench._rig.instruments
        self.newest = self.bench.fire(self.prepared).id

    def _watch(self, line):
        """Timeouts are short only until one has struck, so that load cannot fail the recovery."""
        if " ! no answer" in line:
            name = line.split()[0]
            set_timeout(self.drivers[name], PATIENT_S)
            # If load caused it, the fault that is still to come would be waited out in full.
            self.missed = bool(self.sim.emulators[name].faults.planned)
            self.sim.emulators[name].faults.planned.clear()

    def good_shot(self):
        shot = self.bench.fire(self.prepared)
        assert shot.id == self.newest + 1, "a failed shot was stored"
        self.newest = shot.id
        for relay in self.results.shot(shot.id).relays.values():
            most_us = 110 if "input_reaction" in relay.budget_us else 0.5
            assert relay.operate_us == pytest.approx(STOPWATCH_US, abs=most_us)
        self.assert_off()

    def assert_off(self):
        assert self.sim.live() == [] and not self.bench.live

    def count_exchanges(self, name):
        faults = self.sim.emulators[name].faults
        before = faults.exchanges
        self.good_shot()
        return faults.exchanges - before

    @contextmanager
    def impatient(self, name):
        set_timeout(self.drivers[name], SHORT_S)
        try:
            yield
        finally:
            set_timeout(self.drivers[name], PATIENT_S)

    def spoil(self, name, fault, after):
        """Whether the fault stopped the shot. If not, the shot was measured rightly."""
        faults = self.sim.emulators[name].faults
        faults.inject(fault, after)
        self.missed = False
        try:
            with self.impatient(name), warnings.catch_warnings():
                if fault not in ("timeout", "late-reply"):
                    set_timeout(self.drivers[name], PATIENT_S)
                warnings.filterwarnings("ignore", f"{name}: trouble while switching off")
                self.good_shot()
        except BenchFault as error:
            assert str(error).startswith(f"{name}: ")
            return True
        else:
            return False
        finally:
            faults.planned.clear()
            self.assert_off()


@pytest.fixture(scope="module")
def labs(tmp_path_factory):
    made = {}

    def lab(kind):
        if kind not in made:
            sim = SimulatedBench(small_setup(kind), seed=3, stopwatch_us=STOPWATCH_US)
            made[kind] = Lab(sim, tmp_path_factory.mktemp(kind))
        return made[kind]

    yield lab
    for one in made.values():
        one.bench.close()
        one.results.close()
        one.sim.close()


def spread(count, samples, offset):
    """So many of the exchanges, and other ones for each offset; or all."""
    if samples is None:
        return range(count)
    shares = (index + (offset + 0.5) / len(FAULTS) for index in range(samples))
    return sorted({int(share * count / samples) for share in shares})


def fault_cases():
    """By default `sim` and the CMC take every kind of fault, and the other instruments one."""
    for number, (kind, name) in enumerate(PARTS):
        for fault in FAULTS:
            if (
                kind == "sim"
                or (kind, name) == ("sim-cmc", "cmc")
                or fault == FAULTS[2 + number % 3]
            ):
                yield kind, name, fault, 1
            yield pytest.param(kind, name, fault, None, marks=pytest.mark.study)


@pytest.mark.parametrize(("kind", "name", "fault", "samples"), list(fault_cases()))
def test_a_fault_at_any_exchange(labs, kind, name, fault, samples, record_property):
    lab = labs(kind)
    # The two benches share three instruments, so they take different exchanges of those.
    offset = (FAULTS.index(fault) + 2 * (kind == "sim")) % len(FAULTS)
    stopped = []
    for after in spread(lab.count_exchanges(name), samples, offset):
        for _ in range(5):
            result = lab.spoil(name, fault, after)
            lab.good_shot()
            if not lab.missed:
                stopped.append(result)
                break
    record_property("stopped", f"{sum(stopped)} of {len(stopped)}")
    assert any(stopped) or samples


def stop_cases():
    """By default, an instrument that both benches have is stopped on `sim` alone."""
    for kind, name in PARTS:
        if kind != "sim-cmc" or name not in OTHERS:
            yield kind, name, 2
        yield pytest.param(kind, name, None, marks=pytest.mark.study)


@pytest.mark.parametrize(("kind", "name", "samples"), list(stop_cases()))
def test_a_stop_at_any_exchange(labs, kind, name, samples):
    lab = labs(kind)
    faults = lab.sim.emulators[name].faults
    for after in spread(lab.count_exchanges(name), samples, 3):
        due = faults.exchanges + after
        faults.on_exchange = lambda due=due: faults.exchanges >= due and lab.bench.stop()
        try:
            with pytest.raises(Aborted):
                lab.bench.fire(lab.prepared)
        finally:
            faults.on_exchange = lambda: None
            lab.bench.reset()
        lab.assert_off()
        lab.good_shot()


@pytest.mark.parametrize(("kind", "name"), PARTS[:6])
@pytest.mark.filterwarnings("ignore:.*trouble while switching off")
def test_an_instrument_lost_while_playing(labs, kind, name):
    """A lost source is shouted, every other one is off, and the bench recovers with it."""
    lab = labs(kind)
    faults, is_source = lab.sim.emulators[name].faults, name not in ("monitor", "contacts")
    lab.sim.world.on_firing = lambda truth: setattr(faults, "dead", True)
    try:
        with pytest.raises(UnsafeState if is_source else BenchFault, match=f"{name}: "):
            lab.bench.fire(lab.prepared)
        assert set(lab.sim.live()) <= {name} and lab.bench.live == is_source
    finally:
        lab.sim.world.on_firing = lambda truth: None
        faults.dead = False
    lab.good_shot()


@pytest.mark.parametrize("name", OTHERS)
@pytest.mark.parametrize("kind", MASTER)
def test_a_missing_trigger(labs, kind, name):
    lab = labs(kind)
    lab.sim.world.no_trigger.add(name)
    try:
        with lab.impatient(name), pytest.raises(BenchFault, match=name):
            lab.bench.fire(lab.prepared)
    finally:
        lab.sim.world.no_trigger.clear()
    lab.assert_off()
    lab.good_shot()


@pytest.mark.parametrize("kind", MASTER)
def test_a_stuck_contact_is_named_and_has_no_time(labs, kind):
    lab = labs(kind)
    lab.sim.world.stuck.add(("S", "TRIP"))
    try:
        with pytest.warns(UserWarning, match=r"S TRIP \(contacts:.*stuck"):
            lab.newest = lab.bench.fire(lab.prepared).id
    finally:
        lab.sim.world.stuck.clear()
    shot = lab.results.shot(lab.newest)
    relay = shot.relays["S"]
    assert relay.misoperation
    assert (relay.tripped, relay.operate_us, shot.scheme_us) == (False, None, None)
    lab.assert_off()
    lab.good_shot()
