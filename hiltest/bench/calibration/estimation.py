"""From one input's capture of a sweep to its response, whatever the shape. Pure functions."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.interpolate import make_lsq_spline

from ...signals import Array, ComplexArray
from ..plan.signal_tools import ramp
from .response import KNEE_HZ, Response, Table, axis

MAINS_HZ = (50.0, 60.0)
BLOCK_S = 100e-6
# Cells and first knots per unit of a table's axis, of which a decade has 2.3.
CELLS = 150
KNOTS = 2.5
# A table is refined until it is this close, or as close as the noise allows.
CLOSE = 1e-3
# Of the top frequency: no true response begins so long before its first large swing.
EARLY_PERIODS = 10
# A Bessel amplifier's -3 dB point over its natural frequency.
BAND_PER_NATURAL = 0.786


@dataclass(frozen=True, eq=False)
class Cleaned:
    """A capture without its offset, hum and droop, and how much there was of each."""

    values: Array
    offset: float
    hum: float
    mains_hz: float
    droop_hz: float


def cleaned(
    values: Array,
    rate_hz: float,
    quiet: Array,
    mains_hz: tuple[float, ...] = MAINS_HZ,
    droop_hz: float | None = None,
) -> Cleaned:
    """`quiet` has spans, as rows of start and stop, in which the terminals are at rest.

    A probe that droops reads the signal less its own integral. So where the signal is zero, the
    reading is a multiple of that integral, and the multiple is the corner.
    """
    size = max(1, round(BLOCK_S * rate_hz))
    area = (np.cumsum(values) - values / 2) / rate_hz
    t = np.arange(len(values)) / rate_hz
    means, areas, times = (
        x[: len(x) // size * size].reshape(-1, size).mean(1) for x in (values, area, t)
    )
    rest = ((times > quiet[:, :1]) & (times < quiet[:, 1:])).any(axis=0)
    known = means + 2 * np.pi * (droop_hz or 0.0) * areas
    fits = []
    for hz in mains_hz:
        angle = 2 * np.pi * hz * times
        columns = [np.ones_like(times), times, np.sin(angle), np.cos(angle)]
        design = np.stack(columns + [-2 * np.pi * areas] * (droop_hz is None), axis=1)
        fit = np.linalg.lstsq(design[rest], known[rest])[0]
        fits.append((float(np.linalg.norm((design @ fit - known)[rest])), hz, fit, design))
    _, hz, fit, design = min(fits, key=lambda one: one[0])
    droop_hz = float(fit[4]) if droop_hz is None else droop_hz
    baseline = np.interp(t, times, design[:, :4] @ fit[:4])
    hum = math.hypot(fit[2], fit[3]) / math.sqrt(2)
    return Cleaned(values + 2 * np.pi * droop_hz * area - baseline, fit[0], hum, hz, droop_hz)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """What was sent and what came, on frequencies that rise evenly from 0."""

    frequency_hz: Array
    sent: ComplexArray
    got: ComplexArray
    noise: Array
    """The RMS of the noise in each bin of `got`."""

    def impulse(self) -> tuple[Array, Array]:
        """Times that start before zero, and the impulse response as a smooth band shows it."""
        power = np.abs(self.sent) ** 2
        window = np.cos(np.pi / 2 * self.frequency_hz / self.frequency_hz[-1]) ** 2
        ratio = window * self.got * self.sent.conj() / (power + 0.01 * np.median(power))
        size = fft.next_fast_len(6 * len(ratio), real=True)
        times_s = fft.fftfreq(size, self.frequency_hz[1])
        return fft.fftshift(times_s), fft.fftshift(fft.irfft(ratio, size))

    def misfit_pct(self, response: ComplexArray, above_hz: float = 0.0) -> float:
        """What neither a causal `response` nor the noise explains, as a share of what came.

        A table can follow the harmonics of a clipped sweep too. But the sweep rises, so they come
        before their frequency is played, and show as a response that precedes its cause.
        """
        window = np.cos(np.pi / 2 * self.frequency_hz / self.frequency_hz[-1]) ** 2
        size = fft.next_fast_len(2 * len(response), real=True)
        impulse = fft.irfft(response * window, size)
        times_s = fft.fftfreq(size, self.frequency_hz[1])
        onset_s = times_s[np.abs(impulse) > 0.5 * np.abs(impulse).max()].min()
        impulse *= ramp((onset_s - times_s) * self.frequency_hz[-1] / EARLY_PERIODS - 1)
        response = response - fft.rfft(impulse)[: len(response)]
        used = self.frequency_hz >= above_hz
        error, noise, got = (
            float(np.sum(np.abs(x[used]) ** 2))
            for x in (self.got - self.sent * response, self.noise, self.got)
        )
        return 100 * math.sqrt(max(0.0, error - 1.2 * noise) / max(got, 1e-30))


def tabulated(spectrum: Spectrum, delay_s: float) -> tuple[Array, ComplexArray]:
    """The response less `delay_s`, at as few frequencies as describe it.

    A least-squares spline gains knots wherever it misses by more than the noise, so a sharp
    resonance is followed and a flat band is averaged.
    """
    place = axis(spectrum.frequency_hz)
    cell = np.unique((place * CELLS).astype(int), return_inverse=True)[1]
    power = np.abs(spectrum.sent) ** 2 + 1e-30
    lead = np.exp(2j * np.pi * delay_s * spectrum.frequency_hz)
    cross = spectrum.got * spectrum.sent.conj() * lead
    weight = np.bincount(cell, power)
    x = np.bincount(cell, power * place) / weight
    y = np.stack([np.bincount(cell, part) / weight for part in (cross.real, cross.imag)], axis=1)
    size = np.hypot(*y.T)
    # Padding makes neighbouring bins share their noise, which the factor allows for.
    noise = 4 * np.sqrt(np.bincount(cell, power * spectrum.noise**2)) / weight
    allowed = noise + CLOSE * (size + 0.05 * np.median(size))
    x[0], x[-1] = 0.0, place[-1]
    at = np.unique(np.searchsorted(x, np.linspace(0, x[-1], round(KNOTS * x[-1]) + 4)))
    while True:
        # These knots are those of the spline that `Table` draws through the same points.
        knots = np.concatenate([[x[0]] * 4, x[at[2:-2]], [x[-1]] * 4])
        spline = make_lsq_spline(x, y, knots, w=1 / allowed)
        miss = np.maximum.reduceat(np.hypot(*(spline(x) - y).T) / allowed, at[:-1])
        split = (miss > max(1.0, 0.2 * miss[np.diff(at) > 2].max(initial=0))) & (np.diff(at) > 2)
        if not split.any():
            return KNEE_HZ * np.sinh(x[at]), spline(x[at]) @ np.array([1, 1j])
        at = np.union1d(at, (at[:-1] + at[1:])[split] // 2)


def described(frequency_hz: Array, values: ComplexArray, delay_s: float, fast: bool) -> Response:
    """A table, with the gain and the corners that sum it up."""

    def table(gain: float) -> Table:
        return Table(
            frequency_hz=tuple(float(f"{hz:.6g}") for hz in frequency_hz),
            real=tuple(np.round(values.real / gain, 5)),
            imaginary=tuple(np.round(values.imag / gain, 5)),
        )

    scale = float(np.abs(values).max())
    fine_hz = np.geomspace(10, frequency_hz[-1], 500)
    size = scale * np.abs(table(scale).at(fine_hz))
    gain = float(f"{_plateau(fine_hz, size) if fast else size[0]:.6g}")
    low_hz, high_hz = (float(f"{hz:.4g}") for hz in fine_hz[size >= gain / math.sqrt(2)][[0, -1]])
    return Response(
        gain=gain,
        delay_us=round(delay_s * 1e6, 6),
        natural_hz=round(high_hz / BAND_PER_NATURAL),
        lowpass_hz=None if fast else high_hz,
        highpass_hz=low_hz if fast and low_hz > fine_hz[0] else None,
        table=table(gain),
    )


def _plateau(frequency_hz: Array, size: Array) -> float:
    """The level of the flattest two octaves in the band of the waves."""
    level = np.log(size[(frequency_hz > 1.5e3) & (frequency_hz < 400e3)] + 1e-30)
    width = round(math.log(4) / math.log(frequency_hz[1] / frequency_hz[0]))
    spans = np.lib.stride_tricks.sliding_window_view(level, width)
    spans = spans[spans.mean(axis=1) > spans.mean(axis=1).max() - math.log(2)]
    return float(np.exp(spans[np.ptp(spans, axis=1).argmin()].mean()))


def lag_s(cross: ComplexArray, frequency_hz: Array, tops_hz: tuple[float, ...]) -> float:
    """The delay in a cross-spectrum, refined over ever wider bands so that no phase wraps."""
    found_s = 0.0
    for top_hz in tops_hz:
        used = (frequency_hz > 0) & (frequency_hz <= top_hz)
        omega = 2 * np.pi * frequency_hz[used]
        rest = cross[used] * np.exp(1j * omega * found_s)
        weight = np.abs(rest) * omega
        found_s -= float(np.sum(weight * np.angle(rest)) / max(np.sum(weight * omega), 1e-30))
    return found_s
