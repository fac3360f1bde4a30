"""Occupation times on a truncated chain, and how much the truncation can have changed them.

The occupation time x(n), the mean time that a run from the distribution b spends at n, solves x A = b, with A
the negated generator on the living states. The mean time is T = sum x(n), and the probability of route r is
P_r = sum x(n) k_r(n), where k_r is the rate of the jumps that meet it.

Runs are cut at each return to one often visited state, the anchor. Excursions from it are independent, so

    x = x_before + (arrival / escape) x_excursion.

Here x_before is the occupation time before the first visit, `arrival` the probability of that visit,
x_excursion the occupation time of one excursion, and `escape` the probability that it ends in a route. Both
occupation times come from G, the Green's function of the chain that stops at the anchor.

An excursion that leaves the region counts as having come back. So the region need hold only what matters to
the answer: killing such paths would need it to hold everything more likely than extinction itself.

Every time and probability in this module is a logarithm.
"""

from dataclasses import dataclass

import numpy as np

from fadeout.io.caching import cached_property
from fadeout.methods.master.linear.arithmetic import ln, ln_add, ln_sum
from fadeout.methods.master.linear.elimination import Solver
from fadeout.methods.master.states.chain import OUTSIDE, Chain
from fadeout.model import Floats

# A path just outside a region can add a few times more to an answer than one just inside.
SAFETY = np.log(4.0)
# With several species, most paths from the edge of a narrow region may leave it only because the way back to
# the anchor lies outside. The few that stay are then not typical, so no fewer than this are taken to stay.
LEAST_STAYING = np.log(0.02)
# A region's upstream corners can be too unlikely for plain numbers, and logarithms take five times as long.
# An underflow loses under 1e-300. If no path takes more than MODERATE jumps, and neither a route nor
# the anchor is met with less than its inverse, no answer depends on that.
MODERATE = np.log(1e50)


@dataclass(eq=False)
class Passage:
    """x_before, `arrival`, x, T and each P_r of the formulas above. `aged` is kept by `Renewal.aged`."""

    before: Floats
    arrival: float
    occupation: Floats
    time: float
    routes: Floats
    aged: "Passage | None" = None


