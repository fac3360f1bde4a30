"""The boundary-value problem between two end points: its coordinates, and Hamilton's equations in them.

With u = ln x, a species that dies out exponentially moves along a straight line, and stays positive:

    du/dt = H_p / x,    dp/dt = -H_x
"""

from collections.abc import Sequence
from copy import copy

import numpy as np

from fadeout.io.caching import cached_property
from fadeout.methods.wkb.hamiltonian import TRACE, Derivatives, Hamiltonian, Reduced
from fadeout.methods.wkb.points import ZeroEnergyPoint, directions
from fadeout.methods.wkb.routes import Region
from fadeout.methods.wkb.stationary.orbits.ends import (
    CapacityEnd,
    End,
    FixedPointEnd,
    ThresholdEnd,
    VanishingEnd,
    densities,
    is_capacity,
)
from fadeout.model import Floats, Mask
from fadeout.model.conservation import independent


class Connection(Reduced):
    """The orbits from `start` to `end` along which only the `active` species are present.

    Conserved totals eliminate the most plentiful species, which leaves d `free` ones. A state is their log
    densities u followed by their momenta p. If `end` has infinite momenta, an orbit may end wherever those
    species vanish, and with a `face` anywhere on that. `others` are the remaining fixed points of the mean
    field, which it may pass on its way.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        start: ZeroEnergyPoint,
        end: ZeroEnergyPoint,
        active: Mask,
        others: Sequence[ZeroEnergyPoint],
        face: Region | None = None,
    ) -> None:
        moves = directions(hamiltonian, active, np.maximum(start.density, end.density))
        rarest_first = np.lexsort((end.density, np.minimum(start.density, end.density)))
        super().__init__(hamiltonian, moves, sorted(independent(moves, rarest_first)), start.density)
        self.changes = hamiltonian.changes[:, self.free]
        self.start, self.end, self.face = start, end, face
        self.possible = self.d > 0 and np.allclose(self.lift(end.density[self.free]), end.density)
        self.others = np.reshape([point.density for point in others], (-1, len(active)))[:, self.free]

    @cached_property
    def ends(self) -> tuple[FixedPointEnd, End]:
        first = FixedPointEnd(self, self.start, -1)
        if self.face:
            kind = CapacityEnd if is_capacity(self, self.end, self.face) else ThresholdEnd
            return first, kind(self, self.end, self.face)
        if np.isinf(self.end.momentum).any():
            return first, VanishingEnd(self, self.end, self.start.density)
        return first, FixedPointEnd(self, self.end, 1)

    @cached_property
    def turnover(self) -> Floats:
        """The rate per head at which each free species is lost at the start, or if absent, at the end."""
        density = np.where(self.start.density > 0, self.start.density, np.maximum(self.end.density, TRACE))
        return self.hamiltonian.rates(density) @ np.maximum(-self.changes, 0) / density[self.free]

    def with_speeds(self, speeds: Floats) -> "Connection":
        faster = copy(self)
        faster.speed_up(speeds)
        faster.others = self.others / speeds
        vars(faster).pop("ends", None)
        return faster

    def vertices(self, x: Floats) -> Floats:
        """Those of the polygon from end to end through the densities `x`."""
        first, last = self.ends
        return np.sqrt(np.vstack([first.x, x, last.nearest(x[-1])]))

    def split(self, state: Floats) -> tuple[Floats, Floats]:
        """The densities x and the momenta p."""
        return densities(state[..., : self.d]), state[..., self.d :]

    def field(self, state: Floats) -> tuple[Derivatives, Floats, Floats]:
        """H and its derivatives at n states, the velocities of (u, p), and their Jacobians."""
        (x, p), d = self.split(state), self.d
        h = self.derivatives(x, p)
        growth = h.p / x
        jacobian = np.empty((len(x), 2 * d, 2 * d), order="F")
        jacobian[:, :d, :d] = h.px * x[:, None, :] / x[:, :, None]
        jacobian[:, range(d), range(d)] -= growth
        jacobian[:, :d, d:] = h.pp / x[:, :, None]
        jacobian[:, d:, :d] = -h.xx * x[:, None, :]
        jacobian[:, d:, d:] = -h.px.transpose(0, 2, 1)
        return h, np.hstack([growth, -h.x]), jacobian
