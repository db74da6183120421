"""sdmm workers placed, started, watched and stopped by Dask.

Shares go straight from this process to each worker over mutual TLS, and are never Dask data. Dask
carries only addresses and certificates. But whoever controls the scheduler can run code on every
worker, and so could collect all the shares.
"""

from __future__ import annotations

import contextlib
import json
import os
import threading
import time
import uuid
import weakref
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

try:
    from distributed import Client
except ImportError as missing:
    raise ImportError("sdmm.dask needs Dask; install sdmm with its extra, sdmm[dask]") from missing

from ._dask_hosts import Location, group_by_host
from ._dask_keys import KeyFolder
from ._dask_plugin import Order, contact, dismiss, machine_id
from ._errors import Error, InputError, WorkerError
from ._options import ManagedCluster, whole

__all__ = ["Cluster"]

# How long a Dask worker may take to start our worker, to stop it, and to say that it still runs.
_START_SECONDS = 60.0
_STOP_SECONDS = 10.0
_CHECK_SECONDS = 2.0

_SILENT = "it did not answer in time"
_ONE_HOST = (
    "the workers are all on one host, which would get every share and so learn the inputs, whatever"
    " workers_per_host and colluders are; add Dask workers on other hosts, or to try sdmm on one"
    " machine, leave `cluster` out"
)


@dataclass
class _Worker:
    """One of our workers, or a place for one, beside a Dask worker."""

    # The Dask worker's address.
    dask_worker: str
    location: Location
    # Whether the Dask worker has said that it has sdmm, and which machine it is on.
    is_identified: bool = False
    lacks_sdmm: bool = False
    # Our worker's address and certificate, which are empty until it has started.
    address: str = ""
    certificate: str = ""
    # Why the last question to the Dask worker failed, if it did.
    problem: str = ""


