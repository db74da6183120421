"""Secure distributed matrix multiplication: `a @ b` from workers that learn nothing of either."""

import sys

if sys.platform not in ("linux", "darwin"):
    raise ImportError(
        f"sdmm does not support {sys.platform}: it needs the file locks, permissions and signals of"
        " Linux or macOS; on Windows, use WSL"
    )

from ._client import Client, matmul, place
from ._errors import AuditError, Error, InputError, StoreError, WorkerError
from ._matmul import Report
from ._native import VERSION as __version__
from ._placed import Placed, load
from ._schemes import Audit, Plan, Sweep, audit, plan
from ._store import adopt, available, list_store, precompute, purge, verify
from ._upkeep import Health, Refill, list_placed, release

__all__ = [
    "Audit",
    "AuditError",
    "Client",
    "Error",
    "Health",
    "InputError",
    "Placed",
    "Plan",
    "Refill",
    "Report",
    "StoreError",
    "Sweep",
    "WorkerError",
    "__version__",
    "adopt",
    "audit",
    "available",
    "list_placed",
    "list_store",
    "load",
    "matmul",
    "place",
    "plan",
    "precompute",
    "purge",
    "release",
    "verify",
]
