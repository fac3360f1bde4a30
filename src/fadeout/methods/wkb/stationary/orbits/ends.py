"""The boundary conditions of an orbit, and the part of it that lies beyond the mesh.

An orbit takes an infinite time to reach a fixed point z*. It is cut off close by, where z - z* must lie in
the stable subspace of the linearised flow (Beyn, IMA J. Numer. Anal. 10, 379, 1990). An end that is free to
slide along a surface has H = 0 and its momentum normal to that surface instead.
"""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
from scipy.linalg import expm, schur

from fadeout.methods.wkb.hamiltonian import LOG_FLOOR, TRACE, Reduced
from fadeout.methods.wkb.points import ZeroEnergyPoint, growth_rates
from fadeout.methods.wkb.routes import Region
from fadeout.model import Floats, Mask
from fadeout.model.conservation import ROUNDING, subspaces

# Species below this log density are too rare to affect the others.
RARE = -60.0
# The relative distance from a fixed point at which an orbit is cut off. Each decade takes many turns round a
# focus whose damping ratio is below WEAK_DAMPING, and the error is only cubic, so there it grows up to
# MOST_RADIUS.
RADIUS, MOST_RADIUS, WEAK_DAMPING = 1e-5, 5e-3, 0.2
# Within this relative distance of a node the flow is nearly linear.
LINEAR = 0.3
# When a guess is extended, its slowest mode changes by this much at each node, for at most MAX_EXTENSION
# nodes.
STRIDE, MAX_EXTENSION = 0.35, 20_000
# An orbit that stops short of its threshold is extended by at most this much in ln x at each step.
THRESHOLD_STEP = 0.4
# An orbit ends when this fraction of a vanishing population is left. The rest of the action is about x
# ln(1/x).
LAST_PART = 1e-7
# Likewise for the distance from a full capacity, which is a difference of densities and so less well
# resolved.
SHORT_OF_CAPACITY = 2e-6


def densities(u: Floats) -> Floats:
    """exp(u), but with the species that are too rare to affect the others lifted clear of underflow.

    They are lifted together, which keeps their ratios and so their rates per head.
    """
    if u.min() < LOG_FLOOR:
        rare = u < RARE
        top = np.where(rare, u, -1e300).max(axis=-1, keepdims=True)
        u = np.maximum(np.where(rare & (top < LOG_FLOOR), u - top + LOG_FLOOR, u), 2 * LOG_FLOOR)
    return np.exp(u)


class End(ABC):
    """One end of a connection, approached forward in time if `sign` is 1, and backward if it is -1.

    `x` and `p` are the end point, or a first guess at it if it is `open`: free to slide.
    """

    open = True
    radius: float  # the `distance` at which orbits are cut off
    linear = 0.0  # the `distance` within which the flow is nearly linear
    fastest = 0.0  # the largest rate of the linear flow

    def __init__(self, space: Reduced, point: ZeroEnergyPoint, sign: int) -> None:
        self.space, self.sign = space, sign
        self.x, self.p = (
            space.reduce(point.density),
            np.nan_to_num(point.momentum, neginf=0.0) @ (space.basis / space.speeds),
        )
        self.vanishing: Mask = self.x == 0
        self.growth = np.zeros(0)  # of each vanishing species, where it is exponential

    def split(self, state: Floats) -> tuple[Floats, Floats]:
        return densities(state[..., : self.space.d]), state[..., self.space.d :]

    @abstractmethod
    def nearest(self, x: Floats) -> Floats:
        """The densities near `x` at which a path may end."""

    @abstractmethod
    def tangents(self, roots: Floats) -> Floats:
        """Orthonormal columns along which the end of a polygon may slide, in square roots of densities."""

    @abstractmethod
    def distance(self, state: Floats) -> Floats:
        """How far the states of an orbit are from this end, relative to its extent."""

    @abstractmethod
    def conditions(self, state: Floats, energy: float, gradient: Floats) -> tuple[Floats, Floats]:
        """The residuals of the d boundary conditions on an end state, and their Jacobian.

        `energy` is H there and `gradient` its derivative by the state, in any common unit. An end at a
        definite place adds a last condition, which says where.
        """

    def gap(self, state: Floats) -> float:
        """How far short of a threshold a state is, in ln x."""
        return 0.0

    def action(self, state: Floats) -> float:
        """The integral of p dx over the part that is cut off beyond an end state."""
        return 0.0

    def remainder(self, state: Floats) -> tuple[Floats, Floats, float]:
        """An x, p and duration that stand for that part, in the integral of any function that dies out."""
        return *self.split(state), 0.0

    def correction(self, state: Floats) -> float:
        """The leading term that `action` misses."""
        return 0.0

    def error(self, state: Floats, action: float) -> float:
        """A cautious estimate of what cutting the orbit off at this end does to its `action`."""
        return 1e-9 * abs(action)

    def onward(self, state: Floats, distance: float) -> tuple[Floats, Floats]:
        """Guess how an orbit goes on from a `state` at `distance`: the delays after it, and the states."""
        return np.zeros(0), np.zeros((0, len(state)))


