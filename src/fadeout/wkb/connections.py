"""All the locally least orbits for one connection, from earlier solutions or from nothing."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from fadeout.model import Floats
from fadeout.wkb.descent import descend, first_guesses
from fadeout.wkb.free import Drift
from fadeout.wkb.orbit import Orbit, converge
from fadeout.wkb.problem import Problem

# The relative amount by which a sketch's action may fall short of the true one: usually, and at worst.
ROUGHNESS, WORST_ROUGHNESS = 0.005, 0.03


@dataclass
class Candidates:
    """Orbits with their coarse actions, and the actions of the sketches on which Newton's method failed."""

    problem: Problem
    budget: float  # an orbit that costs more is no rival, here or at nearby parameters
    orbits: list[tuple[float, Orbit]] = field(default_factory=list)
    _failures: list[float] = field(default_factory=list)
    _shapes: list[tuple[float, Floats]] = field(default_factory=list)
    fresh: bool = False  # whether an orbit came from anything but plain continuation

    def follow(self, earlier: Iterable[Orbit]) -> bool:
        """Continue orbits of a neighbouring problem. Returns whether all of them survived."""
        survived = True
        for orbit in earlier:
            if orbit.problem.free != self.problem.free:
                return False
            if orbit.problem is self.problem:
                self._keep(orbit, fresh=False)
                continue
            guess = orbit.moved(self.problem)
            if not self._add(guess, fresh=False):
                # Past a fold, descent slides on to whichever orbit takes over.
                survived &= self._descend(self._polygon(self.problem.split(guess.state)[0]))
        return survived

    def survey(self, drifts: Sequence[Drift]) -> None:
        """Search from scratch. `drifts`, the free paths out of the start, make cheap guesses."""
        problem = self.problem
        last = problem.tails[1]
        for drift in drifts if problem.d > 1 else ():
            x = drift.density[:, problem.free]
            doomed = last.vanishing if last.open else last.p != 0
            # Leave the free path where least remains to be paid for.
            remaining = (
                x[:, doomed].sum(axis=1) if doomed.any() else np.square(x**0.5 - last.x**0.5).sum(axis=1)
            )
            leave = int(remaining.argmin()) + 1
            if leave > 10 and remaining[leave - 1] < 0.5 * remaining[0]:
                state = np.hstack([np.log(x[:leave]), np.zeros((leave, problem.d))])
                close = remaining[leave - 1] < 0.01 * remaining[0]
                if close and not last.open and self._add(Orbit(problem, drift.time[:leave], state)):
                    return
                self._descend(self._polygon(x[:leave]))
        for vertices in first_guesses(problem):
            self._descend(vertices)

    def doubts(self) -> list[float]:
        """Upper estimates for the actions of the failed sketches that no orbit here accounts for."""
        least = self.orbits[0][0] if self.orbits else np.inf
        return [(1 + ROUGHNESS) * s for s in self._failures if (1 + WORST_ROUGHNESS) * s < least]

    def _polygon(self, x: Floats) -> Floats:
        first, last = self.problem.tails
        return np.sqrt(np.vstack([first.x, x, np.where(last.vanishing, 0, x[-1]) if last.open else last.x]))

    def _descend(self, vertices: Floats) -> bool:
        sketch = descend(self.problem, vertices, self.budget, self._familiar)
        if sketch is None:
            return False
        if sketch.segments.action > self.budget or self._familiar(sketch.segments.action, sketch.vertices):
            return True
        below = sketch.segments.action * (1 + 2 * ROUGHNESS)
        # Chains fail from every start, so one that has failed before gets a single try.
        again = any(abs(sketch.segments.action - s) < ROUGHNESS * s for s in self._failures)
        if any(self._add(sketch.orbit(cautious=c), below=below) for c in (False, True)[: 2 - again]):
            return True
        self._failures.append(max(sketch.segments.action, 0.0))
        return False

    def _add(self, guess: Orbit, *, below: float = np.inf, fresh: bool = True) -> bool:
        orbit = converge(guess)
        return orbit is not None and self._keep(orbit, fresh=fresh) < below

    def _keep(self, orbit: Orbit, *, fresh: bool) -> float:
        """Add a converged orbit unless it is known, and return its action."""
        action, _ = orbit.measure()
        roots = np.sqrt(self.problem.split(orbit.state)[0])
        if not self._familiar(action, roots, within=1e-3):
            self._shapes.append((action, _shape(roots)))
            self.orbits.append((action, orbit))
            self.orbits.sort(key=lambda entry: entry[0])
            self.fresh |= fresh
        return action

    def _familiar(self, action: float, roots: Floats, within: float = 5e-3) -> bool:
        """Whether a path is a known orbit. Rivals can cross in action, so shapes are compared too."""
        return any(
            abs(action - known) <= within * abs(known)
            and np.abs(_shape(roots) - shape).max() < 0.02 * shape.max()
            for known, shape in self._shapes
        )


def _shape(roots: Floats) -> Floats:
    """How far a path moves in each coordinate, weighted by each coordinate."""
    return (roots[1:] + roots[:-1]).T @ np.abs(np.diff(roots, axis=0))
