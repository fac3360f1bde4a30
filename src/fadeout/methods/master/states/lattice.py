"""The states that a model can reach inside a region, and the jumps between them.

Reaction j takes the counts n to n + v_j at the rate w_j(n). Conserved totals are eliminated, so a state is a
point with one coordinate for each free species.
"""

from dataclasses import replace

import numpy as np

from fadeout.io.caching import cached_property
from fadeout.methods.master.limits import chain_bytes, reserve
from fadeout.methods.master.states.chain import ROUTE, Chain
from fadeout.methods.master.states.region import Region, strides_of
from fadeout.methods.master.states.targets import by_clause, is_thick, nearest
from fadeout.model import Counts, Floats, Mask, Model
from fadeout.model.conservation import Coordinates, independent
from fadeout.model.expressions.intervals import bounds
from fadeout.model.expressions.tree import Call, names, walk
from fadeout.model.meanfield import FixedPoint
from fadeout.model.meanfield.attractors import long_lived
from fadeout.model.reachability import Reach, lattice_remainder, require_alive
from fadeout.model.routes import Polytope
from fadeout.passage.budget import spend

# Listing one jump of one state, in the units of `passage.budget`.
WORK_PER_JUMP = 8e-8
# The first box has room for this many Poisson standard deviations. On a line states are cheap, and a generous
# box saves a second solve; the more so the larger the count, as fluctuations grow near a bifurcation.
SIGMAS, SIGMAS_ON_A_LINE = 2, (8, 30)
# A route that the first box lacks is sought in boxes twice as long each time, within these limits.
MAX_DOUBLINGS, MAX_SEARCHED = 12, 100_000
# A fixed point with a smaller eigenvalue is one of a continuum, and says nothing of how large counts get.
NEUTRAL = 1e-9
# A count that follows from conserved totals is whole if it is this near to a whole number.
WHOLE = 1e-4
# Stands for a rate that is infinite or has no bound, so that sums of rates stay finite.
LARGEST_RATE = 1e100


