"""Products with a placed matrix, from Python, at T=2 on seven workers."""

from __future__ import annotations

import os
from functools import partial
from operator import matmul

import numpy as np
from harness import Bench, best_in_turns, check_close, cpu_seconds_of, median_seconds_of, traffic_of
from tables import MEASURES, Table, duration, figure, times


def placed(bench: Bench, sides: tuple[int, ...] = (2048, 4096, 8192)) -> Table:
    import sdmm

    yield (
        "n",
        "Columns",
        "User's CPU",
        "NumPy",
        "CPU / NumPy",
        "Traffic, MB",
        "Placing: CPU",
        "Placing: peak memory, MB",
    )
    generator = np.random.default_rng(0)
    with bench.cluster(7, options="--max-placed 2048") as cluster:
        for size in sides:
            n = bench.size(size)
            path, handle = bench.floats("a", n, n), bench.folder / f"a{n}.handle"
            placing = bench.run(f"place a.npy -o {handle.name} -T 2 {cluster.flags[0]}")
            peak = figure(placing.peak_bytes / 1e6)
            with sdmm.load(handle) as a:
                for columns in (1, 256) if size == 8192 else (1,):
                    x = generator.uniform(-1, 1, (n, columns) if columns > 1 else n)
                    product = partial(matmul, a, x)
                    check_close(product()[::64], np.load(path, mmap_mode="r")[::64] @ x)
                    traffic = traffic_of(product)
                    timer = partial(cpu_seconds_of, product, 5 if columns == 1 else 1)
                    with bench.peer("numpy_float64", n, n, columns) as numpy:
                        rounds = bench.rounds(9 if columns == 1 and size < 16384 else 2)
                        ours, theirs = best_in_turns([timer, numpy], rounds)
                    yield (
                        n,
                        columns,
                        *map(duration, (ours, theirs)),
                        figure(ours / theirs),
                        figure(traffic / 1e6),
                        *((duration(placing.cpu_seconds), peak) if columns == 1 else ("", "")),
                    )
                a.release()


def largest_placed(bench: Bench) -> Table:
    return placed(bench, (16384,))


def latency(bench: Bench) -> Table:
    import sdmm

    yield MEASURES
    matrix = np.load(bench.floats("a", 1797, 64))
    x, repeats, rounds = matrix[0], 5 if bench.toy else 50, bench.rounds(9)

    def median(a: sdmm.Placed) -> float:
        check_close(a @ x, matrix @ x)
        return median_seconds_of(lambda: a @ x, repeats)

    with bench.cluster(8) as cluster:

        def frozen(a: sdmm.Placed) -> float:
            with cluster.frozen(7):
                return median(a)

        options, count = {"cluster": cluster.file, "colluders": 2}, rounds * (repeats + 1)
        bench.run(f"place a.npy -o a.handle -T 2 --workers 7 --store store {cluster.flags[0]}")
        bench.run(f"precompute --store store --placed a.handle --columns 1 --count {count}")
        with (
            sdmm.place(matrix, workers=7, **options) as bare,
            sdmm.place(matrix, spare=1, **options) as spared,
            sdmm.load(bench.folder / "a.handle", store=bench.folder / "store") as dealt,
        ):
            timers = [partial(median, a) for a in (bare, dealt, spared)] + [partial(frozen, spared)]
            plain, stored, well, ill = best_in_turns(timers, rounds)
    yield "One vector against 1797×64", duration(plain), ""
    yield times("With a spare: one worker frozen / all well", ill, well)

    with (bench.folder / "synced").open("wb", buffering=0) as file:
        sync = median_seconds_of(
            lambda: (os.pwrite(file.fileno(), b"0", 0), os.fsync(file)), repeats
        )
    yield times("With a stored bundle / without one, plus one disk sync", stored, plain + sync)
    yield "One disk sync", duration(sync), ""
