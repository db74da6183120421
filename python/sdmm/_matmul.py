"""Arrays through a private product, shaped as `a @ b` shapes them."""

from __future__ import annotations

import json
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import Operand, as_operand, entry_name, not_an_integer
from ._errors import InputError
from ._labels import dimension_warnings, shared_labels
from ._stacks import Stacks

Multiply: TypeAlias = Callable[[_native.Matrix, _native.Matrix, str], Any]
"""Takes two matrices and the kind of number, and returns what `received` takes."""


@dataclass(frozen=True)
class Report:
    """How a product was got. `details` has the keys of `sdmm multiply --json`."""

    error_bound: float
    """No entry is further than this from the true one. Zero means exact."""
    workers: int
    faulty_workers: list[int]
    bundle: str | None
    details: dict[str, Any] = field(repr=False)
    colluders: int = 0
    """T: how many workers could have pooled what they saw, and learnt nothing."""
    digits: int | None = None
    """Each error is at most 10**-digits of its row's norm times its column's. None if exact."""
    _bounds: Callable[[], NDArray[np.float64]] | NDArray[np.float64] = field(
        default=lambda: np.zeros(()), repr=False, compare=False
    )

    @cached_property
    def error_bounds(self) -> NDArray[np.float64]:
        """One bound for each entry, in the product's shape. It is worked out when first used."""
        return self._bounds() if callable(self._bounds) else self._bounds

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_bounds": self.error_bounds}


def warn(message: str) -> None:
    """Blames the first caller outside this package."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__package__") == __package__:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, stacklevel=level)


def shaped(entries: Any, shape: tuple[int, ...], messages: list[str]) -> NDArray[Any]:
    """A product's entries from the native module, once its warnings are raised."""
    for message in messages:
        warn(message)
    return np.asarray(entries, object if isinstance(entries, list) else None).reshape(shape)


def received(native: Any, shape: tuple[int, ...]) -> tuple[NDArray[Any], Report]:
    """A product of the native module, in this shape. Its warnings are raised."""
    entries, text, bounds = native
    found = json.loads(text)
    product = shaped(entries, shape, found["warnings"])
    figures = found["workers"], found["faulty_workers"], found["bundle"]
    report = Report(float(found["error_bound"]), *figures, found, found["T"], found["digits"])
    return product, replace(report, _bounds=lambda: bounds.expanded().reshape(shape))


def product(
    a: ArrayLike, b: ArrayLike, numbers: str, multiply: Multiply
) -> tuple[NDArray[Any], Report]:
    left, right = as_operand(a, "a", numbers), as_operand(b, "b", numbers)
    stacks = Stacks(left.array.shape, right.array.shape)
    for message in dimension_warnings(a, b):
        warn(message)
    if numbers == "auto" and "f" in (left.array.dtype.kind, right.array.dtype.kind):
        numbers = "decimal"

    if left.array.size == 0 or right.array.size == 0:
        result = np.zeros(stacks.shape, np.float64 if numbers == "decimal" else np.int64)
        report = Report(0.0, 0, [], None, {}, _bounds=lambda: np.zeros(stacks.shape))
    else:
        lefts, rights = stacks.lefts(left.array), stacks.rights(right.array)
        order = [0]
        if stacks.count > 1:
            # What would be refused should be so before the first product spends a bundle.
            _check_entries(left, "a", numbers)
            _check_entries(right, "b", numbers)
            order = sorted(range(stacks.count), key=lambda i: -_size(lefts[i]) * _size(rights[i]))
        (columns, rows), done = shared_labels(a, b), {}
        for index in order:
            pair = left.native(lefts[index], None, columns), right.native(rights[index], rows)
            done[index] = received(multiply(*pair, numbers), (lefts.shape[1], rights.shape[2]))
        products, reports = zip(*(done[index] for index in range(stacks.count)), strict=True)
        result, report = stacks.joined(products), _merged(reports, stacks)
    # Two vectors give a scalar.
    return result if stacks.shape else result[()], report


def _check_entries(operand: Operand, name: str, numbers: str) -> None:
    array = operand.array
    if array.dtype.kind == "f":
        if not (is_finite := np.isfinite(array)).all():
            entry = entry_name(name, array.shape, int(is_finite.argmin()))
            raise InputError(f"{entry}: NaN, infinite or too large for a float; replace it")
        if numbers != "decimal" and not (is_whole := array == np.floor(array)).all():
            raise not_an_integer(name, array.shape, int(is_whole.argmin()))
    if numbers == "modular" and array.min() < 0:
        entry = entry_name(name, array.shape, int(array.argmin()))
        raise InputError(f'{entry}: not a residue; reduce the entries, or use numbers="integer"')


def _size(matrix: NDArray[Any]) -> int:
    return max(int(matrix.max()), -int(matrix.min())) + 1


def _merged(reports: tuple[Report, ...], stacks: Stacks) -> Report:
    """The report of the product with the largest bound, with the worst figures of them all."""
    return replace(
        max(reports, key=lambda report: report.error_bound),
        faulty_workers=sorted({worker for report in reports for worker in report.faulty_workers}),
        digits=min(
            (report.digits for report in reports if report.digits is not None), default=None
        ),
        _bounds=lambda: stacks.joined([report.error_bounds for report in reports]),
    )
