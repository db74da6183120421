"""A search among unit float32 vectors, placed on seven workers at T=2 in a narrow field."""

from __future__ import annotations

import json
import subprocess
import time
from functools import partial
from operator import matmul
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from harness import Bench, Cluster, Run, best_in_turns, check_close, cpu_seconds_of, traffic_of
from numpy.typing import NDArray
from tables import MEASURES, Table, duration, figure, megabytes, sizes, times

if TYPE_CHECKING:
    import sdmm

Vectors = NDArray[np.float32]

DIMENSIONS = 384
DIGITS = 2
NARROW = f"--field fit --digits {DIGITS}"
ROOMY = "--max-placed 4096"
CKKS_ROWS = 16_640
"""Ten ciphertexts' worth of rows, as `ckks.py` packs them."""
COMMANDS = 3
"""How many times `upkeep` appends by the command, of which the quickest counts."""
APPENDING_SECONDS = 45
"""The longest that `upkeep` goes on appending single rows. Its table says how many it added."""


def _unit_vectors(count: int, seed: int) -> Vectors:
    vectors = np.random.default_rng(seed).standard_normal((count, DIMENSIONS), np.float32)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors


def _collection(bench: Bench, rows: int) -> Path:
    """Writes a.npy in bands, since this process's memory would count in a command's peak."""
    path, band = bench.folder / "a.npy", 10_000
    with path.open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (rows, DIMENSIONS)}
        np.lib.format.write_array_header_1_0(file, header)
        for top in range(0, rows, band):
            _unit_vectors(min(band, rows - top), seed=top).tofile(file)
    return path


def _million(bench: Bench) -> int:
    return 4000 if bench.toy else 1_000_000


def _query(path: Path) -> tuple[Vectors, Vectors]:
    """A vector that is not in the collection, and NumPy's product of the collection with it."""
    [x] = _unit_vectors(1, seed=1)
    return x, np.load(path, mmap_mode="r") @ x


def _place(bench: Bench, cluster: Cluster, handle: str) -> Run:
    return bench.run(f"place a.npy -o {handle} -T 2 {NARROW} {cluster.flags[0]}")


def _check(placed: sdmm.Placed, x: Vectors, expected: Vectors) -> None:
    """Fails unless the product has its digits, and each entry is within its reported bound."""
    scores, report = placed.matmul(x, full_output=True)
    check_close(scores, expected, 10**-DIGITS)
    float32_error = 1e-6
    if not np.all(np.abs(scores - expected) <= report.error_bounds + float32_error):
        raise RuntimeError("an entry is outside its bound")


def search(bench: Bench) -> Table:
    import sdmm

    yield MEASURES
    rows = _million(bench)
    path, matrix_bytes = _collection(bench, rows), 4 * rows * DIMENSIONS
    x, expected = _query(path)
    with bench.cluster(7, options=ROOMY) as cluster:
        placing = _place(bench, cluster, "a.placed")
        bits = int(placing.report["field"]).bit_length()
        yield f"Placing {rows:,} rows over {bits} bits: CPU", duration(placing.cpu_seconds), ""
        yield "Placing: peak memory", megabytes(placing.peak_bytes), ""
        handle_bytes = (bench.folder / "a.placed").stat().st_size
        yield (
            "The handle / its rows",
            megabytes(handle_bytes),
            f"{figure(handle_bytes / rows)} bytes",
        )

        placed = sdmm.load(bench.folder / "a.placed")
        _check(placed, x, expected)
        query = partial(matmul, placed, x)
        timers = [partial(cpu_seconds_of, query, 3), partial(cluster.cpu_seconds_of, query, 3)]
        with bench.peer("numpy_float32", path) as numpy:
            user, workers, local = best_in_turns([*timers, numpy], bench.rounds(7))
        yield times("A query: the user's CPU / NumPy", user, local)
        yield sizes("A query's traffic / the matrix", traffic_of(query), matrix_bytes)
        yield sizes("All workers' memory / the matrix", sum(cluster.resident_bytes()), matrix_bytes)
        speeds = placing.report["bytes_up"] / workers, matrix_bytes / local
        yield (
            "A worker going through its share / NumPy through the matrix",
            " / ".join(f"{figure(speed / 1e9)} GB/s" for speed in speeds),
            figure(speeds[0] / speeds[1]),
        )

    if bench.other_command:
        other = bench.other()
        np.save(other.folder / "x.npy", x[:, None])
        with other.cluster(7, options=ROOMY) as cluster:
            before = other.run(f"place ../a.npy -o a.placed -T 2 {cluster.flags[0]}")
            other.run("multiply a.placed x.npy -o y.npy")
        check_close(np.load(other.folder / "y.npy").ravel(), expected)
        what = f"Placing: CPU / that of {other.version()} in its default field"
        yield times(what, placing.cpu_seconds, before.cpu_seconds)


