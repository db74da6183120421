"""From whatever `a @ b` takes to what the native module takes, without changing any value."""

from __future__ import annotations

from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._errors import InputError

_WORDS = {"b": np.int64, "i": np.int64, "u": np.uint64, "f": np.float64}


def as_operand(given: ArrayLike, name: str) -> NDArray[Any]:
    """One or two dimensions of int64, uint64, float64 or Python integers."""
    if isinstance(given, np.ma.MaskedArray) and np.any(given.mask):
        raise InputError(f"{name} has masked entries; fill them first")
    try:
        array = np.asarray(given)
    except ValueError:
        raise InputError(f"{name} is ragged; give every row the same length") from None
    if array.ndim not in (1, 2):
        raise InputError(
            f"{name} has {array.ndim} dimensions; give a vector or a dense matrix"
            " (for a sparse one, its .toarray())"
        )
    # NumPy turns a list such as [2**63, -1] into floats.
    from_list = isinstance(given, list | tuple) and array.dtype.kind == "f" and array.size > 0
    if array.dtype.kind == "O" or (from_list and np.abs(array).max() >= 2.0**53):
        return _from_objects(np.asarray(given, dtype=object), name)
    if array.dtype.kind not in _WORDS:
        raise InputError(f"{name} has the dtype {array.dtype}; give integers or real floats")
    return np.require(array, _WORDS[array.dtype.kind], ["C", "A"])


def _from_objects(array: NDArray[Any], name: str) -> NDArray[Any]:
    if all(isinstance(entry, Integral | np.bool_) for entry in array.flat):
        return array
    if not all(isinstance(entry, Real | Decimal | np.bool_) for entry in array.flat):
        raise InputError(f"{name} holds something that is not a real number; remove it")
    try:
        return array.astype(np.float64, order="C")
    except OverflowError:
        raise InputError(f"{name} mixes decimals with an integer too large for a float") from None


def flattened(array: NDArray[Any]) -> NDArray[Any] | list[int]:
    return [int(entry) for entry in array.flat] if array.dtype.kind == "O" else array.reshape(-1)
