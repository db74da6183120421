"""Stacks of matrices, broadcast as in `a @ b`, as the fewest products of two matrices."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import InputError


class Stacks:
    """How `a @ b` is cut into products of two matrices, for operands of these shapes.

    An axis that only `a` has adds rows, and one that only `b` has adds columns. The axes that both
    have make separate products, `count` in all. `shape` is that of `a @ b`.
    """

    def __init__(self, a: tuple[int, ...], b: tuple[int, ...]) -> None:
        left = (1, *a) if len(a) == 1 else a
        right = (*b, 1) if len(b) == 1 else b
        mismatch = f"the shapes do not match: a is {a} and b is {b}; "
        if left[-1] != right[-2]:
            raise InputError(mismatch + "a needs as many columns as b has rows")
        try:
            stack = np.broadcast_shapes(left[:-2], right[:-2])
        except ValueError:
            raise InputError(mismatch + "the stacks must broadcast together") from None
        self.shape = stack + a[-2:-1] + (b[-1:] if len(b) > 1 else ())
        self._full = (*stack, left[-2], right[-1])
        self._left = (1,) * (len(self._full) - len(left)) + left
        self._right = (1,) * (len(self._full) - len(right)) + right
        axes = range(len(stack))
        self._rows = [axis for axis in axes if self._right[axis] == 1]
        self._cols = [axis for axis in axes if self._left[axis] == 1 != self._right[axis]]
        self._shared = [axis for axis in axes if axis not in self._rows + self._cols]
        self.count = math.prod(stack[axis] for axis in self._shared)

    def lefts(self, a: NDArray[Any]) -> NDArray[Any]:
        """The left matrix of each product."""
        order = [*self._shared, *self._rows, *self._cols, -2, -1]
        return a.reshape(self._left).transpose(order).reshape(self.count, -1, self._left[-1])

    def rights(self, b: NDArray[Any]) -> NDArray[Any]:
        """The right matrix of each product."""
        order = [*self._shared, *self._rows, -2, *self._cols, -1]
        return b.reshape(self._right).transpose(order).reshape(self.count, self._left[-1], -1)

    def joined(self, products: Sequence[NDArray[Any]]) -> NDArray[Any]:
        """The products in the shape of `a @ b`."""
        last = len(self._full) - 1
        order = [*self._shared, *self._rows, last - 1, *self._cols, last]
        whole = products[0] if len(products) == 1 else np.stack(products)
        whole = whole.reshape([self._full[axis] for axis in order])
        return np.asarray(whole.transpose(np.argsort(order)), order="C").reshape(self.shape)
