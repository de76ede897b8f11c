"""Traces as compact bytes: 16 bits across each row's range, as a recorder would keep them."""

import zlib
from typing import Any

import numpy as np

from ..signals import Trace

_LEVELS = 65535


def pack(trace: Trace) -> tuple[dict[str, Any], bytes]:
    """The JSON layout and the samples of a trace."""
    values = np.asarray(trace.values, dtype=float)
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
    codes = np.rint((values - low) / np.where(step > 0, step, 1)).astype("<u2")
    # Differences wrap around exactly, and their high bytes compress well when kept together.
    codes[:, 1:] = np.diff(codes, axis=1)
    planes = np.frombuffer(codes.tobytes(), np.uint8).reshape(-1, 2).T
    layout |= {"coding": "delta16", "low": low.ravel().tolist(), "step": step.ravel().tolist()}
    return layout, zlib.compress(planes.tobytes(), 1)


def unpack(layout: dict[str, Any], data: bytes) -> Trace:
    """The inverse of `pack`."""
    shape = (len(layout["rows"]), layout["count"])
    raw = zlib.decompress(data)
    if layout["coding"] == "float32":
        values = np.frombuffer(raw, "<f4").reshape(shape).astype(float)
    else:
        low_bytes, high_bytes = np.frombuffer(raw, np.uint8).reshape(2, *shape).astype(np.uint16)
        codes = np.cumsum(low_bytes | high_bytes << 8, axis=1, dtype=np.uint16)
        values = codes * np.array(layout["step"])[:, None] + np.array(layout["low"])[:, None]
    return Trace(layout["start_s"], layout["rate_hz"], values, tuple(layout["rows"]))