class Renewal:
    """A chain that is cut at the state `anchor`. `escapes` is the part of `escape` that takes each route.

    If it is `tolerant`, the states that matter to no answer may get wrong occupation times. `time_outside`
    bounds the mean time that a path can add after it has left the chain, if such a bound is known.
    """

    def __init__(
        self,
        chain: Chain,
        anchor: int,
        *,
        logarithmic: bool = False,
        tolerant: bool = False,
        time_outside: float | None = None,
    ) -> None:
        self.chain, self.anchor, self.time_outside = chain, anchor, time_outside
        returning = (chain.targets == anchor) & (chain.rates > 0)
        targets = np.where(returning, OUTSIDE, chain.targets)
        self.green = Solver(chain.points, targets, chain.rates, logarithmic=logarithmic)
        self.exits = ln(chain.exits)
        self.returns = ln(chain.rate_into(anchor))
        self.excursion = self._excursion(tolerant)
        self.escapes = self.into_routes(self.excursion)
        self.escape = ln_sum(self.escapes)

    def _excursion(self, tolerant: bool) -> Floats:
        """x_excursion. Whether underflow is harmless shows only in a solution, so it is allowed on trial."""
        green, source = self.green, self.point(self.anchor)
        green.tolerant = tolerant
        trial = green.solve("left", source)
        if green.underflowed and self._is_moderate(trial):
            return trial
        green.tolerant = False
        return green.solve("left", source) if green.underflowed else trial

    def _is_moderate(self, excursion: Floats) -> bool:
        """The conditions of MODERATE."""
        chain = self.chain
        jumps = self.green.solve("right", ln(chain.rates.sum(axis=1))).max()
        arrival = flux(self.green.solve("left", self.point(chain.start)), self.returns)
        least = min([arrival, *self.into_routes(excursion)[chain.open_routes]])
        return bool(jumps < MODERATE and least > -MODERATE)

    def point(self, index: int) -> Floats:
        """The distribution that is all at one state."""
        source = np.full(len(self.chain), -np.inf)
        source[index] = 0.0
        return source

    def into_routes(self, occupation: Floats) -> Floats:
        return np.array([flux(occupation, rates) for rates in self.exits])

    def passage(self, source: Floats) -> Passage:
        """Follow the process from the distribution `source`."""
        elsewhere = source.copy()
        elsewhere[self.anchor] = -np.inf
        before = self.green.solve("left", elsewhere)
        arrival = float(np.logaddexp(source[self.anchor], flux(before, self.returns)))
        occupation = ln_add(before, self.excursion + (arrival - self.escape))
        return Passage(before, arrival, occupation, ln_sum(occupation), self.into_routes(occupation))

    def aged(self, passage: Passage) -> Passage:
        """The passage from the distribution x/T. With one route, `passage` has the same probabilities."""
        if passage.aged is None and (passage.routes > -np.inf).sum() > 1:
            passage.aged = self.passage(passage.occupation - passage.time)
        return passage.aged or passage

    def importance(self, passage: Passage, *, worst_case: bool) -> Floats:
        """The relative error in T and the P_r, per unit rate of leaving the region from each state."""
        return self.adjoint(passage, np.full(len(self.chain), -passage.time), worst_case=worst_case)[0]

    def adjoint(
        self, passage: Passage, reward: Floats, *, worst_case: bool, onward: bool = True
    ) -> tuple[Floats, Floats]:
        """The importance of each state to the sum of x `reward` and, relatively, to each P_r; and its value.

        The value v of a state is what a path from there adds to those answers. Until the path meets the
        anchor, that is the adjoint solution

            v = G (reward + sum_r k_r / P_r).

        The importance is x v, as a path that is lost fails to add that much. In the `worst_case` it could
        have gone anywhere, and gets the largest value that there is. A path goes `onward` from the anchor,
        unless the answers are only about what happens before it gets there.
        """
        seen = passage.routes > -np.inf
        # The value of a path at the anchor. A lost excursion is credited with it, even one that would have
        # ended, so that each way of ending is in error by this as well.
        shares = np.append(self.escapes[seen] - passage.routes[seen], flux(self.excursion, reward))
        at_anchor = shares.max() - self.escape if onward else -np.inf
        at_routes = np.logaddexp(-passage.routes[seen], at_anchor)
        rewards = reward.copy()
        for at_route, rates in zip(at_routes, self.exits[seen], strict=True):
            ends = rates > -np.inf
            rewards[ends] = np.logaddexp(rewards[ends], rates[ends] + at_route)
        value = self.green.solve("right", rewards)
        largest = max(value.max(), at_routes.max(initial=0.0))
        outside = self.time_outside + reward.max() if onward and self.time_outside is not None else None
        if worst_case:
            importance = passage.occupation + (largest if outside is None else np.logaddexp(largest, outside))
        else:
            # G counts only paths that stay in the region. Those that leave are taken to be of the same value.
            # In a birth-death process they are, apart from their time outside, since they return to the state
            # that they left.
            if outside is None:
                typical = np.minimum(value - self._staying, largest)
            else:
                typical = np.logaddexp(value, outside) - self._staying
            importance = ln_add(passage.occupation + typical, passage.before + at_anchor)
        return importance + SAFETY, np.maximum(value, at_anchor)

    @cached_property
    def _staying(self) -> Floats:
        """The probability of meeting the anchor or a route before leaving the region: a committor."""
        staying = self.green.solve("right", ln(self.chain.exits.sum(axis=0) + np.exp(self.returns)))
        return np.maximum(staying, -1e300 if self.chain.points.shape[1] == 1 else LEAST_STAYING)


def flux(occupation: Floats, rates: Floats) -> float:
    """The sum of occupation time times rate: the mean number of such jumps."""
    where = rates > -np.inf
    return ln_sum(occupation[where] + rates[where])
