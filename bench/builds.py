"""The user's CPU time with this build and with another, each on workers of its own build."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from harness import Bench, Cluster, Run, Timer, best_in_turns
from jobs import cpu, scheme_of
from tables import Table, duration, figure

Sides = list[tuple[Bench, Cluster]]
"""This build and then the other, each with its workers."""

MULTIPLY = "multiply a.npy b.npy -o c.npy"
PLACE_STEP = """
version = 1
scheme = { T = 2 }

[[steps]]
do = "place"
name = "a"
a = "a.npy"
"""
QUERY_STEP = """
[[steps]]
do = "multiply"
a = { placed = "a" }
b = "b.npy"
"""


@contextmanager
def _sides(bench: Bench, workers: int) -> Iterator[Sides]:
    other = bench.other()
    with bench.cluster(workers) as ours, other.cluster(workers) as theirs:
        yield [(bench, ours), (other, theirs)]


def _header(bench: Bench) -> Sequence[str]:
    return "User's CPU", bench.version(), bench.other().version(), "Ratio"


def _row(what: str, ours: float, theirs: float) -> Sequence[str]:
    return what, duration(ours), duration(theirs), figure(ours / theirs)


def _operands(sides: Sides, n: int, columns: int) -> None:
    for build, _ in sides:
        build.floats("a", n, n)
        build.floats("b", n, columns)


def _in_turns(sides: Sides, arguments: str, rounds: int) -> list[float]:
    """Each build's least CPU time for a command that writes c.npy, which is then checked."""
    timers = [build.timer(f"{arguments} {cluster.flags[0]}", cpu) for build, cluster in sides]
    seconds = best_in_turns(timers, rounds)
    for build, _ in sides:
        build.check_product()
        (build.folder / "c.npy").unlink()
    return seconds


def beside(bench: Bench) -> Table:
    yield _header(bench)
    n = bench.size(2048)
    with _sides(bench, 26) as sides:
        _operands(sides, n, n)
        for what, flags in [
            ("GASP at K=L=3", "--family gasp -K 3 -L 3 --no-precompute"),
            ("each planner's choice", ""),
        ]:
            seconds = _in_turns(sides, f"{MULTIPLY} -T 4 {flags}", bench.rounds(3))
            yield _row(f"A whole job, n={n}, on {what}", *seconds)

    with _sides(bench, 7) as sides:
        _operands(sides, n, 1)
        for build, cluster in sides:
            build.run(f"place a.npy -o a.placed -T 2 {cluster.flags[0]}")
        seconds = _in_turns(sides, "multiply a.placed b.npy -o c.npy", bench.rounds(15))
        yield _row(f"One vector against a placed matrix, n={n}, as a command", *seconds)

        # Scripts are the one way to many products in a process that every build's command has.
        more = bench.size(800)
        for build, _ in sides:
            for name, count in [("one", 1), ("many", 1 + more)]:
                script = f'{PLACE_STEP}{QUERY_STEP * count}output = "c.npy"\n'
                (build.folder / f"{name}.toml").write_text(script)
        one, many = (
            _in_turns(sides, f"run {name}.toml", bench.rounds(3)) for name in ("one", "many")
        )
        seconds = [(long - short) / more for short, long in zip(one, many, strict=True)]
        yield _row("The same, as one more step of a script", *seconds)


def stored(bench: Bench) -> Table:
    yield _header(bench)
    n = bench.size(4096)
    runs: dict[str, Run] = {}

    def online(build: Bench, cluster: Cluster) -> Timer:
        def timer() -> float:
            build.run(f"precompute --shape {n}x{n}x{n} --workers 26 -T 4 --store store")
            runs[build.command] = build.run(f"{MULTIPLY} --store store {cluster.flags[0]}")
            build.check_product()
            return runs[build.command].cpu_seconds

        return timer

    with _sides(bench, 26) as sides:
        _operands(sides, n, n)
        seconds = best_in_turns([online(*side) for side in sides], bench.rounds(4))
    yield _row(f"Online from a stored bundle, n={n}", *seconds)
    yield "Its scheme", *(scheme_of(runs[build.command]) for build, _ in sides), ""
