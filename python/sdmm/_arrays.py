"""From whatever `a @ b` takes to what the native module takes."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._errors import InputError
from ._values import FLOATS, exact_array, whole_value

# The 64-bit type for each of NumPy's kinds of integer.
_WORDS = {"b": np.int64, "i": np.int64, "u": np.uint64}
# The dtypes that placing takes as they are, and what the narrower ones become.
_NARROW = {"float32": np.float32, "float16": np.float32, "int8": np.int8, "bool": np.int8}
# The limit for a sparse matrix in a file holds here too.
_MOST_SPARSE_ENTRIES = 2**28


@dataclass(frozen=True)
class Operand:
    """One side of a product, in a dtype that the native module takes."""

    array: NDArray[Any]
    """It has at least one dimension, and holds int64, uint64, float64 or Python integers. A matrix
    that is to be placed may also hold float32 or int8."""
    is_rounded: bool = False
    """The floats stand for other numbers, and are the nearest to them."""

    def native(
        self,
        matrix: NDArray[Any],
        row_labels: list[str] | None = None,
        column_labels: list[str] | None = None,
    ) -> _native.Matrix:
        """A copy of `matrix`, which is this operand's entries arranged in two dimensions."""
        rows, cols = matrix.shape
        is_big = matrix.dtype.kind == "O"
        with _within_memory("an array"):
            flat = list(matrix.flat) if is_big else np.require(matrix, None, ["C", "A"]).ravel()
            return _native.Matrix(rows, cols, flat, self.is_rounded, row_labels, column_labels)


@contextmanager
def _within_memory(name: str) -> Iterator[None]:
    """Turns running out of memory into an error that names the input."""
    try:
        yield
    except MemoryError:
        raise InputError(f"{name} is too large for the memory that is free; split it") from None


def as_operand(given: Any, name: str, numbers: str, *, stays_narrow: bool = False) -> Operand:
    """Converts any container of numbers, which errors call `name`.

    `numbers` is the job's kind of number. If that is whole, nothing is rounded. With
    `stays_narrow`, which is for placing, float32 and int8 are not widened.
    """
    is_whole = numbers in ("integer", "modular")
    if isinstance(getattr(given, "_native", None), _native.Placed):
        raise InputError(f"{name} is a placed matrix; write `placed @ array` or `array @ placed`")
    with _within_memory(name):
        if hasattr(given, "tocoo"):
            return _expanded(given, name, is_whole)
        # A broadcast array can claim any shape.
        if isinstance(given, np.ndarray) and given.size > 2**24:
            _native.Matrix.check_size(given.size // given.shape[-1], given.shape[-1])
        array = exact_array(given, name)
        if array.ndim == 0:
            raise InputError(f"{name} has 0 dimensions; give a vector, a matrix or a stack of them")
        if stays_narrow and array.dtype.name in _NARROW:
            return Operand(np.asarray(array, _NARROW[array.dtype.name]))
        kinds = set(map(type, array.flat)) if array.dtype.kind == "O" else {array.dtype.type}
        return _converted(array, name, is_whole, any(issubclass(kind, FLOATS) for kind in kinds))


def _converted(array: NDArray[Any], name: str, is_whole: bool, has_floats: bool) -> Operand:
    """Widens an exact array: to floats if it `has_floats`, as in NumPy, unless the job is whole."""
    if array.dtype.kind in _WORDS:
        return Operand(np.asarray(array, _WORDS[array.dtype.kind]))
    if array.dtype.kind == "f" and array.dtype.itemsize <= 8:
        return Operand(np.asarray(array, np.float64))
    if is_whole or not has_floats:
        integers = [whole_value(entry) for entry in array.flat]
        if None not in integers:
            return Operand(_narrowest(integers).reshape(array.shape))
        if is_whole:
            raise not_an_integer(name, array.shape, integers.index(None))
    try:
        with np.errstate(over="ignore", under="ignore"):
            return Operand(array.astype(np.float64), is_rounded=True)
    except OverflowError:
        raise InputError(f"{name} has decimals, and a number too large for a float") from None


def _narrowest(integers: list[Any]) -> NDArray[Any]:
    """An array of int64 if they all fit, and else of Python integers."""
    try:
        return np.array(integers, np.int64)
    except OverflowError:
        return np.array(integers, object)


def entry_name(name: str, shape: tuple[int, ...], flat_index: int) -> str:
    """How an error names one entry, such as `a[2, 0]`."""
    return f"{name}[{', '.join(map(str, np.unravel_index(flat_index, shape)))}]"


def not_an_integer(name: str, shape: tuple[int, ...], flat_index: int) -> InputError:
    """The error for a fraction in a job of whole numbers."""
    entry = entry_name(name, shape, flat_index)
    return InputError(f'{entry}: not an integer; correct it, or use numbers="decimal"')


def _expanded(sparse: Any, name: str, is_whole: bool) -> Operand:
    """A SciPy sparse matrix as a dense one. Workers must not see where its zeros are."""
    size = math.prod(map(int, sparse.shape))
    if size > _MOST_SPARSE_ENTRIES:
        raise InputError(
            f"{name} is too large to expand: a sparse matrix is multiplied as a dense one, of at"
            f" most {_MOST_SPARSE_ENTRIES} entries; split it, or drop its empty rows and columns"
        )
    if size:
        _native.Matrix.check_size(size // sparse.shape[-1], sparse.shape[-1])
    listed = sparse.tocoo()
    coordinates = listed.coords if hasattr(listed, "coords") else (listed.row, listed.col)
    places = np.ravel_multi_index(coordinates, listed.shape)
    places, values = _summed(places, exact_array(listed.data, name))
    try:
        stored = _converted(values, name, is_whole, listed.dtype.kind == "f")
    except InputError as error:
        raise InputError(f"among the stored entries, {error}") from None
    dense = np.zeros(size, stored.array.dtype)
    dense[places] = stored.array
    return Operand(dense.reshape(listed.shape), stored.is_rounded)


def _summed(places: NDArray[Any], values: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """One value for each place. SciPy's own sums wrap, or round in the matrix's dtype."""
    order = np.argsort(places, kind="stable")
    places = places[order]
    values = values[order]
    starts = np.flatnonzero(np.diff(places, prepend=-1))
    if len(starts) == len(places):
        return places, values
    if not (is_finite := np.isfinite(values)).all():
        return places[~is_finite], values[~is_finite]
    if values.dtype.kind == "b":
        return places[starts], np.logical_or.reduceat(values, starts)
    if values.dtype.kind != "f":
        return places[starts], np.add.reduceat(values.astype(object), starts)
    sums = values[starts].astype(object)
    ends = np.append(starts[1:], len(values))
    for index in np.flatnonzero(ends - starts > 1):
        terms = values[starts[index] : ends[index]]
        sums[index] = sum(Fraction(*term.as_integer_ratio()) for term in terms)
    return places[starts], sums
