"""One connection to be found: its coordinates, and the linear flow at its two ends."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import expm, schur

from fadeout.model import Floats
from fadeout.wkb.hamiltonian import Derivatives, Hamiltonian
from fadeout.wkb.points import TRACE, Mask, ZeroEnergyPoint, directions, growth_rates

# Below this log density a species affects nothing, and its rates per head would soon be 0/0.
LOG_FLOOR = -150.0


def densities(u: Floats) -> Floats:
    """exp(u), but with the species that are too rare to affect the others lifted clear of underflow.

    They are lifted together, which keeps their ratios and so their rates per head.
    """
    if u.min() < LOG_FLOOR:
        rare = u < -60
        top = np.where(rare, u, -1e300).max(axis=-1, keepdims=True)
        u = np.maximum(np.where(rare & (top < LOG_FLOOR), u - top + LOG_FLOOR, u), 2 * LOG_FLOOR)
    return np.exp(u)


class Problem:
    """The connection from `start` to `end` along which only the `active` species are present.

    Conserved totals are used to eliminate species, the most plentiful first, which leaves d `free`
    ones. A state is their log densities u followed by their momenta p; the other momenta are zero.
    If `end` has infinite momenta it is open: the path may end wherever those species vanish.
    `others` are the remaining fixed points of the mean field, which a path may pass on its way.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        start: ZeroEnergyPoint,
        end: ZeroEnergyPoint,
        active: Mask,
        others: Sequence[ZeroEnergyPoint],
    ) -> None:
        self.hamiltonian, self.start, self.end, self.active = hamiltonian, start, end, active
        moves = directions(hamiltonian, active, np.maximum(start.density, end.density))
        free: list[int] = []
        for i in np.lexsort((end.density, np.minimum(start.density, end.density))):
            if np.linalg.matrix_rank(moves[[*free, i]], tol=1e-9) > len(free):
                free.append(int(i))
        self.free, self.d = sorted(free), len(free)
        self.changes = hamiltonian.model.changes[:, self.free].astype(float)
        self._basis = (moves @ np.linalg.inv(moves[self.free])).round(12)
        self._offset = start.density - self._basis @ start.density[self.free]
        self.possible = self.d > 0 and np.allclose(self.density(end.density[self.free]), end.density)
        self.open = bool(np.isinf(end.momentum).any())
        self.others = np.reshape([point.density for point in others], (-1, len(active)))[:, self.free]

    @cached_property
    def tails(self) -> tuple["Tail", "Tail"]:
        return Tail(self, self.start, -1), Tail(self, self.end, 1)

    def density(self, x: Floats) -> Floats:
        """The densities of all species, from those of the free ones."""
        return self._offset + (self._basis @ x.T).T

    def momentum(self, p: Floats) -> Floats:
        full = np.zeros((*p.shape[:-1], len(self.active)))
        full[..., self.free] = p
        return full

    def reduce(self, point: ZeroEnergyPoint) -> tuple[Floats, Floats]:
        return point.density[self.free], np.nan_to_num(point.momentum, neginf=0.0) @ self._basis

    def derivatives(self, x: Floats, p: Floats) -> Derivatives:
        if self.d == len(self.active):
            return self.hamiltonian.derivatives(x, p)
        h = self.hamiltonian.derivatives(np.maximum(self.density(x), TRACE**4), self.momentum(p))
        free, basis = self.free, self._basis
        return Derivatives(
            h.value, h.x @ basis, h.p[:, free], basis.T @ h.xx @ basis, h.px[:, free] @ basis,
            h.pp[:, free][:, :, free],
        )  # fmt: skip

    def split(self, state: Floats) -> tuple[Floats, Floats]:
        return densities(state[..., : self.d]), state[..., self.d :]

    def flow(self, x: Floats, h: Derivatives) -> tuple[Floats, Floats]:
        """Hamilton's equations for (u, p), and their Jacobian, from the derivatives `h` at `x`."""
        d = self.d
        growth = h.p / x
        jacobian = np.empty((len(x), 2 * d, 2 * d), order="F")
        jacobian[:, :d, :d] = h.px * x[:, None, :] / x[:, :, None]
        jacobian[:, range(d), range(d)] -= growth
        jacobian[:, :d, d:] = h.pp / x[:, :, None]
        jacobian[:, d:, :d] = -h.xx * x[:, None, :]
        jacobian[:, d:, d:] = -h.px.transpose(0, 2, 1)
        return np.hstack([growth, -h.x]), jacobian


