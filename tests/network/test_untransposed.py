"""Untransposed lines, cables and strokes to towers against a plain solution over the wires."""

import numpy as np
import pytest
from support.network_helpers import case_with, error, increments
from support.network_plain import Plain, grounded, per_metre, terminals, two_port, wire

from hiltest.errors import InputError
from hiltest.network import fault_times_s, outcome, remaining_voltage_pu, solve
from hiltest.network.shapes import double_exponential

SHIELD = {"radius_mm": 6, "dc_ohm_per_km": 1.1}
FLAT = {
    "phase": [wire(-11, 19), wire(0, 21), wire(10, 18)],
    "ground_wire": [wire(-8, 30, **SHIELD), wire(8, 30, **SHIELD)],
}
DOUBLE = {
    "phase": [wire(-7, 38), wire(-9, 28), wire(-7.5, 18)],
    "second_circuit": [wire(7.5, 18), wire(9, 28), wire(7, 38, 16, 0.05)],
    "ground_wire": [wire(0, 47, **SHIELD)],
}
S, R = [0, 1, 2], [3, 4, 5]


def case(geometry, milliseconds, values=(), length_km=90, **line):
    line = {"length_km": length_km, "geometry": geometry, "transposed": False, **line}
    return case_with(terminals() | {"line": line, "record.fault_ms": milliseconds} | dict(values))


def agree(stimulus, phasors, rows):
    ours = np.concatenate([wave.prefault for wave in stimulus.ends.values()])
    assert ours == pytest.approx(phasors, rel=1e-4)
    found = error(increments(stimulus, 0, rows.shape[1]), rows)
    print(f"against the plain solution: {found:.3%}")
    assert found < 0.005


@pytest.mark.parametrize(("kind", "points"), [("AG", []), ("BG", []), ("CG", [0.2, 0.7])])
def test_one_circuit_with_and_without_transpositions(kind, points):
    plain = Plain(3000, 15)
    z, y = grounded(*per_metre(FLAT["phase"] + FLAT["ground_wire"], plain.s), 3)
    stops = [S, [6, 7, 8], [9, 10, 11], [12, 13, 14], R]
    for k, (km, moves) in enumerate([(18, 0), (9, 1), (36, 1), (27, 2)]):
        # The phase that hangs in each place.
        order = np.roll([0, 1, 2], moves * bool(points))
        rows = np.argsort(order)
        line = two_port(z[:, rows][..., rows], y[:, rows][..., rows], km * 1e3)
        plain.add(stops[k] + stops[k + 1], line, {0: 0, 3: 3}.get(k))
    values = {"type": kind, "resistance_ohm": 5}
    ours = case(FLAT, 3, values, transpositions_pu=points)
    phasors, rows = plain.fault([9 + "ABC".index(kind[0])], 5)
    agree(solve(ours), phasors, rows)
    averaged = ours.with_values({"line.transposed": True, "line.transpositions_pu": []})
    assert error(increments(solve(averaged), 0, 3000), rows) > 0.04


@pytest.mark.parametrize("place", ["line", "parallel"])
def test_two_circuits_on_one_tower(place):
    plain = Plain(2000, 12)
    wires = DOUBLE["phase"] + DOUBLE["second_circuit"] + DOUBLE["ground_wire"]
    z, y = grounded(*per_metre(wires, plain.s), 6)
    middle = list(range(6, 12))
    plain.add(S + S + middle, two_port(z, y, 27e3), ct=0)
    plain.add(middle + R + R, two_port(z, y, 63e3), ct=6)
    values = {"type": "ABCG", "place": place, "resistance_ohm": 5}
    agree(solve(case(DOUBLE, 2, values)), *plain.fault(middle[3 * (place != "line") :][:3], 5))


def test_switching_and_plant_work_alike_over_phases_and_over_sequences():
    """Wires in a small triangle high above the earth are balanced without being transposed."""
    corners = 200j + 0.4 * np.exp(2j * np.pi * np.arange(3) / 3)
    corners -= 1j * (corners.imag.max() - 200)
    geometry = {"phase": [wire(corner.real, corner.imag) for corner in corners]}
    values = {
        "series_capacitor": [{"reactance_ohm": 10, "varistor": {"kv": 40, "ka": 10}}],
        "terminal.R.arrester": {"kv": 700, "ka": 10},
        "terminal.S.adjacent": [{"length_km": 30, "sir": 3, "transposed": True}],
        "switching": [{"device": "breaker-R", "action": "open", "phases": "C", "time_ms": 1}],
        "type": "BC",
        "remaining_voltage_pu": 0.2,
    }
    one, other = (solve(case(geometry, 10, values, transposed=t)) for t in (False, True))
    assert len(one.events_s) == 2
    assert error(increments(one, 0, 10_000), increments(other, 0, 10_000)) < 0.01


def test_the_remaining_voltage_and_the_nameplate():
    ours = case(FLAT, 1, {"type": "CAG", "remaining_voltage_pu": 0.4})
    assert remaining_voltage_pu(ours) == pytest.approx(0.4)
    assert ours.nameplate == ours.with_values({"line.transposed": True}).nameplate


