"""Whether an orbit is a minimum of the action, and the way to a minimum if it is a saddle of the action.

Newton's method converges to any stationary path. The spirals out of a focus differ by a phase, which is
periodic, so the action has a maximum in that phase as well as a minimum. With weak damping the two differ
by a fraction of a per cent, and a small change in the guess decides which of them Newton's method finds.

The second variation tells them apart. Apply small forces f across the path at several places, and let G be
the matrix of the path's linear response there, dx = G f. G is the inverse Hessian of the action as a function
of those displacements, with the rest of the path kept stationary. At a minimum it is positive definite.

From a saddle, the path is moved downhill in short steps along the soft mode, which is the response to an
eigenvector of G. In all other directions Newton's method keeps it stationary.
"""

import numpy as np

from fadeout.methods.wkb.stationary.orbits.mesh import fit
from fadeout.methods.wkb.stationary.orbits.newton import (
    LONGEST,
    STRETCH_COSTS,
    Equations,
    advance,
    converge,
    step_sizes,
)
from fadeout.methods.wkb.stationary.orbits.orbit import Orbit
from fadeout.model import Counts, Floats

# The forces act at this many places, with equal parts of the action between them. A mode that is confined
# between two of them is missed, but the soft modes of a spiral or of a broken symmetry span the whole path.
PLACES = 8
# The length of a step along the soft mode, in ln x and p. It leaves the other half of Newton's longest step
# for the correction in the other directions.
STEP = LONGEST / 2
# Half a turn of a spiral's phase takes about ten steps, and each may need further steps to correct it.
MAX_STEPS = 40


def minima(orbit: Orbit) -> list[Orbit]:
    """`orbit` if it is a minimum. Else the minima on the two sides of that saddle, if they can be reached."""
    # A single species has only one path.
    if orbit.connection.d == 1 or not (here := Curvature(orbit)).is_saddle:
        return [orbit]
    return [found for side in (1, -1) if (found := _downhill(here.moved(side * STEP)[0]))]


class Curvature:
    """The second variation of the action about an orbit, or about a path that is close to one.

    `downhill` is the distance along the soft mode to where the quadratic model of the action is stationary,
    with the sign of the direction in which the action falls.
    """

    def __init__(self, orbit: Orbit) -> None:
        self.orbit, self._equations = orbit, Equations(orbit)
        nodes, forces = _forces(orbit)
        solved = self._equations.respond(STRETCH_COSTS[0], nodes, forces)
        x, _ = orbit.connection.split(orbit.state[nodes])
        # Row i is the displacement along the force i, by Newton's step and then in response to each force.
        along = np.nan_to_num(np.einsum("ij,ijk->ik", forces * x, solved[nodes, : orbit.connection.d]))
        response = along[:, 1:] / 2
        values, vectors = np.linalg.eigh(response + response.T)
        # The exact G is symmetric, so its asymmetry measures the error of its eigenvalues on this mesh.
        self.is_saddle = bool(values[0] < -np.linalg.norm(response - response.T, 2))
        # The soft mode is that of negative curvature if there is one, and else that of the least curvature.
        k = 0 if self.is_saddle else -1
        mode = solved[..., 1:] @ vectors[:, k]
        amplitude = along[:, 0] @ vectors[:, k] / values[k]
        (size,) = step_sizes(orbit, self._equations.step(mode))
        self._mode, self._correction = mode / size, solved[..., 0] - amplitude * mode
        self.downhill = float(amplitude * size * np.sign(values[k]))

    def moved(self, distance: float) -> tuple[Orbit, float]:
        """Go a `distance` along the soft mode, and take Newton's step in all other directions."""
        return advance(self.orbit, self._equations.step(self._correction + distance * self._mode))


def _downhill(orbit: Orbit) -> Orbit | None:
    """Follow the soft mode until a minimum is one step away. `None` if the corrections do not converge."""
    before = np.inf
    for _ in range(MAX_STEPS):
        here = Curvature(fit(orbit))
        corrected, miss = here.moved(0.0)
        if not miss < before or not (np.diff(corrected.time) > 0).all():
            break
        if miss > STEP:
            orbit, before = corrected, miss
        elif here.is_saddle or abs(here.downhill) > STEP:
            orbit, before = here.moved(np.copysign(STEP, here.downhill))[0], np.inf
        else:
            found = converge(here.orbit)
            return found if found and not Curvature(found).is_saddle else None
    return None


def _forces(orbit: Orbit) -> tuple[Counts, Floats]:
    """The node at which each force acts, and the forces: d - 1 at each place, all normal to the path."""
    connection = orbit.connection
    x, p = connection.split(orbit.state)
    accumulated = np.maximum.accumulate(np.cumsum(np.vecdot(p[1:] + p[:-1], np.diff(x, axis=0))))
    places = np.unique(
        np.searchsorted(accumulated[:-1], accumulated[-1] * (np.arange(PLACES) + 0.5) / PLACES)
    )
    # The forces are in units of the noise, which goes as sqrt(x). Without the floor, the force on a very rare
    # species would be so large that its rounding error exceeded the response of the others.
    noise = np.sqrt(x[places] + 1e-6 * x.max(axis=0))[:, None]
    velocity = connection.derivatives(x[places], p[places]).p[:, None]
    normals = np.linalg.svd(np.nan_to_num(velocity / noise))[2][:, 1:]
    return places.repeat(connection.d - 1), (normals / noise).reshape(-1, connection.d)
