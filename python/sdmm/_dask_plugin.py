"""The part of `sdmm.dask` that runs inside each Dask worker.

The plugin is added to single workers and never to the scheduler, which would keep it after its
client had died, and send it to every new worker.
"""

from __future__ import annotations

import asyncio
import contextlib
import json
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import cloudpickle  # type: ignore[import-untyped]
from distributed import Worker, WorkerPlugin

COMMAND = [sys.executable, "-m", "sdmm"]
# A job warns in a certificate's last 30 days, and these keys are never renewed.
_KEY_DAYS = "365"
# How often the scheduler's event log is read, to learn whether the client has left.
_WATCH_SECONDS = 3.0
# How much longer to wait when the scheduler must be asked outright, since it logs each question.
_ASK_SECONDS = 12.0
_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")


def machine_id() -> str:
    """Names the running kernel, which all the addresses and containers of a machine share.

    It is empty where the system does not say.
    """
    try:
        return _BOOT_ID.read_text().strip()
    except OSError:
        return ""


def make_identity(role: str, folder: str | Path) -> str:
    """Writes ROLE.key and ROLE.crt, and returns the certificate."""
    command = [*COMMAND, "keys", role, str(Path(folder, role)), "--days", _KEY_DAYS]
    subprocess.run(command, check=True, capture_output=True, timeout=60)
    return Path(folder, f"{role}.crt").read_text()


@dataclass(frozen=True)
class Order:
    """What a cluster asks of each Dask worker."""

    # The plugin's name, which no other cluster has.
    name: str
    # The id of the Dask client whose end stops the worker.
    dask_client: str
    user_certificate: str
    ports: Sequence[int]


def _address(host: str, port: int | str) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _free_address(hosts: Sequence[str], ports: Sequence[int]) -> str:
    """The first of these ports that can be bound, on the first of these hosts that has one."""
    for host in hosts:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        for port in ports:
            with contextlib.suppress(OSError), socket.create_server((host, port), family=family):
                return _address(host, port)
    raise RuntimeError(f"none of the ports is free on {' or '.join(hosts)}")


async def _is_connected(dask_client: str, worker: Worker) -> bool:
    """Whether the scheduler still has this client. Raises if it cannot or will not say."""
    with contextlib.suppress(Exception):
        for _, event in reversed(await worker.scheduler.events(topic=dask_client)):
            action = event.get("action") if isinstance(event, dict) else None
            if action in ("add-client", "remove-client"):
                return bool(action == "add-client")
    # The log may be turned off, or have forgotten. A lambda is pickled whole, so the scheduler
    # needs no sdmm to run it.
    await asyncio.sleep(_ASK_SECONDS)
    question = cloudpickle.dumps(lambda dask_scheduler: dask_client in dask_scheduler.clients)
    answer = await worker.scheduler.run_function(function=question)
    return bool(answer["result"])


class Supervisor(WorkerPlugin):
    """Keeps one `sdmm worker` process beside a Dask worker, for as long as the client lives.

    The process holds a pipe from the Dask worker, and so ends with it even after a kill.
    """

    def __init__(self, order: Order) -> None:
        self._order = order
        self._process: subprocess.Popen[bytes] | None = None
        self._starting = threading.Lock()
        self._dismissed = False

    def setup(self, worker: Worker) -> None:
        # Behind NAT the contact address cannot be bound, and Dask's own listener shows what can.
        bound = getattr(worker.listener, "bound_address", None)
        self._hosts = [worker.ip, *([bound[0]] if bound else [])]
        self._watching = asyncio.create_task(self._watch(worker))

    async def teardown(self, worker: Worker) -> None:
        self._dismissed = True
        if self._watching is not asyncio.current_task():
            self._watching.cancel()
        await asyncio.to_thread(self._stop_when_started)

    async def _watch(self, worker: Worker) -> None:
        """Stops the worker once the scheduler says that the client has left.

        Silence says nothing, since a scheduler can be blocked for minutes and be well. If it is
        really gone, the Dask worker closes, and tears this plugin down.
        """
        while True:
            await asyncio.sleep(_WATCH_SECONDS)
            with contextlib.suppress(Exception):
                if not await _is_connected(self._order.dask_client, worker):
                    break
        await dismiss(self._order.name, worker)

    def _stop_when_started(self) -> None:
        with self._starting:
            self._stop()

    def _stop(self) -> None:
        if self._process:
            self._process.kill()
            self._process.communicate()
            self._process = None

    def contact(self) -> tuple[str, str]:
        """Returns the address and certificate of the worker, which is started if need be."""
        with self._starting:
            if self._dismissed:
                raise RuntimeError("the worker was dismissed")
            if self._process is None or self._process.poll() is not None:
                self._stop()
                self._contact = self._start()
            return self._contact

    def _start(self) -> tuple[str, str]:
        """Starts a worker with a new key, and returns its address and certificate."""
        # The key is made here, and leaves the disk as soon as the worker has read it.
        with tempfile.TemporaryDirectory() as folder:
            certificate = make_identity("worker", folder)
            user = Path(folder, "user.crt")
            user.write_text(self._order.user_certificate)
            keys = ["--identity", str(Path(folder, "worker")), "--allow", str(user)]
            listen = _free_address(self._hosts, self._order.ports)
            flags = ["--listen", listen, "--stop-with-stdin", "--log", "warn", "--json"]
            self._process = subprocess.Popen(
                [*COMMAND, "worker", *keys, *flags], stdin=subprocess.PIPE, stdout=subprocess.PIPE
            )
            ready = self._process.stdout and self._process.stdout.readline()
        if not ready:
            raise RuntimeError("`sdmm worker` did not start; see this Dask worker's log")
        port = json.loads(ready)["address"].rpartition(":")[2]
        return _address(self._hosts[0], port), certificate


async def contact(order: Order, dask_worker: Worker) -> tuple[str, str, str]:
    """Makes sure that a worker runs here, and returns its address, certificate and machine."""
    if order.name not in dask_worker.plugins:
        await dask_worker.plugin_add(Supervisor(order), order.name, catch_errors=False)
    supervisor = dask_worker.plugins[order.name]
    assert isinstance(supervisor, Supervisor)
    address, certificate = await asyncio.to_thread(supervisor.contact)
    return address, certificate, machine_id()


async def dismiss(name: str, dask_worker: Worker) -> None:
    """Stops the worker of the cluster with this name, if it has one here."""
    if name in dask_worker.plugins:
        await dask_worker.plugin_remove(name)
