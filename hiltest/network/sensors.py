"""Instrument transformers: a linear response per meter, then CT saturation."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..signals import ENDS, WIDEBAND_HZ, Array, ComplexArray, Trace, Waveform
from ..units import LIGHT_KM_PER_S
from .laplace import FAST_HZ, Grid
from .plant import Ccvt, Ct, Ends, System, Terminal

_CABLE_M_PER_S = 0.6 * LIGHT_KM_PER_S * 1e3
# What a wave in the secondary cable meets at the CT.
_WINDING_OHM = 1000
# The IEEE PSRC model: exciting current grows as this power of the flux.
_EXPONENT = 22
_CORE_HZ = 100e3


def cable_delay_s(ct: Ct | None) -> float:
    """The travel time of the secondary cable."""
    return ct.cable_m / _CABLE_M_PER_S if ct else 0.0


def _ct_gain(ct: Ct | None, s: ComplexArray) -> ComplexArray | None:
    """Relay current over ideal secondary current; None for an ideal CT."""
    if ct is None or not (ct.bandwidth_khz or ct.cable_m):
        return None
    gain = np.ones_like(s)
    if ct.bandwidth_khz:
        x = s / (2e3 * math.pi * ct.bandwidth_khz)
        gain /= 1 + math.sqrt(2) * x + x * x
    if ct.cable_m:
        surge = ct.cable_surge_ohm
        echo = (surge - ct.burden_ohm) / (surge + ct.burden_ohm)
        echo *= (_WINDING_OHM - surge) / (_WINDING_OHM + surge)
        passed = np.exp(-s * cable_delay_s(ct))
        gain *= (1 + echo) * passed / (1 + echo * passed * passed)
    return gain


def _ccvt_gain(ccvt: Ccvt, system: System, s: ComplexArray) -> ComplexArray:
    """The divider's Thevenin circuit, with everything referred to the intermediate voltage."""
    omega = 2 * math.pi * system.frequency_hz
    phase_kv = system.voltage_kv / math.sqrt(3)
    tap = min(ccvt.intermediate_kv / phase_kv, 0.5)
    farads = ccvt.stack_nf * 1e-9 / (tap * (1 - tap))
    tuned = 1 / (omega * farads)
    burden = (tap * phase_kv * 1e3) ** 2 / ccvt.burden_va
    # The tuning reactor and the step-down transformer's leakage share the tuning, at a Q of 100.
    coil = tuned * (s / omega + 0.01)
    reactor = 1 / (1 / (0.9 * coil) + s * ccvt.reactor_stray_nf * 1e-9)
    leakage = 1 / (1 / (0.1 * coil) + s * ccvt.interwinding_stray_nf * 1e-9)
    if ccvt.suppression == "active":
        tank = 0.05 * burden / (s / omega + omega / s + 0.01)
        suppressor = 0.2 * burden + tank
    else:
        # Its saturable reactor and gap conduct only in ferroresonance, which leaves a resistor.
        suppressor = np.full_like(s, 4 * burden)
    load = 1 / (1 / burden + 1 / suppressor)
    primary = 1 / (s * ccvt.primary_stray_nf * 1e-9 + 1 / (leakage + load))
    return np.asarray(primary / (primary + reactor + 1 / (s * farads)) * load / (leakage + load))


def _vt_gain(terminal: Terminal, system: System, s: ComplexArray) -> ComplexArray | None:
    """Relay voltage over ideal secondary voltage; None for an ideal VT."""
    if terminal.ccvt:
        # The taps are set for the right ratio at the power frequency.
        nominal = _ccvt_gain(terminal.ccvt, system, np.array([2j * math.pi * system.frequency_hz]))
        gain: ComplexArray = _ccvt_gain(terminal.ccvt, system, s) / abs(nominal[0])
        return gain
    if terminal.vt:
        x = s / (2e3 * math.pi * terminal.vt.resonance_khz)
        return np.asarray(1 / (1 + 2 * terminal.vt.damping * x + x * x))
    return None


