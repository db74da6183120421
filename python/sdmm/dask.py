"""sdmm workers placed, started, watched and stopped by Dask.

Shares go straight from this process to each worker over mutual TLS, and are never Dask data. Dask
carries only addresses and certificates. But whoever controls the scheduler can run code on every
worker, and so could collect all the shares.
"""

from __future__ import annotations

import contextlib
import json
import shutil
import tempfile
import threading
import time
import uuid
import weakref
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

try:
    from distributed import Client
except ImportError as missing:
    raise ImportError("sdmm.dask needs Dask; install sdmm with its extra, sdmm[dask]") from missing

from ._dask_plugin import Supervisor, contact, make_identity
from ._errors import Error, InputError, WorkerError
from ._matmul import ManagedCluster
from ._schemes import whole

__all__ = ["Cluster"]

_START_SECONDS = 60.0
_CHECK_SECONDS = 2.0


@dataclass
class _Seat:
    dask_worker: str
    host: str
    address: str = ""
    certificate: str = ""
    problem: str = ""


class Cluster(ManagedCluster):
    """Workers for `sdmm.matmul(..., cluster=)`, beside those of a Dask `client`.

    It takes `workers` of them, or as many as it can. One host gets one share unless
    `workers_per_host` allows more; a host with several counts as that many colluders. Before each
    job, workers that were lost are replaced where there is room. Use it in a `with` block.
    """

    def __init__(
        self, client: Client, workers: int | None = None, *, workers_per_host: int = 1
    ) -> None:
        self._client = client
        self._per_host = whole("workers_per_host", workers_per_host)
        self._seats: list[_Seat] = []
        free = self._free_seats(self._hosts())
        wanted = max(len(free), 2) if workers is None else whole("workers", workers)
        if not 2 <= wanted <= len(free):
            raise InputError(
                f"a cluster needs at least 2 workers, {wanted} were wanted, and Dask has room for"
                f" {len(free)} at {self._per_host} to a host; add hosts or Dask workers, or raise"
                " workers_per_host and count each host as that many colluders"
            )
        self._seats = free[:wanted]
        self._name = f"sdmm-{uuid.uuid4().hex}"
        self._folder = Path(tempfile.mkdtemp(prefix="sdmm-"))
        self._refreshing = threading.Lock()
        self._close = weakref.finalize(self, _dismiss, client, self._name, self._folder)
        try:
            client.register_plugin(Supervisor(make_identity("user", self._folder)), self._name)
            self._contact_all()
            for number, seat in enumerate(self._seats):
                if not seat.address:
                    message = f"no worker started beside {seat.dask_worker}: {seat.problem}"
                    raise WorkerError(message, [number])
        except BaseException:
            self.close()
            raise

    @property
    def dask_workers(self) -> list[str]:
        """For each of our workers in order, the address of the Dask worker that it is beside."""
        return [seat.dask_worker for seat in self._seats]

    def close(self) -> None:
        """Stops the workers and destroys the keys."""
        self._close()

    def __enter__(self) -> Cluster:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _hosts(self) -> dict[str, str]:
        workers = self._client.scheduler_info(n_workers=-1)["workers"]
        return {address: info["host"] for address, info in sorted(workers.items())}

    def _free_seats(self, hosts: dict[str, str]) -> list[_Seat]:
        """Spread over the hosts. A lost seat counts for nothing, since it gets no share."""
        taken = Counter(seat.host for seat in self._seats if seat.dask_worker in hosts)
        ranked = []
        for dask_worker, host in hosts.items():
            if dask_worker not in self.dask_workers and taken[host] < self._per_host:
                ranked.append((taken[host], _Seat(dask_worker, host)))
                taken[host] += 1
        return [seat for _, seat in sorted(ranked, key=lambda pair: pair[0])]

    def _contact_all(self) -> None:
        """Asks from threads, so that a frozen Dask worker costs a bounded wait."""

        def ask(seat: _Seat) -> None:
            seat.problem = "it did not answer in time"
            try:
                replies = self._client.run(contact, self._name, workers=[seat.dask_worker])
                seat.address, seat.certificate = replies[seat.dask_worker]
            except Exception as error:
                seat.problem = repr(error)

        hosts, started = self._hosts(), time.monotonic()
        waits = []
        for seat in self._seats:
            if seat.dask_worker in hosts:
                thread = threading.Thread(target=ask, args=(seat,), daemon=True)
                waits.append((thread, _CHECK_SECONDS if seat.address else _START_SECONDS))
                thread.start()
        for thread, patience in waits:
            thread.join(max(0, started + patience - time.monotonic()))

    def _current_file(self) -> Path:
        if not self._close.alive:
            raise Error("this cluster is closed; make a new sdmm.dask.Cluster")
        with self._refreshing:
            hosts, before = self._hosts(), list(self._seats)
            lost = [number for number, seat in enumerate(before) if seat.dask_worker not in hosts]
            for number, seat in zip(lost, self._free_seats(hosts), strict=False):
                self._seats[number] = seat
            self._contact_all()
            # A seat that could not be filled again stays listed, so that the job names it.
            pairs = zip(self._seats, before, strict=True)
            self._seats = [seat if seat.address else old for seat, old in pairs]
            return self._write_file()

    def _write_file(self) -> Path:
        """Files are never rewritten, since another thread's job may be reading them."""
        entries = []
        for seat in self._seats:
            certificate = self._keep(seat.certificate, "crt").name
            entries.append(
                f'{{ address = {json.dumps(seat.address)}, certificate = "{certificate}" }}'
            )
        return self._keep(f'identity = "user"\nworkers = [{", ".join(entries)}]\n', "toml")

    def _keep(self, text: str, ending: str) -> Path:
        path = self._folder / f"{uuid.uuid5(uuid.NAMESPACE_OID, text).hex}.{ending}"
        if not path.exists():
            path.write_text(text)
        return path


def _dismiss(client: Client, name: str, folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)

    def unregister() -> None:
        # If Dask has gone, our workers went with it.
        with contextlib.suppress(Exception):
            client.unregister_worker_plugin(name)

    if client.status == "running":
        thread = threading.Thread(target=unregister, daemon=True)
        thread.start()
        thread.join(_START_SECONDS)
