"""Fit the window of time and its mesh to a path, while the path descends to a minimum of the action.

Before its window a path follows the mean field, and after it the population is extinct. Neither costs
action, so the work for a solution does not depend on how long the whole run is.

Four errors are estimated, and whichever are too large are mended in each round: what descent has left, what
the mesh misses, what the regularisation saves, and what a wider window would.

A population may cross a threshold and come back, so there the window ends at the time of arrival itself.
The action falls with that time at the rate H, and the end moves until H = 0, or to a jump or the deadline.
"""

from dataclasses import replace

import numpy as np

from fadeout.errors import ConvergenceError
from fadeout.model import Floats
from fadeout.wkb.driven.guesses import ending_at, widened
from fadeout.wkb.driven.linear_noise import NEGLIGIBLE
from fadeout.wkb.driven.path import POINTS, Path, descend

MAX_ROUNDS = 80
# A path that needs less regularisation than this, per relaxation time, cannot do without it.
LEAST_EPSILON = 1e-20
# A log density that changes by more than this in one element could hide a fall between the Gauss points.
STEEP = 5
# This part of a time away from a jump is clear of the rounding in where that lies.
BESIDE = 1e-14


def minimise(path: Path, tolerance: float) -> tuple[Path, float]:
    """The minimum near `path`, and an estimate of the error of its action, about `tolerance` times it.

    The error is infinite if the path cannot do without the regularisation, so that the route is shut.
    """
    path, error = _adapt(path, tolerance)
    if not path.terminal or error == np.inf:
        return path, error
    step = path.scale
    for _ in range(MAX_ROUNDS):
        begin, end = path.edges[[0, -1]]
        stops = np.concatenate([[(begin + end) / 2, path.lagrangian.horizon], path.lagrangian.mean.jumps])
        earlier, later = _final_energies(path)
        if later > 0 and end < path.lagrangian.horizon:
            slope, time = later, min(end + step, stops[stops > end].min())
        else:
            slope, time = min(earlier, 0.0), max(end - step, stops[stops < end].max())
        if (gain := slope * (time - end)) < _allowed(path, tolerance) / 2:
            return path, error + gain
        trial, trial_error = _adapt(ending_at(path, time), tolerance)
        # The secant rule tells how many such moves away H is zero.
        fall = 1 - _final_energies(trial)[int(time < end)] / slope
        moves = 1 / fall if fall > 0 else np.inf
        if trial.action < path.action and trial_error < np.inf:
            path, error = trial, trial_error
            step = min(abs(moves - 1) * abs(time - end), 2 * step) if time not in stops else step
        else:
            step = min(moves, 0.5) * abs(time - end)
    raise _failure(path)


def _adapt(path: Path, tolerance: float) -> tuple[Path, float]:
    """As `minimise`, but for the time of arrival at a threshold, which stays."""
    for _ in range(MAX_ROUNDS):
        if not np.isfinite(path.action) or len(path.edges) > path.lagrangian.mean.max_elements:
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
        shortfall = path.terminal.error(path.end) if path.terminal else 0.0
        if path.terminal and shortfall > max(bar / 10, left):
            path = replace(path, terminal=path.terminal.updated(path.end), guess=path.measured.p)
        if marked.any():
            path = path.split(marked)
        if max(before, after) > max(bar, min(left, 2 * path.action)):
            least = max(bar / 4, max(before, after) / 100)
            path = widened(path, before > least, after > least)
        elif not marked.any() and max(left, before, after, bias, shortfall) < allowed / 4:
            return path, left + float(mesh_error.sum()) + before + after + bias + shortfall
    raise _failure(path)


def _failure(path: Path) -> ConvergenceError:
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
    return tolerance * abs(path.action) + NEGLIGIBLE


def _steep(path: Path, allowed: float) -> Floats:
    """The elements in which a density that matters could fall unseen between the Gauss points."""
    highest = path.measured.x.reshape(-1, len(POINTS), path.lagrangian.d).max(axis=1)
    return ((np.ptp(path.elements, axis=1) > STEEP) & (highest > allowed / 1e3)).any(axis=1)


def _outside(path: Path) -> tuple[float, float]:
    """Estimates of the action that an earlier start and a later end would save.

    The first is p C p / 2, the gain from letting the start fluctuate with the mean field's covariance C.
    """
    lagrangian, at, (begin, end) = path.lagrangian, path.measured, path.edges[[0, -1]]
    first = lagrangian.lift_momentum(at.p[: len(POINTS)])
    before = np.vecdot(first @ lagrangian.mean.at(begin)[1], first).max() / 2 if begin else 0.0
    if end >= lagrangian.horizon or path.terminal:
        return float(before), 0.0
    # The action falls with the time of arrival at the rate H.
    near = slice(*np.searchsorted(at.time, end - path.scale * np.array([1, 0.01])))
    energy = lagrangian.hamiltonian(
        lagrangian.lift(at.x[near]), lagrangian.lift_momentum(at.p[near]), at.time[near]
    )
    after = max(abs(energy[-1]) * (end - begin) / 8, (at.x[near] @ lagrangian.vanishing).max() / 10)
    return float(before), float(after)


def _final_energies(path: Path) -> Floats:
    """H in the last state, with the rates just before the end and just after it."""
    lagrangian, x, end = path.lagrangian, np.exp(path.end), path.edges[-1]
    p = path.momenta(np.array([-1.0, 1.0]))[-1]
    return lagrangian.hamiltonian(
        lagrangian.lift(x), lagrangian.lift_momentum(p), end * np.array([1 - BESIDE, 1 + BESIDE])
    )
