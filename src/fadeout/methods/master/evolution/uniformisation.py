"""p(t) = exp(t Q) p(0) for constant rates, by uniformisation. With q the largest total rate of any state,

    exp(t Q) = sum_k Poisson(k; q t) (1 + Q/q)^k.

No term is negative, so every component is accurate however small, and the sum can be taken on logarithms as
well as on plain numbers. It costs about q t products of the matrix with a vector.
"""

from collections.abc import Callable
from itertools import count

import numpy as np
from scipy.sparse import csr_array

from fadeout.methods.master.evolution.equation import Equation
from fadeout.methods.master.linear.arithmetic import LOG, PLAIN, Plain, ln
from fadeout.model import Floats
from fadeout.passage.budget import spend

# This many terms are added at once, and then the rest of the sum is tested.
TERMS_AT_ONCE = 8
# The work of one product, in seconds: for each entry of the matrix, and besides. Logarithms are slower.
WORK_PER_ENTRY, WORK_PER_PRODUCT, SLOWER_IN_LOGARITHMS = 1.5e-9, 6e-6, 8


class Uniformisation:
    """Vectors are held in the given `arithmetic`. `fastest` is q, and `work` that of one product."""

    def __init__(self, equation: Equation, rates: Floats, arithmetic: Plain = PLAIN) -> None:
        total = np.append(rates.sum(axis=1), np.zeros(equation.size - equation.live))
        self.fastest, self.arithmetic = float(total.max()), arithmetic
        matrix = equation.matrix(rates / self.fastest, diagonal=1 - total / self.fastest)
        self.work = WORK_PER_ENTRY * matrix.nnz + WORK_PER_PRODUCT
        self._jump: Callable[[Floats], Floats] = matrix.__matmul__
        if arithmetic is LOG:
            self._jump, self.work = _in_logarithms(matrix, equation.live), SLOWER_IN_LOGARITHMS * self.work

    def advance(
        self,
        vector: Floats,
        times: Floats,
        converged: Callable[[Floats, Floats, Floats], bool],
        components: slice = slice(None),
    ) -> tuple[Floats, Floats, int]:
        """The `components` of p at each of the sorted `times`, the last (1 + Q/q)^k p(0), and its k.

        The sum ends when `converged` accepts it. That is given the sum so far, the last vector, and at each
        time a bound on the Poisson weights that are left.
        """
        a, means = self.arithmetic, self.fastest * times[:, None]
        weights = a.exp(-means)
        total = a.multiply(weights, vector[components])
        terms = np.empty((TERMS_AT_ONCE, total.shape[1]))
        for k in count(TERMS_AT_ONCE, TERMS_AT_ONCE):
            spend(TERMS_AT_ONCE * self.work)
            for term in terms:
                vector = self._jump(vector)
                term[:] = vector[components]
            ratios = a.encode(means / np.arange(k - TERMS_AT_ONCE + 1, k + 1))
            weights = a.multiply(weights[:, -1:], a.multiply.accumulate(ratios, axis=1))
            total = a.add_to(total, a.matmul(weights, terms))
            # Past its peak, the Poisson tail is below k times its first term.
            if k > means[-1, 0] and converged(total, vector, a.multiply(weights[:, -1], a.encode(k))):
                break
        return total, vector, k


def _in_logarithms(matrix: csr_array, live: int) -> Callable[[Floats], Floats]:
    """Each row's entries become a column of a padded table. The sinks, with many more, get their own."""
    lengths, tables = np.diff(matrix.indptr), []
    for rows in (slice(0, live), slice(live, None)):
        slots = np.arange(lengths[rows].max())[:, None]
        places = np.minimum(matrix.indptr[:-1][rows] + slots, matrix.nnz - 1)
        tables.append((matrix.indices[places], ln(matrix.data[places] * (slots < lengths[rows]))))
    return lambda vector: np.concatenate([LOG.sum(vector[index] + entries, 0) for index, entries in tables])
