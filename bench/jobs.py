"""What whole jobs cost the user and the dealer."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from harness import Bench, Run, best_in_turns, median_seconds_of, seconds_of, traffic_of
from tables import MEASURES, Table, duration, figure, megabytes, sizes, times

TABLE = "-K 4 -L 4 -T 4"
THREE = "--workers 3 -T 1"
SEVEN = "-K 2 -L 1 -T 2 --no-precompute"


def online(run: Run) -> float:
    return float(run.report["seconds"]["online"])


def phases(run: Run) -> float:
    return float(sum(run.report["seconds"][phase] for phase in ("plan", "offline", "online")))


def cpu(run: Run) -> float:
    return run.cpu_seconds


def scheme_of(run: Run) -> str:
    """The scheme that a job ran on, in a few words."""
    report = run.report
    blocks = ", ".join(f"{key}={report[key]}" for key in "KML" if report.get(key))
    dealt = "with" if report["precompute"] else "no"
    return f"{report['family']}, {blocks}, N={report['workers']}, {dealt} precomputation"


def whole(
    bench: Bench, rounds_by_size: tuple[tuple[int, int], ...] = ((2048, 2), (4096, 2))
) -> Table:
    yield (
        "n",
        "Scheme",
        "User's CPU",
        "NumPy",
        "Our kernel",
        "CPU / NumPy",
        "Peak memory / A, B and AB",
    )
    with bench.cluster(26) as cluster:
        runs: list[Run] = []

        def job() -> float:
            runs.append(bench.run(f"multiply a.npy b.npy -o c.npy -T 4 {cluster.flags[0]}"))
            return runs[-1].cpu_seconds

        for size, rounds in rounds_by_size:
            n = bench.size(size)
            runs.clear()
            for name in "ab":
                bench.floats(name, n, n)
            with bench.peer("numpy_float64", n, n, n) as numpy:
                ours, theirs = best_in_turns([job, numpy], bench.rounds(rounds))
            bench.check_product()
            peak = max(run.peak_bytes for run in runs)
            yield (
                n,
                scheme_of(runs[0]),
                *map(duration, (ours, theirs, bench.kernel(f"--size {n}")())),
                figure(ours / theirs),
                f"{megabytes(peak)}: {figure(peak / (3 * 8 * n * n))}",
            )


def largest(bench: Bench) -> Table:
    return whole(bench, ((8192, 1),))


def dealer(bench: Bench) -> Table:
    yield (
        "n",
        "Family",
        "Workers",
        "Dealer's products",
        "Offline",
        "Online",
        "Our kernel",
        "Offline / kernel",
    )
    with bench.cluster(26) as cluster:
        for size, rounds in [(1024, 3), (2048, 3), (4096, 4)]:
            n = bench.size(size)
            deal = f"precompute --shape {n}x{n}x{n} {TABLE}"
            timers = [
                bench.timer(f"{deal} --store store", cpu),
                bench.timer(f"{bench.inputs(n)} --store store {cluster.flags[0]}", cpu),
                bench.kernel(f"--size {n}"),
            ]
            offline, _, local = seconds = best_in_turns(timers, bench.rounds(rounds))
            bench.check_product()
            ratio = figure(offline / local)
            report = bench.run(f"precompute --shape 8x8x8 {TABLE} --store counted").report
            yield n, *_counts(report), *map(duration, seconds), ratio
    run = bench.run(f"{deal} --family stand-in --store store")
    offline = run.cpu_seconds
    yield n, *_counts(run.report), duration(offline), "", duration(local), figure(offline / local)


def _counts(report: dict[str, object]) -> list[object]:
    return [report[key] for key in ("family", "workers", "dealer_products")]


def traffic(bench: Bench) -> Table:
    yield MEASURES
    multiply = f"{bench.inputs(256, bits=8)} {SEVEN}"
    with bench.cluster(7) as cluster:

        def moved(field: str) -> float:
            command = f"{multiply} {cluster.flags[0]} --field {field}"
            count = min(traffic_of(lambda: bench.run(command)) for _ in range(bench.rounds(3)))
            bench.check_product()
            return count

        wide = moved("m61")
        yield sizes("A job over 2^31−1 / over 2^61−1, n=256", moved("m31"), wide)
        yield sizes("8-bit data with `--field fit` / over 2^61−1", moved("fit"), wide)


def client(bench: Bench) -> Table:
    import sdmm

    yield MEASURES
    a, b = np.random.default_rng(0).integers(-100, 100, (2, 16, 16))
    with bench.cluster(7) as cluster:
        options = {"cluster": cluster.file, "colluders": 2}
        options |= {"a_blocks": 2, "b_blocks": 1, "precompute": False}
        one = sdmm.Client(**options)
        timers = [
            lambda: median_seconds_of(lambda: one.matmul(a, b), 10),
            lambda: median_seconds_of(lambda: sdmm.Client(**options).matmul(a, b), 10),
        ]
        kept, new = best_in_turns(timers, bench.rounds(5))
        product, report = one.matmul(a, b, full_output=True)
        if report.workers != 7 or not np.array_equal(product, a @ b):
            raise RuntimeError("the job is not the one that was meant")
    yield times("A 16×16 job on seven workers: one client / a new one", kept, new)

    multiply, counts = bench.inputs(16), (bench.size(3000), 30)
    # Dealing mostly waits for the disk, so several dealers share it.
    with ThreadPoolExecutor(6) as dealers:
        for count in counts:
            deal = f"precompute --store of{count} --shape 16x16x16 --count {count // 6} {THREE}"
            list(dealers.map(bench.run, [deal] * 6))
    timers = [bench.timer(f"{multiply} --store of{n}", lambda run: run.seconds) for n in counts]
    many, few = best_in_turns(timers, bench.rounds(7))
    yield times(f"A job from a store of {counts[0]:,} bundles / of 30", many, few)

    n = bench.size(1024)
    multiply = f"{bench.inputs(n)} {THREE}"
    a, b = (np.load(bench.folder / f"{name}.npy") for name in "ab")

    def call() -> float:
        return seconds_of(lambda: sdmm.matmul(a, b, workers=3, colluders=1))

    ours, rust = best_in_turns([call, bench.timer(multiply, phases)], bench.rounds(7))
    yield times(f"Python / Rust, n={n}", ours, rust)


def mpc(bench: Bench) -> Table:
    yield MEASURES
    n = bench.size(1024)
    multiply = f"{bench.inputs(n)} {THREE}"
    timers = [bench.timer(multiply, online), bench.timer(multiply, lambda run: run.seconds)]
    with bench.peer("spu_aby3", n, environment="mpc") as spu:
        theirs, phase, command = best_in_turns([spu, *timers], bench.rounds(2))
    yield times(f"spu's ABY3 simulator / sdmm online, n={n}", theirs, phase)
    yield times("The same / sdmm's whole command", theirs, command)
    n = bench.size(256)
    timer = bench.timer(f"{bench.inputs(n)} {THREE}", lambda run: run.seconds)
    with bench.peer("mpyc", n, "-M3", "--no-log", environment="mpc") as mpyc:
        theirs, ours = best_in_turns([mpyc, timer], 1)
    yield times(f"MPyC / sdmm's whole command, n={n}", theirs, ours)


def overheads(bench: Bench) -> Table:
    yield MEASURES
    n = bench.size(2048)
    multiply = bench.inputs(n)
    peak = bench.run(f"{multiply} {TABLE}").peak_bytes
    yield sizes(
        f"Peak memory with 26 workers in the process / A, B and AB, n={n}", peak, 24 * n * n
    )

    with bench.cluster(3, users=4) as cluster, ThreadPoolExecutor(4) as users:
        small = f"{bench.inputs(256)} {THREE}"

        def resident_after(jobs: int) -> float:
            list(users.map(bench.run, [f"{small} {at}" for at in cluster.flags] * (jobs // 4)))
            return max(cluster.resident_bytes())

        early, late = resident_after(bench.size(100)), resident_after(bench.size(300))
        bench.check_product()
        yield sizes("A worker's memory after 400 jobs from four users / after 100", late, early)

        multiply = f"{bench.inputs(n)} {THREE}"
        timers = [bench.timer(f"{multiply} {at}", online) for at in ("", cluster.flags[0])]
        local, remote = best_in_turns(timers, bench.rounds(2))
        bench.check_product()
        yield times(f"Online over TLS / in one process, three workers, n={n}", remote, local)

    fill = f"precompute --store churn --shape 256x256x256 --count 2 {TABLE}"
    multiply, rounds = f"{bench.inputs(256)} --store churn", bench.size(40)
    for command in (fill, multiply, multiply) * rounds:
        bench.run(command)
    bundles = 2 * bench.run(fill).report["bytes"]
    used = sum(path.stat().st_blocks for path in (bench.folder / "churn").rglob("*")) * 512
    what = f"A store / its bundles, after {rounds} rounds of filling and spending"
    yield sizes(what, used, bundles)

    def encoding(run: Run) -> float:
        return float(run.report["seconds"]["encode"] / run.report["workers"])

    n, rounds = bench.size(1024), bench.rounds(4)
    multiply = bench.inputs(n)
    for t in (2, 16):
        scheme = f"-K 4 -L 4 -T {t} --evaluated"
        bench.run(f"precompute --store t{t} --shape {n}x{n}x{n} --count {rounds} {scheme}")
    timers = [bench.timer(f"{multiply} --store t{t}", encoding) for t in (16, 2)]
    what = f"Encoding one share with `--evaluated`, n={n}: T=16 / T=2"
    yield times(what, *best_in_turns(timers, rounds))


def reading(bench: Bench) -> Table:
    def outside_the_job(run: Run) -> float:
        return run.seconds - phases(run)

    yield "CSV of 2000×1000", "sdmm, MB/s", "`numpy.loadtxt`, MB/s"
    generator, shape, text = np.random.default_rng(0), (2000, 1000), bench.folder / "a.csv"
    np.save(bench.folder / "x.npy", np.ones((shape[1], 1), dtype=int))
    for what, matrix in [
        ("Signed 3-digit integers", generator.integers(-999, 1000, shape)),
        ("17-digit decimals", generator.random(shape)),
    ]:
        text.write_text("".join(",".join(map(repr, row)) + "\n" for row in matrix.tolist()))
        timer = bench.timer(f"multiply a.csv x.npy -o c.npy {THREE}", outside_the_job)
        with bench.peer("numpy_loadtxt", text) as numpy:
            seconds = best_in_turns([timer, numpy], bench.rounds(3))
        yield what, *(figure(text.stat().st_size / 1e6 / each) for each in seconds)
