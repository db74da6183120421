"""Measures sdmm beside its peers, and prints the tables of docs/performance.md.

A run of all sections also writes them into that page.
"""

from __future__ import annotations

import argparse
import multiprocessing
import os
import re
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import builds
import jobs
import kernels
import network
import numpy as np
import placed
import planning
import search
from harness import Bench
from tables import Table, markdown, rewrite

Section = Callable[[Bench], Table]
USUAL: list[Section] = [
    search.search,
    search.upkeep,
    search.ckks,
    placed.placed,
    placed.latency,
    jobs.whole,
    jobs.dealer,
    jobs.traffic,
    kernels.kernel,
    kernels.worker,
    kernels.flint,
    planning.link,
    network.network,
    planning.pays,
    jobs.client,
    jobs.overheads,
    jobs.reading,
    planning.proofs,
    jobs.mpc,
]
SIDE_BY_SIDE: list[Section] = [builds.beside, builds.stored]
"""The sections that need `--command`."""
ON_REQUEST: list[Section] = [jobs.largest, placed.largest_placed]


def machine(bench: Bench) -> str:
    """The line below each table, which says what it was measured on."""
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    kernel = bench.run("bench kernel --size 8").report["kernel"]
    return (
        f"*{model[1] if model else 'An unknown processor'}, {os.cpu_count()} cores,"
        f" {memory:.0f} GiB; {bench.version()} with its `{kernel}` kernel; NumPy {np.__version__}.*"
    )


def measure(section: Section, bench: Bench, *, write: bool) -> None:
    """Prints a section's rows as they come, so that a failure loses none of them."""
    lines, caption = [], machine(bench)
    for line in markdown(section(bench)):
        print(line, flush=True)
        lines.append(line)
        has_rows = len(lines) > 2
        if write and has_rows:
            rewrite(section.__name__, [*lines, "", "This section failed before its end.", caption])
    print(f"\n{caption}", flush=True)
    if write:
        rewrite(section.__name__, [*lines, "", caption])


def succeeds(section: Section, arguments: argparse.Namespace) -> bool:
    """Runs a section in a process of its own, whose memory, crash or hang touches no other. Its
    workers and peers stop when that process ends, since their input closes."""
    command = str(arguments.home / "bin/sdmm")
    with tempfile.TemporaryDirectory(dir=arguments.home, ignore_cleanup_errors=True) as folder:
        bench = Bench(arguments.home, Path(folder), command, arguments.toy, arguments.command)
        process = multiprocessing.get_context("fork").Process(
            target=measure, args=(section, bench), kwargs={"write": arguments.write}
        )
        process.start()
        process.join(arguments.limit)
        if process.is_alive():
            print(f"stopped after {arguments.limit:g} s", flush=True)
            process.kill()
            process.join()
    return process.exitcode == 0


def main() -> int:
    sections = {section.__name__: section for section in USUAL + SIDE_BY_SIDE + ON_REQUEST}
    parser = argparse.ArgumentParser(prog="bench/run", description=__doc__, allow_abbrev=False)
    option = parser.add_argument
    option("--home", type=Path, required=True, help=argparse.SUPPRESS)
    option("--built", metavar="DIR", help="build nothing, and measure what cargo has built in DIR")
    option("--command", type=os.path.abspath, help="another build of sdmm, to measure beside this")
    option("--limit", type=float, metavar="SECONDS", help="stop any section that takes longer")
    option("--toy", action="store_true", help="tiny sizes, to see that sections run")
    option("--write", action="store_true", help="put the sections' tables into the page")
    option("sections", nargs="*", help=f"any of {', '.join(sections)}")
    arguments = parser.parse_intermixed_args()
    if unknown := set(arguments.sections) - set(sections):
        parser.error(f"no such section: {', '.join(unknown)}")
    chosen = [sections[name] for name in arguments.sections]
    if not arguments.command and set(chosen) & set(SIDE_BY_SIDE):
        parser.error("beside and stored compare two builds; give the other with --command")
    if not chosen:
        chosen = USUAL + SIDE_BY_SIDE if arguments.command else USUAL
        arguments.write |= not arguments.toy

    failed, started = [], time.monotonic()
    for section in chosen:
        print(f"\n{section.__name__}, from {time.monotonic() - started:.0f} s:\n", flush=True)
        if not succeeds(section, arguments):
            failed.append(section.__name__)
    print(f"\n{time.monotonic() - started:.0f} s in all; failed: {', '.join(failed) or 'none'}")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
