"""Trial paths to extinction in a window of time, and Newton's method for the one of least action.

    ln x(t) = a continuous piecewise polynomial + ln(1 - exp(-(end - t) / scale))

The last term, the `factor`, is there only for a vanishing species, and takes it to zero at the window's end.
The action, the integral of L dt, is found by Gauss's rule, so no rate is ever asked for at a jump. Each
trial is a path that the process could take: its action is an upper bound, and descent needs no good guess.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg.blas import dsbmv
from scipy.linalg.lapack import dpbsv, dpbtrf, dpbtrs

from fadeout.methods.wkb.driven.lagrangian import Lagrangian, solve
from fadeout.methods.wkb.driven.terminal import Expansion, TerminalCost
from fadeout.methods.wkb.hamiltonian import LOG_FLOOR, Derivatives
from fadeout.model import Floats

# Maps times (n,) to the log densities (n, d) of the free species.
Logs = Callable[[Floats], Floats]

DEGREE = 4
# The Gauss-Lobatto points, which include an element's ends.
NODES = np.array([-1, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1])
POINTS, WEIGHTS = legendre.leggauss(DEGREE + 3)
# The damping of a Levenberg-Marquardt step: as good as none, the most worth a trial, and the most at all.
LEAST_DAMPING, HEAVY_DAMPING, MOST_DAMPING = 1e-6, 1e4, 1e6
# The shift of the inverse iteration is within a factor 2 of the negative eigenvalue, so each iteration at
# least halves the share of the directions that curve up.
INVERSE_ITERATIONS = 20
# Two paths are the same if their densities agree to this part of their peaks.
SAME = 0.03

# Legendre coefficients of the polynomial of each node, then of two of higher degree that test the mesh.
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
        values[0, blank.start > 0] = np.log(blank.start[blank.start > 0])
        values[0] -= blank.factor(edges[:1], rising=False)[0][0] * (blank.start > 0)
        return replace(blank, values=values)

    @cached_property
    def start(self) -> Floats:
        mean = self.lagrangian.mean
        return (mean.at(self.edges[0]) if self.edges[0] else mean.start)[self.lagrangian.free]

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
        """The log of the factor and its slope. It also lifts off zero any species that starts there."""
        log, slope = np.zeros((2, len(time), self.lagrangian.d))
        for end, sign, species in (-1, -1, self.lagrangian.vanishing), (0, 1, (self.start == 0) & rising):
            if species.any():
                gap = np.abs(time - self.edges[end])[:, None] / self.scale
                share = -np.expm1(-np.maximum(gap, 1e-30))
                log += np.log(share) * species
                slope += sign * (1 / share - 1) / self.scale * species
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
        d, slopes = self.lagrangian.d, self.measured.quadratic[0]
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
        self.fixed = np.flatnonzero(path.start > 0)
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
    def quadratic(self) -> tuple[Floats, Floats, Floats]:
        """For each element, the gradient, a metric for steps, and the Hessian.

        The second variation is (dv - H_px dx) H_pp^-1 (dv - H_px dx) - dx H_xx dx. The metric is its first
        part, plus a term in dx alone, without which a free descent could be shifted in time at no cost.
        """
        n, q, d, x, h = len(self.widths), len(POINTS), self.lagrangian.d, self.x, self._derivatives
        value = np.tile(GAUSS[0], (n, 1))[:, None, :, None]
        slope = (2 * GAUSS[1] / self.widths[:, None, None]).reshape(value.shape)
        diagonal = np.eye(d)[:, None]
        dx = (x[:, :, None, None] * diagonal * value).reshape(n * q, d, -1)
        dv = (self.velocity[:, :, None, None] * value + x[:, :, None, None] * slope) * diagonal
        dv = dv.reshape(dx.shape)
        push, weights = dv - h.px @ dx, self.weights[:, None, None]

        def integral(left: Floats, right: Floats) -> Floats:
            return (weights * left).reshape(n, q * d, -1).transpose(0, 2, 1) @ right.reshape(n, q * d, -1)

        gradient = integral(dv, self.p) - integral(dx, h.x)
        inverse = solve(h.pp, np.broadcast_to(np.eye(d), h.pp.shape))
        effort, distance = integral(push, inverse @ push), integral(dx, inverse @ dx)
        metric = effort + distance * (8 / self.widths.sum()) ** 2
        return gradient[..., 0], metric, effort - integral(dx, h.xx @ dx)

    @property
    def mesh_error(self) -> Floats:
        """For each element, how much action polynomials of higher degree would save."""
        gradient, metric, _ = self.quadratic
        extra = slice(-2 * self.lagrangian.d, None)
        slope = gradient[:, extra, None]
        return (slope * solve(metric[:, extra, extra], slope)).sum(axis=(1, 2)) / 2

    @cached_property
    def _assembled(self) -> tuple[Floats, Floats]:
        """The gradient of the integral, and its metric and Hessian in LAPACK's lower band storage."""
        n, d = len(self.widths), self.lagrangian.d
        m, stride = (DEGREE + 1) * d, DEGREE * d
        slopes, blocks = self.quadratic[0][:, :m].copy(), np.stack(self.quadratic[1:])[..., :m, :m]
        slopes[0, self.fixed] = blocks[:, 0, self.fixed] = blocks[:, 0, :, self.fixed] = 0.0
        gradient, bands = np.zeros(n * stride + d), np.zeros((2, m, n * stride + d))
        for j in range(m):
            gradient[j : j + n * stride : stride] += slopes[:, j]
            bands[:, : m - j, j : j + n * stride : stride] += blocks[:, :, j:, j].transpose(0, 2, 1)
        bands[:, 0, self.fixed] = 1.0
        bands[1, 0] += 1e-13 * bands[0, 0]
        return gradient, bands

    def updated_terminal(self) -> TerminalCost:
        """The terminal cost for the next descent, given how firmly the integral holds the last state."""
        assert self.terminal
        gradient, (metric, _) = self._assembled
        slopes = self.terminal.expansion(self.end).slopes
        loads = np.zeros((len(gradient), len(slopes)))
        loads[-slopes.shape[1] :] = slopes.T
        _, moves, info = dpbsv(metric, loads, lower=True)
        curvatures = 1 / np.vecdot(loads.T, moves.T) if info == 0 else np.zeros(len(slopes))
        return self.terminal.updated(self.end, np.nan_to_num(curvatures, posinf=0.0))

    def concave_direction(self, gain: float) -> tuple[Floats, float] | None:
        """The step of size 1 in ln x along which the action curves down most, and what that would gain.

        `None` if no such step would `gain` that much. It is the lowest eigenvector of the Hessian relative
        to the metric, found by inverse iteration from a fixed vector that has no symmetry.
        """
        _, (metric, hessian) = self._assembled
        hessian = hessian.copy()
        if self.terminal:
            terminal = self.terminal.expansion(self.end)
            hessian = _with_last_block(hessian, terminal.piece(terminal.touching())[2])
        # This hides the curvature in species that are too rare to matter, and have therefore not converged.
        hessian[0] += 2 * gain / hessian.shape[1]
        shift = LEAST_DAMPING
        while (cholesky := dpbtrf(hessian + shift * metric, lower=True))[1] and shift < MOST_DAMPING:
            shift *= 2
        if not LEAST_DAMPING < shift < MOST_DAMPING:
            return None
        step, width = np.random.default_rng(0).normal(size=hessian.shape[1]), len(metric) - 1
        step[self.fixed] = 0.0
        for _ in range(INVERSE_ITERATIONS):
            step = dpbtrs(cholesky[0], dsbmv(width, 1.0, metric, step, lower=True), lower=True)[0]
            step /= np.abs(step).max()
        curvature = step @ dsbmv(width, 1.0, hessian, step, lower=True)
        return step.reshape(-1, self.lagrangian.d), gain - curvature / 2

    def newton(self, damping: float) -> tuple[Floats, float, float]:
        """A step, the gain it promises, and its damping: more than asked if the Hessian is not positive."""
        gradient, (metric, hessian) = self._assembled
        while damping < MOST_DAMPING:
            bands = hessian + damping * metric
            if self.terminal:
                found = _step_to_threshold(gradient, bands, self.terminal.expansion(self.end))
            else:
                found = _step(gradient, bands)
            if found:
                return found[0].reshape(-1, self.lagrangian.d), found[1], damping
            damping *= 4
        return np.zeros((len(gradient) // self.lagrangian.d, self.lagrangian.d)), np.inf, damping


def _step(gradient: Floats, bands: Floats) -> tuple[Floats, float] | None:
    """The step to the minimum of a quadratic, and the gain. `None` if its Hessian is not positive."""
    _, step, info = dpbsv(bands, -gradient, lower=True)
    return (step, -float(gradient @ step) / 2) if info == 0 and np.isfinite(step).all() else None


def _step_to_threshold(gradient: Floats, bands: Floats, terminal: Expansion) -> tuple[Floats, float] | None:
    """As `_step`, with the terminal cost of those inequalities that are active at the end of the step.

    Those that are active at its start will not do: a path that ends just inside the region would take no
    account of the threshold, and aim for the mean field. So the step is repeated until the set that it
    assumes is the one that it leads to (the primal-dual active set method).
    """
    active, d = terminal.touching(), len(terminal.curvature)
    for _ in range(2 * len(active) + 1):
        excess, slope, curvature = terminal.piece(active)
        total = np.append(gradient[:-d], gradient[-d:] + slope)
        if not (found := _step(total, _with_last_block(bands, curvature))):
            return None
        assumed, active = active, terminal.active(found[0][-d:], active)
        if (active == assumed).all():
            return found[0], found[1] - excess
    return None


def _with_last_block(bands: Floats, block: Floats) -> Floats:
    """A symmetric matrix in lower band storage, with `block` added to its last rows and columns."""
    total, (rows, columns) = bands.copy(), np.tril_indices(len(block))
    total[rows - columns, columns - len(block)] += block[rows, columns]
    return total


def off_saddle(path: Path, gain: float) -> Path | None:
    """A path nearby whose action is less by `gain`, if this one is a saddle point and not a minimum.

    Newton's method stops at both. With two equal patches, for one, it keeps a symmetric path symmetric,
    although it may be cheaper for the patches to go one after the other.
    """
    if not (found := path.measured.concave_direction(gain)):
        return None
    step, promised = found
    while promised > gain:
        # A straight step leaves a curved threshold or valley, so a damped one leads back into it.
        trials = [_corrected(_moved(path, sign * step)) for sign in (1, -1)]
        if (best := min(trials, key=lambda trial: trial.action)).action < path.action - gain:
            return best
        step, promised = step / 2, promised / 4
    return None


def _corrected(trial: Path) -> Path:
    return _moved(trial, trial.measured.newton(0.1)[0]) if trial.action < np.inf else trial


def descend(path: Path, goal: float, *, steps: int = 6) -> tuple[Path, float]:
    """Take Levenberg-Marquardt steps until less than `goal` is left to gain. Returns what is left too."""
    damping = LEAST_DAMPING
    for _ in range(steps):
        left = path.measured.newton(LEAST_DAMPING)[1]
        if left < goal:
            break
        while damping < HEAVY_DAMPING:
            step, _, damping = path.measured.newton(damping)
            trial = _moved(path, step)
            if path.action <= trial.action < np.inf:
                # Shifting a path in time costs little, but along a curved valley: step back into it.
                trial = _moved(trial, trial.measured.newton(max(damping, 0.1))[0])
            if trial.action < path.action:
                break
            damping = max(8 * damping, 1e-3 if damping > 1e-4 else 0.0)
        else:
            break
        path, damping = trial, max(damping / 8, LEAST_DAMPING)
    return path, left


def _moved(path: Path, step: Floats) -> Path:
    # A species that is too rare to matter follows the others, so its large moves do not hold them back.
    weight = np.exp(np.minimum(path.values - path.values.max(axis=0) + 5, 0.0) / 2)
    step = step / max(1.0, float(np.abs(step * weight).max()))
    return replace(path, values=path.values + np.clip(step, -3, 3), guess=path.measured.p)
