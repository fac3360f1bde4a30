"""The least-action chain of orbits from the attractor to each route, by Dijkstra's search for shortest paths.

The nodes are the places of the landscape. An edge is an orbit, whose length is its action, or a relaxation
path of the mean field, whose length is zero. Edges are sought only out of nodes that the search has reached.
"""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fadeout.errors import ConvergenceError
from fadeout.methods.wkb.points import Equilibrium
from fadeout.methods.wkb.routes import ON_FACE, Region
from fadeout.methods.wkb.stationary.landscape import Exit, Landscape, Place
from fadeout.methods.wkb.stationary.orbits.candidates import POLYGON_ERROR, SAME_ACTION, Candidates
from fadeout.methods.wkb.stationary.orbits.connection import Connection
from fadeout.methods.wkb.stationary.orbits.ends import FixedPointEnd
from fadeout.methods.wkb.stationary.orbits.newton import Refined, refine
from fadeout.methods.wkb.stationary.orbits.orbit import Orbit
from fadeout.methods.wkb.stationary.relaxation import Relaxation, relaxations
from fadeout.model import Floats, Mask
from fadeout.passage.budget import progress

# The orbits found for each connection that was looked for. The keys mean the same at nearby parameters.
Memory = Mapping[Hashable, Sequence[Orbit]]
# Which of those connections are also searched from scratch: all, those whose orbits were lost, or none.
Afresh = Literal["all", "lost", "none"]

# An orbit is kept up to this multiple of the least action, since it may be the least at nearby parameters.
KEPT = 1.25


@dataclass(frozen=True)
class Unconverged:
    """A leg whose action is known only roughly. If an optimal path includes it, the search has failed."""

    connection: Connection
    action: float


Leg = Refined | Relaxation | Unconverged


@dataclass(frozen=True)
class Chain:
    """The least known path to a place. Each step is the place that it reaches, and the leg that does."""

    action: float
    steps: tuple[tuple[Place, Leg], ...]


