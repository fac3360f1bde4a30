"""Fit the window of time and its mesh to a path, while the path descends to a minimum of the action.

Before its window a path follows the mean field, and after it the population is extinct. Neither costs
action, so the work for a solution does not depend on how long the whole run is.

Four errors are estimated, and whichever are too large are mended in each round: what descent has left, what
the mesh misses, what the regularisation saves, and what a wider window would.
"""

from dataclasses import replace

import numpy as np
from scipy.integrate import solve_ivp

from fadeout.errors import ConvergenceError
from fadeout.model import Floats
from fadeout.wkb.driven.lagrangian import Lagrangian
from fadeout.wkb.driven.linear_noise import NEGLIGIBLE
from fadeout.wkb.driven.path import POINTS, Logs, Path, descend

MAX_ELEMENTS = 5000
MAX_ROUNDS = 80
# The regularisation, per relaxation time. A path that needs less than the least cannot do without it.
FIRST_EPSILON, LEAST_EPSILON = 1e-3, 1e-20
# A first window reaches this many relaxation times to either side of the fluctuation.
HALF_WINDOW = 4
# A log density that changes by more than this in one element could hide a fall between the Gauss points.
STEEP = 5

# The integrand has a logarithmic singularity where a density is zero, so the elements shrink towards it.
GRADING = 0.25 ** np.arange(10)


def first_path(lagrangian: Lagrangian, time: float, scale: float) -> Path:
    """The mean field, with the vanishing species made to fade out around `time`."""
    window = np.array(
        [max(time - HALF_WINDOW * scale, 0.0), min(time + HALF_WINDOW * scale, lagrangian.horizon)]
    )
    edges = _mesh(lagrangian, scale, window, scale)
    begin, end = edges[[0, -1]]

    def logs(t: Floats) -> Floats:
        fade = np.logaddexp(0, (t - time) / scale) - np.logaddexp(0, (begin - time) / scale)
        last = np.log(np.tanh((end - t) / scale) / np.tanh((end - begin) / scale))
        return _mean_field(lagrangian, t) + np.outer(last - fade, lagrangian.vanishing)

    return Path.through(
        lagrangian, scale, FIRST_EPSILON / scale, edges, _followed(lagrangian, logs, begin, end)
    )


def minimise(path: Path, tolerance: float) -> tuple[Path, float]:
    """The minimum near `path`, and an estimate of the error of its action, about `tolerance` times it.

    The error is infinite if the path cannot do without the regularisation, so that the route is shut.
    """
    for _ in range(MAX_ROUNDS):
        if not np.isfinite(path.action) or len(path.edges) > MAX_ELEMENTS:
            break
        path, left = descend(path, _allowed(path, tolerance) / 20)
        allowed, mesh_error = _allowed(path, tolerance), path.measured.mesh_error
        before, after, bias = *_outside(path), path.measured.bias
        # While the path is far from its minimum, only the worst of its faults are worth mending.
        bar = max(allowed, min(left, 1e-2 * path.action)) / 4
        marked = (mesh_error > max(bar / len(mesh_error), mesh_error.max() / 300)) & (mesh_error.sum() > bar)
        marked |= _steep(path, allowed)
        if bias > max(bar, left):
            if path.epsilon * path.scale < LEAST_EPSILON:
                return path, np.inf
            path = replace(path, epsilon=path.epsilon * max(bar / bias / 2, 0.02), guess=path.measured.p)
        if marked.any():
            path = path.split(marked)
        if max(before, after) > max(bar, min(left, 2 * path.action)):
            least = max(bar / 4, max(before, after) / 100)
            path = _widened(path, before > least, after > least)
        elif not marked.any() and max(left, before, after, bias) < allowed / 4:
            return path, left + float(mesh_error.sum()) + before + after + bias
    raise ConvergenceError(
        f"{path.lagrangian.mean.model.source}: the instanton of the route '{path.lagrangian.name}' between "
        f"t={path.edges[0]:g} and t={path.edges[-1]:g} did not converge",
        path.action,
    )


def confirm(path: Path, tolerance: float) -> tuple[Path, float]:
    """Halve every element of a converged path until that no longer changes the action."""
    while True:
        coarse = path.action
        path, error = minimise(path.split(np.ones(len(path.edges) - 1)), tolerance)
        if abs(path.action - coarse) < (allowed := _allowed(path, tolerance)):
            # A slope too gentle to measure can still lead as far down as the tolerance.
            error += abs(path.action - coarse) + 2 * allowed
            # The momenta converge only as the square root of the action.
            return descend(path, allowed * 1e-5, steps=2)[0], error


def _allowed(path: Path, tolerance: float) -> float:
    return tolerance * path.action + NEGLIGIBLE


def _mean_field(lagrangian: Lagrangian, time: Floats) -> Floats:
    return np.log(np.maximum(lagrangian.mean.at(time)[0][:, lagrangian.free], NEGLIGIBLE**1.5))


