"""Looking after placed matrices: their health, their bundles, and those whose handles are lost."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from typing import Any

from . import _native
from ._matmul import warn
from ._options import ManagedCluster, Options, Path


@dataclass(frozen=True)
class Health:
    """What `Placed.check` found. It is true only if it passed.

    `details` has the keys of `sdmm placed check --json`.
    """

    passed: bool
    """Whether every share that was placed is with its worker, and is right."""
    faulty_workers: list[int]
    """Those that could not be reached, have lost their shares, or have wrong ones."""
    spare_for_products: int | None
    """How many more workers can be lost before products stop. None if they have stopped."""
    spare_for_data: int | None
    """How many more can be lost before the matrix is gone. None if it cannot be had now."""
    details: dict[str, Any] = field(repr=False)
    _text: str = field(repr=False, compare=False)

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        return self._text


class Refill:
    """A dealer at work in the background, until it is stopped, left by `with`, or forgotten."""

    def __init__(self, native: _native.Refill) -> None:
        self._native = native

    def stop(self) -> None:
        """Waits for the bundle being written, and raises the dealer's error if it had failed."""
        self._native.stop()

    def __enter__(self) -> Refill:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()


def list_placed(cluster: Path | ManagedCluster) -> list[dict[str, Any]]:
    """The matrices that a cluster's workers keep for this user, each as a dict with its `id`.

    It needs TLS, since over plaintext links a matrix's id is all that guards it.
    """
    file = cluster._current_file() if isinstance(cluster, ManagedCluster) else cluster
    found = json.loads(_native.list_placed(file))
    if silent := found["faulty_workers"]:
        warn(f"workers {silent} did not say what they keep, so the list may be incomplete")
    matrices: list[dict[str, Any]] = found["placed"]
    return matrices


def release(
    id: str,
    *,
    cluster: Path | ManagedCluster,
    store: Path | None = None,
    timeout: float | None = None,
) -> int:
    """Frees a matrix whose handle is lost, and returns how many workers had a share of it.

    `list_placed` shows the ids. Give the `store` too, if that has the matrix's masks.
    """
    with Options({"cluster": cluster, "store": store, "timeout": timeout}).native() as job:
        return _native.release_id(job, id)
