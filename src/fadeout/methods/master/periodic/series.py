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
from scipy.linalg.lapack import dtbtrs

from fadeout.methods.master.evolution.equation import Equation
from fadeout.methods.master.linear.arithmetic import SMALLEST, ln
from fadeout.methods.master.periodic.pattern import Pattern
from fadeout.model import Floats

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
# The sum ends with a term that is this small a part of it. That takes fewer than MAX_TERMS even where it
# means waiting for underflow.
LAST_TERM, MAX_TERMS = 1e-13, 2000
# A sink's own terms outlast its inflow's. They are as small once the Poisson tail has been followed for this
# many standard deviations, and for TAIL_TERMS more.
TAIL_SIGMAS, TAIL_TERMS = 8, 16
# The terms' magnitudes may add up to this many times their sum, which leaves it twelve digits.
CANCELLATION = 1e4


@dataclass(frozen=True, eq=False)
class Fit:
    """h w_j(n) over a step, as its largest value times a polynomial in s. The last axis is the states.

    `ln_peak` and the `constant` term are by reaction. For the `varying` reactions, the `higher` terms have
    the shape (reactions, powers, states). The first row of `diagonal` is that of q h + Q_0. Each varying
    reaction adds a row with minus its largest value, by which its higher terms drain a state.
    """

    ln_peak: Floats
    constant: Floats
    varying: tuple[int, ...]
    higher: Floats
    diagonal: Floats
    jumps: float  # q h
    good: bool

    @classmethod
    def of(cls, rates: Floats, allowed: Floats) -> "Fit":
        """From h w at the NODES, of shape (nodes, states, reactions), and the error `allowed` in each."""
        varying = np.flatnonzero((rates != rates[0]).any(axis=0).any(axis=0))
        terms = np.tensordot(TO_CHEBYSHEV, rates[..., varying] - rates[0][:, varying], 1)
        count = 1 + int(np.flatnonzero((np.abs(terms) > allowed[:, varying]).any(axis=(1, 2))).max(initial=0))
        powers = np.tensordot(TO_POWERS[:count, :count], terms[:count], 1).T.swapaxes(1, 2)
        peak, constant = rates.max(axis=0).T.copy(), rates[0].T.copy()
        constant[varying] += powers[:, 0]
        if count == 1:
            varying, powers = varying[:0], powers[:0]
        jumps, unit = max(float(peak.sum(axis=0).max()), 1.0), np.where(peak > 0, peak, 1.0)
        return cls(
            ln_peak=ln(peak),
            constant=constant / unit,
            varying=tuple(varying.tolist()),
            higher=np.ascontiguousarray(powers[:, 1:] / unit[varying, None]),
            diagonal=np.vstack([jumps - constant.sum(axis=0), -peak[varying]]),
            jumps=jumps,
            good=count <= SAMPLES - 2 and jumps <= MAX_JUMPS,
        )

    @property
    def size(self) -> int:
        return self.ln_peak.size + self.constant.size + self.higher.size + self.diagonal.size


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
    """Logarithms: the `vector` after a step, what each sink has `gained`, and that weighted by s."""

    vector: Floats
    gained: Floats
    timed: Floats
    output: DenseOutput