@dataclass(frozen=True)
class Meters:
    """The four measurements, V and I at S and then at R, as the relays get them."""

    system: System
    ends: Ends
    primary: bool
    """The line's own values instead."""

    @property
    def scales(self) -> list[float]:
        """The inverse of each ratio."""
        ratios = [x for end in ENDS for x in (self.ends[end].vt_ratio, self.ends[end].ct_ratio)]
        return [1.0 if self.primary else 1 / ratio for ratio in ratios]

    def _sensors(self, s: ComplexArray) -> list[ComplexArray | None]:
        if self.primary:
            return [None] * 4
        both = (self.ends.S, self.ends.R)
        return [gain for t in both for gain in (_vt_gain(t, self.system, s), _ct_gain(t.ct, s))]

    def filter(self, spectra: ComplexArray, grid: Grid) -> None:
        """Pass each meter's spectra through its transformer, in place and without the ratio."""
        for rows, sensor in zip(spectra, self._sensors(grid.s[: spectra.shape[-1]]), strict=True):
            if sensor is not None:
                rows *= sensor

    def gains(self, hz: ArrayLike) -> ComplexArray:
        """Relay values over primary values, shaped (4, len(hz))."""
        s = 2j * np.pi * np.asarray(hz)
        gains = np.empty((4, len(s)), complex)
        for row, scale, sensor in zip(gains, self.scales, self._sensors(s), strict=True):
            row[:] = scale if sensor is None else scale * sensor
        return gains


def _exciting_current(ideal: Array, ct: Ct, hz: float) -> Array:
    """Integrate d(flux)/dt = burden (ideal - exciting), with flux 1 at the saturation voltage."""
    assert ct.saturation_v
    per_ampere = ct.burden_ohm / _CORE_HZ * 2 * math.pi * hz / (math.sqrt(2) * ct.saturation_v)
    # The peak of a current of this shape whose RMS value is 10 A.
    peak_a = 10 / math.sqrt(math.comb(2 * _EXPONENT, _EXPONENT) / 4**_EXPONENT)
    flux = ct.remanence_pu
    # Remanence holds its flux without any current.
    held = peak_a * flux * abs(flux) ** (_EXPONENT - 1)
    stiffness = per_ampere * peak_a
    result = []
    before = previous = flux
    for driven in ((ideal + held) * per_ampere).tolist():
        # Second-order backward differences, which do not ring in deep saturation.
        target = (4 * previous - before + 2 * driven) / 3
        size = abs(target)
        flux = min(size, (1.5 * size / stiffness) ** (1 / _EXPONENT))
        while flux > 0.4:
            slope = stiffness / 1.5 * flux ** (_EXPONENT - 1)
            step = (flux + slope * flux - size) / (1 + _EXPONENT * slope)
            flux -= step
            if step < 1e-9:
                break
        before, previous = previous, math.copysign(flux, target)
        result.append(previous)
    fluxes = np.array(result)
    current: Array = peak_a * fluxes * np.abs(fluxes) ** (_EXPONENT - 1) - held
    return current


def saturation_trace(wave: Waveform, ct: Ct, onset_s: float) -> Trace:
    """What a saturating core takes from the three currents of `wave`, from the onset on."""
    stride = round(FAST_HZ / _CORE_HZ)
    boxcar = np.array([0.5, *[1] * (stride - 1), 0.5]) / stride
    first = math.floor(onset_s * _CORE_HZ) - 8
    count = math.ceil(wave.stop_s * _CORE_HZ) - first + 1
    start_s = first / _CORE_HZ
    slow = tuple(trace for trace in wave.traces if trace.rate_hz <= WIDEBAND_HZ)
    ideal = replace(wave, traces=slow).sample(start_s, _CORE_HZ, count)[3:]
    for trace in wave.traces:
        if trace.rate_hz > WIDEBAND_HZ:
            # The core integrates, so each step takes the mean of the samples around it.
            padded = np.pad(trace.values[3:], ((0, 0), (stride // 2, stride // 2)), mode="edge")
            mean = np.array([np.convolve(row, boxcar, "valid") for row in padded])
            Trace(trace.start_s, trace.rate_hz, mean, (0, 1, 2)).add_to(ideal, start_s, _CORE_HZ)
    # The load has left a sinusoid of flux, which a step of current here puts in place.
    omega = 2 * math.pi * wave.frequency_hz
    charge = -math.sqrt(2) * (wave.prefault[3:] * np.exp(1j * omega * start_s)).real / omega
    ideal[:, 0] = ideal[:, 0] / 2 + charge * _CORE_HZ
    taken = np.array([_exciting_current(row, ct, wave.frequency_hz) for row in ideal])
    taken[:, :8] *= np.linspace(0, 1, 8)
    return Trace(start_s, _CORE_HZ, (-taken).astype(np.float32), (3, 4, 5))
