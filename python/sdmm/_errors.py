"""Exceptions, by whose fault they are. No message holds an input or a mask."""

from collections.abc import Sequence


class Error(Exception):
    """The base of all that sdmm raises."""


class InputError(Error, ValueError):
    """The arrays or the options cannot be used. No bundle was spent."""


class AuditError(Error):
    """The scheme is not proved private, or cannot be decoded. No bundle was spent."""


class StoreError(Error):
    """The store has no bundle that fits, or cannot be used."""


class WorkerError(Error):
    """More workers failed than there are spares."""

    def __init__(self, message: str, faulty_workers: Sequence[int] = ()) -> None:
        super().__init__(message)
        self.faulty_workers = list(faulty_workers)