class FixedPointEnd(End):
    """A hyperbolic fixed point. `damping` is the damping ratio of its `slowest` mode, and 1 at a node."""

    open = False

    def __init__(self, space: Reduced, point: ZeroEnergyPoint, sign: int) -> None:
        super().__init__(space, point, sign)
        d, cut = space.d, np.where(self.vanishing, RADIUS * (self.x.max() or 1.0), self.x)
        h = space.derivatives(np.array([np.maximum(self.x, TRACE), cut]), np.array([self.p, self.p]))
        # A rate such as x^1.5 has no curvature at zero, and that where the orbit is cut off stands in for it.
        curvature = h.xx[int(np.abs(h.xx[0]).max() > 2 * np.abs(h.xx[1]).max())]
        linear = sign * np.block([[h.px[0], h.pp[0]], [-curvature, -h.px[0].T]])
        # In these units the noise is alike in all directions, which balances the matrix.
        root = np.sqrt(np.where(self.vanishing, 1.0, self.x))
        self._units = np.concatenate([root, 1 / root])
        triangle, vectors, _ = schur(linear * self._units / self._units[:, None], sort="lhp")
        self._flow, self._stable, self._normals = triangle[:d, :d], vectors[:, :d], vectors[:, d:].T
        # Some conditions only set the ratios of the absent species, and must be kept clear of the rounding in
        # all else, as those species may be smaller than that.
        rest = np.append(~self.vanishing, np.ones(d, dtype=bool))
        mixing, strengths, _ = np.linalg.svd(self._normals[:, rest])
        self._normals = mixing.T @ self._normals
        self._normals[np.ix_(strengths < ROUNDING, rest)] = 0.0
        self.growth = growth_rates(h.px[0][np.ix_(self.vanishing, self.vanishing)])
        rates = np.linalg.eigvals(self._flow)
        self.slowest, self.fastest = rates[rates.real.argmax()], float(np.abs(rates).max())
        self.damping = max(float(-self.slowest.real / abs(self.slowest)), 1e-9)
        # A spiral's phase drifts over its many turns, so less of it counts as linear.
        self.linear = LINEAR * (1.0 if self.damping > 0.5 else self.damping)
        self.radius = float(np.clip(RADIUS * (WEAK_DAMPING / self.damping) ** 3, RADIUS, MOST_RADIUS))

    def hessian(self) -> Floats:
        """The matrix Z with dp = Z dx on the stable subspace."""
        moves, momenta = np.vsplit(self._stable * self._units[:, None], 2)
        return momenta @ np.linalg.pinv(moves)

    def log_flow(self) -> Floats:
        """The matrix of the linear flow of ln x on the stable subspace, where no species is absent."""
        d = self.space.d
        modes = self._stable[:d] / self._units[:d, None]
        return modes @ self._flow @ np.linalg.pinv(modes)

    def nearest(self, x: Floats) -> Floats:
        return self.x

    def tangents(self, roots: Floats) -> Floats:
        return np.zeros((len(roots), 0))

    def distance(self, state: Floats) -> Floats:
        x, p = self.split(state)
        extent = np.abs(x - self.x).max(axis=0)
        # A species that hardly moves is not held to its own tiny range.
        extent = np.maximum(extent, 1e-3 * (extent / np.maximum(self.x, extent)).max() * self.x)
        extent = np.where(self.vanishing, extent, np.minimum(extent, self.x))
        reach = np.clip(np.abs(p - self.p).max(), 1e-6, 1.0)
        return np.maximum((np.abs(x - self.x) / extent).max(axis=1), np.abs(p - self.p).max(axis=1) / reach)

    def conditions(self, state: Floats, energy: float, gradient: Floats) -> tuple[Floats, Floats]:
        (x, p), rows = self.split(state), self._normals / self._units
        slopes = rows * np.concatenate([x, np.ones(len(p))])
        scale = np.abs(slopes).max(axis=1)
        return rows @ np.concatenate([x - self.x, p - self.p]) / scale, slopes / scale[:, None]

    def action(self, state: Floats) -> float:
        x, p = self.split(state)
        return self.sign * float((p + self.p) @ (self.x - x)) / 2

    def remainder(self, state: Floats) -> tuple[Floats, Floats, float]:
        """Along the linear flow dz/dt = M z, the integral of z is -M^-1 times its first value."""
        x, p = self.split(state)
        modes = self._stable.T @ (np.concatenate([x - self.x, p - self.p]) / self._units)
        mean = -abs(self.slowest) * self._units * (self._stable @ np.linalg.solve(self._flow, modes))
        return np.maximum(self.x + mean[: len(x)], TRACE), self.p + mean[len(x) :], 1 / abs(self.slowest)

    def correction(self, state: Floats) -> float:
        """Minus the integral of H along the linear flow beyond, which matters only at a wide radius."""
        if self.vanishing.any() or self.radius <= RADIUS:
            return 0.0
        delay, beyond = self.onward(state, 10 * self.radius)
        x, p = self.split(np.vstack([state, beyond]))
        return -float(np.trapezoid(self.space.derivatives(x, p).value, np.append(0.0, delay)))

    def error(self, state: Floats, action: float) -> float:
        x, p = self.split(state)
        # The energy there shows how far the stable subspace is from the true manifold.
        energy = abs(self.space.derivatives(x[None], p[None]).value[0])
        return float(
            3 * energy / abs(self.slowest) + 20 * self.radius * abs(self.action(state)) + 1e-9 * abs(action)
        )

    def onward(self, state: Floats, distance: float) -> tuple[Floats, Floats]:
        """The linear flow carries the stable part of the offset, and the rest is made to decay fast."""
        d, decay = self.space.d, np.log(distance / self.radius) + 1
        x, p = self.split(state)
        offset = np.concatenate([x - self.x, p - self.p]) / self._units
        # The densities of a guess are more accurate than its momenta.
        weight = np.repeat([1.0, 1e-6], d)
        modes = np.linalg.lstsq(self._stable * weight[:, None], offset * weight)[0][None]
        rest = offset - self._stable @ modes[0]
        # Steps double after every third, from the scale of the fastest mode to that of the slowest.
        doublings = round(np.log2(self.fastest / abs(self.slowest)))
        steps = list(STRIDE / abs(self.slowest) / 2.0 ** np.arange(doublings, -1, -1).repeat(3))
        advance, early = expm(self._flow * steps[0]).T, []
        for k in range(len(steps)):
            advance = advance @ advance if k and k % 3 == 0 else advance
            early.append(modes := modes @ advance)
        while len(modes) < min(decay / STRIDE / self.damping, MAX_EXTENSION):
            modes, advance = np.vstack([modes, modes @ advance]), advance @ advance
        delay = np.cumsum(steps + steps[-1:] * (len(modes) - 1))
        path = np.vstack([*early[:-1], modes]) @ self._stable.T
        path = (path + np.outer(np.exp(-delay * self.fastest), rest)) * self._units
        # Far from the fixed point, the linear flow may overshoot zero.
        u = np.log(np.maximum(self.x + path[:, :d], 0.01 * np.minimum(self.x, x) + TRACE))
        u[:, self.vanishing] = state[:d][self.vanishing] + self.sign * np.outer(delay, self.growth)
        return delay, np.hstack([u, self.p + path[:, d:]])


