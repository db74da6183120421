"""Times one product by another library, and prints the seconds.

Each runs in a process of its own, so that its memory is never counted as sdmm's.
"""

from __future__ import annotations

import random
import sys
import time
from itertools import takewhile

import numpy as np
from harness import median_seconds


def numpy_float64(n: int) -> float:
    a = np.random.default_rng(0).random((n, n))
    b = a.T.copy()
    return median_seconds(lambda: a @ b, 5)


def flint(modulus: int, m: int, n: int, p: int) -> float:
    from flint import fmpz_mod_ctx, fmpz_mod_mat, nmod_mat

    def matrix(rows: int, cols: int) -> nmod_mat | fmpz_mod_mat:
        entries = [random.randrange(modulus) for _ in range(rows * cols)]
        if modulus < 2**64:
            return nmod_mat(rows, cols, entries, modulus)
        return fmpz_mod_mat(rows, cols, entries, fmpz_mod_ctx(modulus))

    a, b = matrix(m, n), matrix(n, p)
    return median_seconds(lambda: a * b, 1 if m * n * p > 2**33 else 3)


def spu_aby3(n: int) -> float:
    import jax.numpy as jnp
    from spu import libspu
    from spu.utils.simulation import Simulator, sim_jax

    simulator = Simulator.simple(3, libspu.ProtocolKind.ABY3, libspu.FieldType.FM64)
    multiply = sim_jax(simulator, jnp.matmul)
    a, b = np.random.default_rng(0).integers(-100, 100, (2, n, n), dtype=np.int32)
    if not np.array_equal(multiply(a, b), a.astype(float) @ b.astype(float)):
        raise RuntimeError("spu's product is wrong")
    return median_seconds(lambda: multiply(a, b))


def mpyc(n: int) -> float:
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

    return float(mpc.run(session()))


if __name__ == "__main__":
    # What follows the sizes is for MPyC, which reads the command line itself.
    print(globals()[sys.argv[1]](*map(int, takewhile(str.isdigit, sys.argv[2:]))))
