"""Choosing and auditing schemes."""

from __future__ import annotations

import html
import itertools
import json
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from . import _native
from ._errors import AuditError, InputError
from ._options import (
    ManagedCluster,
    Path,
    SchemeOptions,
    lists_keywords,
    native_scheme,
    sizes,
    whole,
)

if TYPE_CHECKING:
    from typing_extensions import Unpack

# The keywords that may be ranges, from the slowest to change in a sweep.
_COUNTS = ("a_blocks", "inner_blocks", "b_blocks", "workers", "spare", "chain", "colluders")
# The library refuses more, so a longer range need not be gone through.
_MOST_PLANS = 1024
_COLOURS = {"secure": "#1a7f37", "unproven": "#9a6700", "insecure": "#cf222e"}


class Plan:
    """A chosen scheme and its costs, from `plan`. Pass it on as `scheme=`.

    `details` has the keys of `sdmm plan --json`.
    """

    def __init__(self, native: _native.Plan) -> None:
        self._native = native
        self.details: dict[str, Any] = json.loads(native.json())
        self.workers: int = self.details["workers"]
        self.colluders: int = self.details["T"]
        self.family: str = self.details["family"]
        self.field: int = int(self.details["field"])

    def save(self, path: Path) -> None:
        """Writes a scheme file."""
        self._native.write(path)

    def draw(self, path: Path) -> None:
        """Draws workers against T for this K and L, as SVG."""
        self._native.draw(path)

    def __repr__(self) -> str:
        return self._native.text()

    def _repr_html_(self) -> str:
        parts = [f"<pre>{html.escape(part)}</pre>" for part in repr(self).split("\n\n")]
        if table := self._native.table_html():
            parts[1] = table
        return "".join(parts)


class Sweep(Sequence[dict[str, Any]]):
    """The plans for a range of requests, from `plan`.

    It is a sequence with a dict for each, so `pandas.DataFrame` takes it. `rows` is their list.
    """

    def __init__(self, native: _native.Sweep) -> None:
        self._native = native
        self.rows: list[dict[str, Any]] = json.loads(native.json())["plans"]

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return iter(self.rows)

    @overload
    def __getitem__(self, index: int) -> dict[str, Any]: ...
    @overload
    def __getitem__(self, index: slice) -> list[dict[str, Any]]: ...
    def __getitem__(self, index: int | slice) -> dict[str, Any] | list[dict[str, Any]]:
        return self.rows[index]

    def save(self, path: Path) -> None:
        """Writes a .csv or a .json file."""
        self._native.write(path)

    def __repr__(self) -> str:
        return self._native.text()


class Audit:
    """The auditor's findings, from `audit`. It is true if the scheme passed.

    `details` has the keys of `sdmm audit --json`.
    """

    def __init__(self, native: _native.Audit) -> None:
        self._native = native
        self.details: dict[str, Any] = json.loads(native.json())
        self.verdict: str = self.details["verdict"]
        self.decodable: bool = self.details["decodable"]
        self.passed: bool = native.passed()
        self.witness: dict[str, Any] | None = self.details.get("witness")
        self.reveals_data: bool | None = self.details["reveals_data"]
        self.leakage: list[dict[str, Any]] = self.details["leakage"]

    def __bool__(self) -> bool:
        return self.passed

    def save(self, path: Path) -> None:
        """Writes a scheme file that passes: the repaired scheme, or this one if it is sound."""
        if not self._native.write(path):
            raise AuditError(f"there is no repair, so {path} was not written")

    def draw(self, path: Path) -> None:
        """Draws how much each size of coalition learns, as SVG."""
        self._native.draw(path)

    def __repr__(self) -> str:
        return self._native.text()

    def _repr_html_(self) -> str:
        badges = [(self.verdict, _COLOURS[self.verdict])]
        if not self.decodable:
            badges.append(("does not decode", _COLOURS["insecure"]))
        if not self.details.get("live", {"passed": True})["passed"]:
            badges.append(("live tests failed", _COLOURS["insecure"]))
        style = "color:#fff;font-weight:bold;padding:2px 10px;border-radius:10px;background:"
        heading = " ".join(f'<span style="{style}{hue}">{word}</span>' for word, hue in badges)
        return f"<p>{heading}</p><pre>{html.escape(repr(self))}</pre>{self._native.svg()}"


@overload
def plan(
    *,
    shape: Sequence[int] | None = None,
    cluster: Path | ManagedCluster | None = None,
    paper: bool = False,
    omega: float | None = None,
    output: Path | None = None,
    figure: Path | None = None,
    **options: Unpack[SchemeOptions],
) -> Plan: ...
@overload
def plan(**options: object) -> Sweep: ...
@lists_keywords(SchemeOptions)
def plan(
    *,
    shape: Any = None,
    cluster: Any = None,
    paper: Any = False,
    omega: Any = None,
    output: Any = None,
    figure: Any = None,
    **options: Any,
) -> Plan | Sweep:
    """The best scheme for a product of this `shape`, (m, n, p). The options are `sdmm plan`'s.

    A range or a list in place of a count, such as `colluders=range(1, 17)`, gives a `Sweep`.
    """
    dimensions = None if shape is None else sizes(shape)

    def asked(counts: Iterable[tuple[str, object]] = ()) -> _native.Scheme:
        return native_scheme(options | dict(counts), cluster)

    ranges = {
        name: list(itertools.islice(values, _MOST_PLANS + 1))
        for name in _COUNTS
        if isinstance(values := options.get(name), range | list | tuple | np.ndarray)
    }
    omega = 3.0 if paper and omega is None else omega
    found: Plan | Sweep
    if not ranges:
        found = Plan(asked().plan(dimensions, omega))
        if figure is not None:
            found.draw(figure)
    elif omega is None and figure is None:
        rows = itertools.islice(itertools.product(*ranges.values()), _MOST_PLANS + 1)
        schemes = [asked(zip(ranges, row, strict=True)) for row in rows]
        found = Sweep(_native.Sweep(schemes, dimensions))
    else:
        raise InputError("`paper` and `figure` are about one plan; give single counts")
    if output is not None:
        found.save(output)
    return found


@lists_keywords(SchemeOptions)
def audit(
    *,
    all: bool = False,
    budget: float | None = None,
    threads: int | None = None,
    enumerate: bool = False,
    live: int | None = None,
    insecure_dealer: str | None = None,
    output: Path | None = None,
    figure: Path | None = None,
    **options: Unpack[SchemeOptions],
) -> Audit:
    """Proves a scheme private, or finds the attack. The options are `sdmm audit`'s.

    `scheme=` takes a plan, a scheme file, or a dict of its keys, whose matrices may be arrays.
    With it, `colluders` asks about coalitions of that size instead of the scheme's own.
    """
    if isinstance(budget, float) and budget.is_integer():
        budget = int(budget)
    counts = {"budget": budget, "threads": threads, "live": live}
    depth = {name: None if count is None else whole(name, count) for name, count in counts.items()}
    switches = {"all": all, "enumerate": enumerate, "insecure_dealer": insecure_dealer}
    found = Audit(native_scheme(options).audit({**depth, **switches}))
    if figure is not None:
        found.draw(figure)
    if output is not None:
        found.save(output)
    return found