class Series:
    """Steps of `equation`. `terms_taken` counts the work."""

    def __init__(self, equation: Equation) -> None:
        self.live, self.size, self.terms_taken = equation.live, equation.size, 0
        self._targets, self._moves = equation.targets.T.copy(), equation.moves.T
        self._patterns: dict[tuple[int, ...], Pattern] = {}

    def advance(self, vector: Floats, fit: Fit, *, probe: bool) -> Advance | None:
        """None if the step must be shorter.

        What underflows is rounded down, and in a `probe` up. That has no zeros, so it can judge the
        cancellation.
        """
        from fadeout.methods.master.periodic import loops

        live, top = self.live, vector.max()
        ln_units = np.append(vector, np.full(self.size - live, -np.inf))
        loops.raise_units(ln_units, self._targets, np.minimum(fit.ln_peak - np.log(fit.jumps), 0.0))
        reached = ln_units > -np.inf
        ln_units[~reached] = top if top > -np.inf else 0.0
        # The last terms, and two rows for each varying reaction.
        vectors = np.zeros((max(fit.higher.shape[1], 1) + 1 + 2 * len(fit.varying), live))
        vectors[0] = np.exp(vector - ln_units[:live])
        sums, outputs = vectors[[0, 0]], np.zeros((MAX_TERMS, self.size - live + 1))
        pattern, entries = self._pattern(fit.varying), self._entries(fit, ln_units, top)
        limits = fit.jumps, LAST_TERM, SMALLEST
        count = loops.sum_terms(
            pattern.runs, pattern.tiles, entries, fit.higher, vectors, sums, outputs, limits
        )
        self.terms_taken += count or int(fit.jumps)
        if not count:
            return None
        terms, timed = _sinks(outputs[:count], fit.jumps)
        total, magnitude = np.hstack([sums, [terms[:, :-1].sum(axis=0), np.abs(terms[:, :-1]).sum(axis=0)]])
        if not magnitude.max() < np.inf or (probe and (magnitude > CANCELLATION * (total + SMALLEST)).any()):
            return None
        ln_total = ln(np.where(total < SMALLEST, SMALLEST * (probe & reached), total)) + (
            ln_units - fit.jumps
        )
        return Advance(
            ln_total[:live],
            ln_total[live:],
            np.minimum(ln(np.maximum(timed, 0.0)) + (ln_units[live:] - fit.jumps), ln_total[live:]),
            DenseOutput(terms, np.append(ln_units[live:], top), fit.jumps),
        )

    def _entries(self, fit: Fit, ln_units: Floats, top: float) -> Floats:
        """By source: the diagonals, the jumps of Q_0, those of the varying reactions, and the survival."""
        ln_live = ln_units[: self.live]
        # Only a jump from a state that holds nothing can pass q h.
        peak = np.exp(np.minimum(fit.ln_peak + (ln_live - ln_units[self._targets]), np.log(fit.jumps)))
        survival = np.exp(ln_live - top) if top > -np.inf else 0 * ln_live
        return np.vstack([fit.diagonal, fit.constant * peak, peak[list(fit.varying)], survival])

    def _pattern(self, varying: tuple[int, ...]) -> Pattern:
        """That of `_entries`. Vector 0 is y_k, and the others are the z_k of `loops.sum_terms`."""
        if varying not in self._patterns:
            jumps, blocks = np.where(self._moves, self._targets, -1), np.arange(1 + len(varying))
            diagonals = np.tile(np.arange(self.live), (len(blocks), 1))
            targets = np.vstack([diagonals, jumps, jumps[list(varying)], np.full(self.live, self.size)])
            self._patterns[varying] = Pattern.of(targets, np.r_[blocks, [0] * len(jumps), blocks[1:], 0])
        return self._patterns[varying]


def _sinks(outputs: Floats, jumps: float) -> tuple[Floats, Floats]:
    """From the terms of each sink's inflow f and of the survival: a `DenseOutput`'s, and the sums for s f.

    A sink has (k + 1) y_(k+1) = q h y_k + f_k, which is a bidiagonal system.
    """
    count, columns = outputs.shape
    length = count + int(TAIL_SIGMAS * np.sqrt(jumps)) + TAIL_TERMS
    inflows = np.zeros((length, 2 * columns))
    inflows[1 : count + 1, :columns] = inflows[2 : count + 2, columns:] = outputs
    terms = dtbtrs([np.arange(length).clip(1), np.full(length, -jumps)], inflows, uplo="L")[0]
    terms[:count, columns - 1], terms[count:, columns - 1] = outputs[:, -1], 0.0
    return terms[:, :columns].copy(), terms[:, columns:-1].sum(axis=0)
