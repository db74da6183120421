"""The labels and the names of dimensions that pandas, xarray, Arrow and Polars give a matrix."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, TypeAlias

import numpy as np

from ._values import FLOATS, arrow_columns, exact_array, holds_lists, whole_value

Dimensions: TypeAlias = tuple[Hashable, ...]
"""xarray's name for each axis of an array. Other arrays have none."""


def shared_labels(a: Any, b: Any) -> tuple[list[str] | None, list[str] | None]:
    """The labels of `a`'s columns and of `b`'s rows, as text, unless they need no matching."""
    if not (is_labelled(a) and is_labelled(b)):
        return None, None
    columns = _indexes(a)[-1]
    rows = _indexes(b)[-2:][0]
    if columns is None or rows is None or rows.equals(columns):
        return None, None
    return list(map(_text, columns)), list(map(_text, rows))


def labels(given: Any, axis: int) -> list[str] | None:
    """The labels along one axis, as text, if there are any."""
    index = _indexes(given)[axis] if is_labelled(given) else None
    return None if index is None else list(map(_text, index))


def dimensions(given: Any) -> Dimensions:
    """The names of an xarray's dimensions, and none for anything else."""
    return tuple(given.dims) if is_xarray(given) else ()


def dimension_warnings(a: Any, b: Any) -> list[str]:
    """What to say if xarray would pair up the dimensions of `a` and `b` otherwise than we do."""
    if not (is_xarray(a) and is_xarray(b)):
        return []
    if messages := product_warnings(a.dims, b.dims):
        return messages
    stacked = zip(_indexes(a)[-3::-1], _indexes(b)[-3::-1], strict=False)
    if any(not (left is None or right is None or left.equals(right)) for left, right in stacked):
        return ["the stacks' coordinates differ; their matrices were matched by position"]
    return []


def product_warnings(a: Dimensions, b: Dimensions) -> list[str]:
    """What to say if xarray would sum over other dimensions than `a @ b` does."""
    summed = {a[-1], b[-2:][0]} if a and b else set()
    if len(summed) > 1 and summed & set(a) & set(b):
        return [_by_position(f"a has the dimensions {a} and b has {b}")]
    return []


def append_warnings(matrix: Dimensions, rows: Dimensions) -> list[str]:
    """What to say if new rows have one of a matrix's dimensions on the other axis."""
    if matrix and rows and rows[-1] != matrix[1] and (rows[-1] == matrix[0] or matrix[1] in rows):
        return [_by_position(f"the matrix has the dimensions {matrix} and the new rows {rows}")]
    return []


def _by_position(mismatch: str) -> str:
    return (
        f"{mismatch}; they were matched by position, and not by name as in xarray, so transpose"
        " them if that is not what you mean"
    )


def is_xarray(given: Any) -> bool:
    return hasattr(type(given), "indexes") and hasattr(given, "dims")


def is_labelled(given: Any) -> bool:
    """Whether this is of a kind that can have labels."""
    return hasattr(given, "iloc") or is_xarray(given) or arrow_columns(given) is not None


def _indexes(given: Any) -> list[Any]:
    """For each axis of the array that a labelled object stands for, its pandas index or None.

    The columns of a table of Arrow or Polars have a list of names instead.
    """
    if is_xarray(given):
        indexes = [given.indexes.get(dimension) for dimension in given.dims]
        has_lists = given.ndim == 1 and holds_lists(np.asarray(given[:1]))
        return [*indexes, None] if has_lists else indexes
    if (columns := arrow_columns(given)) is not None:
        has_lists = len(columns) == 1 and exact_array(columns[0][1][:1], "the table").ndim > 1
        return [None, None if has_lists else [name for name, _ in columns]]
    if given.size == len(given) and holds_lists(np.asarray(given.iloc[:1]).reshape(-1)):
        return [given.index, None]
    return list(given.axes)


def _text(label: Any) -> str:
    """A label as text, which is the same for labels that are equal, such as 1 and 1.0."""
    if isinstance(label, tuple):
        return repr(tuple(map(_text, label)))
    if getattr(label, "tzinfo", None) is not None and hasattr(label, "tz_convert"):
        label = label.tz_convert("UTC")
    if isinstance(label, FLOATS) and (whole := whole_value(label)) is not None:
        label = whole
    return str(label).encode(errors="backslashreplace").decode()
