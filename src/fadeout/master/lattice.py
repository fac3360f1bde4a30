"""The states that a model can reach inside a region, and the jumps between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from fadeout.errors import InputError
from fadeout.master.region import MAX_ENTRIES, Region, TooLarge, strides_of
from fadeout.model import Counts, Floats, Model
from fadeout.model.expressions.intervals import bounds
from fadeout.model.expressions.tree import Call, names, walk
from fadeout.model.meanfield import FixedPoint, MeanField

Mask = NDArray[np.bool_]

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

    def trapped(self) -> Mask:
        """The states from which no path leads to extinction or out of the region."""
        return ~reachable(graph(self.targets).T.tocsr(), np.nonzero(self.targets < 0)[0])

    def describe(self, index: int) -> str:
        return ", ".join(f"{s}={n}" for s, n in zip(self.model.species, self.states[index], strict=True))


class Lattice:
    """The counts that share the start's conserved totals, indexed by a few `free` species.

    With `until`, a jump counts as possible if its rate may be positive at some time up to then.
    """

    def __init__(self, model: Model, *, until: float = 0.0) -> None:
        self.model, self.until = model, until
        if (route := int(model.route_met(model.start))) >= 0:
            raise InputError(
                f"{model.source}: species: the starting counts already meet the extinction route "
                f"'{list(model.routes)[route]}'; start with at least one individual"
            )
        # Species that define extinction come first, so that a box from zero up reaches it.
        self.free: list[int] = []
        for i in np.argsort(~model.route_masks.any(axis=0), kind="stable").tolist():
            if np.linalg.matrix_rank(model.changes[:, [*self.free, i]]) > len(self.free):
                self.free.append(i)
        self.free = self.free or [0]
        self.jumps = model.changes[:, self.free]
        self.longest = np.maximum(np.abs(self.jumps).max(axis=0), 1)
        # A route is never first if an earlier one needs only some of its species at zero.
        masks = model.route_masks
        self.possible = np.array([not (masks[:r] <= mask).all(axis=1).any() for r, mask in enumerate(masks)])
        self.origin = model.start[self.free]
        self._lift = np.linalg.lstsq(self.jumps, model.changes)[0]

    def chain(self, region: Region, seeds: Counts | None = None) -> Chain:
        """The states of `region` reached from the start, or from `seeds`, without leaving or dying out."""
        model = self.model
        limit = MAX_ENTRIES // (len(model.species) + len(model.reactions) + 2)
        if region.volume > limit:
            raise TooLarge(f"it needs {region.volume:,} states, and the limit for this model is {limit:,}")
        points, states, keys, strides = self._enumerate(region)
        rates = self._largest_rates(states)
        index = np.arange(len(keys))
        targets = np.empty(rates.shape, dtype=np.int64)
        for j, change in enumerate(model.changes):
            wanted = keys + self.jumps[j] @ strides
            found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
            missing = np.flatnonzero(keys[found] != wanted)
            found[missing] = OUTSIDE - 1 - model.route_met(states[missing] + change)
            targets[:, j] = np.where(rates[:, j] > 0, found, index)
        first = np.searchsorted(keys, (self.origin[None] if seeds is None else seeds) @ strides)
        if not (kept := reachable(graph(targets), first)).all():
            index = np.cumsum(kept) - 1
            points, states, rates, targets = points[kept], states[kept], rates[kept], targets[kept]
            targets = np.where(targets < 0, targets, index[np.maximum(targets, 0)])
        if not model.time_dependent:
            rates = model.propensities(states)
        rates[:, ~model.changes.any(axis=1)] = 0.0
        return Chain(model, states, points, rates, targets, index[first])

    def first_corner(self, counts: Floats | Counts) -> Counts:
        """A first guess at the largest counts: room for Poisson fluctuations, and for a jump."""
        sigmas = np.clip(2 * np.log(counts + 1) - 4, 8, 30) if len(counts) == 1 else 2
        corner = counts + sigmas * np.sqrt(counts + 1) + self.longest
        # A species that is not free vanishes where the free ones are large.
        at_zero = self.model.start - self.origin @ self._lift
        for axis, species in np.argwhere((self._lift < -1e-9) & self.model.route_masks.any(axis=0)):
            corner[axis] = max(corner[axis], -at_zero[species] / self._lift[axis, species])
        corner = np.ceil(corner).astype(np.int64)
        # Only a threshold in a rate can keep a route shut until some count is larger still.
        for larger in (corner << k for k in range(12 if len(corner) > 1 and self._thresholds() else 0)):
            if Region.box(larger).volume > 100_000:
                break
            if self.chain(Region.box(larger)).open_routes[self.possible].all():
                return larger
        return corner

    @cached_property
    def rest_points(self) -> list[FixedPoint]:
        """The isolated fixed points of the mean field, which say how large the counts may get."""
        points = MeanField(self.model).fixed_points()
        return [point for point in points if np.abs(point.eigenvalues).min() > 1e-9]

    @cached_property
    def first_chain(self) -> Chain:
        """The states between extinction and a little beyond the start."""
        return self.chain(Region.box(self.first_corner(self.origin)))

    def _thresholds(self) -> bool:
        nodes = (node for reaction in self.model.reactions for node in walk(reaction.rate))
        switches = (n for n in nodes if isinstance(n, Call) and n.function in ("step", "max", "min", "abs"))
        return any(names(switch) & set(self.model.species) for switch in switches)

    def widen(self, chain: Chain, ln_losses: Floats, ln_allowed: float, *, by: float) -> Region:
        """Add the surroundings of the states that lose most; the others together lose what is allowed."""
        edge = np.flatnonzero(ln_losses > -np.inf)
        edge = edge[np.argsort(ln_losses[edge], kind="stable")]
        worst = edge[np.logaddexp.accumulate(ln_losses[edge]) > ln_allowed]
        # Only along the axes that paths leave by: a species that is bounded gains nothing from room.
        used = self.jumps[(chain.targets[worst] == OUTSIDE).any(axis=0)].any(axis=0)
        reach = np.where(used, np.maximum(np.ceil(by * chain.extent), 2 * self.longest), 0).astype(np.int64)
        return Region.around([(chain.points, 0 * reach), (chain.points[worst], reach)])

    def _enumerate(self, region: Region) -> tuple[Counts, Counts, Counts, Counts]:
        """The living states of a region, sorted by an integer key that is linear in the coordinates."""
        shape = (region.cells.max(axis=0) + 1) * region.width + self.longest
        strides = strides_of(shape)
        within = np.indices(tuple(region.width)).reshape(len(shape), -1).T
        keys = np.sort((((region.cells * region.width) @ strides)[:, None] + within @ strides).ravel())
        points = np.stack(np.unravel_index(keys, tuple(shape)), axis=1)
        exact = self.model.start + (points - self.origin) @ self._lift
        states = np.rint(exact).astype(np.int64)
        valid = ((states >= 0) & (np.abs(exact - states) < 1e-4)).all(axis=1)
        edge = np.flatnonzero(valid & (states == 0).any(axis=1))
        valid[edge] = self.model.route_met(states[edge]) < 0
        return points[valid], states[valid], keys[valid], strides

    def _largest_rates(self, states: Counts) -> Floats:
        """Unchecked, since a rate may be anything at a state that is never reached."""
        model = self.model
        expressions = [reaction.rate for reaction in model.reactions]
        if not model.time_dependent:
            return model.evaluate(expressions, states)
        values = {**model.parameters, **dict(zip(model.species, states.T.astype(float), strict=True))}
        highs = (bounds(expression, values, 0.0, self.until)[1] for expression in expressions)
        return np.stack([np.broadcast_to(high.clip(0, 1e100), len(states)) for high in highs], axis=1)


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
