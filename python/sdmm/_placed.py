"""Matrices that stay with the workers."""

from __future__ import annotations

import contextlib
import enum
import json
import os
import sys
import weakref
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, NoReturn, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import as_operand
from ._errors import Error, InputError, WorkerError
from ._labels import Dimensions, append_warnings, dimensions, labels, product_warnings
from ._matmul import Report, received, shaped, warn
from ._options import FileOptions, JobOptions, Options, Path, lists_keywords, whole
from ._rows import as_rows, labelled, row_numbers, source_with
from ._upkeep import Health, Refill

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Origin(enum.Enum):
    """How this process came by a placed matrix, which decides when its shares are released."""

    PLACED = enum.auto()
    """On leaving a `with` block, or when it is forgotten with no handle saved."""
    OPENED = enum.auto()
    """On leaving a `with` block."""
    LOADED = enum.auto()
    """Only when asked."""


class _NotAnArray(InputError, TypeError):
    """A placed matrix was used where its entries are needed."""


class _UnusableKeyword(InputError, TypeError):
    """One of NumPy's keywords cannot be served in a product with a placed matrix."""


class _Shares:
    """What a matrix and its transposes have in common. When the last of them has gone, nothing
    could use shares whose handle was never saved, so those are released."""

    def __init__(self, native: _native.Placed, origin: Origin) -> None:
        self.when_forgotten = weakref.finalize(self, _release_quietly, native, os.getpid())
        if origin is not Origin.PLACED:
            self.when_forgotten.detach()


def _release_quietly(native: _native.Placed, process: int) -> None:
    """Releases shares that this `process` placed. A forked child leaves its parent's alone."""
    if process == os.getpid():
        with contextlib.suppress(Error):
            native.release()


def _is_float_vector(given: Any) -> bool:
    """Whether an operand can skip the general conversion, which is much of a query's fixed cost."""
    return type(given) is np.ndarray and given.ndim == 1 and given.dtype.char in "dfe"


def _warn_of(messages: list[str]) -> None:
    for message in messages:
        warn(message)


def _into(out: Any, multiply: Callable[[], NDArray[Any]]) -> NDArray[Any]:
    """The result of `multiply`, in NumPy's `out` if there is one. It is never narrowed to fit."""
    if out is None:
        return multiply()
    if not (isinstance(out, np.ndarray) and out.flags.writeable):
        raise _UnusableKeyword("`out` is not a writable NumPy array; give one, or leave it out")
    product = np.asarray(multiply())
    if out.shape != product.shape or not np.can_cast(product.dtype, out.dtype):
        raise _UnusableKeyword(
            f"`out` has the shape {out.shape} and the dtype {out.dtype}; give it the product's,"
            f" {product.shape} and {product.dtype}"
        )
    out[...] = product
    return out


