"""Measures sdmm beside its peers, and prints each figure with its target."""

from __future__ import annotations

import argparse
import functools
import statistics
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from harness import Bench, Run, median_seconds

M61 = 2**61 - 1
TABLE = "-K 4 -L 4 -T 4"
THREE = "--workers 3 -T 1"


def row(what: str, measured: str, ratio: float, low: float = 0, high: float = np.inf) -> None:
    target = f"at least {low:g}" if low else f"at most {high:g}" if high < np.inf else ""
    verdict = "" if low <= ratio <= high else " MISSED"
    print(f"| {what} | {measured} | {ratio:.3g} | {target}{verdict} |", flush=True)


@functools.cache
def peer(home: Path, environment: str, *arguments: object) -> float:
    command = [home / environment / "bin/python", Path(__file__).with_name("peers.py")]
    output = subprocess.check_output([*command, *map(str, arguments)], text=True, timeout=600)
    return float(output.split()[-1])


def online(run: Run) -> float:
    return float(run.report["seconds"]["online"])


def kernel(bench: Bench) -> None:
    def against_flint(field: str, shape: str, low: float, flags: str = "") -> float:
        ours = bench.run(f"bench kernel --field {field} --shape {shape} {flags}").report
        theirs = peer(bench.home, "local", "flint", ours["field"], *shape.split("x"))
        seconds = float(ours["seconds"])
        what = f"FLINT / {ours['kernel']}, {shape}, {field}"
        row(what, f"{theirs:.2f} s / {seconds:.3f} s", theirs / seconds, low=low)
        return seconds

    large = "2048x2048x2048"
    against_flint("m61", "1024x1024x1024", 1)
    one_thread = against_flint("m61", large, 2)
    two = bench.run(f"bench kernel --shape {large} --threads 2").report["seconds"]
    row("One thread / two, m61", f"{one_thread:.3f} s / {two:.3f} s", one_thread / two, low=1.7)
    against_flint("1729382256910270481", large, 2)
    against_flint("goldilocks", large, 2)
    against_flint("m31", large, 3)
    against_flint("bn254", "512x512x512", 1.5)
    against_flint("m61", "100000x64x64", 1)
    against_flint("m61", "64x100000x64", 1)
    small = bench.run(f"bench kernel --shape {large} --field 8388593 --repeats 5").report
    ours, floats = small["seconds"], peer(bench.home, "local", "numpy_float64", 2048)
    row("23-bit prime / NumPy float64", f"{ours:.3f} s / {floats:.3f} s", ours / floats, high=1.5)
    if small["kernel"] == "avx512":
        for field, low in [("m61", 2), ("goldilocks", 2), ("m31", 3)]:
            against_flint(field, large, low, "--kernel avx2")


def user(bench: Bench) -> None:
    """The user's costs with a stored bundle and remote workers, as n grows."""
    with bench.cluster(26) as cluster:
        for n in (512, 1024, 2048, 4096):
            multiply = f"{bench.inputs(n)} --store store {cluster.flags[0]}"
            dealt = bench.run(f"precompute --store store --shape {n}x{n}x{n} --count 3 {TABLE}")
            runs = [bench.run(multiply) for _ in range(3)]
            bench.check_product()
            cpu = statistics.median(run.cpu_seconds for run in runs)
            local = peer(bench.home, "local", "flint", M61, n, n, n)
            ours = bench.run(f"bench kernel --size {n}").report["seconds"]
            offline, limit = dealt.cpu_seconds / 3, 0.1 if n == 4096 else np.inf
            row(
                f"Online CPU / FLINT, n={n}",
                f"{cpu:.2f} s / {local:.2f} s",
                cpu / local,
                high=limit,
            )
            row(f"Online CPU / our kernel, n={n}", f"{cpu:.2f} s / {ours:.3f} s", cpu / ours)
            row(
                f"Offline CPU / our kernel, n={n}",
                f"{offline:.2f} s / {ours:.3f} s",
                offline / ours,
            )
    peak, data = max(run.peak_bytes for run in runs) / 1e6, 3 * 8 * n * n / 1e6
    row(f"Peak memory / A, B and AB, n={n}", f"{peak:.0f} MB / {data:.0f} MB", peak / data, high=4)


def evaluated(bench: Bench) -> None:
    multiply, colluders, rounds = bench.inputs(1024), (2, 4, 8, 16), 15
    for t in colluders:
        scheme = f"-K 4 -L 4 -T {t} --evaluated"
        bench.run(f"precompute --store t{t} --shape 1024x1024x1024 --count {rounds} {scheme}")

    def encoding(t: int) -> float:
        report = bench.run(f"{multiply} --store t{t}").report
        return float(report["seconds"]["encode"] / report["workers"])

    per_share = np.median([[encoding(t) for t in colluders] for _ in range(rounds)], axis=0)
    measured = ", ".join(f"{seconds * 1e3:.2f}" for seconds in per_share) + " ms"
    spread = max(per_share) / min(per_share)
    row("Evaluated encoding per share, T = 2, 4, 8, 16: most / least", measured, spread, high=1.2)


def mpc(bench: Bench) -> None:
    multiply = f"{bench.inputs(1024)} {THREE}"
    theirs = peer(bench.home, "mpc", "spu_aby3", 1024)
    ours = bench.median(multiply, online, 5)
    row("spu ABY3 / online, n=1024", f"{theirs:.2f} s / {ours:.3f} s", theirs / ours, low=5)
    ours = bench.median(multiply, lambda run: run.seconds, 5)
    row("spu ABY3 / whole command", f"{theirs:.2f} s / {ours:.3f} s", theirs / ours, low=3)
    theirs = peer(bench.home, "mpc", "mpyc", 512, "-M3", "--no-log")
    ours = bench.median(f"{bench.inputs(512)} {THREE}", lambda run: run.seconds, 5)
    row("MPyC / whole command, n=512", f"{theirs:.1f} s / {ours:.3f} s", theirs / ours)


def tls(bench: Bench) -> None:
    multiply = f"{bench.inputs(2048)} {THREE}"
    with bench.cluster(3) as cluster:
        places = ("", cluster.flags[0])
        pairs = [[online(bench.run(f"{multiply} {at}")) for at in places] for _ in range(7)]
    bench.check_product()
    local, remote = np.median(pairs, axis=0)
    measured = f"{remote:.2f} s / {local:.2f} s"
    row("Online over TLS / in one process, n=2048", measured, remote / local, high=1.3)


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
    seconds = bench.median(structural, lambda run: run.seconds)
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
    pairs = []
    for _ in range(15):
        phases = bench.run(multiply).report["seconds"]
        call = median_seconds(lambda: sdmm.matmul(a, b, workers=3, colluders=1), 1)
        pairs.append((call, phases["plan"] + phases["offline"] + phases["online"]))
    ours, rust = np.median(pairs, axis=0)
    row("Python / Rust, n=1024", f"{ours:.3f} s / {rust:.3f} s", ours / rust, high=1.1)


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
