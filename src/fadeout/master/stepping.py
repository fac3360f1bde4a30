"""Steps in time for the master equation, each accurate relative to every component above a floor."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from fadeout.master.equation import Equation
from fadeout.master.region import TooLarge
from fadeout.model import Floats

# Below this, doubles have too little room left for an error control.
SMALLEST = 1e-280


@dataclass(frozen=True)
class Tolerance:
    """A step may change a probability p by `relative` times (p + a hundredth of `level`).

    `level` is no more than any probability that is asked for. With `survival`, the live mass is one of them.
    `worth` bounds how much of each component can ever count, which raises the floor where little can.
    """

    relative: float
    level: float
    live: int
    survival: bool
    worth: Floats

    def least(self, vector: Floats) -> float:
        return max(
            min(self.level, vector[: self.live].sum() + vector[-1]) if self.survival else self.level, SMALLEST
        )

    def scale(self, vector: Floats) -> Floats:
        return np.abs(vector) + 0.01 * self.least(vector) / self.worth


@dataclass(frozen=True)
class Step:
    """`at` gives the vector at any time from the step's start, 0, to its `length`."""

    length: float
    error: float
    at: Callable[[float], Floats]


class Constant:
    """Constant rates: uniformisation while the distribution changes fast, then a series in the resolvent.

    With R = 1/(1 - gA), exp(s g A) = R sum_k L_k(s) (1 - R)^k, where L_k are Laguerre polynomials. This needs
    one real factorisation, which can be free of subtraction, so g can be as long as the lifetime itself.
    """

    TERMS = 40
    MAX_WORK = 1e11  # jumps times rates, for a chain too large to factorise
    SPANS = (12.0, 9.0, 6.0, 4.0)

    def __init__(self, equation: Equation, rates: Floats, pace: float) -> None:
        """`pace` is g, or 0 just after the rates have changed."""
        self.equation, self.rates, self.pace = equation, rates, pace
        self.total = np.append(rates.sum(axis=1), np.zeros(equation.size - equation.live))
        self.fastest = float(self.total.max())
        # A step of the series costs about as much as this many jumps of the uniformised chain. With three or
        # more species that is mostly the dense work on a cross-section.
        across = equation.live / equation.chain.extent.max()
        self.jumps = 60.0 if equation.band == 1 else 500.0 + 4 * across**3 / rates.size
        self._jump: Any = None
        self._factored: tuple[float, Any] = (0.0, None)

    def step(self, vector: Floats, now: float, stop: float, end: float, tolerance: Tolerance) -> Step:
        """Go on from `now`, not past `end`. The vector at `stop` will be wanted."""
        if self.fastest == 0:
            return Step(end - now, 0.0, lambda _: vector)
        while min(self.pace * self.SPANS[0], end - now) * self.fastest > self.jumps:
            self.pace = min(self.pace, max((end - now) / self.SPANS[-1], self._factored[0]))
            try:
                if step := self._series(vector, end - now, tolerance):
                    return step
            except TooLarge:
                if (end - now) * self.fastest * self.rates.size > self.MAX_WORK:
                    raise
                self.jumps = np.inf
        length = min(np.clip(self.jumps, 100, 500) / self.fastest, stop - now)
        self.pace = max(self.pace + length / (15 if self.jumps < 100 else 60), min(2 * self.pace, now / 60))
        return self._uniformised(vector, length, tolerance)

    def _uniformised(self, vector: Floats, length: float, tolerance: Tolerance) -> Step:
        if self._jump is None:
            stay = 1 - self.total / self.fastest
            self._jump = self.equation.matrix(self.rates / self.fastest, diagonal=stay)
        mean = self.fastest * length
        weight, k, allowed = math.exp(-mean), 0, 1e-2 * tolerance.relative
        result = weight * vector
        while True:
            vector, k = self._jump @ vector, k + 1
            weight *= mean / k
            result += weight * vector
            # Past its peak, the Poisson tail is below k times its first term.
            if (
                k > mean
                and k % 8 == 0
                and weight * k * abs(vector @ tolerance.worth) < allowed * tolerance.least(result)
            ):
                break
        return Step(length, allowed + 2e-16 * k, lambda _: result)

    def _series(self, vector: Floats, room: float, tolerance: Tolerance) -> Step | None:
        pace = self.pace
        if self._factored[0] != pace:
            self._factored = 0.0, None
            self._factored = pace, self.equation.resolvent(self.rates, 1 / pace, accuracy=tolerance.relative)
        solve = self._factored[1]
        terms = np.empty((self.TERMS + 1, len(vector)))
        terms[0] = solve(vector / pace)
        scale = tolerance.scale(vector)
        spans = [min(span, room / pace) for span in self.SPANS]
        due = 2
        for k in range(1, self.TERMS + 1):
            np.subtract(terms[k - 1], solve(terms[k - 1] / pace), out=terms[k])
            if k < due:
                continue
            last = np.abs(terms[k])
            rough = (last / scale).max()
            # Testing costs half as much as a term, so wait for as long as success is out of reach.
            due = min(k + (6 if rough > 1e3 * tolerance.relative else 2), self.TERMS)
            for span in spans if k == self.TERMS else spans[:1]:
                envelope = max(math.exp(span / 2) / 4, 2.0)  # of the coefficients that are left out
                if not rough * envelope <= tolerance.relative:
                    continue
                result = _laguerre_sum(terms[: k + 1], 1.0, span)
                error = max(rough, (last / tolerance.scale(result)).max()) * envelope
                if error <= tolerance.relative:
                    self.pace *= self._growth(k, span == spans[0])
                    length = room if span == room / pace else span * pace
                    return Step(length, error, cache(partial(_laguerre_sum, terms[: k + 1], pace)))
        self.pace /= 2
        return None

    def _growth(self, terms: int, full: bool) -> float:
        """How to change the pace after a step. Small changes pay only where factorising is cheap."""
        cheap = self.equation.band == 1
        if not full:
            return 0.8 if cheap else 1.0
        if terms <= 16:
            return 16.0 if terms <= 4 else 4.0
        return (44 / terms) ** 1.5 if cheap else 2.0 if terms <= 24 else 1.0