class Cluster(ManagedCluster):
    """Workers for `sdmm.matmul(..., cluster=)`, beside those of a Dask `client`.

    It takes `workers` of them, or as many as it can, and passes over those without sdmm. One host
    gets one share, however many addresses or containers it has, unless `workers_per_host` allows
    more; a host with several counts as that many colluders, and a job with a lower T is refused.
    Each worker listens on any free port, or on one of `ports`. Before each job, workers that were
    lost are replaced where there is room. Use it in a `with` block.
    """

    def __init__(
        self,
        client: Client,
        workers: int | None = None,
        *,
        workers_per_host: int = 1,
        ports: Iterable[int] = (0,),
    ) -> None:
        self._client = client
        self._per_host = whole("workers_per_host", workers_per_host)
        self._own_machine = machine_id()
        # All that the scheduler has ever listed, by their Dask workers' addresses.
        self._known: dict[str, _Worker] = {}
        # The Dask workers that have been asked to start a worker, and must be told to stop it.
        self._asked: set[str] = set()
        self._most_on_a_host = 1
        wanted = None if workers is None else whole("workers", workers)
        ports = [whole("ports", port) for port in ports]
        if not ports or max(ports) > 65535:
            raise InputError("`ports` must list at least one port, and none above 65535")
        self._workers = self._choose(wanted)
        name = f"sdmm-{uuid.uuid4().hex}"
        self._keys = KeyFolder()
        self._refreshing = threading.Lock()
        self._close = weakref.finalize(
            self, _dismiss, os.getpid(), client, name, self._asked, self._keys
        )
        try:
            self._order = Order(name, client.id, self._keys.make_user(), ports)
            self._contact(self._workers)
            _check_each(self._workers, lambda worker: bool(worker.address))
        except BaseException:
            self.close()
            raise

    @property
    def dask_workers(self) -> list[str]:
        """For each of our workers in order, the address of the Dask worker that it is beside."""
        return [worker.dask_worker for worker in self._workers]

    def close(self) -> None:
        """Stops the workers and destroys the keys."""
        self._close()

    def __enter__(self) -> Cluster:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _listed(self) -> list[_Worker]:
        """Asks the scheduler for its workers, and returns them in the order of their addresses."""
        listed = self._client.scheduler_info(n_workers=-1)["workers"]
        return [
            self._known.setdefault(address, _Worker(address, Location(info["host"])))
            for address, info in sorted(listed.items())
        ]

    def _hosts(self, workers: list[_Worker]) -> dict[str, str]:
        """The host of each of these Dask workers. It can change as more of them are identified."""
        locations = {worker.dask_worker: worker.location for worker in workers}
        return group_by_host(locations, self._own_machine)

    def _choose(self, wanted: int | None) -> list[_Worker]:
        """Chooses `wanted` Dask workers, or as many as there is room for.

        Only those that are chosen are asked where they are, so their answers can undo the choice.
        """
        listed = self._listed()
        while True:
            chosen: list[_Worker] = []
            hosts = self._hosts(listed)
            while len(chosen) != wanted and (worker := self._next_free(listed, chosen, hosts)):
                chosen.append(worker)
            if all(worker.is_identified for worker in chosen):
                break
            self._identify([worker for worker in chosen if not worker.is_identified])
            _check_each(chosen, lambda worker: worker.is_identified or worker.lacks_sdmm)
        needed = max(wanted or 0, 2)
        if len(chosen) >= needed:
            return chosen
        if bare := [worker.dask_worker for worker in listed if worker.lacks_sdmm]:
            raise WorkerError(f"too few Dask workers have sdmm; install it on {bare}", [])
        if wanted == 1:
            raise InputError("a cluster needs at least 2 workers; raise `workers`, or leave it out")
        if len(set(hosts.values())) == 1:
            raise InputError(_ONE_HOST)
        cure = "add Dask workers on other hosts"
        if len(listed) >= needed:
            cure += ", or raise workers_per_host and count each host as that many colluders"
        raise InputError(
            f"the cluster needs {needed} workers, and Dask has room for {len(chosen)} at"
            f" {self._per_host} to a host; {cure}"
        )

    def _next_free(
        self, listed: list[_Worker], taken: list[_Worker], hosts: dict[str, str]
    ) -> _Worker | None:
        """One of `listed` that there is room for beside `taken`, on the host with fewest."""
        shares = Counter(hosts[worker.dask_worker] for worker in taken)
        used = {worker.dask_worker for worker in taken}

        def neighbours(worker: _Worker) -> int:
            return shares[hosts[worker.dask_worker]]

        free = (each for each in listed if each.dask_worker not in used and not each.lacks_sdmm)
        best = min(free, key=neighbours, default=None)
        return best if best and neighbours(best) < self._per_host else None

    def _identify(self, workers: list[_Worker]) -> None:
        """Learns whether these Dask workers have sdmm, and which machine each is on."""

        def identify(worker: _Worker) -> None:
            # A function that cannot be imported there would fail without saying why.
            self._run(worker, exec, "from sdmm._dask_plugin import machine_id", {})
            worker.location = Location(worker.location.ip, self._run(worker, machine_id))
            worker.is_identified = True

        _ask_each(workers, identify, _START_SECONDS)

    def _contact(self, workers: list[_Worker], seconds: float = _START_SECONDS) -> None:
        """Starts those of these workers that do not run, and learns how to reach each."""

        def start(worker: _Worker) -> None:
            address, certificate, machine = self._run(worker, contact, self._order)
            # A Dask worker can come back at its old address on another machine.
            worker.location = Location(worker.location.ip, machine)
            worker.certificate = certificate
            worker.address = address

        self._asked.update(worker.dask_worker for worker in workers)
        _ask_each(workers, start, seconds)

    def _restart_dead(self, workers: list[_Worker]) -> None:
        """Restarts those of these workers that have died, and waits little for a frozen host."""
        self._contact(workers, _CHECK_SECONDS)
        # A Dask worker that is slow only because it is starting ours still answers other calls.
        slow = [worker for worker in workers if worker.problem == _SILENT]
        _ask_each(slow, lambda worker: self._run(worker, machine_id), _CHECK_SECONDS)
        self._contact([worker for worker in slow if worker.problem != _SILENT])

    def _run(self, worker: _Worker, function: Callable[..., Any], *arguments: object) -> Any:
        """Calls a function inside a Dask worker, and returns its result."""
        results = self._client.run(function, *arguments, workers=[worker.dask_worker])
        return results[worker.dask_worker]

    def _replacement(self, lost: _Worker, listed: list[_Worker]) -> _Worker | None:
        """Starts a worker in the place of a lost one, if there is room.

        Other lost workers count against their hosts, since they may still run.
        """
        others = [worker for worker in self._workers if worker is not lost]
        while worker := self._next_free(listed, others, self._hosts(listed + others)):
            if worker.is_identified:
                # It may have been one of ours before, and that address says nothing of now.
                worker.address = ""
                self._contact([worker])
                return worker if worker.address else None
            self._identify([worker])
            if not (worker.is_identified or worker.lacks_sdmm):
                break
        return None

    def _current_file(self) -> Path:
        """Restarts and replaces what workers it can, and returns a cluster file that lists all."""
        if not self._close.alive:
            raise Error("this cluster is closed; make a new sdmm.dask.Cluster")
        with self._refreshing:
            listed = self._listed()
            alive = {worker.dask_worker for worker in listed}
            self._restart_dead([worker for worker in self._workers if worker.dask_worker in alive])
            for number, worker in enumerate(self._workers):
                if worker.dask_worker not in alive:
                    # One that cannot be replaced stays in the file, so that the job names it.
                    self._workers[number] = self._replacement(worker, listed) or worker
            hosts = self._hosts(listed + self._workers)
            shares = Counter(hosts[worker.dask_worker] for worker in self._workers)
            self._most_on_a_host = max(self._most_on_a_host, *shares.values())
            entries = ", ".join(
                f"{{ address = {json.dumps(worker.address)},"
                f' certificate = "{self._keys.keep(worker.certificate, "crt").name}" }}'
                for worker in self._workers
            )
            return self._keys.keep(f'identity = "user"\nworkers = [{entries}]\n', "toml")

    def _shares_per_host(self) -> int:
        """The most shares that one host gets. Raises if that is all of them, since no T helps.

        It never falls, since another thread's job may have been given an earlier file.
        """
        if self._most_on_a_host == len(self._workers):
            raise InputError(_ONE_HOST)
        return self._most_on_a_host


