"""Traces as compact bytes: 16 bits across each row's range, as a recorder would keep them."""

import zlib
from typing import Any

import numpy as np

from ..signals import Trace

_LEVELS = 65535


def pack(trace: Trace) -> tuple[dict[str, Any], bytes]:
    """The JSON layout and the samples of a trace."""
    values = np.ascontiguousarray(trace.values, dtype=float)
    layout: dict[str, Any] = {
        "start_s": float(trace.start_s),
        "rate_hz": float(trace.rate_hz),
        "rows": [int(row) for row in trace.rows],
        "count": values.shape[1],
    }
    if not values.size or not np.isfinite(values).all():
        return layout | {"coding": "float32"}, zlib.compress(values.astype("<f4").tobytes(), 1)
    low = values.min(axis=1, keepdims=True)
    step = (values.max(axis=1, keepdims=True) - low) / _LEVELS
    codes = ((values - low) * (1 / np.where(step > 0, step, 1)) + 0.5).astype(np.uint16)
    # Differences wrap around exactly. With the sign moved to the lowest bit, their high bytes are
    # mostly zero; the low bytes are noise, and not worth the time between two shots.
    changes = np.diff(codes, axis=1, prepend=np.uint16(0)).view(np.int16)
    folded = ((changes << 1) ^ (changes >> 15)).view(np.uint16)
    deflate = zlib.compressobj(1, strategy=zlib.Z_RLE)
    high_bytes = deflate.compress((folded >> 8).astype(np.uint8).tobytes()) + deflate.flush()
    layout |= {"coding": "zigzag16", "low": low.ravel().tolist(), "step": step.ravel().tolist()}
    return layout, folded.astype(np.uint8).tobytes() + high_bytes


def unpack(layout: dict[str, Any], data: bytes) -> Trace:
    """The inverse of `pack`."""
    shape = (len(layout["rows"]), layout["count"])
    if layout["coding"] == "float32":
        values = np.frombuffer(zlib.decompress(data), "<f4").reshape(shape).astype(float)
    else:
        size = shape[0] * shape[1]
        high_bytes = np.frombuffer(zlib.decompress(data[size:]), np.uint8).astype(np.uint16)
        folded = (high_bytes << 8 | np.frombuffer(data, np.uint8, size)).reshape(shape)
        codes = np.cumsum((folded >> 1) ^ (folded & 1) * _LEVELS, axis=1, dtype=np.uint16)
        values = codes * np.array(layout["step"])[:, None] + np.array(layout["low"])[:, None]
    return Trace(layout["start_s"], layout["rate_hz"], values, tuple(layout["rows"]))
