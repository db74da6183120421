"""Multiplies a.npy by x.npy under CKKS, both encrypted, writes y.npy, and prints the costs as JSON.

It uses the diagonal method, through TenSEAL's bindings of SEAL: the query is one ciphertext, and
each answer holds many scores. TenSEAL's own `dot` would return a ciphertext for every row.
"""

from __future__ import annotations

import json
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from tenseal import sealapi as seal

DEGREE = 4096
SLOTS = DEGREE // 2
PRIME_BITS = [34, 28, 47]
"""The 109 bits that this degree allows at 128-bit security, with room for one multiplication."""
SCALE = 2.0**28
WIRE = Path("message.seal")


class Parties:
    """A user and a server, which share a process so that each one's CPU time can be taken."""

    def __init__(self) -> None:
        parameters = seal.EncryptionParameters(seal.SCHEME_TYPE.CKKS)
        parameters.set_poly_modulus_degree(DEGREE)
        parameters.set_coeff_modulus(seal.CoeffModulus.Create(DEGREE, PRIME_BITS))
        self.context = seal.SEALContext(parameters, True, seal.SEC_LEVEL_TYPE.TC128)
        keys = seal.KeyGenerator(self.context)
        self.relinearisation_keys, self.rotation_keys = seal.RelinKeys(), seal.GaloisKeys()
        keys.create_relin_keys(self.relinearisation_keys)
        keys.create_galois_keys(self.rotation_keys)
        self.encoder = seal.CKKSEncoder(self.context)
        self.encryptor = seal.Encryptor(self.context, keys.secret_key())
        self.decryptor = seal.Decryptor(self.context, keys.secret_key())
        self.evaluator = seal.Evaluator(self.context)
        self.costs = dict.fromkeys(["user", "servers", "bytes"], 0.0)
        self.clock = time.process_time()

    def charge(self, party: str) -> None:
        """Adds the CPU time since the last charge to a party's cost."""
        now = time.process_time()
        self.costs[party] += now - self.clock
        self.clock = now

    def take_costs(self) -> dict[str, float]:
        costs, self.costs = self.costs, dict.fromkeys(self.costs, 0.0)
        return costs

    def send(self, ciphertext: Any, sender: str, receiver: str) -> Any:
        ciphertext.save(str(WIRE))
        self.charge(sender)
        self.costs["bytes"] += WIRE.stat().st_size
        received = seal.Ciphertext()
        received.load(self.context, str(WIRE))
        self.charge(receiver)
        return received

    def upload(self, values: Any) -> Any:
        plain, ciphertext = seal.Plaintext(), seal.Ciphertext()
        self.encoder.encode(values.tolist(), SCALE, plain)
        self.encryptor.encrypt_symmetric(plain, ciphertext)
        return self.send(ciphertext, "user", "servers")

    def place(self, block: Any) -> list[Any]:
        """Uploads the diagonals of a block of rows: the k-th has entry i + k of each row i."""
        rows, cols = np.arange(len(block)), block.shape[1]
        return [self.upload(block[rows, (rows + k) % cols]) for k in range(cols)]

    def multiply(self, blocks: list[list[Any]], x: Any) -> list[list[float]]:
        """Each block's slots, of which the first hold its rows' scores."""
        rotated, term = self.upload(np.resize(x, SLOTS)), seal.Ciphertext()
        sums = [seal.Ciphertext() for _ in blocks]
        for k in range(len(x)):
            for total, diagonals in zip(sums, blocks, strict=True):
                self.evaluator.multiply(diagonals[k], rotated, term if k else total)
                if k:
                    self.evaluator.add_inplace(total, term)
            self.evaluator.rotate_vector_inplace(rotated, 1, self.rotation_keys)
        answers = []
        for total in sums:
            self.evaluator.relinearize_inplace(total, self.relinearisation_keys)
            self.evaluator.rescale_to_next_inplace(total)
            plain = seal.Plaintext()
            self.decryptor.decrypt(self.send(total, "servers", "user"), plain)
            answers.append(self.encoder.decode_double(plain))
            self.charge("user")
        return answers


def main(rounds: int) -> None:
    a, x = np.load("a.npy"), np.load("x.npy")
    # A rotation wraps round at the last slot, which would spoil the rows that are near it.
    height = SLOTS - len(x)
    parties = Parties()
    blocks = [parties.place(a[top : top + height]) for top in range(0, len(a), height)]
    placing, queries = parties.take_costs(), []
    for _ in range(rounds):
        answers = parties.multiply(blocks, x)
        queries.append(parties.take_costs())
    np.save("y.npy", np.array(answers)[:, :height].ravel()[: len(a)])
    best = {key: min(costs[key] for costs in queries) for key in placing}
    print(json.dumps(best | {"placing": placing["user"], "placing_bytes": placing["bytes"]}))


if __name__ == "__main__":
    main(int(sys.argv[1]))
