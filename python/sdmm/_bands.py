"""What `place` takes, as something that the native module can read a part at a time."""

from __future__ import annotations

import mmap
import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arrays import as_operand
from ._errors import InputError
from ._labels import is_labelled, labels
from ._tensors import plain_array, wider_dtype

# About how many bytes of a mapped file are touched before its pages are given back.
_MAPPED_BYTES = 32 << 20


def source(a: Any, numbers: str) -> tuple[Any, str]:
    """The source for `_native.Placed.place`, and the kind of number to place it as."""
    if isinstance(a, str | os.PathLike):
        return a, numbers
    if hasattr(a, "__dlpack__") and not (isinstance(a, np.ndarray) or is_labelled(a)):
        a = plain_array(a, "a")
    kind = _plain_kind(a)
    operand = None if kind else as_operand(a, "a", numbers, stays_narrow=True)
    array = a if operand is None else operand.array
    if array.ndim != 2 or array.size == 0:
        raise InputError(f"a has the shape {array.shape}; place a matrix that has entries")
    if numbers == "auto" and (kind or array.dtype.kind) == "f":
        numbers = "decimal"
    if operand is not None:
        return operand.native(array, labels(a, 0), labels(a, 1)), numbers
    mapping = _mapping(array)

    def part(top: int, bottom: int, left: int, right: int) -> _native.Matrix:
        view = array[top:bottom, left:right]
        entries = view if mapping is None else _copied(view, mapping)
        band = as_operand(entries, "a", numbers, stays_narrow=True)
        return band.native(band.array)

    return (*array.shape, part), numbers


def _plain_kind(a: Any) -> str | None:
    """NumPy's letter for the kind of number in `a`, if it is an array to be cut into bands."""
    if type(a) not in (np.ndarray, np.memmap):
        return None
    kind: str = np.dtype(wider_dtype(a.dtype) or a.dtype).kind
    return kind if kind in "biuf" else None


def _mapping(array: NDArray[Any]) -> mmap.mmap | None:
    """The mapped file behind an array, if its pages can be dropped without losing anything."""
    base: Any = array
    while isinstance(base, np.ndarray):
        if isinstance(base, np.memmap) and isinstance(base.base, mmap.mmap):
            return None if base.mode == "c" else base.base
        base = base.base
    return None


def _copied(view: NDArray[Any], mapping: mmap.mmap) -> NDArray[Any]:
    """Copies a part of a mapped file, and gives its pages back as it goes.

    Pages that were read would otherwise count as this process's, up to the whole file.
    """
    if abs(view.strides[0]) < abs(view.strides[1]):
        return _copied(view.T, mapping).T
    copy = np.empty(view.shape, view.dtype)
    step = _MAPPED_BYTES // (abs(view.strides[0]) + 1) + 1
    for top in range(0, len(view), step):
        copy[top : top + step] = view[top : top + step]
        mapping.madvise(mmap.MADV_DONTNEED)
    return copy
