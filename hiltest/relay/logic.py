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
    out = np.zeros(values.shape, values.dtype)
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
    length = bits.shape[-1]
    count = min(count, length)
    if not count or not np.count_nonzero(bits):
        return bits.copy()
    # As one long integer, the doubling shifts cost far less than as arrays.
    padded = np.zeros((*bits.shape[:-1], (length + count + 7) // 8 * 8), bool)
    padded[..., :length] = bits
    number, done = int.from_bytes(np.packbits(padded, bitorder="little").data, "little"), 0
    while done < count:
        step = min(done + 1, count - done)
        number |= number << step
        done += step
    packed = np.frombuffer(number.to_bytes(padded.size // 8, "little"), np.uint8)
    return np.unpackbits(packed, bitorder="little").view(bool).reshape(padded.shape)[..., :length]


def sustained(bits: Bits, count: int) -> Bits:
    """A pickup timer: true once the input has stayed true for `count` more ticks."""
    out = ~held(~bits, count)
    out[..., :count] = False
    return out


def any_row(bits: Bits) -> Bits:
    """Whether any phase or loop is true."""
    return np.asarray(np.logical_or.reduce(bits))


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
