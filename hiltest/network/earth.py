"""Carson's integral for the earth's return path, at complex frequencies."""

import numpy as np
from scipy import special

from ..signals import ComplexArray

# Where the power series, which cancels digits, hands over to the asymptotic one. Both keep eight.
_HANDOVER = 18
_K = np.arange(40)
_BESSEL = 1 / (special.factorial(_K) * special.factorial(_K + 1))
_SERIES = np.array(
    [
        np.pi / 4 / (special.gamma(_K + 1.5) * special.gamma(_K + 2.5)),
        -_BESSEL / 2,
        _BESSEL * (special.digamma(_K + 1) + special.digamma(_K + 2)) / 4,
    ],
    complex,
).T
_ASYMPTOTIC = special.binom(0.5, _K[:10]) * special.factorial(2 * _K[:10]) + 0j


def _transform(z: ComplexArray) -> ComplexArray:
    """The integral of exp(-z t) / (t + sqrt(t^2 + 1)) over positive t, by Struve's function."""
    result = np.empty_like(z)
    near = np.abs(z) < _HANDOVER
    half = z[near] / 2
    struve, bessel, rest = (np.vander(-half * half, len(_K), increasing=True) @ _SERIES).T
    result[near] = struve * half + bessel * np.log(half) + rest
    far = z[~near]
    small = 1 / far
    tail = small * (
        np.vander(small * small, len(_ASYMPTOTIC), increasing=True) @ _ASYMPTOTIC - small
    )
    # Wires far apart turn z past the imaginary axis, which uncovers a Hankel function.
    for sign, hankel in ((1, special.hankel1), (-1, special.hankel2)):
        if (beyond := (far.real < 0) & (sign * far.imag > 0) & (np.abs(far.imag) < 40)).any():
            tail[beyond] += sign * 1j * np.pi * small[beyond] * hankel(1, far[beyond])
    result[~near] = tail
    return result


def carson(per_depth: ComplexArray, to_image_m: ComplexArray) -> ComplexArray:
    """The earth's share of the impedance between two wires, in units of s mu0 / pi.

    `per_depth` is sqrt(s mu0 / resistivity). `to_image_m` holds, per pair of wires, the sum of
    their heights and, as its imaginary part, the distance across. The result is [s, pair].
    """
    paths, where = np.unique(np.append(to_image_m, to_image_m.conj()), return_inverse=True)
    both = _transform(np.outer(per_depth, paths))[:, where]
    result: ComplexArray = (both[:, : len(to_image_m)] + both[:, len(to_image_m) :]) / 2
    return result
