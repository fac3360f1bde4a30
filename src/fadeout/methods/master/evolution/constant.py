"""Steps of p(t) = exp(t Q) p(0), for constant rates.

While the distribution changes fast, by `uniformisation`, which costs a product for each jump of the fastest
state. Later, by a series in the resolvent R = 1/(1 - g Q) and the Laguerre polynomials L_k, which is their
generating function:

    exp(s g Q) = R sum_k L_k(s) (1 - R)^k.

It needs one real factorisation, which can be free of subtraction, so the time scale g can be as long as
the lifetime.
"""

import math
from functools import cache, partial
from typing import Any

import numpy as np

from fadeout.io.caching import cached_property
from fadeout.methods.master.evolution.equation import Equation
from fadeout.methods.master.evolution.step import Step, Tolerance
from fadeout.methods.master.evolution.uniformisation import Uniformisation
from fadeout.methods.master.limits import OutOfMemory, TooLarge
from fadeout.model import Floats
from fadeout.passage.budget import spend

# The most terms of the series, and the values of s that are tried. A larger s loses digits like e^(s/2).
TERMS = 40
SPANS = (12.0, 9.0, 6.0, 4.0)
# A step of the series costs about as much as this many products: on a line of neighbours, and otherwise.
SERIES_COST_ON_A_LINE, SERIES_COST = 60.0, 500.0
# The range of q t in a uniformised step: enough to outweigh the Poisson tail, and e^-qt must not underflow.
PRODUCTS = (100, 500)
# Meanwhile the next g to try is the time that has passed over this. A failure costs little on a line.
DIVISOR_ON_A_LINE, DIVISOR = 15, 60
# The seconds that a term of the series takes: for each state, and besides.
WORK_PER_STATE, WORK_PER_TERM = 2e-8, 2e-5
# The Poisson tail is cheap to sum, so it gets only this share of the tolerance.
TAIL_SHARE = 1e-2


class Constant:
    def __init__(self, equation: Equation, rates: Floats, time_scale: float) -> None:
        """`time_scale` is g, or 0 just after the rates have changed."""
        self.equation, self.rates, self.time_scale = equation, rates, time_scale
        equation.reserve(varying=False)
        self.fastest = float(rates.sum(axis=1).max())
        self.on_a_line = equation.band == 1
        # With three or more species the cost is mostly the dense work on a cross-section.
        dense = 4 * (equation.live / equation.chain.extent.max()) ** 3 / rates.size
        self.series_cost = SERIES_COST_ON_A_LINE if self.on_a_line else SERIES_COST + dense
        self._factored: tuple[float, Any] = (0.0, None)

    def step(self, vector: Floats, now: float, stop: float, end: float, tolerance: Tolerance) -> Step:
        """Go on from `now`, not past `end`. The vector at `stop` will be wanted."""
        if self.fastest == 0:
            return Step(end - now, 0.0, lambda _: vector)
        while min(self.time_scale * SPANS[0], end - now) * self.fastest > self.series_cost:
            self.time_scale = min(self.time_scale, max((end - now) / SPANS[-1], self._factored[0]))
            try:
                if step := self._series(vector, end - now, tolerance):
                    return step
            except TooLarge as cause:
                if isinstance(cause, OutOfMemory):
                    raise
                self.series_cost = np.inf
        length = min(np.clip(self.series_cost, *PRODUCTS) / self.fastest, stop - now)
        divisor = DIVISOR_ON_A_LINE if self.on_a_line else DIVISOR
        self.time_scale = max(self.time_scale + length / divisor, min(2 * self.time_scale, now / DIVISOR))
        return self._uniformised(vector, length, tolerance)

    @cached_property
    def _uniformisation(self) -> Uniformisation:
        return Uniformisation(self.equation, self.rates)

    def _uniformised(self, vector: Floats, length: float, tolerance: Tolerance) -> Step:
        allowed = TAIL_SHARE * tolerance.relative

        def converged(total: Floats, last: Floats, left: Floats) -> bool:
            return bool(left[0] * abs(last @ tolerance.committor) < allowed * tolerance.least(total[0]))

        (result,), _, terms = self._uniformisation.advance(vector, np.array([length]), converged)

        def at(time: float) -> Floats:
            return result if time == length else self._uniformised(vector, time, tolerance).at(time)

        return Step(length, allowed + np.finfo(float).eps * terms, at)

    def _series(self, vector: Floats, room: float, tolerance: Tolerance) -> Step | None:
        time_scale = self.time_scale
        if self._factored[0] != time_scale:
            self._factored = 0.0, None
            self._factored = (
                time_scale,
                self.equation.resolvent(self.rates, 1 / time_scale, accuracy=tolerance.relative),
            )
        solve = self._factored[1]
        terms = np.empty((TERMS + 1, len(vector)))
        terms[0] = solve(vector / time_scale)
        scale = tolerance.scale(vector)
        spans = [min(span, room / time_scale) for span in SPANS]
        tested, due = 0, 2
        for k in range(1, TERMS + 1):
            np.subtract(terms[k - 1], solve(terms[k - 1] / time_scale), out=terms[k])
            if k < due:
                continue
            spend((k - tested) * (WORK_PER_STATE * len(vector) + WORK_PER_TERM))
            tested, last = k, np.abs(terms[k])
            rough = (last / scale).max()
            # Testing costs half as much as a term, so wait for as long as success is out of reach.
            due = min(k + (6 if rough > 1e3 * tolerance.relative else 2), TERMS)
            for span in spans if k == TERMS else spans[:1]:
                envelope = max(math.exp(span / 2) / 4, 2.0)  # of the coefficients that are left out
                if not rough * envelope <= tolerance.relative:
                    continue
                result = _laguerre_sum(terms[: k + 1], 1.0, span)
                error = max(rough, (last / tolerance.scale(result)).max()) * envelope
                if error <= tolerance.relative:
                    self.time_scale *= self._growth(k, span == spans[0])
                    length = room if span == room / time_scale else span * time_scale
                    return Step(length, error, cache(partial(_laguerre_sum, terms[: k + 1], time_scale)))
        self.time_scale /= 2
        return None

    def _growth(self, terms: int, full: bool) -> float:
        """The factor on g after a step of this many `terms`, which had the `full` span or a shorter one.

        It aims at using nearly all the terms. Each change costs a factorisation, so small ones are made only
        on a line.
        """
        if not full:
            return 0.8 if self.on_a_line else 1.0
        if terms <= 0.4 * TERMS:
            return 16.0 if terms <= 0.1 * TERMS else 4.0
        return (1.1 * TERMS / terms) ** 1.5 if self.on_a_line else 2.0 if terms <= 0.6 * TERMS else 1.0


def _laguerre_sum(terms: Floats, time_scale: float, time: float) -> Floats:
    x = time / time_scale
    values = [1.0, 1.0 - x]
    for k in range(1, len(terms) - 1):
        values.append(((2 * k + 1 - x) * values[k] - k * values[k - 1]) / (k + 1))
    return np.array(values) @ terms
