from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, TypeAlias

from numpy.typing import NDArray

_Path: TypeAlias = str | PathLike[str]
_Flat: TypeAlias = NDArray[Any] | list[int]

VERSION: str

class Plan:
    def text(self) -> str: ...
    def json(self) -> str: ...
    def table_html(self) -> str | None: ...
    def write(self, path: _Path) -> None: ...

class Scheme:
    def __init__(self, given: Plan | _Path | None, demands: Mapping[str, object]) -> None: ...
    def plan(self, shape: Sequence[int] | None) -> Plan: ...
    def audit(self) -> tuple[str, str]: ...

def multiply(
    a: tuple[int, int, _Flat],
    b: tuple[int, int, _Flat],
    scheme: Scheme,
    options: Mapping[str, object],
) -> tuple[_Flat, str]: ...
def precompute(
    store: _Path,
    shape: Sequence[int],
    scheme: Scheme,
    count: int,
    evaluated: bool,
    insecure_skip_audit: bool,
) -> list[str]: ...
def available(store: _Path) -> int: ...
def run_command_line(arguments: Sequence[str]) -> int: ...
