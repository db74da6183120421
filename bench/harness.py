"""Running the sdmm command, and real workers on loopback, for the benchmarks."""

from __future__ import annotations

import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

Timer = Callable[[], float]

PEER_PACKAGES = {
    "mpc": ["spu==0.9.5", "mpyc==0.11", "gmpy2"],
    "ckks": ["tenseal==0.3.18", "numpy"],
}
"""Peers that get an environment of their own: spu, for one, holds NumPy back to an old version."""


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
    file: Path
    """The first user's cluster file."""

    def resident_bytes(self) -> list[int]:
        """The memory that each worker holds now."""
        pages = (int(Path(f"/proc/{pid}/statm").read_text().split()[1]) for pid in self.pids)
        return [count * os.sysconf("SC_PAGE_SIZE") for count in pages]

    def cpu_seconds_of(self, work: Callable[[], object], repeats: int) -> float:
        """The mean CPU time that one call costs all the workers together, user and system."""

        def used() -> float:
            # Linux's id for a process's CPU clock, which `clock_getcpuclockid` would give.
            return sum(time.clock_gettime(~pid << 3 | 2) for pid in self.pids)

        before = used()
        for _ in range(repeats):
            work()
        return (used() - before) / repeats

    @contextmanager
    def frozen(self, worker: int) -> Iterator[None]:
        os.kill(self.pids[worker], signal.SIGSTOP)
        try:
            yield
        finally:
            os.kill(self.pids[worker], signal.SIGCONT)


def seconds_of(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def cpu_seconds_of(work: Callable[[], object], repeats: int = 1) -> float:
    """The mean for one call, over all threads of this process, user and system."""
    started = time.process_time()
    for _ in range(repeats):
        work()
    return (time.process_time() - started) / repeats


def median_seconds_of(work: Callable[[], object], repeats: int) -> float:
    return float(np.median([seconds_of(work) for _ in range(repeats)]))


def traffic_of(work: Callable[[], object]) -> int:
    """Bytes that crossed loopback meanwhile, both ways, with the headers of TLS, TCP and IP."""

    def carried() -> int:
        lines = Path("/proc/net/dev").read_text().replace(":", " ").splitlines()
        return next(int(line.split()[1]) for line in lines if line.split()[0] == "lo")

    before = carried()
    work()
    return carried() - before


def best_in_turns(timers: Sequence[Timer], rounds: int) -> list[float]:
    """Each timer's least figure. Neighbours on a shared machine only ever add time, and they come
    in spells, so the timers take turns."""
    figures = [[timer() for timer in timers] for _ in range(rounds)]
    return [min(column) for column in zip(*figures, strict=True)]


def check_close(actual: Any, expected: Any, tolerance: float = 1e-4) -> None:
    if not np.linalg.norm(actual - expected) <= tolerance * np.linalg.norm(expected):
        raise RuntimeError("the product is wrong")


@dataclass
class Bench:
    home: Path
    """Holds the peers' environments."""
    folder: Path
    """Empty at first, and removed after the section."""
    command: str
    toy: bool
    """Only to see that the section runs."""
    other_command: str | None = None
    """Another build, such as the last release, for the sections that measure two side by side."""

    def other(self) -> Bench:
        """A bench for the other build, with a folder of its own."""
        assert self.other_command
        (self.folder / "other").mkdir(exist_ok=True)
        return replace(self, folder=self.folder / "other", command=self.other_command)

    def version(self) -> str:
        """The command's name and version."""
        return subprocess.check_output([self.command, "--version"], text=True).strip()

    def python(self, environment: str) -> Path:
        """The interpreter of one of `PEER_PACKAGES`' environments, installed if need be."""
        python = self.home / environment / "bin/python"
        if not python.exists():
            subprocess.run([sys.executable, "-m", "venv", self.home / environment], check=True)
        install = ["-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
        subprocess.run([python, *install, *PEER_PACKAGES[environment]], check=True)
        return python

    def size(self, n: int) -> int:
        return max(n // 16, 2) if self.toy else n

    def rounds(self, count: int) -> int:
        return 1 if self.toy else count

    def run(self, arguments: str) -> Run:
        # A child's peak memory starts from its parent's, so that is set back to the present size.
        Path("/proc/self/clear_refs").write_text("5")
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

    def kernel(self, flags: str, repeats: int = 1) -> Timer:
        """A timer of sdmm's own local product."""
        arguments = f"bench kernel --repeats {repeats} {flags}"
        return self.timer(arguments, lambda run: run.report["seconds"])

    @contextmanager
    def peer(self, *arguments: object, threads: int = 1, environment: str = "") -> Iterator[Timer]:
        """Starts one of `peers.py`, and gives a timer of its product."""
        python = self.python(environment) if environment else sys.executable
        with subprocess.Popen(
            [python, Path(__file__).with_name("peers.py"), *map(str, arguments)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"OPENBLAS_NUM_THREADS": str(threads)},
        ) as child:

            def timer() -> float:
                assert child.stdin and child.stdout
                child.stdin.write(b"\n")
                child.stdin.flush()
                # Some peers log to standard output.
                return next(float(x.split()[1]) for x in child.stdout if x.startswith(b"seconds"))

            yield timer

    def inputs(self, n: int, bits: int = 21, depth: int = 0) -> str:
        """Writes A and B of signed integers, and returns the command for their n×n product."""
        generator, limit = np.random.default_rng(n), 2 ** (bits - 1)
        for name, shape in [("a", (n, depth or n)), ("b", (depth or n, n))]:
            np.save(self.folder / f"{name}.npy", generator.integers(-limit, limit, shape))
        return "multiply a.npy b.npy -o c.npy"

    def floats(self, name: str, rows: int, cols: int) -> Path:
        path, generator = self.folder / f"{name}.npy", np.random.default_rng(list(name.encode()))
        np.save(path, generator.uniform(-1, 1, (rows, cols)))
        return path

    def check_product(self) -> None:
        a, b, c = (np.load(self.folder / f"{name}.npy", mmap_mode="r") for name in "abc")
        probe = np.random.default_rng(0).integers(0, 2**62, len(b.T))
        if a.dtype.kind == "f":
            return check_close(c @ probe, a @ (b @ probe))
        # Both sides wrap modulo 2^64 alike.
        if not np.array_equal(a @ (b @ probe), c @ probe):
            raise RuntimeError("the product is wrong")

    @contextmanager
    def cluster(self, size: int, users: int = 1, options: str = "") -> Iterator[Cluster]:
        """Starts TLS workers, and stops them afterwards."""
        for earlier_key in [*self.folder.glob("*.key"), *self.folder.glob("*.crt")]:
            earlier_key.unlink()
        workers = [f"worker{number}" for number in range(size)]
        admitted = [f"user{number}" for number in range(users)]
        for role, names in [("user", admitted), ("worker", workers)]:
            for name in names:
                self.run(f"keys {role} {name}")
        allow = " ".join(f"--allow {name}.crt" for name in admitted)
        with ExitStack() as stack:
            entries, pids = [], []
            for name in workers:
                flags = f"--identity {name} {allow} {options} --log off --stop-with-stdin --json"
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
            yield Cluster(
                [f"--cluster {name}.toml" for name in admitted], pids, self.folder / "user0.toml"
            )
