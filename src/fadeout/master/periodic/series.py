"""One step of dp/dt = Q(t) p, accurate in every component however small, by uniformisation.

Over a step of length h the rates are polynomials in s = (t - start)/h, so h Q = sum_m Q_m s^m. With q the
fastest total rate of any state, p = exp(-q h s) sum_k y_k s^k, where

    (k + 1) y_(k+1) = (q h + Q_0) y_k + sum_(m > 0) Q_m y_(k-m).

The first matrix has no negative entry. The others have, so a step in which they cancel too many digits is
refused, and its halves are taken instead.

Probabilities come and go as logarithms. In between, each component has a unit of its own: the most that any
path can bring to it, if a jump of rate w counts w/q. No entry of the matrix is then above q h.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from fadeout.master.evolution.equation import Equation
from fadeout.master.evolution.step import SMALLEST
from fadeout.master.linear.arithmetic import ln
from fadeout.model import Floats, Mask

# Rates are sampled at this many Chebyshev nodes. Their fit is good if it needs neither of the last two terms.
SAMPLES = 11
NODES = (chebyshev.chebpts1(SAMPLES) + 1) / 2
TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(2 * NODES - 1, SAMPLES - 1))
TO_POWERS = np.transpose(
    [
        np.pad(Chebyshev.basis(m, [0, 1]).convert(kind=Polynomial).coef, (0, SAMPLES - 1 - m))
        for m in range(SAMPLES)
    ]
)
# The largest q h. A longer step wastes fewer terms on the Poisson tail, but its sum must not overflow.
MAX_JUMPS = 200.0
# The sum ends with a term that is this small a part of it, tested every few terms. That takes fewer than
# MAX_TERMS even where it means waiting for underflow.
LAST_TERM, TEST_EVERY, MAX_TERMS = 1e-13, 4, 2000
# The terms' magnitudes may add up to this many times their sum, which leaves it twelve digits.
CANCELLATION = 1e4


@dataclass(frozen=True, eq=False)
class Fit:
    """h w_j(n) in powers of s, of shape (powers, states, reactions), and its largest value in the step."""

    powers: Floats
    peak: Floats
    jumps: float  # q h
    good: bool

    @classmethod
    def of(cls, rates: Floats, allowed: Floats) -> "Fit":
        """From h w at the NODES, and the error that is `allowed` in each."""
        terms = np.tensordot(TO_CHEBYSHEV, rates - rates[0], 1)
        terms[0] += rates[0]
        count = 1 + int(np.flatnonzero((np.abs(terms) > allowed).any(axis=(1, 2))).max(initial=0))
        jumps = max(float(rates.sum(axis=2).max()), 1.0)
        powers = np.tensordot(TO_POWERS[:count, :count], terms[:count], 1)
        return cls(powers, rates.max(axis=0), jumps, count <= SAMPLES - 2 and jumps <= MAX_JUMPS)


@dataclass(frozen=True, eq=False)
class DenseOutput:
    """Each sink, and then the survival, within a step: their y_k, and the logarithms of their units."""

    terms: Floats
    ln_units: Floats
    jumps: float

    def ln_at(self, s: Floats) -> Floats:
        sums = np.polynomial.polynomial.polyval(s, self.terms).T
        return ln(np.maximum(sums, 0.0)) + self.ln_units - self.jumps * s[:, None]


@dataclass(frozen=True, eq=False)
class Advance:
    """The logarithms of both vectors after a step; and for the first, of its sinks' means over the step."""

    vectors: Floats
    ln_mean_sinks: Floats
    output: DenseOutput


