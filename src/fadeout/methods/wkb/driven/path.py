"""A trial path in a window of time, its action, and the derivatives of that by the path's nodal values.

    ln x(t) = a continuous piecewise polynomial + ln(1 - exp(-(end - t) / scale))

The last term, the `factor`, is there only for a vanishing species, and takes it to zero at the window's end.
A species that starts at zero has a similar factor, which is zero until a reaction can first produce it.
The action, the integral of L dt, is found by Gauss's rule, so no rate is evaluated at a jump. Each trial is a
path that the process could take, so its action is an upper bound on the least.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre

from fadeout.io.caching import cached_property
from fadeout.methods.wkb.driven.lagrangian import Lagrangian, solve
from fadeout.methods.wkb.driven.terminal import TerminalCost
from fadeout.methods.wkb.hamiltonian import LOG_FLOOR, Derivatives
from fadeout.methods.wkb.marquardt import Quadratic
from fadeout.model import Floats

# Maps times (n,) to the log densities (n, d) of the free species.
Logs = Callable[[Floats], Floats]

DEGREE = 4
# The Gauss-Lobatto points, which include an element's ends.
NODES = np.array([-1, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1])
POINTS, WEIGHTS = legendre.leggauss(DEGREE + 3)
# Two paths are the same if their densities agree to this fraction of their peaks.
SAME = 0.03

# Legendre coefficients of the polynomial of each node, then of two higher ones for the mesh's error.
_SHAPES = np.zeros((DEGREE + 3, DEGREE + 3))
_SHAPES[: DEGREE + 1, : DEGREE + 1] = np.linalg.inv(legendre.legvander(NODES, DEGREE))
_SHAPES[DEGREE - 1 :, DEGREE + 1 :] = np.vstack([-np.eye(2), np.eye(2)])


def shapes(where: Floats) -> tuple[Floats, Floats]:
    """The polynomials and their slopes at points of [-1, 1], of shape (points, polynomials)."""
    values, slopes = (legendre.legval(where, c).T for c in (_SHAPES, legendre.legder(_SHAPES)))
    return np.asarray(values, dtype=float), np.asarray(slopes, dtype=float)


GAUSS = shapes(POINTS)


@dataclass(frozen=True, eq=False)
class Path:
    """`values`, of shape (DEGREE * elements + 1, d), holds the polynomials at their nodes.

    `edges` are the times that bound the elements, from the start of the window to its end.
    `scale` is the time over which the factor acts, and `epsilon` regularises the Lagrangian. `guess` starts
    the search for the momenta. A path to a threshold has a `terminal` cost.
    """

    lagrangian: Lagrangian
    scale: float
    epsilon: float
    edges: Floats
    values: Floats
    guess: Floats | None = None
    terminal: TerminalCost | None = None

    def through(self, edges: Floats, logs: Logs) -> "Path":
        """A path like this on other `edges`. It starts on the mean field and then follows `logs(time)`."""
        blank = replace(self, edges=edges, guess=None)
        time = np.append(blank.times(NODES[:-1]), edges[-1])
        # The log of the factor is infinite at the very ends.
        time[[0, -1]] += 1e-3 * (edges[[1, -2]] - edges[[0, -1]]) * [1, self.lagrangian.vanishing.any()]
        values = logs(time) - blank.factor(time)[0]
        for k, first in enumerate(np.searchsorted(time[:-1], blank.appearances, side="right")):
            values[:first, k] = values[first, k]
        values[0, blank.start > 0] = np.log(blank.start[blank.start > 0])
        values[0] -= blank.factor(edges[:1], rising=False)[0][0] * (blank.start > 0)
        return replace(blank, values=values)

    @cached_property
    def start(self) -> Floats:
        mean = self.lagrangian.mean
        return (mean.at(self.edges[0]) if self.edges[0] else mean.start)[self.lagrangian.free]

    @cached_property
    def appearances(self) -> Floats:
        """The time in the window up to which each species is absent. For most it is the window's start."""
        return np.maximum(self.lagrangian.mean.appearances[self.lagrangian.free], self.edges[0])

    @cached_property
    def end(self) -> Floats:
        """The log densities at the end."""
        return self.values[-1] + self.factor(self.edges[-1:])[0][0]

    @cached_property
    def elements(self) -> Floats:
        """The values of each element, of shape (elements, DEGREE + 1, d)."""
        return self.values[DEGREE * np.arange(len(self.edges) - 1)[:, None] + np.arange(DEGREE + 1)]

    def times(self, where: Floats) -> Floats:
        return (self.edges[:-1, None] + np.diff(self.edges)[:, None] * (where + 1) / 2).ravel()

    def factor(self, time: Floats, *, rising: bool = True) -> tuple[Floats, Floats]:
        """The log of the factor and its slope. Unless `rising`, that of the vanishing species alone."""
        log, slope = np.zeros((2, len(time), self.lagrangian.d))
        ends = (
            (self.edges[-1], -1, self.lagrangian.vanishing),
            (self.appearances, 1, (self.start == 0) & rising),
        )
        for zero_at, sign, species in ends:
            if species.any():
                gap = sign * (time[:, None] - zero_at) / self.scale
                share = -np.expm1(-np.maximum(gap, 1e-30))
                log += np.log(share) * species
                slope += sign * (1 / share - 1) / self.scale * species * (gap >= 0)
        return log, slope

    def logs(self, time: Floats) -> Floats:
        """The log densities at any times inside the window."""
        k = np.clip(np.searchsorted(self.edges, time) - 1, 0, len(self.edges) - 2)
        where = 2 * (time - self.edges[k]) / np.diff(self.edges)[k] - 1
        polynomials = shapes(where)[0][:, None, : DEGREE + 1]
        return (polynomials @ self.elements[k])[:, 0] + self.factor(time)[0]

    def state(self, time: Floats, polynomials: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
        """Densities and velocities at the same points of each element, given as `times` and `shapes`."""
        value, slope = (shape[:, : DEGREE + 1] @ self.elements for shape in polynomials)
        log, rate = self.factor(time)
        x = np.exp(np.maximum(value.reshape(log.shape) + log, LOG_FLOOR))
        return x, x * ((2 * slope / np.diff(self.edges)[:, None, None]).reshape(log.shape) + rate)

    def momenta(self, where: Floats) -> Floats:
        """The momenta at the same points of each element, from -1 to 1.

        Inside they are a fit to those at the Gauss points. At the two ends they are the slopes of the
        element's action, which are far more accurate.
        """
        fit = legendre.legfit(POINTS, np.eye(len(POINTS)), DEGREE, w=np.sqrt(WEIGHTS))
        d, slopes = self.lagrangian.d, self.measured.terms[0]
        p = legendre.legval(where, fit).T @ self.measured.p.reshape(-1, len(POINTS), d)
        x = np.exp(np.maximum(self.logs(self.edges), LOG_FLOOR))
        ends = np.stack([-slopes[:, :d] / x[:-1], slopes[:, DEGREE * d : (DEGREE + 1) * d] / x[1:]], axis=1)
        # A species that is too rare to affect the action has not converged, and its slopes mean nothing.
        p[:, [0, -1]] = np.where(np.abs(ends - p[:, [0, -1]]) < 0.1, ends, p[:, [0, -1]])
        return p.reshape(-1, d)

    def split(self, marked: Floats) -> "Path":
        """The same path, with each marked element cut in two."""
        edges = np.union1d(self.edges, self.times(np.zeros(1))[marked > 0])
        finer = replace(self, edges=edges)
        time = np.append(finer.times(NODES[:-1]), edges[-1])
        guess = [np.interp(finer.times(POINTS), self.measured.time, p) for p in self.measured.p.T]
        return replace(finer, values=self.logs(time) - self.factor(time)[0], guess=np.transpose(guess))

    def resembles(self, other: "Path") -> bool:
        """Whether the two are the same fluctuation at the same time, to within a few per cent."""
        time = self.measured.time
        inside = (time > other.edges[0]) & (time < other.edges[-1])
        if other.lagrangian is not self.lagrangian or inside.mean() < 0.3:
            return False
        x = self.measured.x
        return bool((np.abs(np.exp(other.logs(time[inside])) - x[inside]) < SAME * x.max(axis=0)).all())

    @cached_property
    def measured(self) -> "Quadrature":
        return Quadrature(self)

    @property
    def action(self) -> float:
        return self.measured.action


class Quadrature:
    """A path at its Gauss points, with its action and the derivatives of that by the nodal values."""

    def __init__(self, path: Path) -> None:
        self.lagrangian, self.epsilon, self.widths = path.lagrangian, path.epsilon, np.diff(path.edges)
        # For each element, node and species: the start is given, and an absent species has no unknowns.
        self._free = np.repeat(path.edges[1:, None, None] > path.appearances, DEGREE + 1, axis=1)
        self._free[0, 0] &= path.start == 0
        self.time, self.weights = path.times(POINTS), np.outer(self.widths, WEIGHTS / 2).ravel()
        self.x, self.velocity = path.state(self.time, GAUSS)
        guess = np.zeros_like(self.x) if path.guess is None else path.guess
        self.cost, self.p = self.lagrangian(self.time, self.x, self.velocity, guess, self.epsilon)
        self.action = float(self.weights @ self.cost) if np.isfinite(self.cost).all() else np.inf
        self.terminal, self.end = path.terminal, path.end if path.terminal else path.values[-1]
        if self.terminal:
            self.action += np.nan_to_num(self.terminal(self.end), nan=np.inf)

    @cached_property
    def _derivatives(self) -> Derivatives:
        return self.lagrangian.regularised(self.time, self.x, self.p, self.epsilon)

    @property
    def bias(self) -> float:
        """How much the regularisation lowers the action."""
        return float(self.weights @ self._derivatives.value)

    @cached_property
    def terms(self) -> tuple[Floats, Floats, Floats]:
        """For each element, the gradient, a metric for steps, and the Hessian.

        The second variation is (dv - H_px dx) H_pp^-1 (dv - H_px dx) - dx H_xx dx. The metric is its first
        part, plus a term in dx alone, without which it would vanish for a shift of the path in time.
        """
        n, q, d, x, h = len(self.widths), len(POINTS), self.lagrangian.d, self.x, self._derivatives
        value = np.tile(GAUSS[0], (n, 1))[:, None, :, None]
        slope = (2 * GAUSS[1] / self.widths[:, None, None]).reshape(value.shape)
        diagonal = np.eye(d)[:, None]
        dx = (x[:, :, None, None] * diagonal * value).reshape(n * q, d, -1)
        dv = (self.velocity[:, :, None, None] * value + x[:, :, None, None] * slope) * diagonal
        dv = dv.reshape(dx.shape)
        deviation, weights = dv - h.px @ dx, self.weights[:, None, None]

        def integral(left: Floats, right: Floats) -> Floats:
            return (weights * left).reshape(n, q * d, -1).transpose(0, 2, 1) @ right.reshape(n, q * d, -1)

        gradient = integral(dv, self.p) - integral(dx, h.x)
        inverse = solve(h.pp, np.broadcast_to(np.eye(d), h.pp.shape))
        positive, distance = integral(deviation, inverse @ deviation), integral(dx, inverse @ dx)
        metric = positive + distance * (8 / self.widths.sum()) ** 2
        return gradient[..., 0], metric, positive - integral(dx, h.xx @ dx)

    @property
    def mesh_error(self) -> Floats:
        """For each element, how much polynomials of higher degree would lower the action."""
        gradient, metric, _ = self.terms
        extra = slice(-2 * self.lagrangian.d, None)
        slope = gradient[:, extra, None]
        return (slope * solve(metric[:, extra, extra], slope)).sum(axis=(1, 2)) / 2

    @cached_property
    def integral(self) -> Quadratic:
        """The integral of L to second order in the nodal values."""
        free, (gradient, metric, hessian) = self._free.reshape(len(self._free), -1), self.terms
        m, both = free.shape[1], free[:, :, None] & free[:, None]
        hessian, metric = (np.where(both, matrix[:, :m, :m], 0.0) for matrix in (hessian, metric))
        gradient = np.where(free, gradient[:, :m], 0.0)
        return Quadratic.summed(gradient, hessian, metric, stride=DEGREE * self.lagrangian.d)

    @cached_property
    def quadratic(self) -> Quadratic:
        """The whole action to second order, with any terminal cost."""
        return self.terminal.added_to(self.integral, self.end) if self.terminal else self.integral
