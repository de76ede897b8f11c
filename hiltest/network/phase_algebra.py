"""Three-phase admittances and impedances over many frequencies at once.

A balanced one is shaped (2, n), with its aerial and zero-sequence values, or (1, n) if they are
equal. Any other is a matrix over the phases, shaped (3, 3, n). Plain numbers also serve.
"""

from typing import Any

import numpy as np

from ..signals import ComplexArray
from .laplace import inverse

_NEXT, _AFTER = [1, 2, 0], [2, 0, 1]


def _is_matrix(value: Any) -> bool:
    return getattr(value, "ndim", 0) == 3


def as_matrix(value: Any) -> ComplexArray:
    """The same as a matrix over the phases."""
    if _is_matrix(value):
        return np.asarray(value)
    value = np.atleast_2d(value)
    result = np.empty((3, 3, value.shape[1]), np.result_type(value, np.complex64))
    result[:] = (value[-1] - value[0]) * (1 / 3)
    result.reshape(9, -1)[::4] += value[0]
    return result


def plus(a: Any, b: Any) -> Any:
    """The sum."""
    return a + b if _is_matrix(a) == _is_matrix(b) else as_matrix(a) + as_matrix(b)


def minus(a: Any, b: Any) -> Any:
    """The difference."""
    return a - b if _is_matrix(a) == _is_matrix(b) else as_matrix(a) - as_matrix(b)


def transposed(a: Any) -> Any:
    """Rows for columns."""
    return a.swapaxes(0, 1) if _is_matrix(a) else a


def times(a: Any, b: Any) -> Any:
    """The product."""
    if isinstance(b, int) and b == 1:
        return a
    if not (_is_matrix(a) or _is_matrix(b)):
        return a * b
    if _is_matrix(a) and _is_matrix(b):
        result = a[:, 0, None] * b[0]
        part = np.empty_like(result)
        for k in (1, 2):
            result += np.multiply(a[:, k, None], b[k], out=part)
        return result
    matrix, other, axis = (a, b, 1) if _is_matrix(a) else (b, a, 0)
    if np.ndim(other) == 0 or len(other) == 1:
        return a * b
    result = matrix * other[0]
    result += matrix.sum(axis=axis, keepdims=True) * ((other[1] - other[0]) * (1 / 3))
    return result


def inverted(a: ComplexArray) -> ComplexArray:
    """The inverse of a symmetric one."""
    if not _is_matrix(a):
        return inverse(a)
    result = np.empty(a.shape, a.dtype)
    for k, i, j in zip(range(3), _NEXT, _AFTER, strict=True):
        np.subtract(a[i, i] * a[j, j], a[i, j] * a[i, j], out=result[k, k])
        np.subtract(a[i, k] * a[j, k], a[i, j] * a[k, k], out=result[i, j])
        result[j, i] = result[i, j]
    result *= inverse((a[0] * result[0]).sum(axis=0))
    return result
