"""The keywords of a job, and how they reach the library's one value of options.

A new option is one line in `SchemeOptions`, `JobOptions` or `FileOptions`. Its annotation says how
it is checked, and `help` lists it.
"""

from __future__ import annotations

import contextlib
import inspect
import json
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any, Protocol, TypeAlias, TypedDict, TypeVar

import numpy as np

from . import _native
from ._errors import Error, InputError

Path: TypeAlias = str | os.PathLike[str]
_Function = TypeVar("_Function", bound=Callable[..., Any])


class Plan(Protocol):
    """What `scheme=` needs of an `sdmm.Plan`."""

    _native: _native.Plan


class ManagedCluster(ABC):
    """Workers that something else keeps running."""

    @abstractmethod
    def _current_file(self) -> Path:
        """The cluster file to use for the next job."""

    def _shares_per_host(self) -> int:
        """The most workers in that file that one host has."""
        return 1


class SchemeOptions(TypedDict, total=False):
    """What a scheme must offer. The planner chooses the rest."""

    colluders: int | None
    workers: int | None
    collusion: float | None
    a_blocks: int | None
    inner_blocks: int | None
    b_blocks: int | None
    family: str | None
    chain: int | None
    spare: int | None
    field: int | str | None
    precompute: bool | None
    link_speed: float | None
    scheme: Plan | Path | Mapping[str, Any] | None


class JobOptions(SchemeOptions, total=False):
    """Where and how a job runs, beside what its scheme must offer."""

    store: Path | None
    cluster: Path | ManagedCluster | None
    timeout: float | None
    numbers: str
    tolerance: float | None
    digits: int | None
    transcript: Path | None
    budget: int | None
    insecure_skip_audit: bool


class FileOptions(TypedDict, total=False):
    """How to read a matrix file. What is left unset is worked out from the file."""

    array: str | None
    header: bool | str | None
    header_rows: int | None
    labels: bool | str | None
    decimal: str | None
    delimiter: str | None
    quotes: bool | str | None
    encoding: str | None
    columns: Sequence[int | str] | int | str | None
    drop: Sequence[int | str] | int | str | None


class PlaceOptions(JobOptions, FileOptions, total=False):
    """The keywords of `place`, which may be given a file."""


def _annotations(keywords: type) -> dict[str, str]:
    """The annotation of each keyword in one of the classes above, as it is written."""
    found = keywords.__annotations__
    return {name: str(getattr(hint, "__forward_arg__", hint)) for name, hint in found.items()}


def lists_keywords(keywords: type) -> Callable[[_Function], _Function]:
    """Has `help` and editors show these keywords in place of a function's `**options`."""

    def decorate(function: _Function) -> _Function:
        signature = inspect.signature(function)
        own = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
        defaults = {"numbers": "auto", "insecure_skip_audit": False}
        listed = [
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=defaults.get(name), annotation=hint
            )
            for name, hint in _annotations(keywords).items()
        ]
        vars(function)["__signature__"] = signature.replace(parameters=own + listed)
        return function

    return decorate


def whole(name: str, value: object) -> int:
    """The value of a keyword that counts something."""
    if isinstance(value, Integral) and 0 <= int(value) < 2**63:
        return int(value)
    raise InputError(f"{name} must be a whole number that is not negative, not {value!r}")


def sizes(shape: Sequence[int]) -> list[int]:
    """The three sizes of a product's shape."""
    if len(shape) != 3:
        raise InputError("the shape must be (m, n, p), for an m×n matrix times an n×p one")
    return [whole("each size in the shape", size) for size in shape]


def _real(name: str, value: Any) -> float:
    if isinstance(value, str | bytes) or not hasattr(value, "__float__"):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not math.isfinite(value):
        raise InputError(f"{name} must be a finite number above zero, not {value!r}")
    return float(value)


