"""An orbit on a mesh, and its action: the integral of p . dx - H dt, which is stationary on a solution."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fadeout.model import Floats
from fadeout.wkb.stationary.orbits.collocation import defects, interpolate, simpson
from fadeout.wkb.stationary.orbits.connection import Connection


@dataclass(frozen=True, eq=False)
class Orbit:
    """A solution, or a guess at one: states (ln x, p) of shape (nodes, 2 d) at increasing times."""

    connection: Connection
    time: Floats
    state: Floats

    def __post_init__(self) -> None:
        # Arithmetic is several times faster along the long axis.
        object.__setattr__(self, "state", np.asfortranarray(self.state))

    def on(self, time: Floats) -> "Orbit":
        return Orbit(self.connection, time, interpolate(self.time, self.state, time))

    def measure(self) -> tuple[float, float]:
        """The action, and the largest |H| between the nodes, where nothing holds it to zero."""
        connection, d = self.connection, self.connection.d
        found = defects(connection.field, self.time, self.state)
        (x, p), (x_middle, p_middle) = connection.split(self.state), connection.split(found.middle)
        nodes = (p * x * found.velocity[:, :d]).sum(axis=1) - found.at_nodes.value
        middles = (p_middle * x_middle * found.middle_velocity[:, :d]).sum(axis=1) - found.at_middles.value
        action = simpson(self.time, nodes, middles)
        # With the path's own velocity in place of the field's, what Newton's method left enters only squared.
        action += float((p_middle * x_middle * found.residual[:, :d]).sum())
        first, last = connection.ends
        action += first.action(self.state[0]) + last.action(self.state[-1])
        return action, float(np.abs(found.at_middles.value).max())

    @cached_property
    def samples(self) -> tuple[Floats, Floats]:
        """The times and states of the nodes and the middles, at all of which Hamilton's equations hold."""
        middle = defects(self.connection.field, self.time, self.state).middle
        between = np.arange(1, len(self.time))
        time = np.insert(self.time, between, (self.time[1:] + self.time[:-1]) / 2)
        return time, np.insert(self.state, between, middle, axis=0)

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
        return Orbit(connection, self.time, self.state + first + weight * (last - first))