def _laguerre_sum(terms: Floats, pace: float, time: float) -> Floats:
    x = time / pace
    values = [1.0, 1.0 - x]
    for k in range(1, len(terms) - 1):
        values.append(((2 * k + 1 - x) * values[k] - k * values[k - 1]) / (k + 1))
    return np.array(values) @ terms


class Varying:
    """Smoothly varying rates: Radau IIA collocation (Hairer and Wanner, Solving ODEs II, Sec. IV.8)."""

    STAGES = 9
    NODES = (legendre.legroots([0.0] * (STAGES - 1) + [-1.0, 1.0]) + 1) / 2
    # From the increments at the nodes to the Legendre coefficients of the polynomial through them and 0.
    FIT = np.linalg.inv(legendre.legvander(2 * np.append(0, NODES) - 1, STAGES))[:, 1:]
    SLOPES = 2 * legendre.legvander(2 * np.append(0, NODES) - 1, STAGES - 1) @ legendre.legder(FIT)

    def __init__(self, equation: Equation, pace: float) -> None:
        """`pace` is the length of step to try, or 0 if unknown. Set `piece` before stepping."""
        self.equation, self.pace = equation, pace
        self.piece = 0.0, 0.0
        # The stages decouple in the eigenvectors of the slopes, and of a conjugate pair one is enough.
        shifts, vectors = np.linalg.eig(self.SLOPES[1:])
        kept = np.argsort(shifts.imag)[self.STAGES // 2 :]
        self._shifts, self._into = shifts[kept], np.linalg.inv(vectors)[kept]
        self._back = vectors[:, kept] * np.where(np.arange(len(kept)), 2, 1)
        self._factored: tuple[float, list[Any]] = (0.0, [])

    def step(self, vector: Floats, now: float, stop: float, end: float, tolerance: Tolerance) -> Step:
        """Times count from the start of the piece, so that a late one loses no resolution."""
        self.pace = self.pace or end - now
        while self.pace > min(100 * np.spacing(self.piece[0] + now), (end - now) / 2):
            length = (end - now) / math.ceil((end - now) / self.pace - 1e-6)
            rates = self._rates(now, length)
            fresh = self.equation.band == 1 or not 0.7 < self._factored[0] / length < 1.4
            if fresh:
                self._factored = 0.0, []
                middle, accuracy = rates[1 + self.STAGES // 2], 1e-3
                solves = [
                    self.equation.resolvent(middle, s, accuracy=accuracy) for s in self._shifts / length
                ]
                self._factored = length, solves
            increments = self._stages(vector, rates[1:], length, tolerance)
            if increments is None:
                self.pace, self._factored = length / (3 if fresh else 1), (0.0, [])
                continue
            # How far the polynomial misses the equation at the start, with the stiff part filtered out.
            defect = (
                self.SLOPES[0] @ increments / length - self.equation.derivatives(rates[:1], vector[None])[0]
            )
            scale = np.maximum(tolerance.scale(vector + increments[-1]), 0.01 * tolerance.scale(vector))
            error = float((np.abs(self._factored[1][0](defect + 0j)) / scale).max()) / 5
            growth = 0.85 * (tolerance.relative / max(error, 1e-300)) ** (1 / (self.STAGES + 1))
            if error > tolerance.relative:
                self.pace = length * max(growth, 0.1)
                continue
            self.pace = max(length * min(growth, 4.0), self.pace if growth > 1 else 0.0)
            return Step(length, error, self._polynomial(vector, increments, length))
        return Step(0.0, np.inf, lambda _: vector)

    def _rates(self, now: float, length: float) -> Floats:
        """At the start and at each node."""
        first, last = self.piece
        nodes = np.append(0, self.NODES)
        times = np.clip(first + (now + length * nodes), np.nextafter(first, last), np.nextafter(last, first))
        rates = self.equation.rates(times)
        # In a short, late pulse the rounding of the times would look like noise; interpolate it away.
        actual = (times - first - now) / length
        if 1e-13 < np.abs(actual - nodes).max() < 0.01:
            given, wanted = (legendre.legvander(2 * x - 1, self.STAGES) for x in (actual, nodes))
            rates = np.tensordot(wanted @ np.linalg.inv(given), rates, 1)
        return rates

    def _polynomial(self, vector: Floats, increments: Floats, length: float) -> Callable[[float], Floats]:
        def at(time: float) -> Floats:
            if time == length:
                return vector + increments[-1]
            return vector + legendre.legvander(2 * time / length - 1, self.STAGES)[0] @ self.FIT @ increments

        return at

    def _stages(self, vector: Floats, rates: Floats, length: float, tolerance: Tolerance) -> Floats | None:
        """Iterate with the rates frozen in the factorisation. None if that converges too slowly."""
        increments = np.zeros((self.STAGES, len(vector)))
        previous = np.inf
        for iteration in range(20):
            residual = self.equation.derivatives(rates, vector + increments)
            residual -= self.SLOPES[1:] @ increments / length
            parts = [solve(b) for solve, b in zip(self._factored[1], self._into @ residual, strict=True)]
            change = (self._back @ np.array(parts)).real
            increments += change
            scale = np.maximum(tolerance.scale(vector + increments[-1]), 0.01 * tolerance.scale(vector))
            size = (np.abs(change) / scale).max()
            if size * min(4 * size / previous if iteration else 1, 1) < 0.1 * tolerance.relative:
                return increments
            if iteration > 2 and not size < 0.7 * previous:
                break
            previous = size
        return None
