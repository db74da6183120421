"""Choosing and auditing schemes."""

from __future__ import annotations

import html
import json
from collections.abc import Sequence
from numbers import Integral
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeAlias, TypedDict

from . import _native
from ._errors import InputError

if TYPE_CHECKING:
    from typing_extensions import Unpack

Path: TypeAlias = str | PathLike[str]


class SchemeOptions(TypedDict, total=False):
    """What a scheme must offer. The planner chooses the rest."""

    colluders: int | None
    workers: int | None
    collusion: float | None
    a_blocks: int | None
    b_blocks: int | None
    family: str | None
    chain: int | None
    spare: int | None
    field: int | str | None
    precompute: bool | None
    scheme: Plan | Path | None


def whole(name: str, value: object) -> int:
    if isinstance(value, Integral) and 0 <= int(value) < 2**63:
        return int(value)
    raise InputError(f"{name} must be a whole number that is not negative, not {value!r}")


def sizes(shape: Sequence[int]) -> list[int]:
    if len(shape) != 3:
        raise InputError("the shape must be (m, n, p), for an m×n matrix times an n×p one")
    return [whole("each size in the shape", size) for size in shape]


def native_scheme(options: SchemeOptions) -> _native.Scheme:
    demands: dict[str, Any] = dict.fromkeys(SchemeOptions.__annotations__)
    for name in options.keys() - demands.keys():
        raise TypeError(
            f"unexpected keyword argument {name!r}; a scheme takes {', '.join(demands)}"
        )
    demands.update(options)
    for name in ("colluders", "workers", "a_blocks", "b_blocks", "chain", "spare"):
        demands[name] = None if demands[name] is None else whole(name, demands[name])
    demands["field"] = None if demands["field"] is None else str(demands["field"])
    given = options.get("scheme")
    return _native.Scheme(given._native if isinstance(given, Plan) else given, demands)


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

    def __repr__(self) -> str:
        return self._native.text()

    def _repr_html_(self) -> str:
        parts = [f"<pre>{html.escape(part)}</pre>" for part in repr(self).split("\n\n")]
        if table := self._native.table_html():
            parts[1] = table
        return "".join(parts)


class Audit:
    """The auditor's findings, from `audit`. `details` has the keys of `sdmm audit --json`."""

    def __init__(self, text: str, details: str) -> None:
        self._text = text
        self.details: dict[str, Any] = json.loads(details)
        self.verdict: str = self.details["verdict"]
        self.decodable: bool = self.details["decodable"]
        self.witness: dict[str, Any] | None = self.details.get("witness")

    def __repr__(self) -> str:
        return self._text


def plan(*, shape: Sequence[int] | None = None, **options: Unpack[SchemeOptions]) -> Plan:
    """The best scheme for a product of this `shape`, (m, n, p)."""
    return Plan(native_scheme(options).plan(None if shape is None else sizes(shape)))


def audit(**options: Unpack[SchemeOptions]) -> Audit:
    """Proves a scheme private, or finds the attack.

    With `scheme=`, `colluders` asks about coalitions of that size instead of the scheme's own.
    """
    return Audit(*native_scheme(options).audit())
