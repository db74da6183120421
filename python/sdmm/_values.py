"""From any container of numbers to one array, without changing any value.

NumPy would choose a float for a 64-bit integer beside a float, or for int64 beside uint64.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable, Sequence
from decimal import Decimal
from fractions import Fraction
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._errors import InputError
from ._tensors import offers_array, plain_array, wider_dtype

Number: TypeAlias = int | float | np.floating[Any] | Fraction | Decimal
FLOATS = (float, np.floating)
# The types of which NumPy makes a numeric array by itself.
_WORDS = (int, np.integer, np.bool_, *FLOATS)
_MAX_DIMENSIONS = 32
# The limit for files holds here too, since a short Decimal can stand for a vast integer.
_MAX_DIGITS = 10_000


def exact_array(given: Any, name: str, depth: int = 0) -> NDArray[Any]:
    """An array of bools, integers, floats, or objects that are each a `Number`.

    `name` is what errors call the input, and `depth` is how deeply it is nested there.
    """
    if depth > _MAX_DIMENSIONS:
        raise InputError(f"{name} has more than {_MAX_DIMENSIONS} dimensions; give a matrix")
    if (columns := _columns(given)) is not None:
        return _table(columns, name)
    if isinstance(given, Sequence) and not isinstance(given, str | bytes | bytearray | memoryview):
        kinds = set(map(type, given))
        if not all(issubclass(kind, _WORDS) for kind in kinds):
            if any(hasattr(kind, "__len__") or offers_array(kind) for kind in kinds):
                return _joined([exact_array(part, name, depth + 1) for part in given], name)
        elif _would_round(given, kinds):
            given = np.array(given, object)
    if hasattr(given, "toarray"):
        raise InputError(f"{name} holds a sparse matrix; give that alone, or its .toarray()")
    array = plain_array(given, name)
    if array.dtype.kind == "O":
        # Such as python-flint's matrices.
        if array.ndim == 0 and not isinstance(given, np.ndarray) and hasattr(given, "tolist"):
            return exact_array(given.tolist(), name, depth + 1)
        if holds_lists(array):
            return _rows_of_lists(array, name, depth)
        numbers = (_number(entry, name) for entry in array.flat)
        return np.fromiter(numbers, object, array.size).reshape(array.shape)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} has the dtype {array.dtype}; give integers or real floats")
    return array


def holds_lists(column: NDArray[Any]) -> bool:
    """Whether this is a column with a list or an array in a row, as embeddings are kept."""
    return column.ndim == 1 and column.dtype.kind == "O" and any(map(_is_list, column))


def _is_list(entry: Any) -> bool:
    if hasattr(entry, "ndim"):
        return bool(entry.ndim > 0)
    return isinstance(entry, list | tuple) or offers_array(type(entry))


def _rows_of_lists(column: NDArray[Any], name: str, depth: int) -> NDArray[Any]:
    """A column of equally long lists as a matrix, with a row for each."""
    rows: list[NDArray[Any]] = []
    for index, entry in enumerate(column):
        if not _is_list(entry):
            raise InputError(f"{name} is ragged: row {index} has no list; fill it in or drop it")
        rows.append(exact_array(entry, f"row {index} of {name}", depth + 1))
        if rows[-1].shape != rows[0].shape:
            raise InputError(
                f"{name} is ragged: row {index} has {rows[-1].size} number(s) where the first has"
                f" {rows[0].size}; give every row the same length"
            )
    return _joined(rows, name)


def _table(columns: Iterable[tuple[Any, Any]], name: str) -> NDArray[Any]:
    """The matrix of a table: its columns of numbers, or its only column, of lists."""
    columns = list(columns)
    if len(columns) > 1:
        for label, column in columns:
            if not _is_numeric(column) and holds_lists(plain_array(column, name)[:1]):
                raise InputError(
                    f"the column {label!r} of {name} holds lists, so it is a matrix by itself;"
                    " give that column alone"
                )
    parts = [exact_array(column, f"the column {label!r} of {name}") for label, column in columns]
    return parts[0] if len(parts) == 1 and parts[0].ndim > 1 else _joined(parts, name).T


def _is_numeric(column: Any) -> bool:
    """Whether a column's dtype shows, with no conversion, that it holds plain numbers."""
    return getattr(getattr(column, "dtype", None), "kind", "O") in "biuf"


