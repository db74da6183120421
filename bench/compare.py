"""Measures sdmm beside its peers, and prints each figure with its target."""

from __future__ import annotations

import argparse
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from harness import Bench, Run, Timer, best_in_turns, seconds_of

M61 = 2**61 - 1
TABLE = "-K 4 -L 4 -T 4"
THREE = "--workers 3 -T 1"


def row(what: str, measured: str, ratio: float, low: float = 0, high: float = np.inf) -> None:
    target = f"at least {low:g}" if low else f"at most {high:g}" if high < np.inf else ""
    verdict = "" if low <= ratio <= high else " MISSED"
    print(f"| {what} | {measured} | {ratio:.3g} | {target}{verdict} |", flush=True)


def ratio(what: str, over: float, under: float, low: float = 0, high: float = np.inf) -> None:
    row(what, f"{over:.3g} s / {under:.3g} s", over / under, low, high)


def online(run: Run) -> float:
    return float(run.report["seconds"]["online"])


def whole(run: Run) -> float:
    return run.seconds


def product(bench: Bench, flags: str) -> Timer:
    return bench.timer(f"bench kernel --repeats 1 {flags}", lambda run: run.report["seconds"])


def kernel(bench: Bench) -> None:
    best = bench.run("bench kernel --size 8").report["kernel"]
    kernels = [best, "avx2"] if best == "avx512" else [best]
    large = "2048x2048x2048"
    for field, shape, low in [
        ("m61", "1024x1024x1024", 1),
        ("m61", large, 2),
        ("1729382256910270481", large, 2),
        ("goldilocks", large, 2),
        ("m31", large, 3),
        ("bn254", "512x512x512", 1.5),
        ("m61", "100000x64x64", 1),
        ("m61", "64x100000x64", 1),
    ]:
        modulus = bench.run(f"bench kernel --size 8 --field {field}").report["field"]
        flags = f"--field {field} --shape {shape}"
        timers = [product(bench, f"{flags} --kernel {name}") for name in kernels]
        with bench.peer("local", "flint", modulus, *shape.split("x")) as flint:
            theirs, *ours = best_in_turns([flint, *timers], 5)
        for name, seconds in zip(kernels, ours, strict=True):
            ratio(f"FLINT / {name}, {shape}, {field}", theirs, seconds, low=low)
    timers = [product(bench, f"--shape {large} --threads {threads}") for threads in (1, 2)]
    one, two = best_in_turns(timers, 9)
    ratio("One thread / two, m61", one, two, low=1.7)
    with bench.peer("local", "numpy_float64", 2048) as numpy:
        small, floats = best_in_turns([product(bench, "--size 2048 --field 8388593"), numpy], 15)
    ratio("23-bit prime / NumPy float64", small, floats, high=1.5)


def user(bench: Bench) -> None:
    """The user's costs with a stored bundle and remote workers, as n grows."""
    peaks = []

    def cpu_seconds(run: Run) -> float:
        peaks.append(run.peak_bytes / 1e6)
        return run.cpu_seconds

    with bench.cluster(26) as cluster:
        for n in (512, 1024, 2048, 4096):
            deal = f"precompute --store store --shape {n}x{n}x{n} {TABLE}"
            timers = [
                bench.timer(deal, lambda run: run.cpu_seconds),
                bench.timer(f"{bench.inputs(n)} --store store {cluster.flags[0]}", cpu_seconds),
                product(bench, f"--size {n}"),
            ]
            with bench.peer("local", "flint", M61, n, n, n) as flint:
                offline, cpu, ours, theirs = best_in_turns([*timers, flint], 5)
            bench.check_product()
            ratio(f"Online CPU / FLINT, n={n}", cpu, theirs, high=0.1 if n == 4096 else np.inf)
            ratio(f"Online CPU / our kernel, n={n}", cpu, ours)
            ratio(f"Offline CPU / our kernel, n={n}", offline, ours)
    peak, data = max(peaks), 3 * 8 * n * n / 1e6
    row(f"Peak memory / A, B and AB, n={n}", f"{peak:.0f} MB / {data:.0f} MB", peak / data, high=4)


def evaluated(bench: Bench) -> None:
    multiply, colluders, rounds = bench.inputs(1024), (2, 4, 8, 16), 15
    for t in colluders:
        scheme = f"-K 4 -L 4 -T {t} --evaluated"
        bench.run(f"precompute --store t{t} --shape 1024x1024x1024 --count {rounds} {scheme}")

    def encoding(run: Run) -> float:
        return float(run.report["seconds"]["encode"] / run.report["workers"])

    timers = [bench.timer(f"{multiply} --store t{t}", encoding) for t in colluders]
    per_share = best_in_turns(timers, rounds)
    measured = ", ".join(f"{seconds * 1e3:.2f}" for seconds in per_share) + " ms"
    spread = max(per_share) / min(per_share)
    row("Evaluated encoding per share, T = 2, 4, 8, 16: most / least", measured, spread, high=1.2)


