"""Steps of dp/dt = Q(t) p, for smoothly varying rates.

Radau IIA collocation (Hairer and Wanner, Solving Ordinary Differential Equations II, Sec. IV.8): over a step,
p is the polynomial that meets the equation at each of the Radau nodes.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from fadeout.methods.master.evolution.equation import Equation
from fadeout.methods.master.evolution.step import FLOOR, Step, Tolerance
from fadeout.model import Floats
from fadeout.passage.budget import spend

# The order is high, since tiny probabilities change by many factors of e in a step.
STAGES = 9
NODES = (legendre.legroots([0.0] * (STAGES - 1) + [-1.0, 1.0]) + 1) / 2
# From the increments at the nodes to the Legendre coefficients of the polynomial through them and 0.
FIT = np.linalg.inv(legendre.legvander(2 * np.append(0, NODES) - 1, STAGES))[:, 1:]
SLOPES = 2 * legendre.legvander(2 * np.append(0, NODES) - 1, STAGES - 1) @ legendre.legder(FIT)
# The factors only precondition an iteration. So they may be rough, and serve steps of these relative lengths.
FACTOR_ACCURACY, REUSE = 1e-3, (0.7, 1.4)
# That iteration must shrink its change by CONTRACTION each time, down to this share of the tolerance.
MAX_ITERATIONS, CONTRACTION, ITERATION_SHARE = 20, 0.7, 0.1
# The seconds that one iteration takes: for each rate of each stage, and besides.
WORK_PER_RATE, WORK_PER_ITERATION = 3e-8, 2e-4
# The filtered defect overstates the error inside a step by at least this factor.
OVERSTATEMENT = 5
# The usual control of the step's length: a safety factor, and the most that it shrinks or grows at once.
SAFETY, MIN_GROWTH, MAX_GROWTH = 0.85, 0.1, 4.0


class Varying:
    def __init__(self, equation: Equation, time_scale: float) -> None:
        """`time_scale` is the length of step to try, or 0 if unknown. Set `piece` before stepping."""
        equation.reserve(varying=True)
        self.equation, self.time_scale = equation, time_scale
        self.piece = 0.0, 0.0
        # The stages decouple in the eigenvectors of the slopes, and of a conjugate pair one is enough.
        shifts, vectors = np.linalg.eig(SLOPES[1:])
        kept = np.argsort(shifts.imag)[STAGES // 2 :]
        self._shifts, self._into = shifts[kept], np.linalg.inv(vectors)[kept]
        self._back = vectors[:, kept] * np.where(np.arange(len(kept)), 2, 1)
        self._factored: tuple[float, list[Any]] = (0.0, [])

    def step(self, vector: Floats, now: float, stop: float, end: float, tolerance: Tolerance) -> Step:
        """Times count from the start of the piece, so that a late one loses no resolution."""
        shortest = min(100 * np.spacing(self.piece[0] + now), (end - now) / 2)
        # It is unknown at first, and after the tiny piece between two jumps that rounding has parted.
        self.time_scale = self.time_scale if self.time_scale > shortest else end - now
        while self.time_scale > shortest:
            length = (end - now) / max(math.ceil((end - now) / self.time_scale - 1e-6), 1)
            rates = self._rates(now, length)
            fresh = self.equation.band == 1 or not REUSE[0] < self._factored[0] / length < REUSE[1]
            if fresh:
                self._factorise(rates[1 + STAGES // 2], length)
            increments = self._stages(vector, rates[1:], length, tolerance)
            if increments is None:
                self.time_scale, self._factored = length / (3 if fresh else 1), (0.0, [])
                continue
            # How far the polynomial misses the equation at the start, with the stiff part filtered out.
            defect = SLOPES[0] @ increments / length - self.equation.derivatives(rates[:1], vector[None])[0]
            scale = np.maximum(tolerance.scale(vector + increments[-1]), FLOOR * tolerance.scale(vector))
            error = float((np.abs(self._factored[1][0](defect + 0j)) / scale).max()) / OVERSTATEMENT
            growth = SAFETY * (tolerance.relative / max(error, 1e-300)) ** (1 / (STAGES + 1))
            if error > tolerance.relative:
                self.time_scale = length * max(growth, MIN_GROWTH)
                continue
            self.time_scale = max(length * min(growth, MAX_GROWTH), self.time_scale if growth > 1 else 0.0)
            return Step(length, error, self._polynomial(vector, increments, length))
        return Step(0.0, np.inf, lambda _: vector)

    def _factorise(self, rates: Floats, length: float) -> None:
        self._factored = 0.0, []  # so that the old factors are freed first
        shifts = self._shifts / length
        self._factored = length, [self.equation.resolvent(rates, s, accuracy=FACTOR_ACCURACY) for s in shifts]

    def _rates(self, now: float, length: float) -> Floats:
        """At the start and at each node."""
        first, last = self.piece
        nodes = np.append(0, NODES)
        times = np.clip(first + (now + length * nodes), np.nextafter(first, last), np.nextafter(last, first))
        rates = self.equation.rates(times)
        # In a short, late pulse the rounding of the times would look like noise; interpolate it away.
        actual = (times - first - now) / length
        if 1e-13 < np.abs(actual - nodes).max() < 0.01:
            given, wanted = (legendre.legvander(2 * x - 1, STAGES) for x in (actual, nodes))
            rates = np.tensordot(wanted @ np.linalg.inv(given), rates, 1)
        return rates

    def _polynomial(self, vector: Floats, increments: Floats, length: float) -> Callable[[float], Floats]:
        def at(time: float) -> Floats:
            if time == length:
                return vector + increments[-1]
            return vector + legendre.legvander(2 * time / length - 1, STAGES)[0] @ FIT @ increments

        return at

    def _stages(self, vector: Floats, rates: Floats, length: float, tolerance: Tolerance) -> Floats | None:
        """Iterate with the rates frozen in the factorisation. None if that converges too slowly."""
        increments = np.zeros((STAGES, len(vector)))
        previous = np.inf
        for iteration in range(MAX_ITERATIONS):
            spend(WORK_PER_RATE * rates.size + WORK_PER_ITERATION)
            residual = self.equation.derivatives(rates, vector + increments)
            residual -= SLOPES[1:] @ increments / length
            parts = [solve(b) for solve, b in zip(self._factored[1], self._into @ residual, strict=True)]
            change = (self._back @ np.array(parts)).real
            increments += change
            scale = np.maximum(tolerance.scale(vector + increments[-1]), FLOOR * tolerance.scale(vector))
            size = (np.abs(change) / scale).max()
            if size * min(4 * size / previous if iteration else 1, 1) < ITERATION_SHARE * tolerance.relative:
                return increments
            if iteration > 2 and not size < CONTRACTION * previous:
                break
            previous = size
        return None
