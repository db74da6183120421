"""The part of `sdmm.dask` that runs inside each Dask worker."""

from __future__ import annotations

import asyncio
import json
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

from distributed import Worker, WorkerPlugin

COMMAND = [sys.executable, "-m", "sdmm"]
_KEY_DAYS = "30"


def make_identity(role: str, folder: str | Path) -> str:
    """Writes ROLE.key and ROLE.crt, and returns the certificate."""
    command = [*COMMAND, "keys", role, str(Path(folder, role)), "--days", _KEY_DAYS]
    subprocess.run(command, check=True, capture_output=True, timeout=60)
    return Path(folder, f"{role}.crt").read_text()


class Supervisor(WorkerPlugin):
    """Keeps one `sdmm worker` process beside a Dask worker, once asked to.

    The process holds a pipe from the Dask worker, and so ends with it even after a kill.
    """

    def __init__(self, user_certificate: str) -> None:
        self._user_certificate = user_certificate

    def setup(self, worker: Worker) -> None:
        self._host = f"[{worker.ip}]" if ":" in worker.ip else worker.ip
        self._process: subprocess.Popen[bytes] | None = None
        self._starting = threading.Lock()

    def teardown(self, worker: Worker) -> None:
        with self._starting:
            self._stop()

    def _stop(self) -> None:
        if self._process:
            self._process.kill()
            self._process.communicate()
            self._process = None

    def contact(self) -> tuple[str, str]:
        """The address and certificate of a running worker."""
        with self._starting:
            if self._process is None or self._process.poll() is not None:
                self._stop()
                self._contact = self._start()
            return self._contact

    def _start(self) -> tuple[str, str]:
        # The key is made here, and leaves the disk as soon as the worker has read it.
        with tempfile.TemporaryDirectory() as folder:
            certificate = make_identity("worker", folder)
            user = Path(folder, "user.crt")
            user.write_text(self._user_certificate)
            keys = ["--identity", str(Path(folder, "worker")), "--allow", str(user)]
            flags = ["--listen", f"{self._host}:0", "--stop-with-stdin", "--log", "warn", "--json"]
            self._process = subprocess.Popen(
                [*COMMAND, "worker", *keys, *flags], stdin=subprocess.PIPE, stdout=subprocess.PIPE
            )
            ready = self._process.stdout and self._process.stdout.readline()
        if not ready:
            raise RuntimeError("`sdmm worker` did not start; see this Dask worker's log")
        return json.loads(ready)["address"], certificate


async def contact(name: str, dask_worker: Worker) -> tuple[str, str]:
    supervisor = dask_worker.plugins[name]
    assert isinstance(supervisor, Supervisor)
    return await asyncio.to_thread(supervisor.contact)