class Lattice:
    """The counts that share the start's conserved totals, indexed by a few `free` species.

    With `until`, a jump counts as possible if its rate may be positive at some time up to then.
    """

    def __init__(self, model: Model, *, until: float = 0.0, free: list[int] | None = None) -> None:
        require_alive(model, model.start)
        self.model, self.until = model, until
        # The species of the routes come first, so that the routes lie along the axes.
        preference = np.argsort(~model.route_masks.any(axis=0), kind="stable")
        self.free = free or independent(model.changes, preference) or [0]
        self.coordinates = Coordinates(model.changes, self.free, model.start)
        self.jumps = model.changes[:, self.free]
        self.longest = np.maximum(np.abs(self.jumps).max(axis=0), 1)
        self.origin = model.start[self.free]
        self.has_conditions = not all(target.vanishing for target in model.targets)

    @cached_property
    def reach(self) -> Reach:
        return Reach(self.model, self.model.start, until=self.until)

    @cached_property
    def possible(self) -> Mask:
        """The routes that are not proved impossible."""
        return self.reach.routes()

    @cached_property
    def clauses(self) -> "Lattice":
        """The same lattice, with each polytope of each route as a route of its own."""
        model = by_clause(self.model)
        return self if model is self.model else Lattice(model, until=self.until, free=self.free)

    @cached_property
    def polytopes(self) -> list[Polytope]:
        """Those of the routes that are not proved impossible."""
        return [self.clauses.model.targets[r].polytopes[0] for r in np.flatnonzero(self.clauses.possible)]

    @property
    def thick_routes(self) -> bool:
        """Whether no jump can skip a route, however long."""
        return not self.has_conditions or all(is_thick(p, self.coordinates.basis) for p in self.polytopes)

    @property
    def upward_routes(self) -> bool:
        """Whether a run can end because a count has grown."""
        return self.has_conditions and any((polytope.weights < 0).any() for polytope in self.polytopes)

    @cached_property
    def open_routes(self) -> Mask:
        """The routes that a run can take: those to which a search finds a path, or cannot rule one out."""
        if not self.has_conditions:
            # A threshold in a rate may open a route at counts beyond any that were searched.
            hidden = self._thresholds() and self.first_chain.overflow.any()
            return self.possible if hidden else self.first_chain.open_routes
        found, (low, high) = self.possible, self.first_box()
        boxes = [(low, high), *((0 * low, high << k) for k in range(MAX_DOUBLINGS))]
        for number, box in enumerate(boxes):
            if (region := Region.box(*box)).volume > MAX_SEARCHED:
                break
            chain = self.chain(region)
            if chain.open_routes[self.possible].all() or not chain.overflow.any():
                return chain.open_routes
            # Unless a rate switches on somewhere, the jumps beyond a doubled box only repeat those inside.
            if number > 1 and not self._thresholds():
                found = chain.open_routes
        return found

    @property
    def is_birth_death(self) -> bool:
        """Whether one count is free and moves by one at a time, so that no path can skip a state."""
        return self.longest.tolist() == [1]

    @cached_property
    def count_limits(self) -> tuple[Floats, Floats]:
        """Bounds on the free counts, which no run passes."""
        reach = self.reach
        return reach.low[self.free], np.array([reach.farthest(i, reach.high[i]) for i in self.free])

    def chain(self, region: Region, seeds: Counts | None = None) -> Chain:
        """The states of `region` reached from the start, or from `seeds`, without leaving or dying out."""
        chain = self._listed(region, self.origin[None] if seeds is None else seeds).reached()
        if self.model.time_dependent:
            return chain
        return replace(chain, rates=self.model.propensities(chain.states) * self.model.changes.any(axis=1))

    def every_state(self, region: Region) -> Chain:
        """The states of `region` that are not ruled out, also those that only paths outside it can reach.

        Some may be unreachable, so a rate that is not allowed counts as zero here.
        """
        chain, (low, high) = self._listed(region, self.origin[None]), self.count_limits
        possible = ((chain.points >= low) & (chain.points <= high)).all(axis=1)
        possible &= ~lattice_remainder(chain.points - self.origin, self.jumps[self.reach.live]).any(axis=1)
        fires = (chain.rates > 0) & (chain.states[:, None] + self.model.changes >= 0).all(axis=2)
        return replace(
            chain,
            rates=np.where(fires, np.minimum(chain.rates, LARGEST_RATE), 0.0),
            targets=np.where(fires, chain.targets, np.arange(len(chain))[:, None]),
            seeds=np.append(chain.seeds, np.flatnonzero(possible)),
        ).reached()

    def _listed(self, region: Region, seeds: Counts) -> Chain:
        """All living states of `region`, with unchecked rates."""
        model = self.model
        reserve(chain_bytes(model, region.volume), region.volume)
        spend(WORK_PER_JUMP * region.volume * len(model.species))
        points, states, keys, strides = self._enumerate(region)
        rates = self._largest_rates(states)
        rates[:, ~model.changes.any(axis=1)] = 0.0
        index = np.arange(len(keys))
        targets = np.empty(rates.shape, dtype=np.int64)
        for j, change in enumerate(model.changes):
            spend(WORK_PER_JUMP * region.volume)
            wanted = keys + self.jumps[j] @ strides
            found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
            missing = np.flatnonzero(keys[found] != wanted)
            # Where no route is met, `route_met` is -1, which makes this OUTSIDE.
            found[missing] = ROUTE - model.route_met(states[missing] + change)
            targets[:, j] = np.where(rates[:, j] > 0, found, index)
        return Chain(model, states, points, rates, targets, np.searchsorted(keys, seeds @ strides))

    def first_box(self, *points: Floats) -> tuple[Counts, Counts]:
        """The lowest and highest corner of a box that holds the start, `points` and a point of each route."""
        if self.has_conditions:
            return self._box_round(self.origin, *points, *self._nearest_ends)
        corner = self._vanishing_corner(self._box_round(self.origin, *points)[1])
        return 0 * corner, corner

    @cached_property
    def _nearest_ends(self) -> list[Floats]:
        return [nearest(polytope, self.reach)[self.free] for polytope in self.polytopes]

    def _box_round(self, *points: Floats | Counts) -> tuple[Counts, Counts]:
        """With room for Poisson fluctuations, and for a jump."""
        ends = np.array([np.min(points, axis=0), np.max(points, axis=0)])
        # On a line, two more for each factor of e in the count.
        sigmas = np.clip(2 * np.log(ends + 1) - 4, *SIGMAS_ON_A_LINE) if len(self.free) == 1 else SIGMAS
        low, high = np.ceil(ends + [[-1], [1]] * (sigmas * np.sqrt(ends + 1) + self.longest)).astype(np.int64)
        return low.clip(0), high

    def _vanishing_corner(self, corner: Counts) -> Counts:
        """Enlarge a box from zero, so that it holds a path to each route on which species vanish."""
        # A species that is not free vanishes where the free ones are large.
        basis, offset = self.coordinates.basis, self.coordinates.offset
        for axis, species in np.argwhere((basis.T < 0) & self.model.route_masks.any(axis=0)):
            corner[axis] = max(corner[axis], np.ceil(-offset[species] / basis[species, axis]))
        # Only a threshold in a rate can keep a route shut until some count is larger still.
        for doublings in range(MAX_DOUBLINGS if self._thresholds() else 0):
            larger = corner << doublings
            if Region.box(0 * larger, larger).volume > MAX_SEARCHED:
                break
            if self.chain(Region.box(0 * larger, larger)).open_routes[self.possible].all():
                return larger
        return corner

    @cached_property
    def rest_points(self) -> list[FixedPoint]:
        """The isolated fixed points of the mean field, which say how large the counts may get."""
        points = self.model.mean_field.fixed_points()
        return [point for point in points if np.abs(point.eigenvalues).min() > NEUTRAL]

    @cached_property
    def attractors(self) -> list[Floats]:
        """The fixed points near which a run may stay for long."""
        return [point.counts[self.free] for point in long_lived(self.model.mean_field)]

    @cached_property
    def first_chain(self) -> Chain:
        """The states to begin an evolution with. A threshold that is far away is left for it to find."""
        region = Region.box(*self.first_box())
        if self.has_conditions and region.volume > MAX_SEARCHED:
            region = Region.box(*self._box_round(self.origin))
        return self.chain(region)

    def _thresholds(self) -> bool:
        """Whether a rate may switch on or off at some count."""
        nodes = (node for reaction in self.model.reactions for node in walk(reaction.rate))
        switches = (n for n in nodes if isinstance(n, Call) and n.function in ("step", "max", "min", "abs"))
        return any(names(switch) & set(self.model.species) for switch in switches)

    def _enumerate(self, region: Region) -> tuple[Counts, Counts, Counts, Counts]:
        """The living states of a region, sorted by an integer key that is linear in the coordinates."""
        shape = (region.cells.max(axis=0) + 1) * region.width + self.longest
        strides = strides_of(shape)
        within = np.indices(tuple(region.width)).reshape(len(shape), -1).T
        keys = np.sort(
            (((region.cells * region.width) @ strides)[:, None] + within @ strides).ravel(), kind="stable"
        )
        points = np.stack(np.unravel_index(keys, tuple(shape)), axis=1)
        exact = self.coordinates.lift(points)
        states = np.rint(exact).astype(np.int64)
        valid = np.asarray(((states >= 0) & (np.abs(exact - states) < WHOLE)).all(axis=1))
        doubtful = np.flatnonzero(valid if self.has_conditions else valid & (states == 0).any(axis=1))
        valid[doubtful] = self.model.route_met(states[doubtful]) < 0
        return points[valid], states[valid], keys[valid], strides

    def _largest_rates(self, states: Counts) -> Floats:
        """Unchecked, since a rate may be anything at a state that is never reached."""
        model = self.model
        if not model.time_dependent:
            return model.evaluate(model.rates, states)
        values = {**model.parameters, **dict(zip(model.species, states.T.astype(float), strict=True))}
        highs = (bounds(rate, values, 0.0, self.until)[1] for rate in model.rates)
        return np.stack([np.broadcast_to(high.clip(0, LARGEST_RATE), len(states)) for high in highs], axis=1)