def row_of_towers(count, rate_hz=1e6, spans=24):
    """Spans of 300 m with one ground wire as a fourth conductor, and 1 km of line at either end."""
    geometry = {"phase": FLAT["phase"], "ground_wire": [wire(0, 31, **SHIELD)]}
    plain = Plain(count, 14, rate_hz)
    z, y = per_metre(geometry["phase"] + geometry["ground_wire"], plain.s)
    down = np.tanh(plain.s * 31 / 299_792_458)
    tower = (1 + down * 30 / 150) / (30 + 150 * down)
    span, half = two_port(z, y, 300), two_port(z, y, 150)

    def join(near, far, earthed):
        """Two sections in series, with a tower between them or the ground wire earthed."""
        middle = near[:, 4:, 4:] + far[:, :4, :4]
        middle[:, 3, 3] += 1e9 if earthed else tower
        outer = np.concatenate([near[:, :4, 4:], far[:, 4:, :4]], axis=1)
        own = np.block([[near[:, :4, :4], 0 * middle], [0 * middle, far[:, 4:, 4:]]])
        return own - outer @ np.linalg.solve(middle, outer.mT)

    row = span
    for _ in range(spans - 1):
        row = join(row, span, earthed=False)
    plain.add([*S, -1, 6, 7, 8, 9], join(row, span, False), ct=0)
    plain.add([6, 7, 8, 9, 10, 11, 12, 13], half)
    plain.add([10, 11, 12, 13, *R, -1], join(half, row, False), ct=4)
    plain.matrix[:, 9, 9] += tower
    return plain, geometry, 2 * (spans + 1) * 0.3


def stroke_case(geometry, length_km, **stroke):
    stroke = {"location_pu": 0.5, "footing_ohm": 30, "span_m": 300} | stroke
    stroke |= {"front_us": 8, "tail_us": 77}
    return case(geometry, 0.5, {"fault": [], "lightning": [stroke]}, length_km)


def stroke_spectrum(plain, peak_a):
    tail_s, front_s, scale = double_exponential(8, 77)
    return peak_a * scale * (1 / (plain.s + 1 / tail_s) - 1 / (plain.s + 1 / front_s))


@pytest.mark.parametrize(("target", "node"), [("tower", 9), ("ground-wire", 13)])
def test_a_stroke_that_the_insulators_withstand(target, node):
    plain, geometry, length_km = row_of_towers(500)
    ours = stroke_case(geometry, length_km, target=target, peak_ka=-40)
    ours = ours.with_values({"lightning.location_pu": 0.5 + (node == 13) * 0.15 / length_km})
    volts = plain.volts({node: stroke_spectrum(plain, -40e3)})
    stimulus = solve(ours)
    found = error(increments(stimulus, 0, 500), plain.samples(plain.measured(volts)))
    print(f"induced waves: {found:.1%}")
    assert found < 0.01
    assert not ours.internal
    plain = row_of_towers(200, 8e6)[0]
    volts = plain.volts({node: stroke_spectrum(plain, -40e3)})
    steady = 2**0.5 * plain.load_flow(6)[6:9, None].imag
    stress_kv = np.abs(plain.samples(volts[:, 6:9] - volts[:, 9:10]) + steady).max() / 1e3
    for share, flashes in ((0.97, True), (1.03, False)):
        assert ours.with_values({"lightning.insulation_kv": share * stress_kv}).internal == flashes


def test_a_back_flashover():
    plain, geometry, length_km = row_of_towers(500)
    ours = stroke_case(geometry, length_km, target="tower", peak_ka=-90, insulation_kv=1700)
    stimulus = solve(ours)
    (step,) = outcome(stimulus).operations
    assert (step.device, step.phases) == ("flashover-line", "A")
    assert fault_times_s(ours) == {"A": pytest.approx(step.time_s)}
    volts = plain.volts({9: stroke_spectrum(plain, -90e3)})
    flow = plain.load_flow(6)
    time_s = np.arange(20_000) / 4e7
    across = np.interp(
        time_s, np.arange(500) / 1e6, plain.samples(volts[:, 6:7] - volts[:, 9:10])[0]
    )
    across += 2**0.5 * (flow[6] * np.exp(377j * time_s)).imag
    assert time_s[np.argmax(across > 1700e3)] == pytest.approx(step.time_s, abs=2e-7)
    # From then on a source in the arc cancels that voltage.
    after = time_s > step.time_s
    cancelled = np.exp(-np.outer(plain.s, time_s[after][::4])) @ across[after][::4] / 1e7
    plain.add([6, 9], np.array([[[1.0, -1], [-1, 1]]]) * 100)
    volts += plain.volts({6: -100 * cancelled, 9: 100 * cancelled})
    found = error(increments(stimulus, 0, 450), plain.samples(plain.measured(volts))[:, :450])
    print(f"back-flashover: {found:.1%}")
    assert found < 0.01


def test_a_stroke_needs_what_it_strikes_and_insulation_that_holds_the_load():
    with pytest.raises(InputError, match="no ground wire"):
        solve(stroke_case({"phase": FLAT["phase"]}, 20, target="ground-wire"))
    with pytest.raises(InputError, match="insulation_kv: the line's own voltage"):
        solve(stroke_case(FLAT, 20, insulation_kv=300))
