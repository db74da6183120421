"""Times another library's product once for each line of input, and prints the seconds.

Each runs in a process of its own, so that its memory is never counted as sdmm's.
"""

from __future__ import annotations

import random
import sys
import time
from itertools import takewhile

import numpy as np
from harness import Timer, median_seconds_of, seconds_of


def numpy_float64(m: int, n: int, p: int, transposed: int = 0) -> Timer:
    generator = np.random.default_rng(0)
    a = generator.random((n, m)).T if transposed else generator.random((m, n))
    b = generator.random((n, p) if p > 1 else n)
    repeats = 5 if p == 1 else 1
    return lambda: median_seconds_of(lambda: a @ b, repeats)


def numpy_float32() -> Timer:
    """The matrix in the file that the command line names, times one of its rows."""
    a = np.load(sys.argv[2])
    x = a[0].copy()
    return lambda: median_seconds_of(lambda: a @ x, 3)


def numpy_loadtxt() -> Timer:
    return lambda: seconds_of(lambda: np.loadtxt(sys.argv[2], delimiter=","))


def flint(modulus: int, m: int, n: int, p: int) -> Timer:
    from flint import fmpz_mod_ctx, fmpz_mod_mat, nmod_mat

    def matrix(rows: int, cols: int) -> nmod_mat | fmpz_mod_mat:
        entries = [random.getrandbits(modulus.bit_length()) % modulus for _ in range(rows * cols)]
        if modulus < 2**64:
            return nmod_mat(rows, cols, entries, modulus)
        return fmpz_mod_mat(rows, cols, entries, fmpz_mod_ctx(modulus))

    a, b = matrix(m, n), matrix(n, p)
    return lambda: seconds_of(lambda: a * b)


def spu_aby3(n: int) -> Timer:
    import jax.numpy as jnp
    from spu import libspu
    from spu.utils.simulation import Simulator, sim_jax

    simulator = Simulator.simple(3, libspu.ProtocolKind.ABY3, libspu.FieldType.FM64)
    multiply = sim_jax(simulator, jnp.matmul)
    a, b = np.random.default_rng(0).integers(-100, 100, (2, n, n), dtype=np.int32)
    if not np.array_equal(multiply(a, b), a.astype(float) @ b.astype(float)):
        raise RuntimeError("spu's product is wrong")
    return lambda: seconds_of(lambda: multiply(a, b))


def mpyc(n: int) -> Timer:
    from mpyc.runtime import mpc

    async def session() -> float:
        await mpc.start()
        secure = mpc.SecInt(32)
        a, b = np.random.default_rng(0).integers(-100, 100, (2, n, n))
        started = time.perf_counter()
        shared = [mpc.input(secure.array(matrix), senders=0) for matrix in (a, b)]
        await mpc.output(shared[0] @ shared[1], receivers=0)
        seconds = time.perf_counter() - started
        await mpc.shutdown()
        return seconds

    # The other parties, copies of this program, cannot wait for input. So it runs once, now.
    seconds = float(mpc.run(session()))
    return lambda: seconds


if __name__ == "__main__":
    # What follows the sizes is for MPyC, which takes it off the command line when imported.
    is_other_party = "-I" in sys.argv
    timer = globals()[sys.argv[1]](*map(int, takewhile(str.isdigit, sys.argv[2:])))
    while not is_other_party and sys.stdin.readline():
        print("seconds", timer(), flush=True)
