"""Occupation times on a truncated chain, and how much the truncation can have changed them.

A path is cut at each visit to one state, the anchor. An excursion from the anchor that leaves the region is
discarded, as if it had come back. So the region need hold only what matters to the answer: killing such paths
would need it to hold everything more likely than extinction itself.
"""

from dataclasses import dataclass

import numpy as np

from fadeout.master.arithmetic import ln, ln_add, ln_sum
from fadeout.master.elimination import Solver
from fadeout.master.lattice import OUTSIDE, Chain
from fadeout.model import Floats

# Paths just outside a region can be worth a few times more than those just inside.
SAFETY = np.log(4.0)


@dataclass(frozen=True, eq=False)
class Passage:
    """Logarithms of the mean time spent in each state, `before` the anchor is first met and in all, of the
    mean time to extinction and of each route's probability."""

    before: Floats
    occupation: Floats
    time: float
    routes: Floats


class Renewal:
    def __init__(self, chain: Chain, anchor: int, *, wide: bool = False) -> None:
        self.chain, self.anchor = chain, anchor
        returning = (chain.targets == anchor) & (chain.rates > 0)
        targets = np.where(returning, OUTSIDE, chain.targets)
        self.solver = Solver(chain.points, targets, chain.rates, wide=wide)
        self._exits = ln(chain.exits)
        self._returns = ln(chain.rate_into(anchor))
        self._excursion = self.solver.solve("left", self.point(anchor))
        self._escapes = np.array([_flux(self._excursion, rates) for rates in self._exits])
        self.escape = ln_sum(self._escapes)

    def point(self, index: int) -> Floats:
        source = np.full(len(self.chain), -np.inf)
        source[index] = 0.0
        return source

    def passage(self, source: Floats) -> Passage:
        """Follow the process from the distribution whose logarithm is `source`."""
        elsewhere = source.copy()
        elsewhere[self.anchor] = -np.inf
        before = self.solver.solve("left", elsewhere)
        arrival = float(np.logaddexp(source[self.anchor], _flux(before, self._returns)))
        after = self._excursion + (arrival - self.escape)
        occupation = ln_add(before, after)
        routes = np.array([_flux(occupation, rates) for rates in self._exits])
        return Passage(before, occupation, ln_sum(occupation), routes)

    def weights(self, passage: Passage, *, worst_case: bool) -> Floats:
        """The logarithm of the relative error in the answer per unit rate of losing paths at each state.

        It is the time spent there, times what a path from there would have added before meeting the anchor.
        In the `worst_case` that path could have gone anywhere, and taken the least likely route.
        """
        seen = passage.routes > -np.inf
        # What a path at the anchor is worth. A discarded excursion gets this, even one that would have ended.
        ratios = np.append(self._escapes[seen] - passage.routes[seen], ln_sum(self._excursion) - passage.time)
        anchored = ratios.max() - self.escape
        gains = np.logaddexp(-passage.routes[seen], anchored)
        rewards = np.full(len(self.chain), -passage.time)
        for gain, rates in zip(gains, self._exits[seen], strict=True):
            ends = rates > -np.inf
            rewards[ends] = np.logaddexp(rewards[ends], rates[ends] + gain)
        worth = self.solver.solve("right", rewards)
        most = max(worth.max(), gains.max(initial=0.0))
        if worst_case:
            return passage.occupation + most + SAFETY
        # A path that the edge of the region cuts short is taken to be worth as much as those that it spares.
        spared = self.solver.solve("right", ln(self.chain.exits.sum(axis=0) + np.exp(self._returns)))
        # Off a line, a tube's edge may spare few only because the way back to the anchor lies outside it.
        floor = -1e300 if self.chain.points.shape[1] == 1 else np.log(0.02)
        worth = np.minimum(worth - np.maximum(spared, floor), most)
        return ln_add(passage.occupation + worth, passage.before + anchored) + SAFETY


def _flux(occupation: Floats, rates: Floats) -> float:
    where = rates > -np.inf
    return ln_sum(occupation[where] + rates[where])
