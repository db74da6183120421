"""The proofs, the planner, and its cost model."""

from __future__ import annotations

import json
import subprocess
import sys
from bisect import bisect_left
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from harness import Bench, best_in_turns
from jobs import SEVEN, TABLE, online
from tables import Table, duration, figure

M61 = 2**61 - 1
OWN_NETWORK = ("unshare", "--map-root-user", "--net")


def proofs(bench: Bench) -> Table:
    yield "Measure", "Figure"
    seconds = bench.run("audit -K 10 -L 21 -T 600 --family gasp-big --spare 1").seconds
    yield "Seconds for a proof by structure at N=1000, T=600", figure(seconds)

    (bench.folder / "linear.toml").write_text(_matdot(workers=100, blocks=25, colluders=25))
    run = bench.run("audit --scheme linear.toml")
    what = "Seconds to clear secure MatDot given as matrices, N=100, T=25"
    yield what, figure(run.seconds)

    for k, t in [(10, 4), (8, 5), (6, 6)][: bench.rounds(3)]:
        run = bench.run(f"audit -K {k} -L {k} -T {t} --chain 2 --no-precompute --threads 1")
        rate = sum(side["examined"] for side in run.report["sides"]) / 1e6 / run.seconds
        yield f"Million coalitions examined a second on one core, T={t}", figure(rate)

    asks = [f"-K 8 -L {blocks} -T {t}" for blocks in (7, 8) for t in (3, 5, 16)]
    asks += [f"--workers 100 -T {t}" for t in (1, 3, 5, 10, 20)]
    asks += ["-K 4 -M 4 -L 4 -T 8", "-K 2 -M 2 -L 2 -T 40"]
    kinds = ("", "--no-precompute", "--spare 2 --shape 20000x20000x20000")
    plans = [f"plan {ask} {kind}" for ask in asks for kind in kinds][:: 16 if bench.toy else 1]
    seconds = max(bench.run(plan).seconds for plan in plans)
    what = f"Seconds for the slowest of {len(plans)} plans, on up to about 100 workers"
    yield what, figure(seconds)

    small = [f"plan --workers 26 -T {t} --shape {n}x{n}x{n}" for t in (1, 4) for n in (16, 256)]
    seconds = max(bench.run(plan).seconds for plan in small)
    yield "Seconds for the slowest plan of a small job on 26 workers", figure(seconds)


def _matdot(workers: int, blocks: int, colluders: int) -> str:
    def powers(exponents: range) -> list[list[int]]:
        return [[pow(x, e, M61) for e in exponents] for x in range(1, workers + 1)]

    masks = powers(range(blocks, blocks + colluders))
    keys = {"family": "linear", "field": M61, "blocks": [1, blocks, 1], "T": colluders}
    keys |= {"precompute": False, "spare": 1, "a_mask": masks, "b_mask": masks}
    keys |= {"a_data": powers(range(blocks)), "b_data": powers(range(blocks)[::-1])}
    return "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())


def pays(bench: Bench) -> Table:
    yield "Link", "K=L=T=4, online", "26 workers at T=4, everything counted"
    # Two significant digits, up to the largest square matrix that a job takes.
    sizes = [*range(100, 10_000, 100), *range(10_000, 33_000, 1000)][:: 40 if bench.toy else 1]

    def least(gigabits: float, ask: str, key: str) -> str:
        def does_pay(n: int) -> bool:
            run = bench.run(f"plan {ask} --shape {n}x{n}x{n} --link-speed {gigabits}")
            return bool(run.report[key])

        if not does_pay(sizes[-1]):
            return f"over {sizes[-1]:,}"
        return f"{sizes[bisect_left(sizes, True, key=does_pay)]:,}"

    with ThreadPoolExecutor(2) as pool:
        for gigabits in (0.1, 1, 10, 100):
            asks, keys = (TABLE, "--workers 26 -T 4"), ("pays_online", "pays_overall")
            yield f"{gigabits:g} Gbit/s", *pool.map(partial(least, gigabits), asks, keys)


def link(bench: Bench) -> Table:
    yield (
        "Link",
        "Shape",
        "The model's link time",
        "Online, measured",
        "Unshaped",
        "Model / measured",
    )
    try:
        subprocess.run([*OWN_NETWORK, *_shaping(1)], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        yield "Skipped: `unshare` or `tc` with `tbf` is not available here", *[""] * 5
        return
    arguments = [sys.executable, __file__, bench.folder, bench.command, str(int(bench.toy))]
    yield from json.loads(subprocess.check_output([*OWN_NETWORK, *arguments]))


def _shaping(megabits: int) -> list[str]:
    """The burst holds a few of loopback's 64 KiB packets."""
    return f"tc qdisc replace dev lo root tbf rate {megabits}mbit burst 256kb latency 200ms".split()


def _shaped_jobs(bench: Bench) -> Table:
    """Runs in a network namespace of its own. Both directions share the one shaped queue."""
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    with bench.cluster(7) as cluster:
        for megabits, depth in [(100, 512), (1000, 4096)]:
            n, depth = bench.size(512), bench.size(depth)
            scheme = f"{SEVEN} --field m61"
            job = bench.timer(f"{bench.inputs(n, depth=depth)} {scheme} {cluster.flags[0]}", online)
            [unshaped] = best_in_turns([job], 2)
            subprocess.run(_shaping(megabits), check=True)
            [measured] = best_in_turns([job], bench.rounds(2))
            subprocess.run(["tc", "qdisc", "del", "dev", "lo", "root"], check=True)
            bench.check_product()
            plan = f"plan {scheme} --shape {n}x{depth}x{n} --link-speed {megabits / 1000}"
            seconds = bench.run(plan).report["cost"]["link_seconds"], measured, unshaped
            ratio = figure(seconds[0] / measured)
            yield f"{megabits} Mbit/s", f"{n}×{depth}×{n}", *map(duration, seconds), ratio


if __name__ == "__main__":
    folder, command, toy = sys.argv[1:]
    print(json.dumps(list(_shaped_jobs(Bench(Path(folder), Path(folder), command, toy == "1")))))