def _switch(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def _word(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{name} must be a string, not {value!r}")
    return value


def _columns(name: str, value: object) -> object:
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [str(column) for column in value]
    return str(value)


# For each annotation, a function from a keyword's name and value to what JSON is to hold. A path
# goes as its bytes, since it need not be UTF-8.
_CONVERTERS: dict[str, Callable[[str, Any], object]] = {
    "int": whole,
    "float": _real,
    "bool": _switch,
    "str": _word,
    "int | str": lambda _, value: str(value),
    "bool | str": lambda name, value: value if isinstance(value, str) else _switch(name, value),
    "Path": lambda _, path: list(os.fsencode(path)),
    "Sequence[int | str] | int | str": _columns,
}


def _converted(given: Mapping[str, Any], keywords: type) -> dict[str, object]:
    """Checks keywords against one of the classes above, and returns them as JSON holds them.

    Those that are None are left out, and so are `scheme` and `cluster`, which may be objects.
    """
    hints = _annotations(keywords)
    for name in given.keys() - hints.keys():
        raise TypeError(f"unexpected keyword argument {name!r}; the options are {', '.join(hints)}")
    return {
        name: _CONVERTERS[hints[name].removesuffix(" | None")](name, value)
        for name, value in given.items()
        if value is not None and name not in ("scheme", "cluster")
    }


def file_options(given: Mapping[str, Any]) -> str:
    """The keywords for reading a file, as the native module takes them."""
    return json.dumps(_converted(given, FileOptions))


def _written(key: str, value: object) -> object:
    """One key of a scheme as JSON holds it. Long numbers become strings, as in a scheme file."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    if isinstance(value, Integral):
        return int(value) if abs(int(value)) < 2**63 else str(value)
    if isinstance(value, Iterable) and not isinstance(value, Mapping):
        return [_written(key, item) for item in value]
    raise InputError(f"the scheme's `{key}` must hold whole numbers, not {value!r}")


def _given(scheme: object) -> Any:
    """What `scheme=` was given, in the form that the native module takes."""
    if isinstance(plan := getattr(scheme, "_native", None), _native.Plan):
        return plan
    if not isinstance(scheme, Mapping):
        return scheme
    keys = {str(key): _written(key, value) for key, value in scheme.items() if value is not None}
    if "a_data" in keys:
        keys.setdefault("family", "linear")
    return {"json": json.dumps(keys)}


def _cluster_options(
    cluster: Path | ManagedCluster | None, *, insecure_skip_audit: bool = False
) -> dict[str, Any]:
    """The library's options for a cluster as it is now."""
    if cluster is None:
        return {}
    if not isinstance(cluster, ManagedCluster):
        return {"cluster": list(os.fsencode(cluster))}
    file = cluster._current_file()
    shares = 1 if insecure_skip_audit else cluster._shares_per_host()
    return {"cluster": list(os.fsencode(file)), "shares_per_host": shares}


def native_scheme(
    options: Mapping[str, Any], cluster: Path | ManagedCluster | None = None
) -> _native.Scheme:
    """What these `SchemeOptions` ask for, on a cluster if there is one."""
    demands = _converted(options, SchemeOptions) | _cluster_options(cluster)
    return _native.Scheme(_given(options.get("scheme"))).with_options(json.dumps(demands))


def _stamp(path: Sequence[int] | None) -> object:
    """A value that differs once the file with these bytes for a name has changed."""
    if path is None:
        return None
    try:
        found = os.stat(bytes(path))
    except (OSError, ValueError):
        return object()
    return found.st_ino, found.st_ctime_ns, found.st_size


class Options:
    """The `JobOptions` of a client or a call. They are checked once, and give a job when asked.

    Those of a call have the client's as `outer`, whose T they keep unless they give their own.
    """

    def __init__(self, given: Mapping[str, Any], outer: Options | None = None) -> None:
        converted = _converted(given, JobOptions)
        of_scheme = SchemeOptions.__annotations__
        scheme = native_scheme({name: given[name] for name in given if name in of_scheme})
        self._scheme: _native.Scheme = scheme if outer is None else scheme.within(outer._scheme)
        store = None if outer is None or "store" in converted else outer._job.get("store")
        if isinstance(store, list) and os.path.isdir(bytes(store)):
            # The client's store may be all that says what T is.
            self._scheme = self._scheme.at_colluders_of(os.fsdecode(bytes(store)))
        self._job: dict[str, Any] = {
            name: value for name, value in converted.items() if name not in of_scheme
        }
        self._cluster: Path | ManagedCluster | None = given.get("cluster")
        self._last: tuple[object, _native.Job] | None = None
        self.numbers: str = str(converted.get("numbers", "auto"))

    @contextlib.contextmanager
    def native(self, numbers: str | None = None) -> Iterator[_native.Job]:
        """The job, on the cluster as it is now, and for another kind of `numbers` if given."""
        is_insecure = bool(self._job.get("insecure_skip_audit"))
        cluster = _cluster_options(self._cluster, insecure_skip_audit=is_insecure)
        job = self._job | cluster | {"numbers": numbers or self.numbers}
        try:
            # Keys are slow to read, so they are read again only for a new file or after a failure.
            state = job, _stamp(cluster.get("cluster"))
            last = self._last
            if last is None or last[0] != state:
                last = self._last = state, _native.Job(self._scheme, json.dumps(job))
            yield last[1]
        except Error as error:
            self._last = None
            shares = cluster.get("shares_per_host", 1)
            if shares == 1 or not isinstance(error, InputError):
                raise
            raise InputError(
                f"{error} (one host has {shares} of the workers, so `colluders` must be at least"
                f" {shares}; for fewer, lower workers_per_host)"
            ) from None
