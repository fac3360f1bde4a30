"""An orbit on a mesh, and its action: the integral of p . dx - H dt, which is stationary on a solution."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fadeout.io.caching import cached_property
from fadeout.methods.wkb.stationary.orbits.collocation import defects, interpolate, simpson
from fadeout.methods.wkb.stationary.orbits.connection import Connection
from fadeout.methods.wkb.stationary.orbits.ends import FixedPointEnd
from fadeout.model import Floats


@dataclass(frozen=True, eq=False)
class Orbit:
    """A solution, or a guess at one: states (ln x, p) at increasing times, and half way between them."""

    connection: Connection
    time: Floats
    state: Floats
    middle: Floats

    @staticmethod
    def through(connection: Connection, time: Floats, state: Floats, mesh: Floats | None = None) -> "Orbit":
        """The guess that interpolates some states, on a `mesh` that is by default their own times."""
        mesh = time if mesh is None else mesh
        points = interpolate(time, state, np.append(mesh, (mesh[1:] + mesh[:-1]) / 2))
        return Orbit(connection, mesh, points[: len(mesh)], points[len(mesh) :])

    def on(self, mesh: Floats) -> "Orbit":
        return Orbit.through(self.connection, *self.samples, mesh)

    @cached_property
    def samples(self) -> tuple[Floats, Floats]:
        """The times and states of the nodes and the middles, in order."""
        time, state = (
            np.empty(2 * len(self.time) - 1),
            np.empty((2 * len(self.time) - 1, self.state.shape[1]), order="F"),
        )
        time[::2], time[1::2] = self.time, (self.time[1:] + self.time[:-1]) / 2
        state[::2], state[1::2] = self.state, self.middle
        return time, state

    def measure(self) -> tuple[float, float]:
        """The action, and the largest |H| between the nodes, where nothing holds it to zero."""
        connection, d, n = self.connection, self.connection.d, len(self.time)
        found = defects(connection.field, self.time, self.state, self.middle)
        x, p = connection.split(np.vstack([self.state, self.middle]))
        conjugate = p * x
        lagrangian = (conjugate * found.velocity[:, :d]).sum(axis=1) - found.h.value
        action = simpson(self.time, lagrangian[:n], lagrangian[n:])
        # With the path's own velocity in place of the field's, what Newton's method left enters only squared.
        action += float((conjugate[n:] * found.miss[:, :d]).sum())
        action += 2 / 3 * float((np.diff(conjugate[:n], axis=0) * found.middle_miss[:, :d]).sum())
        first, last = connection.ends
        action += first.action(self.state[0]) + last.action(self.state[-1])
        return action, float(np.abs(found.h.value[n:]).max())

    def integral(self, function: Callable[[Floats, Floats], Floats]) -> float:
        """The integral over all time of a function of all densities and momenta that dies out at the ends."""
        connection = self.connection
        x, p = connection.split(self.samples[1])
        ends = zip(connection.ends, self.state[[0, -1]], strict=True)
        more_x, more_p, durations = zip(*(end.remainder(state) for end, state in ends), strict=True)
        density = np.maximum(connection.lift(np.vstack([x, *more_x])), 0.0)
        values = function(density, connection.lift_momentum(np.vstack([p, *more_p])))
        return simpson(self.time, values[:-2:2], values[1:-2:2]) + float(values[-2:] @ durations)

    def moved(self, connection: Connection) -> "Orbit":
        """A guess for a neighbouring connection: this orbit, each part shifted as the nearer end has."""
        shifts, remoteness = [], []
        for old, new in zip(self.connection.ends, connection.ends, strict=True):
            known = ~(old.vanishing | new.vanishing | old.open)
            shift = np.log(np.where(known, new.x, 1) / np.where(known, old.x, 1))
            shifts.append(np.concatenate([np.where(known, shift, np.nan), new.p - old.p]))
            remoteness.append(np.minimum(old.distance(self.state), 1.0) ** 4)
        first, last = (np.nan_to_num(np.where(np.isnan(a), b, a)) for a, b in (shifts, shifts[::-1]))
        weight = (remoteness[0] / (remoteness[0] + remoteness[1]))[:, None]
        shift = first + weight * (last - first)
        return Orbit(connection, self.time, self.state + shift, self.middle + (shift[1:] + shift[:-1]) / 2)

    def retimed(self, connection: Connection) -> "Orbit":
        """The same states, with each tail's time scaled as its slowest mode is in the new `connection`."""
        (first, last), (new_first, new_last) = self.connection.ends, connection.ends
        early = late = abs(first.slowest / new_first.slowest)
        if isinstance(last, FixedPointEnd) and isinstance(new_last, FixedPointEnd):
            late = abs(last.slowest / new_last.slowest)
        out, back = (np.minimum(end.distance(self.middle), 1.0) ** 4 for end in (first, last))
        h = np.diff(self.time) * early * (late / early) ** (out / (out + back))
        return replace(self, time=np.append(0.0, np.cumsum(h)))