class ThresholdEnd(End):
    """The orbit stops where all the inequalities of `face` hold as equalities, with p normal to them."""

    # Nothing is cut off, so every state counts as at this distance.
    radius = 1.0

    def __init__(self, space: Reduced, point: ZeroEnergyPoint, face: Region) -> None:
        super().__init__(space, point, 1)
        self.face, self.normals = face, face.weights @ space.basis
        self.along = subspaces(self.normals)[1]

    def nearest(self, x: Floats) -> Floats:
        # Newton's method in the metric of the polygon. Its steps are short, so a few will do.
        for _ in range(6):
            excess, slopes = self._excess(x)
            x = x * np.exp(np.clip(-slopes.T @ np.linalg.pinv(slopes * x @ slopes.T) @ excess, -5, 5))
            if np.abs(excess).max() < 1e-6 or not np.isfinite(x).all():
                break
        return x

    def tangents(self, roots: Floats) -> Floats:
        return np.linalg.svd(self.normals * roots)[2][len(self.normals) :].T

    def distance(self, state: Floats) -> Floats:
        return np.ones(len(state))

    def conditions(self, state: Floats, energy: float, gradient: Floats) -> tuple[Floats, Floats]:
        x, p = self.split(state)
        excess, slopes = self._excess(x)
        rows = np.block([[gradient], [0 * self.along, self.along], [slopes * x, 0 * slopes]])
        return np.concatenate(
            [[energy], self.along @ p, excess * THRESHOLD_STEP / max(excess.max(), THRESHOLD_STEP)]
        ), rows

    def gap(self, state: Floats) -> float:
        return float(self._excess(self.split(state)[0])[0].max())

    def _excess(self, x: Floats) -> tuple[Floats, Floats]:
        density = np.fmax(self.space.lift(x), TRACE)
        left, right = self.face.slopes(density)
        return self.face.excess(density), (left - right) @ self.space.basis