def _followed(lagrangian: Lagrangian, logs: Logs, begin: float, end: float) -> Logs:
    """The same guess, but from `begin` on the other species react to the vanishing ones, at no cost."""
    others = ~lagrangian.vanishing
    if not others.any():
        return logs
    changes = lagrangian.mean.model.changes[:, lagrangian.free][:, others]
    grid = np.linspace(begin, end, 201)[:-1]
    known = logs(grid).T

    def drift(t: float, u: Floats) -> Floats:
        x = np.exp([np.interp(t, grid, row) for row in known])
        x[others] = np.exp(np.clip(u, -100, 50))
        return lagrangian.hamiltonian.rates(np.maximum(lagrangian.lift(x), 0.0), t) @ changes / x[others]

    first = np.maximum(known[others, 0], known[others].max(axis=1) - 12)
    flow = solve_ivp(drift, (begin, end), first, method="LSODA", dense_output=True, rtol=1e-5, atol=1e-4)

    def followed(t: Floats) -> Floats:
        u = logs(t)
        u[np.ix_(t > begin, others)] = flow.sol(t[t > begin]).T
        return u

    return followed if flow.success else logs


def _steep(path: Path, allowed: float) -> Floats:
    """The elements in which a density that matters could fall unseen between the Gauss points."""
    highest = path.measured.x.reshape(-1, len(POINTS), path.lagrangian.d).max(axis=1)
    return ((np.ptp(path.elements, axis=1) > STEEP) & (highest > allowed / 1e3)).any(axis=1)


def _outside(path: Path) -> tuple[float, float]:
    """Estimates of the action that an earlier start and a later end would save."""
    lagrangian, at, (begin, end) = path.lagrangian, path.measured, path.edges[[0, -1]]
    first = lagrangian.lift_momentum(at.p[: len(POINTS)])
    before = np.vecdot(first @ lagrangian.mean.at(begin)[1], first).max() / 2 if begin else 0.0
    if end >= lagrangian.horizon:
        return float(before), 0.0
    # The action falls with the time of arrival at the rate H.
    near = slice(*np.searchsorted(at.time, end - path.scale * np.array([1, 0.01])))
    energy = lagrangian.hamiltonian(
        lagrangian.lift(at.x[near]), lagrangian.lift_momentum(at.p[near]), at.time[near]
    )
    after = max(abs(energy[-1]) * (end - begin) / 8, (at.x[near] @ lagrangian.vanishing).max() / 10)
    return float(before), float(after)


def _widened(path: Path, earlier: bool, later: bool) -> Path:
    lagrangian, scale, (begin, end) = path.lagrangian, path.scale, path.edges[[0, -1]]
    reach = (end - begin) / 2
    edges, cut, slope = path.edges, end, np.zeros(lagrangian.d)
    if later:
        # From where the end is not yet felt, the vanishing species go on falling at the same rate.
        cut = end - reach / 4
        slope = np.minimum(np.diff(path.logs(np.array([cut - reach / 4, cut])), axis=0)[0] * 4, -2.0) / reach
        slope *= lagrangian.vanishing
        further = min(reach, reach / 4 + 12 / np.abs(slope).max())
        edges = np.append(edges[edges < cut], min(end + further, lagrangian.horizon))
    if earlier:
        edges = np.append(max(begin - reach, 0.0), edges[1:] if begin < 1e-3 * scale else edges)
    edges = _mesh(lagrangian, scale, edges, reach / 3)

    def logs(t: Floats) -> Floats:
        u = path.logs(np.clip(t, begin, cut)) + np.outer(np.maximum(t - cut, 0.0), slope)
        if later:
            share = np.minimum((edges[-1] - t) / (edges[-1] - cut), 1.0)
            u += np.outer(np.log(share * (2 - share)), lagrangian.vanishing)
        if (t < begin).any():
            u[t < begin] = _mean_field(lagrangian, t[t < begin])
        return u

    return Path.through(
        lagrangian, scale, path.epsilon, edges, _followed(lagrangian, logs, cut, edges[-1]) if later else logs
    )


def _mesh(lagrangian: Lagrangian, scale: float, edges: Floats, longest: float) -> Floats:
    """Add to `edges` those that the rates and the ends need, and cut elements longer than `longest`."""
    needed = lagrangian.mean.edges
    # An edge moves on to one of the rates' own if it would leave a sliver beside it.
    nearest = _nearest(needed, edges)
    edges = np.where(np.abs(nearest - edges) < 1e-3 * np.gradient(edges).clip(max=scale), nearest, edges)
    edges = np.union1d(edges, needed[(needed > edges[0]) & (needed < edges[-1])])
    empty = edges[0] == 0 and not lagrangian.mean.start[lagrangian.free].all()
    gaps = min(scale, (edges[-1] - edges[0]) / 3) * GRADING
    gaps = gaps[gaps > 1e4 * np.spacing(edges[-1])]
    for graded in [edges[-1] - gaps, gaps][: 1 + empty]:
        edges = np.union1d(edges, graded[np.abs(_nearest(edges, graded) - graded) > gaps / 3])
    parts = np.ceil(np.diff(edges) / longest - 0.3).clip(min=1)
    marks = np.append(0, np.cumsum(parts))
    return np.interp(np.arange(marks[-1] + 1), marks, edges)


def _nearest(known: Floats, times: Floats) -> Floats:
    return known[np.searchsorted((known[1:] + known[:-1]) / 2, times)]