def upkeep(bench: Bench) -> Table:
    import sdmm

    yield MEASURES
    path = _collection(bench, _million(bench))
    x, expected = _query(path)
    added = _unit_vectors(200 + bench.size(1000), seed=2)
    np.save(bench.folder / "rows.npy", added[:100])
    with bench.cluster(7, options=ROOMY) as cluster:
        placing = _place(bench, cluster, "still.placed").cpu_seconds
        resharing = bench.run("placed reshare still.placed")
        yield times("Resharing / placing", resharing.cpu_seconds, placing)
        yield "Resharing: peak memory", megabytes(resharing.peak_bytes), ""
        still = sdmm.load(bench.folder / "still.placed")
        _check(still, x, expected)

        # A second placement grows, so that queries of the two can take turns.
        _place(bench, cluster, "grown.placed")
        commands = [bench.run("placed append grown.placed rows.npy") for _ in range(COMMANDS)]
        appending = min(command.cpu_seconds for command in commands)
        expected = np.concatenate([expected, *[added[:100] @ x] * COMMANDS])
        yield times("Appending 100 rows, the whole command / placing", appending, placing)
        grown = sdmm.load(bench.folder / "grown.placed")
        _check(grown, x, expected)
        appending = cpu_seconds_of(lambda: grown.append(added[100:200]))
        yield times("Appending 100 rows to an open matrix / placing", appending, placing)

        deadline, spent = time.monotonic() + APPENDING_SECONDS, []
        for row in added[200:]:
            spent.append(cpu_seconds_of(partial(grown.append, row[None])))
            if time.monotonic() > deadline:
                break
        _check(grown, x, np.concatenate([expected, added[100 : 200 + len(spent)] @ x]))
        yield "Appending one row to an open matrix", duration(float(np.mean(spent))), ""

        queries = [partial(matmul, placed, x) for placed in (grown, still)]
        for whose, clock in [("user's", cpu_seconds_of), ("workers'", cluster.cpu_seconds_of)]:
            seconds = best_in_turns(
                [partial(clock, query, 3) for query in queries], bench.rounds(15)
            )
            what = f"A query after {len(spent):,} single-row appends / after none: the {whose} CPU"
            yield times(what, *seconds)


def ckks(bench: Bench) -> Table:
    import sdmm

    rows = bench.size(CKKS_ROWS)
    yield (
        f"{rows:,}×{DIMENSIONS}",
        "Query: user's CPU",
        "Query: servers' CPU",
        "Query: bytes",
        "Placing: user's CPU",
        "Placing: bytes",
        "Largest error",
    )
    path = _collection(bench, rows)
    x, expected = _query(path)

    def row(name: str, costs: dict[str, float], scores: NDArray[np.float64]) -> list[str]:
        check_close(scores, expected, 10**-DIGITS)
        return [
            name,
            duration(costs["user"]),
            duration(costs["servers"]),
            megabytes(costs["bytes"]),
            duration(costs["placing"]),
            megabytes(costs["placing_bytes"]),
            f"{np.abs(scores - expected).max():.0e}",
        ]

    with bench.cluster(7) as cluster:
        placing = _place(bench, cluster, "a.placed")
        placed = sdmm.load(bench.folder / "a.placed")
        _check(placed, x, expected)
        query = partial(matmul, placed, x)
        timers = [partial(cpu_seconds_of, query, 5), partial(cluster.cpu_seconds_of, query, 5)]
        user, servers = best_in_turns(timers, bench.rounds(9))
        costs = {"user": user, "servers": servers, "bytes": traffic_of(query)}
        costs |= {"placing": placing.cpu_seconds, "placing_bytes": placing.report["bytes_up"]}
        yield row("sdmm, seven workers", costs, query())

    np.save(bench.folder / "x.npy", x)
    command = [bench.python("ckks"), Path(__file__).with_name("ckks.py"), str(bench.rounds(3))]
    costs = json.loads(subprocess.check_output(command, cwd=bench.folder))
    yield row("TenSEAL's CKKS, one server", costs, np.load(bench.folder / "y.npy"))

    with bench.peer("numpy_float32", path) as numpy:
        [local] = best_in_turns([numpy], bench.rounds(9))
    yield "NumPy, no server", duration(local), *[""] * 5
