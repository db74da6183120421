"""Rows on their way into a placed matrix, out of it, or back from it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._bands import source
from ._errors import InputError
from ._labels import is_labelled, is_xarray
from ._matmul import warn
from ._options import file_options
from ._values import exact_array


def source_with(a: Any, numbers: str, reading: Mapping[str, Any]) -> tuple[Any, str]:
    """`source`, with the keywords for `reading` it if it is a file."""
    options = file_options(reading)
    if isinstance(a, str | os.PathLike):
        return (a, options), numbers
    if idle := [name for name, value in reading.items() if value is not None]:
        raise InputError(f"`{idle[0]}` is for reading a file, and a is not a path; remove it")
    return source(a, numbers)


def as_rows(given: Any) -> Any:
    """What is to be appended as a matrix or a path. A vector is one row."""
    if isinstance(given, str | os.PathLike) or getattr(given, "ndim", None) == 2:
        return given
    if hasattr(given, "tocoo"):
        return given.reshape((1, -1))
    array = exact_array(given, "rows")
    if array.ndim != 1:
        return given if is_labelled(given) else array
    if is_xarray(given):
        # The new dimension needs a name that no coordinate has.
        return given.reset_coords(drop=True).expand_dims(f"row of {given.dims[0]}")
    return given.to_frame().T if hasattr(given, "iloc") else array[np.newaxis]


def row_numbers(indices: Any, rows: int) -> list[int]:
    """The rows, of this many, that `numpy.delete` would take `indices` to mean."""
    if isinstance(indices, slice):
        return list(range(rows)[indices])
    array = np.asarray(indices)
    if array.dtype.kind == "b":
        if array.shape != (rows,):
            raise InputError(f"a mask needs one entry for each of {rows} rows, not {array.shape}")
        array = np.flatnonzero(array)
    if array.size and array.dtype.kind not in "iu":
        raise InputError("give the rows as whole numbers, a slice or a mask of booleans")
    numbers: list[int] = array.ravel().tolist()
    for number in numbers:
        if not -rows <= number < rows:
            raise InputError(f"there is no row {number}; the matrix has {rows}, counted from 0")
    return sorted({number % rows for number in numbers})


def labelled(array: NDArray[Any], rows: list[str] | None, columns: list[str] | None) -> Any:
    """A data frame if there are any labels, and else the array itself."""
    if rows is None and columns is None:
        return array
    try:
        import pandas as pd  # type: ignore[import-untyped]
    except ImportError:
        warn("the matrix has labels, which were left out; install pandas, or fetch it to a .csv")
        return array
    return pd.DataFrame(array, _restored(rows), _restored(columns), copy=False)


def _restored(labels: list[str] | None) -> Any:
    """Labels are kept as text. If all are integers as Python writes them, they become integers."""
    if labels is None:
        return None
    try:
        numbers = list(map(int, labels))
    except ValueError:
        return labels
    if list(map(str, numbers)) != labels:
        return labels
    return range(len(numbers)) if numbers == list(range(len(numbers))) else numbers