class Placed:
    """A matrix that the workers hold in shares, from `place` or `load`.

    It takes `@` on both sides, `np.dot`, `np.matmul` and `.T`, and `as_operator` gives it to SciPy.
    Leaving a `with` block releases it, unless it is from `load`. Its attributes follow every
    change, also those that another process makes through the same handle.
    """

    ndim = 2

    def __init__(
        self, native: _native.Placed, numbers: str, origin: Origin, names: Dimensions = ()
    ) -> None:
        self._native = native
        self._dimensions = names if len(names) == 2 else ()
        self._transposed = native.transposed()
        self._numbers = numbers
        self._numbers_of_floats = "decimal" if numbers == "auto" else numbers
        self._origin = origin
        self._shares = _Shares(native, origin)
        _warn_of(native.warnings())

    @classmethod
    @lists_keywords(JobOptions)
    def open(cls, path: Path, **options: Unpack[JobOptions]) -> Placed:
        """As `sdmm.load`, but leaving a `with` block releases the matrix for everyone."""
        return cls._from_handle(path, Options(options), Origin.OPENED)

    @classmethod
    def _from_handle(cls, path: Path, options: Options, origin: Origin) -> Placed:
        with options.native() as job:
            native = _native.Placed.open(_native.Client(), job, path)
        return cls(native, options.numbers, origin)

    @property
    def shape(self) -> tuple[int, int]:
        return self._native.shape()

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.float64 if self._native.is_decimal() else np.int64)

    @property
    def details(self) -> dict[str, Any]:
        """The keys of `sdmm place --json`."""
        details: dict[str, Any] = json.loads(self._native.json())
        return details

    @property
    def workers(self) -> int:
        """How many shares there are, spares included."""
        return int(self.details["workers"])

    @property
    def colluders(self) -> int:
        """T: how many workers may pool what they hold."""
        return int(self.details["T"])

    @property
    def id(self) -> str:
        """What `list_placed` and `sdmm.release` know it by. `reshare` gives it a new one."""
        return self._native.id()

    @property
    def T(self) -> Placed:
        """The transpose, on the same shares."""
        other = self.__copy__()
        other._native, other._transposed = self._transposed, self._native
        other._dimensions = self._dimensions[::-1]
        return other

    @overload
    def matmul(self, b: ArrayLike, *, full_output: Literal[False] = ...) -> NDArray[Any]: ...
    @overload
    def matmul(
        self, b: ArrayLike, *, full_output: Literal[True]
    ) -> tuple[NDArray[Any], Report]: ...
    def matmul(
        self, b: ArrayLike, *, full_output: bool = False
    ) -> NDArray[Any] | tuple[NDArray[Any], Report]:
        """`self @ b`. With `full_output` it also returns a `Report`, which has the error bounds."""
        if not full_output:
            return self @ b
        operand, numbers, shape, axis = self._arranged(self._native, b, on_left=False)
        if operand is None:
            result = self @ b
            return result, Report(0.0, 0, [], None, {}, _bounds=np.zeros(result.shape))
        result, report = received(self._native.multiply(operand, numbers, True), shape)
        moved = replace(report, _bounds=lambda: np.moveaxis(report.error_bounds, 0, axis))
        return np.moveaxis(result, 0, axis), moved

    def __matmul__(self, b: ArrayLike) -> NDArray[Any]:
        return self._times(self._native, b, on_left=False)

    def __rmatmul__(self, y: ArrayLike) -> NDArray[Any]:
        return self._times(self._transposed, y, on_left=True)

    def rmatmat(self, y: ArrayLike) -> NDArray[Any]:
        """`self.T @ y`."""
        return self._times(self._transposed, y, on_left=False)

    matvec = matmat = dot = __matmul__
    rmatvec = rmatmat

    def as_operator(self) -> Any:
        """This matrix as a SciPy `LinearOperator`, which multiplies by a block in one product.

        SciPy takes a placed matrix as it is too, but then runs a product for each column.
        SciPy strips an operand of its labels, so the operator goes by position.
        """
        from scipy.sparse.linalg import LinearOperator  # type: ignore[import-untyped]

        is_exact = self._numbers in ("integer", "modular")
        return LinearOperator(
            self.shape,
            matvec=self.matvec,
            rmatvec=self.rmatvec,
            matmat=self.matmat,
            rmatmat=self.rmatmat,
            dtype=self.dtype if is_exact else np.float64,
        )

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        """Serves `np.matmul`, and through it `array @ placed`."""
        if ufunc is not np.matmul or method != "__call__":
            return NotImplemented
        [out] = keywords.pop("out", [None])
        if keywords:
            raise _UnusableKeyword(
                f"a product with a placed matrix takes no `{next(iter(keywords))}`; write"
                " `y = placed @ x` or `y = x @ placed`, and convert the result"
            )
        left, right = inputs
        return _into(out, lambda: self @ right if left is self else self.__rmatmul__(left))

    def __array_function__(
        self, function: Callable[..., Any], _: object, inputs: Any, keywords: dict[str, Any]
    ) -> Any:
        """Serves `np.dot`. Other functions go their usual way, so that `np.shape` works."""
        if function is not np.dot:
            return getattr(function, "__wrapped__", function)(*inputs, **keywords)
        given = dict(zip(("a", "b", "out"), inputs, strict=False)) | keywords
        return _into(given.get("out"), lambda: self._dot(given["a"], given["b"]))

    def _dot(self, left: Any, right: Any) -> NDArray[Any]:
        """`np.dot(left, right)`, where one of them is this matrix."""
        if left is not self:
            return self.__rmatmul__(left)
        # Of a stack, `np.dot` has the rows first where `@` has them next to last.
        product: NDArray[Any] = self @ right
        return np.moveaxis(product, -2, 0) if product.ndim > 2 else product

    def __array__(self, *_: object, **__: object) -> NDArray[Any]:
        # SciPy leaves `sparse @ placed` to us only if we turn into an array of one object.
        if sys._getframe(1).f_globals.get("__name__", "").startswith("scipy.sparse._"):
            return np.empty((), object)
        raise _NotAnArray(
            "a placed matrix is not an array, since the workers hold its entries; `fetch` them, or"
            " multiply by it with `@`. pandas cannot do so from the left: for `frame @ placed`,"
            " write `(placed.T @ frame.T).T`"
        )

    def _times(self, native: _native.Placed, given: Any, *, on_left: bool) -> NDArray[Any]:
        """The product of one side of the shares with `given`, which stands `on_left` or right."""
        if _is_float_vector(given) and len(given) == native.cols() > 0:
            vector = _native.Matrix(len(given), 1, given.astype(np.float64))
            messages, entries = native.multiply(vector, self._numbers_of_floats, False)
            return shaped(entries, (-1,), messages)
        operand, numbers, shape, axis = self._arranged(native, given, on_left=on_left)
        if operand is None:
            result = np.zeros(shape, np.float64 if numbers == "decimal" else self.dtype)
        else:
            messages, entries = native.multiply(operand, numbers, False)
            result = shaped(entries, shape, messages)
        return np.moveaxis(result, 0, axis) if axis else result

    def _arranged(
        self, native: _native.Placed, given: Any, *, on_left: bool
    ) -> tuple[_native.Matrix | None, str, tuple[int, ...], int]:
        """A vector, a matrix or a stack as one matrix, with all its lines as the columns.

        Also its kind of number, the product's shape, and the axis that its first one belongs on.
        """
        rows, inner = native.shape()
        operand = as_operand(given, "the operand", self._numbers)
        array = operand.array
        axis = array.ndim - (1 if on_left or array.ndim == 1 else 2)
        if array.shape[axis] != inner:
            shapes = (array.shape, self.shape) if on_left else ((rows, inner), array.shape)
            raise InputError(
                f"the shapes do not match: {shapes[0]} @ {shapes[1]}; the left needs as many"
                " columns as the right has rows"
            )
        # On the left, the operand meets the shares' transpose but this matrix itself.
        own = self._dimensions if on_left or native is self._native else self._dimensions[::-1]
        names = (dimensions(given), own) if on_left else (own, dimensions(given))
        _warn_of(product_warnings(*names))
        numbers = self._numbers_of_floats if array.dtype.kind == "f" else self._numbers
        lines = np.moveaxis(array, axis, 0) if axis else array
        if array.size == 0:
            return None, numbers, (rows, *lines.shape[1:]), axis
        # Another process may change the number of rows before the product runs.
        shape = (-1, *lines.shape[1:])
        return operand.native(lines.reshape(inner, -1), labels(given, axis)), numbers, shape, axis

    def precompute(self, count: int = 1, *, columns: int = 1) -> list[str]:
        """Deals bundles for `count` products `self @ b`, of up to this many `columns` each.

        It is for a matrix that was placed with a `store`. Use `.T.precompute` for the other side.
        """
        return self._native.precompute(whole("columns", columns), whole("count", count))

    def refill(self, count: int = 1, *, columns: int = 1) -> Refill:
        """Keeps `count` such bundles in the store, in the background, while the result is kept.

        It follows the matrix through `append` and `reshare`, which destroy earlier bundles.
        """
        return Refill(self._native.refill(whole("columns", columns), whole("count", count)))

    def check(self) -> Health:
        """Tests every share and renews its lease. Faults are in the result, and raise nothing."""
        text, report, passed = self._native.check()
        found = json.loads(report)
        _warn_of(found["warnings"])
        spares = found["spare_for_products"], found["spare_for_data"]
        return Health(passed, found["faulty_workers"], *spares, found, text)

    @overload
    def fetch(self) -> Any: ...
    @overload
    def fetch(self, output: Path) -> None: ...
    def fetch(self, output: Path | None = None) -> Any:
        """The matrix itself, from any K + T good shares: a data frame if it has labels.

        Integers are exact, and decimals are as they were rounded when placed. With `output` it is
        written to that file in bands instead, and may be larger than memory.
        """
        if output is not None:
            return _warn_of(self._native.fetch_to(output))
        messages, entries, shape, names = self._native.fetch()
        return labelled(shaped(entries, shape, messages), *names)

    @lists_keywords(JobOptions)
    def reshare(self, **options: Unpack[JobOptions]) -> None:
        """Makes new shares under new masks from the old ones alone, and frees those.

        That repairs lost shares, refreshes any that may have been read, and erases deleted rows.
        The options say what is to change, such as the `cluster` or `colluders`. T, the spares and
        the field stay unless they are given.
        """
        if options.get("transcript") is not None:
            raise InputError("`transcript` is for products; give it to `place` or `load`")
        with Options(options).native() as target:
            _warn_of(self._native.reshare(target))

    @lists_keywords(FileOptions)
    def append(self, rows: ArrayLike | Path, **reading: Unpack[FileOptions]) -> None:
        """Adds rows below the others, in place, and sends only those. A vector is one row.

        It takes what `place` takes. If both have labelled columns, they are matched by label.
        Rows that the field has no room for are refused, and change nothing.
        """
        _warn_of(append_warnings(self._dimensions, dimensions(rows)))
        rows = as_rows(rows)
        if getattr(rows, "shape", None) != (0, self.shape[1]):
            _warn_of(self._native.append(source_with(rows, self._numbers, reading)[0]))

    def delete(self, indices: ArrayLike | slice) -> None:
        """Deletes rows in place, as `numpy.delete(a, indices, axis=0)` would.

        Workers keep their shares of those rows until `reshare`.
        """
        _warn_of(self._native.delete(row_numbers(indices, self.shape[0])))

    def save(self, path: Path) -> None:
        """Writes a handle, for `load` or the command line. It is secret.

        It opens as the matrix that was placed, never as its transpose.
        """
        known = len(self._native.warnings())
        self._native.save(path)
        self._shares.when_forgotten.detach()
        _warn_of(self._native.warnings()[known:])

    def release(self) -> None:
        """Frees the shares, and destroys any stored masks."""
        self._shares.when_forgotten.detach()
        self._native.release()

    def __enter__(self) -> Placed:
        if self._origin is Origin.OPENED:
            warn(
                "leaving this `with` block releases the matrix for everyone who has its handle; to"
                " keep it, open it with `sdmm.load`"
            )
        return self

    def __exit__(self, *_: object) -> None:
        if self._origin is Origin.LOADED:
            return
        try:
            self.release()
        except WorkerError as error:
            warn(str(error))

    def __copy__(self) -> Placed:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "a placed matrix cannot be pickled, since its handle is secret; `save` it, and use"
            " `sdmm.load` or `sdmm.Placed.open` in the other process"
        )

    def __repr__(self) -> str:
        return self._native.text()


@lists_keywords(JobOptions)
def load(path: Path, **options: Unpack[JobOptions]) -> Placed:
    """Opens the handle that `Placed.save` or `sdmm place` wrote. Only `release` frees the shares.

    The handle knows its `cluster` and its `store`. Other options hold for every product.
    """
    return Placed._from_handle(path, Options(options), Origin.LOADED)
