"""An upper bound on the probability of extinction by the time t, from each state of a line.

Chernoff's bound on the time T to extinction is P(T <= t) <= e^(s t) E[e^(-s T)], for any s > 0. The mean
solves (s + A) u = k, with A the negated generator and k the rate of the jumps that meet a route.

An error at a state matters only in proportion to that probability. Knowing it spares the integrator from
following the far tail of the distribution on its way down, which is most of the work when extinction is rare.
"""

import numpy as np

from fadeout.master.linear.arithmetic import ln
from fadeout.master.linear.elimination import Solver
from fadeout.master.states.chain import OUTSIDE, Chain
from fadeout.master.states.lattice import Lattice
from fadeout.master.states.region import Region
from fadeout.model import Floats

# s is raised by this factor for as long as that lowers the logarithm of the bound by LEAST_GAIN.
RAISE, LEAST_GAIN = 3, 0.5
# By the saddle-point formula the bound is too high by a few times sqrt(s t). This many leaves a margin.
SLACK = 15
# The bound is held above this, so that a tolerance may be divided by it.
LEAST = 1e-300


class ChernoffBound:
    """The bound at t = `until`, with about the best s for the start. `chain` borders on every route."""

    def __init__(self, lattice: Lattice, chain: Chain, until: float) -> None:
        self._lattice, self._until = lattice, until
        self._chain = chain
        self._rate = 1 / until
        self._bound = self._solve(chain, self._rate)
        while (better := self._solve(chain, RAISE * self._rate))[chain.start] < self.ln_start - LEAST_GAIN:
            self._rate, self._bound = RAISE * self._rate, better

    @property
    def ln_start(self) -> float:
        return float(self._bound[self._chain.start])

    @property
    def guess(self) -> float:
        """A likely underestimate of the probability from the start."""
        return float(np.exp(min(self.ln_start, 0)) / (SLACK * np.sqrt(self._rate * self._until)))

    def on(self, chain: Chain) -> Floats:
        """The bound at each state of `chain`, then 1 for each route, then the bound just outside `chain`."""
        ends = np.vstack([chain.points[[0, -1]], self._chain.points[[0, -1]]])
        if np.ptp(ends) > np.ptp(ends[2:]):
            self._chain = self._lattice.chain(Region.box(ends.min(axis=0), ends.max(axis=0)))
            self._bound = self._solve(self._chain, self._rate)
        known = self._chain.points[:, 0]
        sources, jumps = np.nonzero(chain.targets == OUTSIDE)
        live, outside = (
            np.exp(np.interp(points[:, 0], known, np.clip(self._bound, np.log(LEAST), 0)))
            for points in (chain.points, chain.points[sources] + self._lattice.jumps[jumps])
        )
        return np.concatenate([live, np.ones(len(chain.model.routes)), [outside.max(initial=LEAST)]])

    def _solve(self, chain: Chain, rate: float) -> Floats:
        # No route lies outside, so a path that leaves must come back. Holding it at the edge hastens its end.
        held = np.where(chain.targets == OUTSIDE, np.arange(len(chain))[:, None], chain.targets)
        targets = np.column_stack([held, np.full(len(chain), OUTSIDE)])
        solver = Solver(chain.points, targets, np.column_stack([chain.rates, np.full(len(chain), rate)]))
        return solver.solve("right", ln(chain.exits.sum(axis=0))) + rate * self._until
