"""Keeping bundles across runs. Never copy a store, or restore it from a backup."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from . import _native
from ._options import ManagedCluster, Options, Path, SchemeOptions, lists_keywords, sizes, whole

if TYPE_CHECKING:
    from typing_extensions import Unpack


@lists_keywords(SchemeOptions)
def precompute(
    store: Path,
    shape: Sequence[int],
    *,
    count: int = 1,
    evaluated: bool = False,
    cluster: Path | ManagedCluster | None = None,
    budget: int | None = None,
    insecure_skip_audit: bool = False,
    **options: Unpack[SchemeOptions],
) -> list[str]:
    """Deals `count` bundles for products up to this `shape`, (m, n, p), and returns their ids.

    With a `cluster` they suit its size, and have at least its `colluders`. If nothing else gives
    `colluders`, it is the highest that the store was dealt for.
    """
    for name in options.keys() - SchemeOptions.__annotations__.keys():
        raise TypeError(f"precompute() got an unexpected keyword argument {name!r}")
    own = {"cluster": cluster, "budget": budget, "insecure_skip_audit": insecure_skip_audit}
    with Options({**options, **own}).native() as job:
        return _native.precompute(store, sizes(shape), job, whole("count", count), evaluated)


def available(store: Path) -> int:
    """How many bundles the store still holds."""
    return _native.available(store)


def adopt(store: Path) -> int:
    """Accepts a store that was moved by copying, and returns how many bundles that makes usable.

    It must be the only copy left: if another has been used since, or ever is, the same masks hide
    two inputs.
    """
    return _native.adopt(store)


def list_store(store: Path) -> dict[str, Any]:
    """What the store holds, with the keys of `sdmm store list --json`. It reads only the labels."""
    return dict(json.loads(_native.list_store(store)))


def verify(store: Path) -> dict[str, Any]:
    """Reads and authenticates everything in the store, and returns what `list_store` does.

    It spends nothing. It raises `StoreError` if anything is damaged or is a copy.
    """
    return dict(json.loads(_native.verify(store)))


def purge(store: Path, *, damaged: bool = False) -> int:
    """Destroys all bundles and the masks of placed matrices, or only what is `damaged`.

    It returns how many bundles went.
    """
    return _native.purge(store, damaged)