class Graph:
    """After `search`, `reached` holds the place at which each route is met, and `paths` the chain to it.

    `departures` lists every orbit that was found out of the start, with its place and its rough action.
    """

    def __init__(self, landscape: Landscape, rtol: float) -> None:
        self.landscape, self.rtol = landscape, rtol
        seen: Counter[Hashable] = Counter()
        self._keys: dict[Place, Hashable] = {}
        for place in landscape.places:
            seen[kind := _kind(place)] += 1
            self._keys[place] = (kind, seen[kind])
        self._routes_at = {p: [region.route for region in landscape.met_at(p)] for p in landscape.places}
        self.structure = frozenset(self._keys.values())
        self.memory: dict[Hashable, list[Orbit]] = {}
        # A sweep searches some points again, and need not repeat what it did there.
        self._connections: dict[Hashable, Connection | None] = {}
        self._refined: dict[Orbit, Refined | None] = {}
        self._relaxations: dict[Hashable, list[Relaxation]] = {}

    def search(self, memories: Sequence[Memory], *, afresh: Afresh) -> None:
        """Continue the orbits in `memories`. Connections that they lack are always searched from scratch."""
        self._memories, self._afresh = memories, afresh
        with progress("seeking instantons", unit="pairs of end points") as self._stage:
            self._shortest_paths()
        self._memories = ()
        self._require_converged()

    def _shortest_paths(self) -> None:
        landscape = self.landscape
        self.paths: dict[Place, Chain] = {landscape.start: Chain(0.0, ())}
        self.reached: dict[str, Place] = {}
        self.departures: list[tuple[Place, float, Orbit]] = []
        self._settled: list[Place] = []
        self._fresh: list[Connection] = []
        while waiting := [place for place in self.paths if place not in self._settled]:
            place = min(waiting, key=lambda place: self.paths[place].action)
            self._settled.append(place)
            for name in self._routes_at[place]:
                self.reached.setdefault(name, place)
            if len(self.reached) == len(landscape.routes):
                break
            if isinstance(place, Equilibrium) and place.arrival:
                self._leave(place, ~place.absent)
                if (invaders := place.invaders(~landscape.start.absent)).any():
                    self._leave(place, ~place.absent | invaders)

    @property
    def attractor(self) -> FixedPointEnd:
        """The linear flow out of the start."""
        return self.departures[0][2].connection.ends[0]

    @property
    def spread(self) -> float:
        """The logarithm of the ratio of the start's time scales. Prefactors can differ by as much."""
        return float(np.log(self.attractor.fastest / abs(self.attractor.slowest)))

    @property
    def traps(self) -> list[Equilibrium]:
        """The stable states that are reached with less action than any route."""
        before = self._settled[1 : self._settled.index(next(iter(self.reached.values())))]
        return [place for place in before if isinstance(place, Equilibrium) and not place.unstable]

    @property
    def found_new_orbit(self) -> bool:
        """Whether an optimal path uses a connection on which the last search found a new orbit."""
        legs = (leg for place in self.reached.values() for _, leg in self.paths[place].steps)
        return any(isinstance(leg, Refined) and leg.orbit.connection in self._fresh for leg in legs)

    def refined(self, orbit: Orbit, before: float = 0.0) -> Refined | None:
        """`orbit` to the tolerance, as a leg of a path whose earlier legs have the action `before`."""
        if orbit not in self._refined:
            self._refined[orbit] = refine(orbit, relative=self.rtol, absolute=self.rtol * before / 10)
        return self._refined[orbit]

    def relaxations(self, source: Equilibrium, active: Mask, *, whole: bool) -> list[Relaxation]:
        """The mean field's paths out of `source`. Unless they are to be `whole`, only their first parts."""
        key = (source, tuple(active))
        if (key, True) not in self._relaxations and (key, whole) not in self._relaxations:
            sinks = [point for point in self.landscape.equilibria if whole and _is_sink(point, active)]
            paths = relaxations(self.landscape.hamiltonian, source, active, sinks)
            self._relaxations[key, whole] = list(paths)
        return self._relaxations.get((key, True)) or self._relaxations.get((key, whole), [])

    def _leave(self, source: Equilibrium, active: Mask) -> None:
        """Find every edge out of `source` among the `active` species."""
        if not active.any():
            return
        landscape = self.landscape
        targets = [t for t in landscape.places if t not in self._settled]
        targets = [t for t in targets if isinstance(t, Region) or t.absent[~active].all()]
        # Losing fewer species usually takes less action, and what is found first limits the search for the
        # rest.
        targets.sort(key=lambda t: 0 if isinstance(t, Region) else int(t.absent.sum()))
        # The mean field flows into a sink, and no orbit of positive action can end at one.
        sinks = [target for target in targets if _is_sink(target, active)]
        for path in self.relaxations(source, active, whole=True) if sinks or landscape.thresholds else ():
            for region in landscape.thresholds:
                if part := path.into(region):
                    self._offer(source, region, part, 0.0)
            if path.end is not None:
                self._offer(source, path.end, path, 0.0)
        for target in targets:
            if target in sinks or self._bound(target) <= self.paths[source].action:
                continue
            if isinstance(target, Region):
                self._cross(source, target, active)
            elif isinstance(target, Exit) or not landscape.hidden(target):
                self._connect(source, target, active, ())

    def _cross(self, source: Equilibrium, region: Region, active: Mask) -> None:
        """Seek orbits to each face that `source` is outside of. If one misses the region, try its edges."""
        faces = [(int(row),) for row in np.flatnonzero(region.excess(source.rest.density) > ON_FACE)]
        queue: list[tuple[int, ...]] = [*faces]
        for rows in queue:
            edges = (tuple(sorted({*rows, row})) for row in self._connect(source, region, active, rows))
            queue += [edge for edge in dict.fromkeys(edges) if edge not in queue]

    def _connect(self, source: Equilibrium, target: Place, active: Mask, rows: tuple[int, ...]) -> list[int]:
        """Find the orbits from `source` to `target`, and offer those that may be the least.

        For a region, they end where the inequalities `rows` are equalities. Returns any that they fail.
        """
        key, before = (self._keys[source], self._keys[target], tuple(active), rows), self.paths[source].action
        if key not in self._connections:
            self._connections[key] = self._connection(source, target, active, rows)
        if not (connection := self._connections[key]) or not connection.possible:
            return []
        found = Candidates(connection, KEPT * self._bound(target) - before)
        followed = [found.follow(memory[key]) for memory in self._memories if key in memory]
        if self._afresh == "all" or not (any(followed) if self._afresh == "lost" else followed):
            found.search((path.time, path.density) for path in self.relaxations(source, active, whole=False))
        self._fresh += [connection] * found.fresh
        self.memory[key] = [orbit for _, orbit in found.orbits]
        failed: list[int] = []

        def arrives(x: Floats) -> bool:
            if not isinstance(target, Region):
                return True
            missed = [j for j in np.flatnonzero(target.excess(connection.lift(x)) > ON_FACE) if j not in rows]
            failed.extend(map(int, missed))
            return not missed

        for action, orbit in found.orbits:
            if not arrives(connection.split(orbit.state[-1])[0]):
                continue
            if source is self.landscape.start:
                self.departures.append((target, action, orbit))
            # A coarse mesh gives the action to far better than this margin.
            if before + (1 - POLYGON_ERROR) * action < self._bound(target):
                if fine := self.refined(orbit, before):
                    self._offer(source, target, fine, fine.action)
                else:
                    self._offer(source, target, Unconverged(connection, action), (1 + SAME_ACTION) * action)
        # A saddle may tie with a chain of orbits, as with independent species, and the chain must then win.
        for action, orbit in found.saddles:
            if arrives(connection.split(orbit.state[-1])[0]):
                self._offer(source, target, Unconverged(connection, action), (1 + SAME_ACTION) * action)
        # If Newton's method finds no orbit near a polygon, the polygon probably passes another fixed point.
        # The two orbits that meet there will have less action.
        for polygon in found.unexplained():
            if arrives(polygon.vertices[-1] ** 2):
                action = (1 + POLYGON_ERROR) * max(polygon.action, 0.0)
                self._offer(source, target, Unconverged(connection, action), action + self.rtol * before)
        self._stage.update()
        return failed

    def _connection(
        self, source: Equilibrium, target: Place, active: Mask, rows: tuple[int, ...]
    ) -> Connection | None:
        landscape, face = self.landscape, None
        if isinstance(target, Region):
            end = landscape.crossing(source, active, face := target.face(rows))
        else:
            end = target.arrival
        others = [
            p.rest for p in landscape.equilibria if p not in (source, target) and p.absent[~active].all()
        ]
        return Connection(landscape.hamiltonian, source.rest, end, active, others, face) if end else None

    def _bound(self, place: Place) -> float:
        """The action beyond which a new path to `place` can change nothing."""
        worst = max(
            min(
                (path.action for end, path in self.paths.items() if name in self._routes_at[end]),
                default=np.inf,
            )
            for name in self.landscape.routes
        )
        return min(worst, self.paths[place].action if place in self.paths else np.inf)

    def _offer(self, source: Equilibrium, place: Place, leg: Leg, action: float) -> None:
        """Dijkstra's update: `leg` becomes the last step to `place` if that lowers the action there."""
        before = self.paths[source]
        if place not in self.paths or before.action + action < self.paths[place].action:
            self.paths[place] = Chain(before.action + action, (*before.steps, (place, leg)))

    def _require_converged(self) -> None:
        source = self.landscape.model.source
        for name in self.landscape.routes:
            if name not in self.reached:
                raise ConvergenceError(f"{source}: no instanton to the route '{name}' was found")
            path = self.paths[self.reached[name]]
            for _, leg in path.steps:
                if isinstance(leg, Unconverged):
                    raise ConvergenceError(
                        f"{source}: the instanton from the {leg.connection.start.label} to the "
                        f"{leg.connection.end.label}, of action about {leg.action:.2g}, did not converge",
                        partial=path.action,
                    )


def _is_sink(place: Place, active: Mask) -> bool:
    """Whether `place` attracts the mean field of the `active` species."""
    if not isinstance(place, Equilibrium):
        return False
    return bool(place.absent[~active].all() and not place.unstable and not place.invaders(active).any())


def _kind(place: Place) -> Hashable:
    """What stays the same about a place at nearby parameters."""
    if isinstance(place, Region):
        return place.route
    if isinstance(place, Exit):
        return tuple(place.absent)
    return tuple(place.absent), tuple(place.invaders(place.absent)), place.unstable, place.arrival is None