def mpc(bench: Bench) -> None:
    timers = [bench.timer(f"{bench.inputs(1024)} {THREE}", figure) for figure in (online, whole)]
    with bench.peer("mpc", "spu_aby3", 1024) as spu:
        theirs, phase, command = best_in_turns([spu, *timers], 7)
    ratio("spu ABY3 / online, n=1024", theirs, phase, low=5)
    ratio("spu ABY3 / whole command", theirs, command, low=3)
    with bench.peer("mpc", "mpyc", 512, "-M3", "--no-log") as mpyc:
        theirs, ours = best_in_turns([mpyc, bench.timer(f"{bench.inputs(512)} {THREE}", whole)], 1)
    ratio("MPyC / whole command, n=512", theirs, ours)


def tls(bench: Bench) -> None:
    multiply = f"{bench.inputs(2048)} {THREE}"
    with bench.cluster(3) as cluster:
        timers = [bench.timer(f"{multiply} {at}", online) for at in ("", cluster.flags[0])]
        local, remote = best_in_turns(timers, 7)
    bench.check_product()
    ratio("Online over TLS / in one process, n=2048", remote, local, high=1.3)


def memory(bench: Bench) -> None:
    peak = bench.run(f"{bench.inputs(2048)} {TABLE}").peak_bytes
    bench.check_product()
    row("Peak memory in one process / 1 GB, n=2048", f"{peak / 1e6:.0f} MB", peak / 1e9, high=1)


def steady(bench: Bench) -> None:
    multiply = f"{bench.inputs(256)} {THREE}"
    with bench.cluster(3, users=4) as cluster, ThreadPoolExecutor(4) as users:

        def resident_after(jobs: int) -> float:
            list(users.map(bench.run, [f"{multiply} {at}" for at in cluster.flags] * (jobs // 4)))
            return cluster.largest_resident_bytes() / 1e6

        early, late = resident_after(200), resident_after(1000)
    bench.check_product()
    what = "A worker's memory after 1,000 more jobs from four users / after 200"
    row(what, f"{late:.1f} MB / {early:.1f} MB", late / early)


def store(bench: Bench) -> None:
    fill = f"precompute --store churn --shape 256x256x256 --count 2 {TABLE}"
    multiply = f"{bench.inputs(256)} --store churn"
    for _ in range(100):
        for command in (fill, multiply, multiply):
            bench.run(command)
    bundles = 2 * bench.run(fill).report["bytes"] / 1e6
    used = sum(path.stat().st_blocks for path in (bench.folder / "churn").rglob("*")) * 512 / 1e6
    measured = f"{used:.2f} MB / {bundles:.2f} MB"
    row("Store / its bundles, after 100 rounds", measured, used / bundles, high=1.5)


def audit(bench: Bench) -> None:
    structural = "audit -K 10 -L 21 -T 600 --family gasp-big --spare 1"
    seconds = bench.run(structural).seconds
    row("Proof by structure / 1 s, N=1000, T=600", f"{seconds:.2f} s", seconds, high=1)
    for k, t in [(10, 4), (8, 5), (6, 6)]:
        run = bench.run(f"audit -K {k} -L {k} -T {t} --chain 2 --no-precompute --threads 1")
        examined = sum(side["examined"] for side in run.report["sides"]) / 1e6
        measured = f"{examined:.0f} M / {run.seconds:.2f} s"
        row(f"Million coalitions a second, T={t}", measured, examined / run.seconds, low=5)


def plan(bench: Bench) -> None:
    asks = [f"-K {k} -L {k - gap} -T {t}" for k in (6, 8) for gap in (0, 1) for t in (3, 5, 16)]
    asks += [f"--workers {n} -T {t}" for n in (50, 100) for t in (1, 3, 5, 10, 20)]
    kinds = ("", "--no-precompute", "--spare 2", "--shape 20000x20000x20000")
    seconds = max(bench.run(f"plan {ask} {kind}").seconds for ask in asks for kind in kinds)
    row(f"Slowest of {len(asks) * len(kinds)} plans / 1 s", f"{seconds:.2f} s", seconds, high=2)


def python(bench: Bench) -> None:
    import sdmm

    multiply = f"{bench.inputs(1024)} {THREE}"
    a, b = (np.load(bench.folder / f"{name}.npy") for name in "ab")

    def phases(run: Run) -> float:
        return float(sum(run.report["seconds"][phase] for phase in ("plan", "offline", "online")))

    def call() -> float:
        return seconds_of(lambda: sdmm.matmul(a, b, workers=3, colluders=1))

    ours, rust = best_in_turns([call, bench.timer(multiply, phases)], 15)
    ratio("Python / Rust, n=1024", ours, rust, high=1.1)


def main() -> None:
    every = (kernel, user, evaluated, mpc, tls, memory, steady, store, audit, plan, python)
    sections = {section.__name__: section for section in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--home", type=Path, required=True, help=argparse.SUPPRESS)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)}; all by default")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(sections):
        parser.error(f"no such section: {', '.join(unknown)}")
    print("| Ratio | Measured | Value | Target |\n|---|---|---|---|")
    for name in arguments.sections or sections:
        with tempfile.TemporaryDirectory(dir=arguments.home) as folder:
            sections[name](Bench(arguments.home, Path(folder)))


if __name__ == "__main__":
    main()
