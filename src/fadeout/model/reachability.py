"""What a model can ever do: which reactions can fire, which counts can occur and which routes can be met.

All of it follows from the stoichiometry and from interval bounds on the rates, so "impossible" is a proof,
and "possible" only means that no proof was found.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from fadeout.errors import InputError, NoMeanTime
from fadeout.io.caching import cached_property
from fadeout.io.mistakes import listing
from fadeout.model.conservation import subspaces
from fadeout.model.expressions.intervals import enclose
from fadeout.model.expressions.tree import TIME
from fadeout.model.network import MAX_COUNT, MAX_SHOWN, Counts, Floats, Mask, Network
from fadeout.model.routes import Polytope, Target

# Stands for "for ever" in bounds, where inf - inf would lose them.
END_OF_TIME = 1e300
# The linear programme would take a smaller weight for zero, and so prove nothing.
LEAST_WEIGHT = 1e-6
# Models are full of round numbers, which rounding at exactly a half would send either way by their last bit.
NEARLY_HALF = 0.4863
# Enough individuals for any usual reaction, in place of a species that is absent or unknown.
FEW = 3
# A level that a count cannot pass is sought this far from the start, which takes milliseconds.
MAX_LEVELS = 100_000
# This many of them cost little more than one.
FIRST_LEVELS = 4096


def require_alive(model: Network, start: ArrayLike) -> None:
    """Refuse starting counts that already meet a route. A count that is nan, for `attractor`, meets none."""
    if (route := int(model.route_met(start))) < 0:
        return
    name = list(model.routes)[route]
    state = "are already extinct by" if model.targets[route].vanishing else "already meet"
    raise InputError(
        f"{model.source}: species: the starting counts ({model.describe(start)}) {state} the route '{name}'; "
        "start elsewhere, or change the route"
    )


class Reach:
    """What can happen from the counts `start` by the time `until`. A count of nan may be anything.

    Every count stays between `low` and `high`, and only the `live` reactions fire. `among` leaves some out
    from the beginning, such as those whose rates fade at large size.
    """

    def __init__(
        self, model: Network, start: ArrayLike, *, until: float = math.inf, among: Mask | None = None
    ) -> None:
        self.model, self.start = model, np.asarray(start, dtype=float)
        self.until = min(until, END_OF_TIME)
        self.low, self.high = np.nan_to_num(self.start), np.nan_to_num(self.start, nan=MAX_COUNT)
        self.live = np.zeros(len(model.reactions), dtype=bool)
        allowed = model.changes.any(axis=1) & (True if among is None else among)
        untried = allowed
        while more := [
            j for j in np.flatnonzero(untried) if self._fires(int(j), self.low, self.high, 0, self.until)
        ]:
            self.live[more] = True
            untried = (
                allowed & ~self.live & model.rate_species[:, model.changes[more].any(axis=0)].any(axis=1)
            )
            self.low[(model.changes[more] < 0).any(axis=0)] = 0.0
            self.high[(model.changes[more] > 0).any(axis=0)] = MAX_COUNT

    def allows(self, counts: Floats) -> bool:
        """Whether each of `counts`, which need not be whole, can be approached to within one individual."""
        bounded = (counts > self.low - 1) & (counts < self.high + 1) & ((self.high > 0) | (counts == 0))
        return bool(bounded.all()) and all(self.farthest(i, goal) == goal for i, goal in enumerate(counts))

    def may_visit(self, state: Counts) -> bool:
        """Whether `state` passes `allows`, and some numbers of firings lead to it."""
        unit = np.eye(len(state))
        point = Polytope(np.vstack([unit, -unit]), np.append(state, -state).astype(float))
        return self.allows(state.astype(float)) and self._totals_allow(point, vanishing=False)

    def farthest(self, species: int, goal: float) -> float:
        """How far the count of `species` can get on its way from the start to `goal`.

        It stops short at the first count that no reaction takes it past, such as a capacity.
        """
        if not abs(distance := goal - self.start[species]) >= 1:
            return goal
        way = np.sign(distance)
        steps = np.arange(min(int(abs(distance)), MAX_LEVELS))
        # The nearer counts come first, which saves the rest if a capacity lies among them.
        for part in np.split(steps, [FIRST_LEVELS]):
            if len(part) and len(blocked := self._blocked(species, way, self.start[species] + way * part)):
                return float(blocked[0])
        return goal

    def _blocked(self, species: int, way: float, levels: Floats) -> Floats:
        """Those `levels` of its count that no reaction takes `species` past, upward if `way` is 1."""
        ranges = dict(zip(self.model.species, zip(self.low, self.high, strict=True), strict=True))
        jumps = self.model.changes[:, species]
        for j in np.flatnonzero(self.live & (way * jumps > 0)):
            # A jump of length L passes a level if it starts at that count or up to L - 1 short of it.
            before = np.maximum(levels - (jumps[j] - way), 0.0)
            sources = {self.model.species[species]: (np.minimum(before, levels), np.maximum(before, levels))}
            box = ranges | sources | {TIME: (0.0, self.until)}
            levels = levels[enclose(self.model.rates[j], self.model.parameters, box)[1] <= 0]
            if not len(levels):
                break
        return levels

    @cached_property
    def _reaches_zero(self) -> Mask:
        return np.array([self.farthest(species, 0.0) == 0 for species in range(len(self.start))])

    def routes(self) -> Mask:
        """Which routes can be the first one met."""
        return np.array(
            [self.last_step(r, 0.0, self.until) for r in range(len(self.model.routes))], dtype=bool
        )

    def require_routes(self) -> list[int]:
        """The indices of `routes`. There must be one."""
        if not (possible := np.flatnonzero(self.routes()).tolist()):
            raise NoMeanTime(
                f"{self.model.source}: extinction is unreachable: {self.explain_closed_routes()}"
            )
        return list(possible)

    def explain_closed_routes(self) -> str:
        """For a message: the routes that cannot be met, and how to ask about others."""
        model, possible = self.model, self.routes()
        closed = [name for name, open_ in zip(model.routes, possible, strict=True) if not open_]
        listed = " or ".join(f"'{name}' ({model.describe_route(name)})" for name in closed[:5])
        return (
            f"no sequence of reactions meets the route {listed}{' before another' * bool(possible.any())}. "
            f"The species are {listing(model.species, MAX_SHOWN)}; to ask about other routes, give them as "
            f'in --route "{self._likely_route()}", or under `extinction:`'
        )

    def _likely_route(self) -> str:
        """A route that can be met and may be the one meant, such as the end of an infection."""
        species, present = np.array(self.model.species), ~(self.start <= 0)
        for group in (*self._lineage(present), *np.eye(len(species), dtype=bool)[present]):
            if self._can_vanish(group) and self._totals_allow(Target.zero(group).polytopes[0], True):
                return f"gone: {', '.join(species[group])}"
        return f"NAME: {species[0]} <= COUNT"

    def _lineage(self, present: Mask) -> list[Mask]:
        """If there is one, a least group of species that multiplies, and that nothing brings back from zero.

        In an epidemic those are the exposed and the infectious. Such a group is a siphon of the network.
        """
        model, typical = self.model, np.fmax(self.start, FEW)
        changes, rates = model.changes * self.live[:, None], model.rates
        makes = (changes > 0).astype(float)

        def siphons(groups: Mask) -> list[Mask]:
            """The largest siphon within each of `groups`, if it multiplies."""
            while (back := groups & ((model.evaluate(rates, typical * ~groups) != 0) @ makes > 0)).any():
                groups = groups & ~back
            return list(groups[(groups & present).any(axis=1) & (groups @ changes.T > 0).any(axis=1)])

        singles = np.eye(len(typical), dtype=bool)
        # All the species together need not multiply: a closed population does not.
        found, group = [], np.ones_like(present)
        while smaller := siphons(group & ~singles[group]):
            found = siphons(np.logical_and.reduce(smaller)[None]) or [min(smaller, key=np.sum)]
            group = found[0]
        return found

    def last_step(self, route: int, start: ArrayLike, end: ArrayLike) -> Mask:
        """Whether `route` can be met first, between the times `start` and `end`, which broadcast."""
        model, target = self.model, self.model.targets[route]
        possible = np.zeros(np.broadcast(start, end).shape, dtype=bool)
        if target.vanishing and not (
            self._can_vanish(target.species) and self._reaches_zero[target.species].all()
        ):
            return possible
        for polytope in target.polytopes:
            if not self._totals_allow(polytope, target.vanishing):
                continue
            for j, low, high in self._entries(polytope):
                # The run must be alive before the event, and after it a route listed earlier would win.
                change = model.changes[j]
                ended = any(_covers(other, low, high) for other in model.targets)
                beaten = any(_covers(other, low + change, high + change) for other in model.targets[:route])
                if not (ended or beaten):
                    possible |= self._fires(j, low, high, start, end)
                if possible.all():
                    return possible
        return possible

    def _fires(self, j: int, low: Floats, high: Floats, start: ArrayLike, end: ArrayLike) -> Mask:
        """Whether the rate of reaction j may be positive in a box of counts and a span of time."""
        used, species = np.flatnonzero(self.model.rate_species[j]), self.model.species
        ranges = {
            species[i]: (a, a if a == b else b) for i, a, b in zip(used, low[used], high[used], strict=True)
        }
        times = np.asarray(start, dtype=float), np.asarray(end, dtype=float)
        return enclose(self.model.rates[j], self.model.parameters, ranges | {TIME: times})[1] > 0

    def _entries(self, polytope: Polytope) -> Iterator[tuple[int, Floats, Floats]]:
        """Each live reaction that can lead into `polytope`, with a box round the states where it does."""
        for weights, limit in zip(polytope.weights, polytope.limits, strict=True):
            for j in np.flatnonzero(self.live & (self.model.changes @ weights < 0)):
                change = self.model.changes[j]
                # Inside after the jump, and outside by this inequality before it.
                before = Polytope(
                    np.vstack([polytope.weights, -weights]),
                    np.append(polytope.limits - polytope.weights @ change, -limit),
                )
                low, high = _tighten(before, np.maximum(self.low, -change), self.high)
                if (low <= high).all():
                    yield int(j), low, high

    def _can_vanish(self, species: Mask) -> bool:
        """Whether the last individuals of each of `species` can go, and whole jumps can cancel the start."""
        for alone in np.eye(len(species), dtype=bool)[species & (self.start > 0)]:
            entries = self._entries(Target.zero(alone).polytopes[0])
            if not any(self._fires(j, low, high, 0, self.until) for j, low, high in entries):
                return False
        known = species & ~np.isnan(self.start)
        # An odd number of individuals that come and go in pairs never reaches zero.
        return not lattice_remainder(self.start[known], self.model.changes[self.live][:, known]).any()

    def _totals_allow(self, polytope: Polytope, vanishing: bool) -> bool:
        """Whether any numbers of firings lead into `polytope`: a linear programme in those numbers."""
        unknown = np.eye(len(self.start))[np.isnan(self.start)]
        moves, origin = np.vstack([self.model.changes[self.live], unknown]), np.nan_to_num(self.start)
        if not len(moves):
            return False
        if vanishing and not len(subspaces(moves)[1]):
            return True  # the usual case, which spares the import
        if (np.abs(polytope.weights[polytope.weights != 0]) < LEAST_WEIGHT).any():
            return True
        from scipy.optimize import linprog

        matrix = np.vstack([polytope.weights @ moves.T, -moves.T])
        # A sum with whole weights is whole. Without that, the programme's tolerance would blur < and <=.
        limits = np.where((polytope.weights % 1 == 0).all(axis=1), np.floor(polytope.limits), polytope.limits)
        room = np.concatenate([limits - polytope.weights @ origin, origin])
        infeasible = 2
        return bool(linprog(np.zeros(len(moves)), A_ub=matrix, b_ub=room).status != infeasible)


def nearest_state(model: Network, start: Counts, counts: Floats) -> Counts | None:
    """A living state next to `counts` that whole jumps from `start` could lead to, if rounding gives one."""
    state = np.rint(counts - lattice_remainder(counts - start, model.changes)).astype(np.int64)
    return state if (state >= 0).all() and model.route_met(state) < 0 else None


def first_appearances(model: Network, start: Counts) -> Counts:
    """States that a run can reach, each with one of the species that are absent at the `start` present.

    They are found by firing, at t = 0, any reaction that brings in a new species.
    """
    found, seen = [start], start > 0
    for state in found:
        rates = model.evaluate(model.rates, state)
        for after in state + model.changes[rates > 0]:
            if (after >= 0).all() and (after[~seen] > 0).any() and model.route_met(after) < 0:
                found.append(after)
                seen = seen | (after > 0)
    return np.array(found)[1:]


def _tighten(polytope: Polytope, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Shrink a box of whole counts round its part in `polytope`, one inequality at a time."""
    for weights, limit in 2 * list(zip(polytope.weights, polytope.limits, strict=True)):
        least = np.minimum(weights * low, weights * high)
        # Not the sum less each term, which would lose the small terms beside a huge one.
        others = np.where(np.eye(len(least), dtype=bool), 0.0, least).sum(axis=1)
        with np.errstate(all="ignore"):
            edge = (limit - others) / weights
        low = np.where(weights < 0, np.maximum(low, np.ceil(edge)), low)
        high = np.where(weights > 0, np.minimum(high, np.floor(edge)), high)
    return low, high


def _covers(target: Target, low: Floats, high: Floats) -> bool:
    """Whether every state of a box meets `target`."""
    return any(
        (np.maximum(p.weights * low, p.weights * high).sum(axis=1) <= p.limits).all()
        for p in target.polytopes
    )


def lattice_remainder(offset: Floats | Counts, moves: Counts) -> Floats:
    """What is left of `offset`, of shape (..., species), once whole multiples of `moves` are taken away."""
    left, moves = offset.astype(float), moves.copy()
    for i in range(left.shape[-1]):
        # Euclid's algorithm leaves at most one move that changes this species.
        while len(rows := np.flatnonzero(moves[:, i])) > 1:
            least = rows[np.abs(moves[rows, i]).argmin()]
            rows = rows[rows != least]
            moves[rows] -= np.outer(moves[rows, i] // moves[least, i], moves[least])
        for row in rows:
            move = moves[row] * np.sign(moves[row, i])
            left -= np.floor(left[..., i, None] / move[i] + NEARLY_HALF) * move
            moves[row] = 0
    return left
