"""The private product."""

from __future__ import annotations

import json
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import as_operand, flattened
from ._errors import InputError
from ._schemes import Path, SchemeOptions, native_scheme

if TYPE_CHECKING:
    from typing_extensions import Unpack


class ManagedCluster(ABC):
    """Workers that something else keeps running."""

    @abstractmethod
    def _current_file(self) -> Path:
        """The cluster file to use for the next job."""


class JobOptions(SchemeOptions, total=False):
    store: Path | None
    cluster: Path | ManagedCluster | None
    timeout: float | None
    numbers: str
    tolerance: float | None
    insecure_skip_audit: bool


_JOB_DEFAULTS = {
    "store": None,
    "cluster": None,
    "timeout": None,
    "numbers": "auto",
    "tolerance": None,
    "insecure_skip_audit": False,
}


@dataclass(frozen=True)
class Report:
    """How a product was got. `details` has the keys of `sdmm multiply --json`."""

    error_bound: float
    """No entry is further than this from the true one. Zero means exact."""
    workers: int
    faulty_workers: list[int]
    bundle: str | None
    details: dict[str, Any] = field(repr=False)


@overload
def matmul(
    a: ArrayLike, b: ArrayLike, *, full_output: Literal[False] = ..., **options: Unpack[JobOptions]
) -> NDArray[Any]: ...
@overload
def matmul(
    a: ArrayLike, b: ArrayLike, *, full_output: Literal[True], **options: Unpack[JobOptions]
) -> tuple[NDArray[Any], Report]: ...
def matmul(
    a: ArrayLike, b: ArrayLike, *, full_output: bool = False, **options: Any
) -> NDArray[Any] | tuple[NDArray[Any], Report]:
    """`a @ b`, from `workers` of which any `colluders` together learn nothing of `a` or `b`.

    Integers are exact: int64 if the result fits, else Python integers. If either side has floats
    the result is float64, within an error bound that `tolerance` can cap. With `full_output` it
    returns the product and a `Report`, which has that bound.

    `store` is a folder to spend a bundle from. `cluster` is a cluster file or a
    `sdmm.dask.Cluster`; without it the workers run in this process. `scheme` is a `Plan` or a
    scheme file; otherwise `collusion`, `a_blocks`, `b_blocks`, `family`, `chain`, `spare`, `field`
    and `precompute` guide the planner. `timeout` and `numbers` are as on the command line.
    """
    job: dict[str, Any] = {key: options.pop(key, value) for key, value in _JOB_DEFAULTS.items()}
    scheme = native_scheme(SchemeOptions(**options))  # type: ignore[typeddict-item]
    left, right = as_operand(a, "a"), as_operand(b, "b")
    if left.shape[-1] != right.shape[0]:
        raise InputError(
            f"the shapes do not match: a is {left.shape} and b is {right.shape};"
            " a needs as many columns as b has rows"
        )
    if job["numbers"] == "auto" and "f" in (left.dtype.kind, right.dtype.kind):
        job["numbers"] = "decimal"
    shape = left.shape[:-1] + right.shape[1:]

    if left.size == 0 or right.size == 0:
        product = np.zeros(shape, np.float64 if job["numbers"] == "decimal" else np.int64)
        report = Report(0.0, 0, [], None, {})
    else:
        if isinstance(job["cluster"], ManagedCluster):
            job["cluster"] = job["cluster"]._current_file()
        inner = len(right)
        rows = (left.size // inner, inner, flattened(left))
        cols = (inner, right.size // inner, flattened(right))
        entries, text = _native.multiply(rows, cols, scheme, job)
        product = np.asarray(entries, object if isinstance(entries, list) else None).reshape(shape)
        found = json.loads(text)
        figures = found["workers"], found["faulty_workers"], found["bundle"]
        report = Report(float(found["error_bound"]), *figures, found)
    # Two vectors give a scalar.
    result = product if shape else product[()]
    return (result, report) if full_output else result