class Series:
    """Steps for two vectors of `equation` at once, which share the interpreter's overhead.

    The first is the run's own, and may have zeros. The second is a probe that has none among the states, so
    that it can judge the cancellation. What underflows is rounded down in the first, and up in the second.
    """

    def __init__(self, equation: Equation) -> None:
        self.live, self.size = equation.live, equation.size
        self.sources, self.targets = (
            np.vstack([x, x + self.size]).astype(np.int32) for x in (equation.sources, equation.targets)
        )
        self.terms_taken = 0

    def advance(self, vectors: Floats, fit: Fit) -> Advance | None:
        """`vectors` has shape (2, size), with empty sinks. None if the step must be shorter."""
        ln_units = self._units(vectors.ravel(), fit)
        reached = ln_units > -np.inf
        ln_units[~reached] = 0.0
        with np.errstate(all="ignore"):
            top = vectors[0].max()
            weights = np.exp(np.where(reached, ln_units - top, -np.inf)[: self.live])
            summed = self._sum(np.exp(vectors.ravel() - ln_units), fit, ln_units, reached, weights)
        if summed is None:
            return None
        total, magnitude, terms = summed
        probe = slice(self.size, None)
        if (magnitude[probe] > CANCELLATION * (total[probe] + SMALLEST)).any():
            return None
        total[total < SMALLEST] = 0.0
        total[probe] = np.maximum(total[probe], SMALLEST * reached[probe])
        sinks = ln_units[self.live : self.size]
        # The mean of a sink over the step obeys the same recurrence, with the sink as its inflow.
        mean, term = np.zeros(len(sinks)), np.zeros(len(sinks))
        for k, inflow in enumerate(terms[:, :-1], 1):
            mean += (term := (fit.jumps * term + inflow) / k)
        return Advance(
            (ln(total) + (ln_units - fit.jumps)).reshape(2, -1),
            ln(np.maximum(mean, 0.0)) + sinks - fit.jumps,
            DenseOutput(terms, np.append(sinks, top), fit.jumps),
        )

    def _units(self, vector: Floats, fit: Fit) -> Floats:
        """Shortest paths from an added root, with ln(q/w) as the length of a jump."""
        root, top, held = len(vector), vector.max(), np.flatnonzero(vector > -np.inf)
        peak = np.vstack([fit.peak, fit.peak])
        able = peak > 0
        counts = np.bincount(self.sources[able], minlength=root)
        lengths = np.append(np.maximum(np.log(fit.jumps) - np.log(peak[able]), 0.0), top - vector[held])
        columns = np.concatenate([self.targets[able], held], dtype=np.int32)
        rows = np.concatenate([[0], np.cumsum(counts), [len(columns)]], dtype=np.int32)
        graph = csr_array((lengths, columns, rows), shape=(root + 1, root + 1))
        return np.asarray(top - dijkstra(graph, indices=root)[:-1])

    def _matrix(self, blocks: list[Floats], diagonal: float, ln_units: Floats, able: Mask) -> csr_array:
        """Side by side, the generators for several tables of rates. `diagonal` is added to the first."""
        length = len(ln_units)
        everything = np.arange(length, dtype=np.int32)
        rows, columns, entries = [everything], [everything], [np.full(length, diagonal)]
        for k, block in enumerate(blocks):
            rates = np.vstack([block, block]) * able
            used = rates != 0
            sources, targets, rates = self.sources[used], self.targets[used], rates[used]
            scaled = np.sign(rates) * np.exp(np.log(np.abs(rates)) + (ln_units[sources] - ln_units[targets]))
            rows += [targets, sources]
            columns += [sources + k * length] * 2
            entries += [scaled, -rates]
        places = np.concatenate(rows), np.concatenate(columns)
        return csr_array((np.concatenate(entries), places), shape=(length, len(blocks) * length))

    def _sum(
        self, first: Floats, fit: Fit, ln_units: Floats, reached: Mask, weights: Floats
    ) -> tuple[Floats, Floats, Floats] | None:
        """The sum of the y_k and of their magnitudes, and the terms of a `DenseOutput`."""
        varying = np.flatnonzero(fit.powers[1:].any(axis=(0, 1)))
        blocks = [fit.powers[0], *(fit.peak * (np.arange(fit.peak.shape[1]) == j) for j in varying)]
        matrix = self._matrix(blocks, fit.jumps, ln_units, reached[self.sources])
        # The last terms are kept in a ring, and the higher powers are listed twice so that a slice meets
        # them.
        depth = max(len(fit.powers) - 1, 1)
        higher = np.zeros((len(varying), depth, 2, self.size))
        if len(varying):
            relative = np.nan_to_num(fit.powers[:0:-1, :, varying] / fit.peak[:, varying])
            higher[..., : self.live] = relative.transpose(2, 0, 1)[:, :, None]
        higher = np.tile(higher.reshape(len(varying), depth, len(first)), (1, 2, 1))
        ring, inputs = np.zeros((depth, len(first))), np.zeros((len(blocks), len(first)))
        term, total, magnitude, output = first, first.copy(), first.copy(), []
        for k in range(MAX_TERMS):
            output.append([*term[self.live : self.size].tolist(), weights @ term[: self.live]])
            if k > fit.jumps and k % TEST_EVERY == 0:
                if not np.isfinite(magnitude).all():
                    break
                if (np.abs(term) + np.abs(inputs[0]) <= LAST_TERM * (magnitude + SMALLEST)).all():
                    return total, magnitude, np.array(output)
            inputs[0], turn = term, -k % depth
            if len(varying):
                np.einsum("jmn,mn->jn", higher[:, turn : turn + depth], ring, out=inputs[1:])
                ring[k % depth] = term
            term = matrix @ inputs.ravel()
            term *= 1 / (k + 1)
            total += term
            magnitude += np.abs(term)
            self.terms_taken += 1
        return None
