"""All the locally least orbits of one connection, continued from earlier solutions or found from scratch."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from fadeout.methods.wkb.stationary.orbits.connection import Connection
from fadeout.methods.wkb.stationary.orbits.curvature import minima
from fadeout.methods.wkb.stationary.orbits.descent import descend
from fadeout.methods.wkb.stationary.orbits.guesses import first_polygons, orbit_along
from fadeout.methods.wkb.stationary.orbits.homotopy import balanced, restore
from fadeout.methods.wkb.stationary.orbits.newton import converge
from fadeout.methods.wkb.stationary.orbits.orbit import Orbit
from fadeout.methods.wkb.stationary.orbits.polygon import Polygon
from fadeout.model import Floats

# The relative amount by which a polygon's action may fall short of the true one: usually, and at worst.
POLYGON_ERROR, WORST_POLYGON_ERROR = 0.005, 0.03
# Two paths are the same if their shapes agree to this, and their actions as well as a coarse mesh gives them.
SAME_SHAPE, SAME_ACTION = 0.02, 1e-3
# A path is dropped if its action is this multiple of that of an orbit of the same connection.
DROPPED = 2.0
# A relaxation path is a guess for a polygon if it gets half way to the end, and for an orbit if within 1%.
HALF_WAY, NEARLY_THERE = 0.5, 0.01


@dataclass
class Candidates:
    """The `orbits` that are minima of the action, each with its action on a coarse mesh.

    `saddles` are saddle points of the action, from which no minimum could be reached.
    """

    connection: Connection
    cutoff: float  # an orbit of more action cannot be the least, here or at nearby parameters
    orbits: list[tuple[float, Orbit]] = field(default_factory=list)
    saddles: list[tuple[float, Orbit]] = field(default_factory=list)
    _failures: list[Polygon] = field(default_factory=list)
    _shapes: list[tuple[float, Floats]] = field(default_factory=list)
    fresh: bool = False  # whether an orbit came from anything but plain continuation

    def follow(self, earlier: Iterable[Orbit]) -> bool:
        """Continue orbits of a neighbouring connection. Returns whether all of them survived."""
        survived = True
        for orbit in earlier:
            if orbit.connection.free != self.connection.free:
                return False
            if orbit.connection is self.connection:
                self._keep(orbit, fresh=False)
                continue
            guess = orbit.moved(self.connection)
            if not (
                self._add(guess, fresh=False)
                or self._add(orbit.retimed(self.connection).moved(self.connection), fresh=False)
            ):
                # Past a fold, descent finds the minimum on another branch.
                survived &= self._descend(self.connection.vertices(self.connection.split(guess.state)[0]))
        return survived

    def search(self, relaxations: Iterable[tuple[Floats, Floats]]) -> None:
        """Search from scratch. The times and densities of `relaxations` out of the start make guesses."""
        connection = self.connection
        last = connection.ends[1]
        for time, density in relaxations if connection.d > 1 else ():
            x = density[:, connection.free]
            dying = last.vanishing if last.open else last.p != 0
            # Leave the mean field where it comes nearest to the end.
            remaining = (
                x[:, dying].sum(axis=1) if dying.any() else np.square(x**0.5 - last.x**0.5).sum(axis=1)
            )
            leave = int(remaining.argmin()) + 1
            if leave > 10 and remaining[leave - 1] < HALF_WAY * remaining[0]:
                state = np.hstack([np.log(x[:leave]), np.zeros((leave, connection.d))])
                close = remaining[leave - 1] < NEARLY_THERE * remaining[0]
                if close and not last.open and self._add(Orbit.through(connection, time[:leave], state)):
                    return
                self._descend(self.connection.vertices(x[:leave]))
        together, *others = first_polygons(connection)
        above_cutoff = self._descend(together) and not self.orbits
        if above_cutoff or not self._restore_balanced():
            for vertices in others:
                self._descend(vertices)

    def _restore_balanced(self) -> bool:
        """For a stiff connection, continue the orbits from equal turnover rates.

        Returns whether that accounts for all of them, so that no more polygons are needed.
        """
        for equalised in balanced(self.connection):
            easy = Candidates(equalised, np.inf)
            for vertices in first_polygons(equalised):
                easy._descend(vertices)
                # If a chain to the end is known, and there is no direct orbit here either, the polygons
                # follow it.
                if not easy.orbits and self.cutoff < np.inf:
                    return False
            if easy.orbits:
                break
        else:
            return False
        if len(easy.orbits) == len(self.orbits) == 1:
            return True
        restored = [restore(orbit, self.connection) for _, orbit in easy.orbits]
        for orbit in filter(None, restored):
            self._keep(orbit, fresh=True)
        return bool(restored) and all(restored)

    def unexplained(self) -> list[Polygon]:
        """The failed polygons whose action is clearly below that of every orbit here."""
        least = self.orbits[0][0] if self.orbits else np.inf
        return [polygon for polygon in self._failures if (1 + WORST_POLYGON_ERROR) * polygon.action < least]

    def _descend(self, vertices: Floats) -> bool:
        polygon = descend(self.connection, vertices, self.cutoff, self._known)
        if polygon is None:
            return False
        if polygon.action > self.cutoff or self._known(polygon.action, polygon.vertices):
            return True
        below = polygon.action * (1 + 2 * POLYGON_ERROR)
        # A polygon along a chain of orbits fails from every start, so a repeated one gets a single try.
        again = any(abs(polygon.action - old.action) < POLYGON_ERROR * old.action for old in self._failures)
        if any(self._add(orbit_along(polygon, cautious=c), below=below) for c in (False, True)[: 2 - again]):
            return True
        self._failures.append(polygon)
        return False

    def _add(self, guess: Orbit, *, below: float = np.inf, fresh: bool = True) -> bool:
        """Keep the minima that Newton's method leads to. Returns whether an action is less than `below`."""
        if not (orbit := converge(guess)):
            return False
        if not (found := minima(orbit)):
            self.saddles.append((orbit.measure()[0], orbit))
        return (
            min((self._keep(one, fresh=fresh or one is not orbit) for one in found), default=np.inf) < below
        )

    def _keep(self, orbit: Orbit, *, fresh: bool) -> float:
        """Add a minimum unless it is known, and return its action."""
        action, _ = orbit.measure()
        roots = np.sqrt(self.connection.split(orbit.state)[0])
        if not self._known(action, roots, within=SAME_ACTION):
            self._shapes.append((action, _shape(roots)))
            self.orbits.append((action, orbit))
            self.orbits.sort(key=lambda entry: entry[0])
            self.fresh |= fresh
            self.cutoff = min(self.cutoff, DROPPED * action)
        return action

    def _known(self, action: float, roots: Floats, within: float = POLYGON_ERROR) -> bool:
        """Whether a path is a known orbit. Two orbits can have equal actions, so shapes are compared too."""
        return any(
            abs(action - known) <= within * abs(known)
            and np.abs(_shape(roots) - shape).max() < SAME_SHAPE * shape.max()
            for known, shape in self._shapes
        )


def _shape(roots: Floats) -> Floats:
    """How far a path moves in each coordinate, weighted by each coordinate."""
    return (roots[1:] + roots[:-1]).T @ np.abs(np.diff(roots, axis=0))
