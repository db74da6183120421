"""Running the sdmm command, and real workers on loopback, for the benchmarks."""

from __future__ import annotations

import json
import os
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

Timer = Callable[[], float]


@dataclass
class Run:
    report: dict[str, Any]
    seconds: float
    cpu_seconds: float
    peak_bytes: int


@dataclass
class Cluster:
    flags: list[str]
    """For each user, the flag that sends a job to these workers."""
    pids: list[int]

    def largest_resident_bytes(self) -> int:
        pages = (int(Path(f"/proc/{pid}/statm").read_text().split()[1]) for pid in self.pids)
        return max(pages) * os.sysconf("SC_PAGE_SIZE")


def seconds_of(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def best_in_turns(timers: Sequence[Timer], rounds: int) -> list[float]:
    """Each timer's least figure. Neighbours on a shared machine only ever add time, and they come
    in spells, so the timers take turns."""
    figures = [[timer() for timer in timers] for _ in range(rounds)]
    return [min(column) for column in zip(*figures, strict=True)]


@dataclass
class Bench:
    home: Path
    folder: Path

    @property
    def command(self) -> str:
        return str(self.home / "bin" / "sdmm")

    def run(self, arguments: str) -> Run:
        started = time.perf_counter()
        with subprocess.Popen(
            [self.command, *arguments.split(), "--json"],
            cwd=self.folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        ) as child:
            assert child.stdout and child.stderr
            output = child.stdout.read()
            _, status, usage = os.wait4(child.pid, 0)
            if status:
                raise RuntimeError(f"sdmm {arguments}: {child.stderr.read()}")
        seconds, cpu = time.perf_counter() - started, usage.ru_utime + usage.ru_stime
        return Run(json.loads(output), seconds, cpu, usage.ru_maxrss * 1024)

    def timer(self, arguments: str, figure: Callable[[Run], float]) -> Timer:
        return lambda: figure(self.run(arguments))

    @contextmanager
    def peer(self, environment: str, *arguments: object) -> Iterator[Timer]:
        """Starts one of `peers.py`, and gives a timer of its product."""
        command = [self.home / environment / "bin/python", Path(__file__).with_name("peers.py")]
        with subprocess.Popen(
            [*command, *map(str, arguments)], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        ) as child:

            def timer() -> float:
                assert child.stdin and child.stdout
                child.stdin.write(b"\n")
                child.stdin.flush()
                # Some peers log to standard output.
                return next(float(x.split()[1]) for x in child.stdout if x.startswith(b"seconds"))

            yield timer

    def inputs(self, n: int) -> str:
        """Writes two n×n integer matrices, and returns the command that multiplies them."""
        generator = np.random.default_rng(n)
        for name in "ab":
            np.save(self.folder / f"{name}.npy", generator.integers(-(2**20), 2**20, (n, n)))
        return "multiply a.npy b.npy -o c.npy"

    def check_product(self) -> None:
        a, b, c = (np.load(self.folder / f"{name}.npy", mmap_mode="r") for name in "abc")
        probe = np.random.default_rng(0).integers(0, 2**62, len(b.T))
        # Both sides wrap modulo 2^64 alike.
        if not np.array_equal(a @ (b @ probe), c @ probe):
            raise RuntimeError("the product is wrong")

    @contextmanager
    def cluster(self, size: int, users: int = 1) -> Iterator[Cluster]:
        """Starts TLS workers, and stops them afterwards."""
        workers = [f"worker{number}" for number in range(size)]
        admitted = [f"user{number}" for number in range(users)]
        for role, names in [("user", admitted), ("worker", workers)]:
            for name in names:
                self.run(f"keys {role} {name}")
        allow = " ".join(f"--allow {name}.crt" for name in admitted)
        with ExitStack() as stack:
            entries, pids = [], []
            for name in workers:
                flags = f"--identity {name} {allow} --log off --stop-with-stdin --json"
                worker = subprocess.Popen(
                    [self.command, "worker", "--listen", "127.0.0.1:0", *flags.split()],
                    cwd=self.folder,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                )
                assert stack.enter_context(worker).stdout and worker.stdout
                address = json.loads(worker.stdout.readline())["address"]
                entries.append(f'{{ address = "{address}", certificate = "{name}.crt" }}')
                pids.append(worker.pid)
            for name in admitted:
                text = f'identity = "{name}"\nworkers = [{", ".join(entries)}]\n'
                (self.folder / f"{name}.toml").write_text(text)
            yield Cluster([f"--cluster {name}.toml" for name in admitted], pids)