class Tail:
    """The approach to one end of a connection: forward in time if `sign` is 1, backward if it is -1.

    Orbits are cut off at the relative distance `radius` from the fixed point, on its stable subspace.
    Within the distance `near` the flow is nearly linear.
    """

    def __init__(self, problem: Problem, point: ZeroEnergyPoint, sign: int) -> None:
        self.problem, self.sign, d = problem, sign, problem.d
        self.x, self.p = problem.reduce(point)
        self.vanishing = self.x == 0
        self.open = problem.open and sign > 0
        self.radius, self.near, self.fastest, self.damping = 1e-7, 0.0, 0.0, 1.0
        self.growth = np.zeros(0)
        if self.open:
            self.vanishing = np.isinf(point.momentum[problem.free])
            return
        h = problem.derivatives(np.maximum(self.x, TRACE)[None], self.p[None])
        linear = sign * np.block([[h.px[0], h.pp[0]], [-h.xx[0], -h.px[0].T]])
        # In these units the noise is alike in all directions, which balances the matrix.
        root = np.sqrt(np.where(self.vanishing, 1.0, self.x))
        self._units = np.concatenate([root, 1 / root])
        triangle, vectors, _ = schur(linear * self._units / self._units[:, None], sort="lhp")
        self._flow, self._stable, self._normals = triangle[:d, :d], vectors[:, :d], vectors[:, d:].T
        self.growth = growth_rates(h.px[0][np.ix_(self.vanishing, self.vanishing)])
        rates = np.linalg.eigvals(self._flow)
        self.slowest, self.fastest = rates[rates.real.argmax()], float(np.abs(rates).max())
        self.damping = float(-self.slowest.real / abs(self.slowest))
        # A spiral's phase drifts over its many turns, so no part of it counts as linear.
        self.near = 0.3 if self.damping > 0.5 else 0.0
        # Each decade costs many turns round a weakly damped focus, and the error is only cubic in the radius.
        self.radius = float(np.clip(1e-5 * (0.2 / max(self.damping, 1e-9)) ** 3, 1e-5, 5e-3))

    def log_flow(self) -> Floats:
        """The matrix of the linear flow of ln x on the stable subspace, where no species is absent."""
        d = self.problem.d
        modes = self._stable[:d] / self._units[:d, None]
        return modes @ self._flow @ np.linalg.pinv(modes)

    def distance(self, state: Floats) -> Floats:
        """How far the states of an orbit are from this end, relative to its extent."""
        x, p = self.problem.split(state)
        if self.open:
            return (x / x.max(axis=0))[:, self.vanishing].max(axis=1)
        extent = np.abs(x - self.x).max(axis=0)
        extent = np.maximum(extent, 1e-3 * (extent / np.maximum(self.x, extent)).max() * self.x)
        extent = np.where(self.vanishing, extent, np.minimum(extent, self.x))
        reach = np.clip(np.abs(p - self.p).max(), 1e-6, 1.0)
        return np.maximum((np.abs(x - self.x) / extent).max(axis=1), np.abs(p - self.p).max(axis=1) / reach)

    def conditions(self, state: Floats, energy: float, gradient: Floats) -> tuple[Floats, Floats]:
        """The residuals of the d boundary conditions on an end state, and their Jacobian."""
        (x, p), d = self.problem.split(state), self.problem.d
        if self.open:
            # The path meets a surface of constant total at right angles, with zero energy.
            first, rows = self.vanishing.argmax(), np.eye(d, 2 * d, d)
            rows[self.vanishing, d + first] -= 1
            residual = rows @ state
            residual[first], rows[first] = energy, gradient
            return residual, rows
        rows = self._normals / self._units
        return rows @ np.concatenate([x - self.x, p - self.p]), rows * np.concatenate([x, np.ones(d)])

    def action(self, state: Floats) -> float:
        """The integral of p dx over the part that is cut off beyond an end state."""
        x, p = self.problem.split(state)
        if self.open:
            return -float(p @ (x * self.vanishing))
        return self.sign * float((p + self.p) @ (self.x - x)) / 2

    def correction(self, state: Floats) -> float:
        """The leading term that `action` misses: minus the integral of H along the linear flow beyond."""
        if self.open or self.vanishing.any() or self.radius <= 1e-5:
            return 0.0
        delay, beyond = self.onward(state[None], 10 * self.radius)
        x, p = self.problem.split(np.vstack([state, beyond]))
        return -float(np.trapezoid(self.problem.derivatives(x, p).value, np.append(0.0, delay)))

    def error(self, state: Floats, action: float) -> float:
        """A generous estimate of what cutting the orbit off at this end does to its `action`."""
        x, p = self.problem.split(state)
        if self.open:
            return 3 * float(x[self.vanishing].sum())
        # The energy there shows how far the stable subspace is from the true manifold.
        energy = abs(self.problem.derivatives(x[None], p[None]).value[0])
        return float(
            3 * energy / abs(self.slowest) + 20 * self.radius * abs(self.action(state)) + 1e-9 * abs(action)
        )

    def onward(self, state: Floats, distance: float) -> tuple[Floats, Floats]:
        """Guess how an orbit that stops short at `distance` goes on: delays after its end, and states."""
        d, decay = self.problem.d, np.log(distance / self.radius) + 1
        if self.open:
            return self._onward_open(state[-1], min(decay, 5.0))
        x, p = self.problem.split(state[-1])
        offset = np.concatenate([x - self.x, p - self.p]) / self._units
        # The densities of a guess are more trustworthy than its momenta.
        trust = np.repeat([1.0, 1e-6], d)
        modes = np.linalg.lstsq(self._stable * trust[:, None], offset * trust)[0][None]
        rest = offset - self._stable @ modes[0]
        # Steps grow from the scale of the fastest mode to that of the slowest, and then stay the same.
        doublings = round(np.log2(self.fastest / abs(self.slowest)))
        steps = list(0.35 / abs(self.slowest) / 2.0 ** np.arange(doublings, -1, -1).repeat(3))
        advance, early = expm(self._flow * steps[0]).T, []
        for k in range(len(steps)):
            advance = advance @ advance if k and k % 3 == 0 else advance
            early.append(modes := modes @ advance)
        while len(modes) < min(decay / 0.35 / max(self.damping, 1e-9), 20_000):
            modes, advance = np.vstack([modes, modes @ advance]), advance @ advance
        delay = np.cumsum(steps + steps[-1:] * (len(modes) - 1))
        path = np.vstack([*early[:-1], modes]) @ self._stable.T + np.outer(
            np.exp(-delay * self.fastest), rest
        )
        path *= self._units
        u = np.log(np.maximum(self.x + path[:, :d], 0.01 * np.minimum(self.x, x) + TRACE))
        u[:, self.vanishing] = state[-1, :d][self.vanishing] + self.sign * np.outer(delay, self.growth)
        return delay, np.hstack([u, self.p + path[:, d:]])

    def _onward_open(self, last: Floats, decay: float) -> tuple[Floats, Floats]:
        """The vanishing species fall by equal factors, with the momenta that keep the energy at zero."""
        d, gone = self.problem.d, self.vanishing
        u, p = last[:d], np.where(gone, last[d:], 0.0)
        steps, states = [], []
        for _ in range(int(decay / 0.3) + 1):
            u, p = u - 0.3 * gone, p - 0.5 * gone
            x = densities(u)
            for _ in range(8):
                # H is convex in p, so from below Newton's method finds the lower root.
                h = self.problem.derivatives(x[None], p[None])
                p = p - gone * np.clip(h.value[0] / -abs(h.p[0, gone].sum()), -1, 1)
            steps.append(0.3 * abs(x[gone].sum() / h.p[0, gone].sum()))
            u = u + np.clip(h.p[0] / x * steps[-1], -0.3, 0.3) * ~gone
            states.append(np.concatenate([u, p]))
        return np.cumsum(steps), np.array(states)
