"""Secure distributed matrix multiplication: `a @ b` from workers that learn nothing of either."""

from ._errors import AuditError, Error, InputError, StoreError, WorkerError
from ._matmul import Report, matmul
from ._native import VERSION as __version__
from ._schemes import Audit, Plan, audit, plan
from ._store import available, precompute

__all__ = [
    "Audit",
    "AuditError",
    "Error",
    "InputError",
    "Plan",
    "Report",
    "StoreError",
    "WorkerError",
    "__version__",
    "audit",
    "available",
    "matmul",
    "plan",
    "precompute",
]