class CapacityEnd(ThresholdEnd):
    """A face on which the reactions that lead to it stop, as at a full capacity, so that p diverges as ln x.

    An orbit stops a small distance short of it.
    """

    def __init__(self, space: Reduced, point: ZeroEnergyPoint, face: Region) -> None:
        self._short = SHORT_OF_CAPACITY * face.sides(point.density)[1]
        super().__init__(space, point, replace(face, limits=face.limits + self._short))
        self.x = self.nearest(self.x)

    def action(self, state: Floats) -> float:
        return -float(np.linalg.lstsq(self.normals.T, self.split(state)[1])[0] @ self._short)

    def error(self, state: Floats, action: float) -> float:
        return 3 * float(self._short.sum())


def is_capacity(space: Reduced, point: ZeroEnergyPoint, face: Region) -> bool:
    """Whether the flux towards one of the inequalities of `face` vanishes at `point`."""
    jumps, rates = face.weights @ space.hamiltonian.model.changes.T, space.hamiltonian.rates(point.density)
    return bool((np.maximum(-jumps, 0) @ rates < ROUNDING * np.abs(jumps) @ rates).any())


class VanishingEnd(ThresholdEnd):
    """Some species reach zero in a finite time, with momenta that diverge as ln x. The others are free.

    A polygon goes all the way. An orbit stops at a threshold on their total, a small fraction of that at
    `start`.
    """

    def __init__(self, space: Reduced, point: ZeroEnergyPoint, start: Floats) -> None:
        gone = np.isinf(point.momentum)
        total = space.lift_momentum(gone[space.free] / space.speeds)
        level = LAST_PART * (start @ total or start.max() or 1.0)
        super().__init__(space, point, Region("", total[None], np.array([level]), gone))
        self.vanishing = gone[space.free]

    def nearest(self, x: Floats) -> Floats:
        return np.where(self.vanishing, 0.0, x)

    def tangents(self, roots: Floats) -> Floats:
        return np.eye(len(roots))[:, ~self.vanishing]

    def action(self, state: Floats) -> float:
        x, p = self.split(state)
        return -float(p @ (x * self.vanishing))

    def error(self, state: Floats, action: float) -> float:
        return 3 * float(self.split(state)[0][self.vanishing].sum())