def _check_each(workers: list[_Worker], has_answered: Callable[[_Worker], bool]) -> None:
    """Raises for the first of these workers whose Dask worker has not answered as it should."""
    for number, worker in enumerate(workers):
        if not has_answered(worker):
            message = f"no worker started beside {worker.dask_worker}: {worker.problem}"
            raise WorkerError(message, [number])


def _ask_each(workers: list[_Worker], ask: Callable[[_Worker], object], seconds: float) -> None:
    """Calls `ask` for all of these workers at once, and notes in each what went wrong."""

    def attempt(worker: _Worker) -> None:
        worker.problem = _SILENT
        try:
            ask(worker)
            worker.problem = ""
        except Exception as error:
            worker.problem = repr(error)
            worker.lacks_sdmm = isinstance(error, ImportError)

    _at_once((partial(attempt, worker), seconds) for worker in workers)


def _at_once(calls: Iterable[tuple[Callable[[], None], float]]) -> None:
    """Makes each call on a thread of its own, and waits for it for the seconds given with it.

    So a frozen Dask worker costs a bounded wait.
    """
    started = time.monotonic()
    waits = [(threading.Thread(target=call, daemon=True), patience) for call, patience in calls]
    for thread, _ in waits:
        thread.start()
    for thread, patience in waits:
        thread.join(max(0, started + patience - time.monotonic()))


def _dismiss(
    process: int, client: Client, name: str, dask_workers: Iterable[str], keys: KeyFolder
) -> None:
    """Destroys a cluster's keys and stops its workers, if this is the process that made it."""

    def stop(dask_worker: str) -> None:
        # One that cannot be told now stops when the client leaves.
        with contextlib.suppress(Exception):
            client.run(dismiss, name, workers=[dask_worker])

    def find_dropped() -> None:
        with contextlib.suppress(Exception):
            listed = client.scheduler_info(n_workers=-1)["workers"]
            patience.update((name, 0.0) for name in list(patience) if name not in listed)

    # A forked child must leave its parent's cluster alone.
    if process != os.getpid():
        return
    keys.destroy()
    if client.status == "running":
        # A dropped worker is told too, in case it still runs, but is not waited for.
        patience = dict.fromkeys(dask_workers, _STOP_SECONDS)
        _at_once([(find_dropped, _CHECK_SECONDS)])
        _at_once((partial(stop, name), seconds) for name, seconds in patience.items())
