"""Timers and latches on whole shots: a value per processing interval, along the last axis."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..signals import Array
from .frontend import TICK_S

Bits = NDArray[np.bool_]


def ticks(duration_s: float) -> int:
    """The first tick at or after a time."""
    return math.ceil(duration_s / TICK_S - 1e-6)


def delayed(values: NDArray[Any], count: int) -> NDArray[Any]:
    """Values as they were `count` ticks ago, and zero before the first."""
    out = np.zeros_like(values)
    if count < values.shape[-1]:
        out[..., count:] = values[..., : values.shape[-1] - count]
    return out


def delayed_by(values: Array, count: float) -> Array:
    """As `delayed`, by any part of a tick."""
    whole = math.floor(count)
    result: Array = (whole + 1 - count) * delayed(values, whole)
    result += (count - whole) * delayed(values, whole + 1)
    return result


def held(bits: Bits, count: int) -> Bits:
    """A drop-out timer: true until `count` ticks after the input was last true."""
    out = bits.copy()
    done = 0 if bits.any() else count
    while done < min(count, bits.shape[-1]):
        step = min(done + 1, count - done)
        out[..., step:] = out[..., step:] | out[..., :-step]
        done += step
    return out


def sustained(bits: Bits, count: int) -> Bits:
    """A pickup timer: true once the input has stayed true for `count` more ticks."""
    out = ~held(~bits, count)
    out[..., :count] = False
    return out


def any_row(bits: Bits) -> Bits:
    """Whether any phase or loop is true."""
    return np.asarray(bits.any(axis=0))


def latched(bits: Bits) -> Bits:
    """True from the first true value on."""
    return np.logical_or.accumulate(bits, axis=-1)


def flip_flop(set_: Bits, reset: Bits) -> Bits:
    """True from a set to the next reset, which wins."""
    index = np.arange(1, set_.shape[-1] + 1, dtype=np.int32)
    if not set_.any():
        return set_.copy()
    return np.maximum.accumulate(index * set_, -1) > np.maximum.accumulate(index * reset, -1)


def changes(bits: Bits) -> list[int]:
    """The ticks at which the input becomes true, false, true and so on."""
    later: list[int] = ((bits[1:] != bits[:-1]).nonzero()[0] + 1).tolist()
    return [0, *later] if bits[0] else later


def rises(bits: Bits) -> list[int]:
    """The ticks at which the input becomes true."""
    return changes(bits)[::2]


def run_sum(values: Array) -> Array:
    """The sum of the values since the last that was not positive."""
    total = np.cumsum(values.clip(0), axis=-1)
    result: Array = total - np.maximum.accumulate(total * (values <= 0), axis=-1)
    return result


def sliding_max(values: Array, count: int) -> Array:
    """The largest of the latest `count` values."""
    out, done = values.copy(), 1
    while done < min(count, values.shape[-1]):
        step = min(done, count - done)
        out[..., step:] = np.maximum(out[..., step:], out[..., :-step])
        done += step
    return out
