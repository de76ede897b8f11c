"""A slow, plain solution over the wires themselves, which shares nothing with the solver.

Carson's integral is summed point by point. A line is a very short pi section doubled until it has
its length, so there are no modes. One dense nodal matrix is solved at every frequency.
"""

import numpy as np
from scipy import constants, special

MU0, OMEGA = constants.mu_0, 2 * np.pi * 60
TURNS = np.exp(-2j * np.pi * np.arange(3) / 3)
SOURCES = {"S": (3 + 30j, 12 + 60j), "R": (5 + 50j, 30 + 120j)}
BUS_NF = 20


def wire(x_m, height_m, radius_mm=20, dc_ohm_per_km=0.03):
    return {
        "x_m": x_m,
        "height_m": height_m,
        "radius_mm": radius_mm,
        "dc_ohm_per_km": dc_ohm_per_km,
    }


def terminals():
    """The two ends, as keys of a case."""
    return {
        f"terminal.{end}": {"r1_ohm": one.real, "x1_ohm": one.imag, "r0_ohm": zero.real}
        | {"x0_ohm": zero.imag, "bus_capacitance_nf": BUS_NF, "ct_ratio": 1, "vt_ratio": 1}
        for end, (one, zero) in SOURCES.items()
    }


def carson_by_sum(s, heights_m, across_m, earth_ohm_m, points=240):
    logs, step = np.linspace(np.log(1e-9), np.log(2), points, retstep=True)
    k = np.exp(logs)
    weights = np.exp(-np.multiply.outer(k, heights_m)) * np.cos(np.multiply.outer(k, across_m))
    kernel = k * step / (k + np.sqrt(k * k + s[:, None] * MU0 / earth_ohm_m))
    return np.tensordot(kernel, weights, 1)


def per_metre(wires, s, earth_ohm_m=100):
    """Impedance and admittance among solid wires."""
    x, y, radius, ohms = np.array([list(each.values()) for each in wires]).T / [
        [1],
        [1],
        [1e3],
        [1e3],
    ]
    across, heights = x[:, None] - x, y[:, None] + y
    logs = np.log(np.hypot(across, heights) / (np.hypot(across, y[:, None] - y) + np.diag(radius)))
    z = (logs / 2 + carson_by_sum(s, heights, across, earth_ohm_m)) * s[:, None, None] * MU0 / np.pi
    m = np.sqrt(s[:, None] * MU0 / (np.pi * ohms))
    z += (ohms * m / 2 * special.ive(0, m) / special.ive(1, m))[..., None] * np.eye(len(x))
    return z, s[:, None, None] * np.linalg.inv(logs) * 2 * np.pi * constants.epsilon_0


def grounded(z, y, phases):
    """The same with the last wires at zero volts."""
    return np.linalg.inv(np.linalg.inv(z)[:, :phases, :phases]), y[:, :phases, :phases]


def two_port(z, y, metres):
    """The nodal admittances of a line, near wires first."""
    doublings = int(np.ceil(np.log2(metres / 2)))
    step = metres / 2**doublings
    series, shunt = np.linalg.inv(z * step), y * step / 2
    for _ in range(doublings):
        share = series @ np.linalg.inv(series + shunt)
        series, shunt = share @ series / 2, shunt + share @ shunt
    return np.block([[series + shunt, -series], [-series, series + shunt]])


class Plain:
    """Nodes 0 to 2 are the bus at S, and 3 to 5 that at R. Frequency 0 is the load flow's."""

    def __init__(self, count, nodes, rate_hz=1e6):
        self.count, self.size, self.rate_hz = count, 2 * count, rate_hz
        self.damping = 12 * rate_hz / self.size
        self.omega = 2 * np.pi * rate_hz * (np.arange(count) + 0.5) / self.size
        self.s = np.append(1j * OMEGA, self.damping + 1j * self.omega)
        self.matrix = np.zeros((count + 1, nodes, nodes), complex)
        self.norton, self.meters = np.zeros(nodes, complex), []
        for k, (one, zero) in enumerate(SOURCES.values()):
            bus = [3 * k, 3 * k + 1, 3 * k + 2]
            ohms = one * np.eye(3) + (zero - one) / 3
            source = np.linalg.inv(ohms.real + self.s[:, None, None] * ohms.imag / OMEGA)
            self.add(bus, source + self.s[:, None, None] * BUS_NF * 1e-9 * np.eye(3))
            self.norton[bus] = source[0] @ TURNS * 500e3 / 3**0.5 * np.exp(-1j * k * np.radians(10))

    def add(self, nodes, admittances, ct=None):
        """A node of -1 is earth. `ct` is where the three metered wires start among `nodes`."""
        ends = np.vstack([np.eye(len(self.norton)), 0 * self.norton.real])[nodes]
        if ct is not None:
            self.meters.append(admittances[:, ct : ct + 3] @ ends)
        for i, a in enumerate(nodes):
            for j, b in enumerate(nodes):
                if min(a, b) >= 0:
                    self.matrix[:, a, b] += admittances[:, i, j]

    def measured(self, volts):
        """V and I at S, then at R, from the node voltages at each frequency."""
        at_s, at_r = (np.einsum("fpn,fn->fp", meter, volts) for meter in self.meters)
        return np.hstack([volts[:, :3], at_s, volts[:, 3:6], at_r])

    def load_flow(self, node, angle_deg=90):
        """Node phasors, turned to put one at an angle."""
        volts = np.linalg.solve(self.matrix[0], self.norton)
        return volts * np.exp(1j * (np.radians(angle_deg) - np.angle(volts[node])))

    def switched_on(self, phasor):
        s = self.s[1:]
        return np.append(0, 2**0.5 * (phasor.real * OMEGA + phasor.imag * s) / (s * s + OMEGA**2))

    def volts(self, injected):
        """For currents into nodes, as {node: spectrum}."""
        right = np.zeros((self.count + 1, len(self.norton), 1), complex)
        for node, spectrum in injected.items():
            right[:, node, 0] = spectrum
        return np.linalg.solve(self.matrix, right)[..., 0]

    def samples(self, spectra):
        """Rows from time 0, through a Hann window."""
        window = np.cos(self.omega / 2 / self.rate_hz) ** 2
        steps = np.arange(self.count)
        summed = np.fft.ifft(spectra[1:].T * window, self.size)[:, : self.count]
        turn = np.exp(1j * np.pi * steps / self.size + self.damping * steps / self.rate_hz)
        return 2 * self.rate_hz * (summed * turn).real

    def fault(self, nodes, ohms):
        """The pre-fault phasors, and the increments when these nodes are earthed."""
        flow = self.load_flow(nodes[0])
        self.matrix[1:, nodes, nodes] += 1 / ohms
        volts = self.volts({node: -self.switched_on(flow[node]) / ohms for node in nodes})
        volts[0] = flow
        found = self.measured(volts)
        return found[0], self.samples(found)
