"""`matmul` and `place`, and the client that runs them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, overload

from numpy.typing import ArrayLike, NDArray

from . import _native
from ._labels import dimensions
from ._matmul import Report, product
from ._options import (
    FileOptions,
    JobOptions,
    Options,
    Path,
    PlaceOptions,
    lists_keywords,
)
from ._placed import Origin, Placed
from ._rows import source_with

if TYPE_CHECKING:
    from typing_extensions import Unpack

_FORMS_OF_T = ("colluders", "collusion")
"""The keywords that give T. Either one in a call replaces either one of its client's."""


class Client:
    """Takes `matmul`'s options once, and keeps its threads, proofs and connections between jobs.

    Threads may share it. It connects again when a connection is lost, and in a forked child.
    """

    @lists_keywords(JobOptions)
    def __init__(self, **options: Unpack[JobOptions]) -> None:
        self._given = options
        self._options = Options(options)
        self._native = _native.Client()

    def _with(self, changes: Mapping[str, Any]) -> Options:
        """The options for one call."""
        if not changes:
            return self._options
        given = dict(self._given)
        if any(changes.get(name) is not None for name in _FORMS_OF_T):
            given = {name: value for name, value in given.items() if name not in _FORMS_OF_T}
        return Options({**given, **changes}, self._options)

    @overload
    def matmul(
        self,
        a: ArrayLike,
        b: ArrayLike,
        *,
        full_output: Literal[False] = ...,
        **changes: Unpack[JobOptions],
    ) -> NDArray[Any]: ...
    @overload
    def matmul(
        self,
        a: ArrayLike,
        b: ArrayLike,
        *,
        full_output: Literal[True],
        **changes: Unpack[JobOptions],
    ) -> tuple[NDArray[Any], Report]: ...
    @lists_keywords(JobOptions)
    def matmul(
        self, a: ArrayLike, b: ArrayLike, *, full_output: bool = False, **changes: Any
    ) -> NDArray[Any] | tuple[NDArray[Any], Report]:
        """`sdmm.matmul` with this client's options, and any `changes` to them for this product."""
        options = self._with(changes)

        def multiply(left: _native.Matrix, right: _native.Matrix, numbers: str) -> Any:
            with options.native(numbers) as job:
                return self._native.multiply(job, left, right)

        result, report = product(a, b, options.numbers, multiply)
        return (result, report) if full_output else result

    @lists_keywords(PlaceOptions)
    def place(self, a: ArrayLike | Path, **changes: Unpack[PlaceOptions]) -> Placed:
        """`sdmm.place` with this client's options, and any `changes` to them."""
        rest = dict(changes)
        reading = {name: rest.pop(name) for name in changes if name in FileOptions.__annotations__}
        options = self._with(rest)
        parts, numbers = source_with(a, options.numbers, reading)
        with options.native(numbers) as job:
            native = _native.Placed.place(self._native, job, parts)
        return Placed(native, options.numbers, Origin.PLACED, dimensions(a))

    def close(self) -> None:
        """Lets go of the threads and connections. A later job would start new ones."""
        self._native = _native.Client()

    def __enter__(self) -> Client:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


@overload
def matmul(
    a: ArrayLike, b: ArrayLike, *, full_output: Literal[False] = ..., **options: Unpack[JobOptions]
) -> NDArray[Any]: ...
@overload
def matmul(
    a: ArrayLike, b: ArrayLike, *, full_output: Literal[True], **options: Unpack[JobOptions]
) -> tuple[NDArray[Any], Report]: ...
@lists_keywords(JobOptions)
def matmul(
    a: ArrayLike, b: ArrayLike, *, full_output: bool = False, **options: Any
) -> NDArray[Any] | tuple[NDArray[Any], Report]:
    """`a @ b`, from `workers` of which any `colluders` together learn nothing of `a` or `b`.

    Integers are exact: int64 if the result fits, else Python integers. If either side has floats
    the result is float64, within an error bound that `tolerance` or `digits` can cap. With
    `full_output` it returns the product and a `Report`, which has that bound.

    `store` is a folder to spend a bundle from. `cluster` is a cluster file or a
    `sdmm.dask.Cluster`; without it the workers run in this process. `scheme` is a `Plan` or a
    scheme file; otherwise `collusion`, `a_blocks`, `inner_blocks`, `b_blocks`, `family`, `chain`,
    `spare`, `field` and `precompute` guide the planner. `timeout`, `numbers`, `budget` and
    `transcript` are as on the command line. For many products, a `Client` is faster.
    """
    result, report = Client(**options).matmul(a, b, full_output=True)
    return (result, report) if full_output else result


@lists_keywords(PlaceOptions)
def place(a: ArrayLike | Path, **options: Unpack[PlaceOptions]) -> Placed:
    """Shares `a` with the workers once. A product by it then costs only the other operand.

    It takes `matmul`'s options. `a` is a matrix or the path of a file; a memory-mapped array or a
    .npy, safetensors or Parquet file is read in bands, and may be larger than memory. With a
    `store` it needs fewer workers, and each product spends a bundle from `Placed.precompute`.

    For a file, `array`, `header`, `columns` and the command line's other reading options say how
    to read it. What was skipped or assumed comes as warnings.
    """
    return Client().place(a, **options)