def _columns(given: Any) -> Iterable[tuple[Any, Any]] | None:
    """The labelled columns of a table of pandas, Polars or Arrow, if they may differ in type."""
    if hasattr(given, "iloc"):
        if given.ndim != 2 or given.size == 0:
            return None
        [first, *others] = set(given.dtypes)
        is_uniform = not others and isinstance(first, np.dtype) and first.kind in "biuf"
        return None if is_uniform else given.items()
    return arrow_columns(given)


def arrow_columns(given: Any) -> list[tuple[str, Any]] | None:
    """The named columns of a table of Polars or Arrow. It is None for anything else."""
    if hasattr(type(given), "iter_columns"):
        return list(zip(given.columns, given.iter_columns(), strict=True))
    if hasattr(type(given), "itercolumns"):
        return list(zip(given.column_names, given.itercolumns(), strict=True))
    return None


def _would_round(words: Sequence[Any], kinds: set[type]) -> bool:
    """Whether NumPy would make floats of integers for no reason, or lose some of their digits."""
    floats = {kind for kind in kinds if issubclass(kind, FLOATS)}
    if floats == kinds or (array := np.asarray(words)).dtype.kind != "f":
        return False
    return not floats or not np.abs(array).max() < np.float64(2**53)


def _joined(parts: list[NDArray[Any]], name: str) -> NDArray[Any]:
    """The parts stacked along a new first axis, in a dtype that holds all of their values."""
    if len({part.shape for part in parts}) > 1:
        raise InputError(f"{name} is ragged; give every row the same length")
    kinds = {part.dtype.kind for part in parts}
    if len(kinds) < 2:
        return np.array(parts) if "O" not in kinds else np.stack(parts)
    integers = [part for part in parts if part.dtype.kind in "iu" and part.size]
    largest = max((max(int(part.max()), -int(part.min())) for part in integers), default=0)
    if "O" in kinds or largest > (2**53 if "f" in kinds else 2**63 - 1):
        parts = [part.astype(np.int64) if part.dtype.kind == "b" else part for part in parts]
        return np.stack([part.astype(object) for part in parts])
    return np.stack(parts) if "f" in kinds else np.stack([part.astype(np.int64) for part in parts])


def _number(entry: Any, name: str) -> Number:
    """One object of an array as a `Number` of the same value."""
    if type(entry) is int or isinstance(entry, FLOATS):
        return entry
    if isinstance(entry, np.ndarray) and entry.ndim == 0:
        return _number(exact_array(entry, name)[()], name)
    if isinstance(entry, Decimal):
        if entry.is_finite() and entry and entry.adjusted() >= _MAX_DIGITS:
            raise InputError(f"{name} has a number of over {_MAX_DIGITS} digits; scale it down")
        return entry if entry.is_finite() else math.nan
    if isinstance(entry, np.bool_):
        return int(entry)
    if isinstance(entry, np.generic) and (wider := wider_dtype(entry.dtype)) is not None:
        return _number(entry.astype(wider), name)
    if not isinstance(entry, np.timedelta64 | np.ndarray):
        try:
            return _foreign_number(entry)
        except (ValueError, OverflowError):
            return math.nan
        except TypeError:
            pass
    if isinstance(entry, list | tuple | np.ndarray):
        raise InputError(f"{name} is ragged, or has lists for entries; give a matrix of numbers")
    raise InputError(f"{name} holds something that is not a real number; fill it in or drop it")


def _foreign_number(entry: Any) -> Number:
    """A number of another package, by whichever protocol it offers. Raises TypeError if none."""
    if hasattr(entry, "numerator") and hasattr(entry, "denominator"):
        return Fraction(operator.index(entry.numerator), operator.index(entry.denominator))
    if hasattr(entry, "as_integer_ratio"):
        return Fraction(*map(operator.index, entry.as_integer_ratio()))
    if hasattr(entry, "__index__") or not isinstance(entry, Real):
        return operator.index(entry)
    # Such as mpmath's. What is added is lost in any float, and keeps it from passing for whole.
    whole = int(entry)  # type: ignore[call-overload]
    return whole if whole == entry else Fraction(float(entry)) + Fraction(1, 2**1200)


def whole_value(number: Number) -> int | None:
    """The number as an integer, if it is one."""
    if isinstance(number, Decimal):
        return int(number) if number == number.to_integral_value() else None
    if isinstance(number, FLOATS) and not np.isfinite(number):
        return None
    numerator, denominator = number.as_integer_ratio()
    return numerator if denominator == 1 else None
