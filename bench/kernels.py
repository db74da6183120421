"""sdmm's local products, beside NumPy's and FLINT's."""

from __future__ import annotations

from harness import Bench, best_in_turns
from tables import MEASURES, Table, duration, figure, times


def kernel(bench: Bench) -> Table:
    n = bench.size(2048)
    asks = ["m61", "m31", "8388593", "m61 --threads 2"]
    timers = [bench.kernel(f"--size {n} --field {ask}") for ask in asks]
    with bench.peer("numpy_float64", n, n, n) as numpy:
        floats, m61, m31, narrow, two = best_in_turns([numpy, *timers], bench.rounds(4))
    yield MEASURES
    for bits, seconds in [(61, m61), (31, m31)]:
        yield times(f"A {bits}-bit prime / NumPy, n={n}", seconds, floats)
    yield times("A 23-bit prime / NumPy", narrow, floats)
    yield times("One thread / two, 61 bits", m61, two)


def flint(bench: Bench) -> Table:
    yield "Field", "Shape", "FLINT", "sdmm", "sdmm on AVX2", "FLINT / sdmm"
    for field, sides in [
        ("m61", (2048, 2048, 2048)),
        ("m61", (1024, 1024, 1024)),
        ("1729382256910270481", (1024, 1024, 1024)),
        ("goldilocks", (1024, 1024, 1024)),
        ("m31", (1024, 1024, 1024)),
        ("bn254", (512, 512, 512)),
        ("m61", (25000, 64, 64)),
        ("m61", (64, 25000, 64)),
    ]:
        shape = [str(bench.size(side)) for side in sides]
        report = bench.run(f"bench kernel --size 8 --field {field}").report
        slower = "portable" if report["kernel"] == "portable" else "avx2"
        flags = f"--field {field} --shape {'x'.join(shape)}"
        timers = [bench.kernel(flags), bench.kernel(f"{flags} --kernel {slower}")]
        with bench.peer("flint", report["field"], *shape) as peer:
            seconds = best_in_turns([peer, *timers], bench.rounds(1 if sides[0] == 2048 else 2))
        yield field, "×".join(shape), *map(duration, seconds), figure(seconds[0] / seconds[1])


def worker(bench: Bench) -> Table:
    rows, cols = bench.size(4096), bench.size(8192)
    yield f"A {rows}×{cols} share", "Threads", "sdmm, GB/s", "NumPy, GB/s", "Ratio"
    for what, m, n, flag in [("F·x", rows, cols, ""), ("Fᵀ·y", cols, rows, "--transpose-a")]:
        for threads in (1, 2):
            timer = bench.kernel(f"--shape {m}x{n}x1 --threads {threads} {flag}", repeats=5)
            with bench.peer("numpy_float64", m, n, 1, int(bool(flag)), threads=threads) as numpy:
                ours, theirs = best_in_turns([timer, numpy], bench.rounds(6))
            speeds = (figure(8 * m * n / seconds / 1e9) for seconds in (ours, theirs))
            yield what, threads, *speeds, figure(theirs / ours)
