"""An upper bound on the probability of extinction by the time t, from each state of a line.

Chernoff's bound on the time T to extinction is P(T <= t) <= e^(s t) E[e^(-s T)], for any s > 0. The mean
solves (s + A) u = k, with A the negated generator and k the rate of the jumps that meet a route.

An error at a state matters only in proportion to that probability. Knowing it spares the integrator from
following the far tail of the distribution on its way down, which is most of the work when extinction is rare.
"""

import numpy as np

from fadeout.methods.master.linear.arithmetic import ln
from fadeout.methods.master.linear.elimination import Solver
from fadeout.methods.master.states.chain import OUTSIDE, Chain
from fadeout.methods.master.states.lattice import Lattice
from fadeout.methods.master.states.region import Region
from fadeout.model import Floats

# s is raised by this factor for as long as that lowers the logarithm of the bound by LEAST_GAIN.
RAISE, LEAST_GAIN = 3, 0.5
# By the saddle-point formula the bound is too high by a few times sqrt(s t). This many leaves a margin.
SLACK = 15
# The bound is held above this, so that a tolerance may be divided by it.
LEAST = 1e-300


class ChernoffBound:
    """The bound at t = `until`, with about the best s for the start. `region` borders on every route."""

    def __init__(self, lattice: Lattice, region: Region, until: float) -> None:
        self._lattice, self._until = lattice, until
        self._chain = lattice.every_state(region)
        self._rate = 1 / until
        self._bound = self._solve(self._rate)
        while (better := self._solve(RAISE * self._rate))[self._chain.start] < self.ln_start - LEAST_GAIN:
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
            self._chain = self._lattice.every_state(Region.box(ends.min(axis=0), ends.max(axis=0)))
            self._bound = self._solve(self._rate)
        bound = np.exp(np.clip(self._bound, np.log(LEAST), 0))
        sources, jumps = np.nonzero(chain.targets == OUTSIDE)
        live, outside = (
            np.interp(points[:, 0], self._chain.points[:, 0], bound[:-1], left=bound[-1], right=bound[-1])
            for points in (chain.points, chain.points[sources] + self._lattice.jumps[jumps])
        )
        return np.concatenate([live, np.ones(len(chain.model.routes)), [outside.max(initial=LEAST)]])

    def _solve(self, rate: float) -> Floats:
        """The logarithm of the bound at each state, and then at any state outside.

        No route lies outside, so a path that leaves must come back through a state next to the edge. Let u0
        be the part of u from paths that stay, and p the discounted chance of leaving. Then u <= u0 + p M,
        where M, the largest u at the edge, is at most the largest u0/(1 - p) there.
        """
        chain, counts = self._chain, self._chain.points[:, 0]
        targets = np.column_stack([chain.targets, np.full(len(chain), OUTSIDE)])
        solver = Solver(chain.points, targets, np.column_stack([chain.rates, np.full(len(chain), rate)]))
        exits = chain.exits.sum(axis=0)
        ends, leaves, stays = (solver.solve("right", ln(b)) for b in (exits, chain.overflow, exits + rate))
        edge = np.zeros(len(chain), dtype=bool)
        for end in counts[[0, -1]]:
            near = np.abs(counts - end) < self._lattice.longest[0]
            edge |= near & chain.overflow[near].any()
        outside = (ends - stays)[edge].max(initial=-np.inf)
        return np.append(np.logaddexp(ends, leaves + outside), outside) + rate * self._until
