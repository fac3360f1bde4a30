"""Sums and products of non-negative arrays, held either as they are or as logarithms.

The eliminations never subtract, so one code does both: plain numbers for speed, logarithms for range.
"""

from typing import Any

import numpy as np

from fadeout.model import Counts, Floats
from fadeout.passage.budget import spend

# Below this, doubles have too little room left for an error control.
SMALLEST = 1e-280
# The product of two numbers above e^-LAYER is still a normal double.
LAYER = 340.0
# Multiplications in one call of BLAS, which Ctrl-C cannot interrupt: they take under a second.
MAX_PRODUCT = 10**10
# Below these sizes, the direct formulas for a sum and for a product of logarithms are the faster ones.
SMALL_SUM, SMALL_PRODUCT = 200, 4000


class Plain:
    zero, one = 0.0, 1.0
    multiply: Any = np.multiply
    divide: Any = np.divide

    def encode(self, values: Any) -> Floats:
        return values

    def exp(self, exponents: Floats) -> Floats:
        """e^`exponents`, encoded."""
        return np.exp(exponents)

    def add(self, a: Floats, b: Floats) -> Floats:
        return a + b

    def add_to(self, a: Floats, b: Floats) -> Floats:
        """As `add`, but it may overwrite `a`."""
        return np.add(a, b, out=a)

    def sum(self, a: Floats, axis: int) -> Floats:
        return a.sum(axis)

    def matmul(self, a: Floats, b: Floats) -> Floats:
        if (slices := a.size * b.shape[-1] // MAX_PRODUCT) < 1:
            return a @ b
        products = []
        for rows in np.array_split(a, slices + 1, axis=-2):
            spend(0.0)  # the caller has counted the work, and this lets it be stopped
            products.append(rows @ b)
        return np.concatenate(products, axis=-2)

    def accumulate(self, into: Floats, index: Counts, values: Floats) -> None:
        """`into[index] += values`, counting every repeat of an index."""
        np.add.at(into, index.ravel(), values.ravel())


class Logarithmic(Plain):
    """To be used with floating-point warnings off: zero is -inf, and differences of two are nan."""

    zero, one = -np.inf, 0.0
    multiply: Any = np.add
    divide: Any = np.subtract

    def encode(self, values: Any) -> Floats:
        return np.log(values)

    def exp(self, exponents: Floats) -> Floats:
        return exponents

    def add(self, a: Floats, b: Floats) -> Floats:
        if a.size < SMALL_SUM:
            return np.logaddexp(a, b)
        # Several times faster than logaddexp, which is not vectorised.
        top = np.maximum(a, b)
        return top + np.log(1 + _share(np.minimum(a, b), top))

    def add_to(self, a: Floats, b: Floats) -> Floats:
        return self.add(a, b)

    def sum(self, a: Floats, axis: int) -> Floats:
        top = a.max(axis, keepdims=True)
        return top.squeeze(axis) + np.log(_share(a, top).sum(axis))

    def matmul(self, a: Floats, b: Floats) -> Floats:
        """Split each factor into layers of like magnitude, which BLAS can multiply without underflow."""
        inner = a.shape[-1]
        if 1 in (a.shape[-2], b.shape[-1]) or a.size * b.shape[-1] < SMALL_PRODUCT:
            return self.sum(a[..., None] + b[..., None, :, :], -2)
        rows, columns = a.max(-1, keepdims=True), b.max(-2, keepdims=True)
        below = rows - a, columns - b
        counts = [int(x.max(initial=0.0, where=np.isfinite(x)) / LAYER) + 1 for x in below]
        result = np.full((*a.shape[:-1], b.shape[-1]), -np.inf)
        if counts[0] * counts[1] > 2 * inner:
            for k in range(inner):
                result = self.add(result, a[..., k, None] + b[..., None, k, :])
            return result
        left, right = ([_layer(x, k) for k in range(count)] for x, count in zip(below, counts, strict=True))
        for depth in range(sum(counts) - 1):
            terms = (
                PLAIN.matmul(x, right[depth - k]) for k, x in enumerate(left) if 0 <= depth - k < len(right)
            )
            part = np.log(sum(terms)) - depth * LAYER
            result = self.add(result, part) if depth else part
        return result + rows + columns

    def accumulate(self, into: Floats, index: Counts, values: Floats) -> None:
        index, values = index.ravel(), values.ravel()
        before = into[index]
        np.maximum.at(into, index, values)
        top = into[index]
        into[index] = _share(before, top)
        np.add.at(into, index, _share(values, top))
        into[index] = top + np.log(into[index])


def _share(a: Floats, top: Floats) -> Floats:
    """e^(a - top), with a floor far below rounding that keeps `exp` off its slow paths and removes nan."""
    return np.exp(np.fmax(a - top, -60.0))


def _layer(below: Floats, k: int) -> Floats:
    depth = below - k * LAYER
    return np.exp(-np.fmin(np.abs(depth), LAYER)) * (np.floor(below / LAYER) == k)


def ln(values: Any) -> Any:
    with np.errstate(divide="ignore"):
        return np.log(values)


def ln_sum(ln_values: Floats) -> float:
    with np.errstate(all="ignore"):
        return float(LOG.sum(ln_values, 0)) if len(ln_values) else -np.inf


def ln_add(a: Floats, b: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return LOG.add(a, b)


PLAIN, LOG = Plain(), Logarithmic()
