"""Long links, and a worker's memory."""

from __future__ import annotations

import re
import socket
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from queue import SimpleQueue

import numpy as np
from harness import Bench
from tables import MEASURES, Table, figure, sizes

TWO = "-K 1 -L 1 -T 1"
LINK_BYTES_A_SECOND = 125e6
ROUND_TRIP = 0.15
BULK_BYTES = 8192
"""A greeting, a beat or a window's update is shorter."""


@dataclass
class Lane:
    """One direction of a link, which times the bulk data that it delivers."""

    delay: float
    count: int = 0
    first: float = 0
    last: float = 0

    def speed(self) -> float:
        return self.count / (self.last - self.first)

    def take(self, source: socket.socket, queue: SimpleQueue[tuple[float, bytes]]) -> None:
        sent = 0.0
        with suppress(OSError):
            while data := source.recv(1 << 20):
                sent = max(sent, time.perf_counter()) + len(data) / LINK_BYTES_A_SECOND
                queue.put((sent + self.delay, data))
        queue.put((0, b""))

    def deliver(self, target: socket.socket, queue: SimpleQueue[tuple[float, bytes]]) -> None:
        with suppress(OSError):
            for due, data in iter(queue.get, (0, b"")):
                time.sleep(max(0, due - time.perf_counter()))
                target.sendall(data)
                if len(data) >= BULK_BYTES:
                    self.count, self.last = self.count + len(data), time.perf_counter()
                    self.first = self.first or self.last - len(data) / LINK_BYTES_A_SECOND
            target.shutdown(socket.SHUT_RDWR)


@contextmanager
def _relayed(file: Path, round_trip: float) -> Iterator[tuple[Lane, Lane]]:
    """Writes relayed.toml, in which one connection reaches the first worker over a long link."""
    text, up, down = file.read_text(), Lane(round_trip / 2), Lane(round_trip / 2)
    port = re.findall(r"127\.0\.0\.1:(\d+)", text)[0]
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(30)
        relayed = text.replace(f':{port}"', f':{listener.getsockname()[1]}"')
        file.with_name("relayed.toml").write_text(relayed)

        def relay() -> None:
            with (
                listener.accept()[0] as user,
                socket.create_connection(("127.0.0.1", int(port))) as worker,
                ThreadPoolExecutor(4) as threads,
            ):
                for lane, source, target in [(up, user, worker), (down, worker, user)]:
                    target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    queue: SimpleQueue[tuple[float, bytes]] = SimpleQueue()
                    threads.submit(lane.take, source, queue)
                    threads.submit(lane.deliver, target, queue)

        with ThreadPoolExecutor(1) as thread:
            thread.submit(relay)
            yield up, down


def _inputs(bench: Bench, m: int, n: int, p: int) -> str:
    generator = np.random.default_rng(0)
    for name, shape in [("a", (m, n)), ("b", (n, p))]:
        np.save(bench.folder / f"{name}.npy", generator.integers(-100, 100, shape))
    return f"multiply a.npy b.npy -o c.npy {TWO}"


def _status_bytes(pid: int, name: str) -> int:
    return 1024 * int(re.findall(rf"{name}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0])


def _least_memory(bench: Bench, multiply: str) -> int:
    """In MiB, as a worker with too little tells it."""
    with bench.cluster(2, options="--max-memory 1") as cluster:
        try:
            bench.run(f"{multiply} {cluster.flags[0]}")
        except RuntimeError as refusal:
            return int(re.findall(r"it needs (\d+) MiB", str(refusal))[0])
    return 1


def network(bench: Bench) -> Table:
    yield MEASURES
    rows = bench.size(12_000_000)
    multiply = _inputs(bench, rows, 1, 1)
    with bench.cluster(2) as cluster:

        def speeds(round_trip: float) -> list[float]:
            with _relayed(cluster.file, round_trip) as lanes:
                bench.run(f"{multiply} --cluster relayed.toml")
            return [lane.speed() for lane in lanes]

        trials = [[speeds(ROUND_TRIP), speeds(0)] for _ in range(bench.rounds(2))]
        bench.check_product()
    for way, far, near in zip(("to", "from"), *np.max(trials, axis=0), strict=True):
        measured = f"{figure(far / 1e6)} MB/s / {figure(near / 1e6)} MB/s"
        what = f"{8 * rows // 10**6} MB {way} a worker: 150 ms round trip / no delay"
        yield what, measured, figure(far / near)

    long, side = bench.size(6_000_000), bench.size(2048)
    shapes = [(side,) * 3, (side // 4,) * 3, (long, 1, 1), (1, long, 1), (1, 1, long)]
    for shape in [*shapes, (side, 1, side), (long // 32, 16, 16)]:
        multiply = _inputs(bench, *shape)
        limit = _least_memory(bench, multiply)
        with bench.cluster(2, options=f"--max-memory {limit}") as cluster:
            bench.run("cluster check user0.toml")
            idle = max(_status_bytes(pid, "VmRSS") for pid in cluster.pids)
            for _ in range(2):
                bench.run(f"{multiply} {cluster.flags[0]}")
            peak = max(_status_bytes(pid, "VmHWM") for pid in cluster.pids)
        bench.check_product()
        what = f"A worker's peak memory / its limit plus its idle size, {'×'.join(map(str, shape))}"
        yield sizes(what, peak, limit * 2**20 + idle)
