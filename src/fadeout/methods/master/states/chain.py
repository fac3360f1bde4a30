"""A finite piece of the Markov chain, and the graph of its jumps."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from fadeout.io.caching import cached_property
from fadeout.model import Counts, Floats, Mask, Model

# A jump's target is a state's index, or OUTSIDE the region, or ROUTE - r if it completes route r.
OUTSIDE, ROUTE = -1, -2


@dataclass(frozen=True, eq=False)
class Chain:
    """A finite piece of the Markov chain. Extinct states are not listed.

    `states` holds the counts and `points` their free coordinates; `rates` and `targets` have a row for each
    state and a column for each reaction. A jump that cannot happen has rate 0 and its own state as target.
    `seeds` indexes the states from which the others were reached.
    """

    model: Model
    states: Counts
    points: Counts
    rates: Floats
    targets: Counts
    seeds: Counts

    def __len__(self) -> int:
        return len(self.states)

    @property
    def start(self) -> int:
        return int(self.seeds[0])

    def rate_into(self, target: int) -> Floats:
        return np.einsum("ij,ij->i", self.rates, self.targets == target)

    @cached_property
    def overflow(self) -> Floats:
        return self.rate_into(OUTSIDE)

    @cached_property
    def exits(self) -> Floats:
        """The rate at which each state completes each route, of shape (routes, states)."""
        return np.array([self.rate_into(ROUTE - r) for r in range(len(self.model.routes))])

    @property
    def open_routes(self) -> Mask:
        return np.array([(self.targets == ROUTE - r).any() for r in range(len(self.model.routes))])

    @cached_property
    def extent(self) -> Counts:
        return np.ptp(self.points, axis=0) + 1

    def reached(self) -> "Chain":
        """The seeds and the states that they lead to."""
        if (kept := reachable(graph(self.targets), self.seeds)).all():
            return self
        index, targets = np.cumsum(kept) - 1, self.targets[kept]
        targets = np.where(targets < 0, targets, index[np.maximum(targets, 0)])
        states, points, rates = self.states[kept], self.points[kept], self.rates[kept]
        return Chain(self.model, states, points, rates, targets, index[self.seeds])

    def describe_edge(self) -> str:
        """For a message: the largest counts in the chain."""
        return self.model.describe(self.states.max(axis=0))

    def trapped(self) -> Mask:
        """The states from which no path leads to extinction or out of the region."""
        return ~reachable(graph(self.targets).T.tocsr(), np.nonzero(self.targets < 0)[0])


def graph(targets: Counts) -> csr_array:
    """The directed graph of the jumps, in which those with a negative target are loops."""
    count, jumps = targets.shape
    columns = np.where(targets < 0, np.arange(count)[:, None], targets).astype(np.int32).ravel()
    rows = np.arange(count + 1, dtype=np.int32) * jumps
    return csr_array((np.ones(len(columns)), columns, rows), shape=(count, count))


def reachable(jumps: csr_array, seeds: Counts) -> Mask:
    """The seeds and all that they lead to, by one search from an added state that points at each."""
    count = jumps.shape[0]
    columns = np.concatenate([jumps.indices, seeds], dtype=np.int32)
    rows = np.concatenate([jumps.indptr, [len(columns)]], dtype=np.int32)
    rooted = csr_array((np.ones(len(columns)), columns, rows), shape=(count + 1, count + 1))
    found = np.zeros(count + 1, dtype=bool)
    found[breadth_first_order(rooted, count, return_predecessors=False)] = True
    return found[:-1]
