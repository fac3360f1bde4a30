"""The states that a model can reach inside a region, and the jumps between them.

Reaction j takes the counts n to n + v_j at the rate w_j(n). Conserved totals are eliminated, so a state is a
point with one coordinate for each free species.
"""

from functools import cached_property

import numpy as np

from fadeout.master.limits import MAX_ENTRIES, TooLarge
from fadeout.master.states.chain import OUTSIDE, Chain, graph, reachable
from fadeout.master.states.region import Region, strides_of
from fadeout.model import Counts, Floats, Mask, Model
from fadeout.model.conservation import Coordinates, independent
from fadeout.model.expressions.intervals import bounds
from fadeout.model.expressions.tree import Call, names, walk
from fadeout.model.meanfield import FixedPoint
from fadeout.model.reachability import Reach, require_alive

# The first box has room for this many Poisson standard deviations. On a line states are cheap, and a generous
# box saves a second solve; the more so the larger the count, as fluctuations grow near a bifurcation.
SIGMAS, SIGMAS_ON_A_LINE = 2, (8, 30)
# A route that the first box lacks is sought in boxes twice as long each time, within these limits.
MAX_DOUBLINGS, MAX_SEARCHED = 12, 100_000
# A fixed point with a smaller eigenvalue is one of a continuum, and says nothing of how large counts get.
NEUTRAL = 1e-9
# A count that follows from conserved totals is whole if it is this near to a whole number.
WHOLE = 1e-4


class Lattice:
    """The counts that share the start's conserved totals, indexed by a few `free` species.

    With `until`, a jump counts as possible if its rate may be positive at some time up to then.
    """

    def __init__(self, model: Model, *, until: float = 0.0) -> None:
        require_alive(model, model.start)
        self.model, self.until = model, until
        # The species of the routes come first, so that the routes lie along the axes.
        preference = np.argsort(~model.route_masks.any(axis=0), kind="stable")
        self.free = independent(model.changes, preference) or [0]
        self.coordinates = Coordinates(model.changes, self.free, model.start)
        self.jumps = model.changes[:, self.free]
        self.longest = np.maximum(np.abs(self.jumps).max(axis=0), 1)
        self.origin = model.start[self.free]

    @cached_property
    def reach(self) -> Reach:
        return Reach(self.model, self.model.start, until=self.until)

    @cached_property
    def possible(self) -> Mask:
        """The routes that are not proved impossible."""
        return self.reach.routes()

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
        sigmas = np.clip(2 * np.log(counts + 1) - 4, *SIGMAS_ON_A_LINE) if len(counts) == 1 else SIGMAS
        corner = counts + sigmas * np.sqrt(counts + 1) + self.longest
        # A species that is not free vanishes where the free ones are large.
        basis, offset = self.coordinates.basis, self.coordinates.offset
        for axis, species in np.argwhere((basis.T < 0) & self.model.route_masks.any(axis=0)):
            corner[axis] = max(corner[axis], -offset[species] / basis[species, axis])
        corner = np.ceil(corner).astype(np.int64)
        # Only a threshold in a rate can keep a route shut until some count is larger still.
        for larger in (
            corner << k for k in range(MAX_DOUBLINGS if len(corner) > 1 and self._thresholds() else 0)
        ):
            if Region.box(larger).volume > MAX_SEARCHED:
                break
            if self.chain(Region.box(larger)).open_routes[self.possible].all():
                return larger
        return corner

    @cached_property
    def rest_points(self) -> list[FixedPoint]:
        """The isolated fixed points of the mean field, which say how large the counts may get."""
        points = self.model.mean_field.fixed_points()
        return [point for point in points if np.abs(point.eigenvalues).min() > NEUTRAL]

    @cached_property
    def first_chain(self) -> Chain:
        """The states between extinction and a little beyond the start."""
        return self.chain(Region.box(self.first_corner(self.origin)))

    def _thresholds(self) -> bool:
        nodes = (node for reaction in self.model.reactions for node in walk(reaction.rate))
        switches = (n for n in nodes if isinstance(n, Call) and n.function in ("step", "max", "min", "abs"))
        return any(names(switch) & set(self.model.species) for switch in switches)

    def widen(self, chain: Chain, ln_losses: Floats, ln_allowed: float, *, by: float) -> Region:
        """Add the surroundings of the states that lose most, out to the fraction `by` of the chain's extent.

        The other states together lose no more than is allowed.
        """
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
        exact = self.coordinates.lift(points)
        states = np.rint(exact).astype(np.int64)
        valid = np.asarray(((states >= 0) & (np.abs(exact - states) < WHOLE)).all(axis=1))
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
