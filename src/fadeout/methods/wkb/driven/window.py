"""Fit the window of time and its mesh to a path, while the path descends to a minimum of the action.

Before its window a path follows the mean field, and after it the population is extinct. Neither adds to
the action, so the work for a solution does not depend on how long the whole run is.

Four errors of the action are estimated, and in each round those that are too large are reduced: the errors of
the unfinished descent, of the mesh, of the regularisation, and of the finite window.
"""

from dataclasses import replace

import numpy as np

from fadeout.errors import ConvergenceError
from fadeout.methods.wkb.driven.descent import descend, off_saddle
from fadeout.methods.wkb.driven.guesses import feasible, widened
from fadeout.methods.wkb.driven.mean_path import NEGLIGIBLE
from fadeout.methods.wkb.driven.path import POINTS, Path
from fadeout.model import Floats

# A round can halve the elements or double the window, so one that needs more is not converging.
MAX_ROUNDS = 80
# If an epsilon this small, per relaxation time, still matters, the reactions alone cannot produce the path.
LEAST_EPSILON = 1e-20
# A log density that changes by more than this in one element could hide a fall between the Gauss points.
STEEP = 5
# Removing a density x takes an action of about x ln(1/x), so below this fraction of the allowed error it is
# nil.
IGNORED = 1e-3


def adapt(path: Path, tolerance: float) -> tuple[Path, float]:
    """The minimum near `path`, and an estimate of the error of its action, about `tolerance` times it.

    The error is infinite if the path relies on the regularisation, so that the route cannot be reached.
    The time of arrival at a threshold stays as it is.
    """
    for _ in range(MAX_ROUNDS):
        if len(path.edges) > path.lagrangian.mean.max_elements or (path := feasible(path)).action == np.inf:
            break
        path, left = descend(path, allowed_error(path, tolerance) / 20)
        allowed, mesh_error = allowed_error(path, tolerance), path.measured.mesh_error
        before, after, bias = *_outside(path), path.measured.bias
        # While the path is far from its minimum, only its largest errors are reduced.
        limit = max(allowed, min(left, 1e-2 * path.action)) / 4
        marked = (mesh_error > max(limit / len(mesh_error), mesh_error.max() / 300)) & (
            mesh_error.sum() > limit
        )
        marked |= _steep(path, allowed)
        if bias > max(limit, left):
            if path.epsilon * path.scale < LEAST_EPSILON:
                return path, np.inf
            path = replace(path, epsilon=path.epsilon * max(limit / bias / 2, 0.02), guess=path.measured.p)
        shortfall = path.terminal.error(path.end) if path.terminal else 0.0
        # The multipliers are right only at the end of a descent: their error is about sqrt(left / shortfall).
        if path.terminal and shortfall > max(limit / 10, left) and left < max(shortfall / 100, allowed / 4):
            terminal = path.terminal.updated(path.measured.integral, path.end)
            path = replace(path, terminal=terminal, guess=path.measured.p)
        if marked.any():
            path = path.split(marked)
        if max(before, after) > max(limit, min(left, 2 * path.action)):
            least = max(limit / 4, max(before, after) / 100)
            path = widened(path, before > least, after > least)
        elif not marked.any() and max(left, before, after, bias, shortfall) < allowed / 4:
            if lower := off_saddle(path, allowed / 20):
                path = lower
                continue
            return path, left + float(mesh_error.sum()) + before + after + bias + shortfall
    raise failure(path)


def failure(path: Path) -> ConvergenceError:
    mean = path.lagrangian.mean
    cause = f": it needs more than {mean.max_elements:,} elements in time" * (
        len(path.edges) > mean.max_elements
    )
    return ConvergenceError(
        f"{mean.model.source}: the instanton of the route "
        f"'{path.lagrangian.region.route}' between t={path.edges[0]:g} and t={path.edges[-1]:g} "
        f"did not converge{cause}",
        path.action,
    )


def allowed_error(path: Path, tolerance: float) -> float:
    return tolerance * abs(path.action) + NEGLIGIBLE


def early_extinction(path: Path, allowed: float) -> float:
    """An estimate of how much the action would fall if the species that vanish did so later in the window.

    They may reach zero too early, since descent in ln x cannot bring back a density that is all but zero.
    The action falls with the time of extinction at the rate H, for as long as the rates stay about the same.
    """
    at, mean = path.measured, path.lagrangian.mean
    alive = np.flatnonzero(at.x @ path.lagrangian.vanishing > allowed * IGNORED)
    if not len(alive):
        return 0.0
    time, energy = at.time[k := alive[-1]], at.p[k] @ at.velocity[k] - at.cost[k]
    until = mean.jumps[mean.jumps > time].min(initial=path.edges[-1])
    steady = np.diff(mean.edges)[np.searchsorted(mean.edges, time) - 1]
    return float(max(energy, 0.0) * min(until - time, steady, path.scale))


def _steep(path: Path, allowed: float) -> Floats:
    """The elements in which a density that matters could fall unseen between the Gauss points."""
    highest = path.measured.x.reshape(-1, len(POINTS), path.lagrangian.d).max(axis=1)
    return ((np.ptp(path.elements, axis=1) > STEEP) & (highest > allowed * IGNORED)).any(axis=1)


def _outside(path: Path) -> tuple[float, float]:
    """Estimates of how much an earlier start and a later end would lower the action.

    The first is p C p / 2, the gain from letting the start fluctuate with the mean field's covariance C.
    """
    lagrangian, at, (begin, end) = path.lagrangian, path.measured, path.edges[[0, -1]]
    p = lagrangian.lift_momentum(at.p[: len(POINTS)])
    before = np.vecdot(p @ lagrangian.mean.covariance_at(begin), p).max() / 2 if begin else 0.0
    if end >= lagrangian.horizon or path.terminal:
        return float(before), 0.0
    # The action falls with the time of arrival at the rate H.
    first, last = np.searchsorted(at.time, end - path.scale * np.array([1, 0.01]))
    near = slice(min(first, max(last - 1, 0)), max(last, 1))
    energy = lagrangian.hamiltonian(
        lagrangian.lift(at.x[near]), lagrangian.lift_momentum(at.p[near]), at.time[near]
    )
    after = max(abs(energy[-1]) * (end - begin) / 8, (at.x[near] @ lagrangian.vanishing).max() / 10)
    return float(before), float(after)
