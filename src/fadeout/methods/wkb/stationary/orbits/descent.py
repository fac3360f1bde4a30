"""Lower the geometric action of a polygon to a local minimum, by the method of Levenberg and Marquardt.

Each step moves the vertices across the path by the solution of

    (Hessian + damping * metric) step = -gradient

which is banded, as a segment joins only two vertices. The damping rises until the action falls. So descent
finds a minimum from any start, which Newton's method for the orbit would not.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import LinAlgError, solveh_banded

from fadeout.methods.wkb.stationary.orbits.connection import Connection
from fadeout.methods.wkb.stationary.orbits.polygon import (
    Polygon,
    distances,
    end_cores,
    measure,
    neighbour_sums,
    remesh,
    solve_many,
)
from fadeout.model import Floats

MAX_STEPS = 300
# The damping changes by this factor, at most so many times in one step.
DAMPING_FACTOR, MAX_TRIES = 5, 12
# Below the first damping a step is nearly Newton's, and its gain shows what is left. The second is the least.
LIGHT_DAMPING, LEAST_DAMPING = 0.1, 1e-4
# Descent ends once one nearly undamped step, or any WINDOW of them, gains less than this part of the action.
STEP_GAIN, WINDOW_GAIN, WINDOW = 1e-5, 2e-4, 10
# A polygon that comes to need this many times its first vertices is tying itself in knots.
KNOTTED = 5
# An action this small beside the densities is that of the mean field.
NO_ACTION = 1e-9


def descend(
    connection: Connection, vertices: Floats, budget: float, known: Callable[[float, Floats], bool]
) -> Polygon | None:
    """The local minimum below `vertices`, or `None` if the model forbids that path.

    Stops early if it has no prospect of getting below `budget`, or once its action and vertices are `known`.
    """
    polygon = measure(connection, remesh(connection, remesh(connection, np.asfortranarray(vertices))))
    if not np.isfinite(polygon.action):
        return None
    if connection.d == 1:
        # One species has only one path, and nothing to find but the mesh.
        for _ in range(3):
            polygon = _remeshed(polygon)
        return polygon
    damping, history, most_vertices = 1.0, [], KNOTTED * len(polygon.vertices)
    for _ in range(MAX_STEPS):
        history.append(polygon.action)
        earlier = history[-WINDOW] if len(history) > WINDOW else np.inf
        # At its present pace, ten more windows would not do. Early on, heavy damping may hide a better pace.
        steady = damping < LIGHT_DAMPING or len(history) > 5 * WINDOW
        hopeless = steady and polygon.action - 10 * (earlier - polygon.action) > budget
        hopeless |= polygon.action > budget and len(polygon.vertices) > most_vertices
        if hopeless or known(polygon.action, polygon.vertices) or not (lower := _step(polygon, damping)):
            break
        polygon, damping = lower
        if (
            earlier - polygon.action < WINDOW_GAIN * polygon.action
            or (history[-1] - polygon.action < STEP_GAIN * polygon.action and damping < LIGHT_DAMPING)
            or polygon.action < NO_ACTION * np.square(polygon.vertices).max()
        ):
            break
        polygon, damping = _remeshed(polygon), max(damping / DAMPING_FACTOR, LEAST_DAMPING)
    return polygon


def _step(polygon: Polygon, damping: float) -> tuple[Polygon, float] | None:
    """A polygon of lower action with the damping that it took, or `None` if there is none."""
    connection, vertices, frames = polygon.connection, polygon.vertices, _frames(polygon)
    gradient, (hessian, metric) = _assemble(frames, *_segment_derivatives(polygon))
    if not (np.isfinite(hessian).all() and np.isfinite(metric).all()):
        return None
    # A vertex may move half of its distance from a pinned end.
    room = distances(vertices, vertices[[0, -1]]) + end_cores(vertices, polygon.action)
    room = 0.5 * (room[:, 0] if connection.ends[1].open else room.min(axis=1))
    for _ in range(MAX_TRIES):
        try:
            solution = -solveh_banded(hessian + damping * metric, gradient, lower=True, check_finite=False)
        except LinAlgError:
            damping *= DAMPING_FACTOR
            continue
        step = np.einsum("nij,nj->ni", frames, solution.reshape(len(frames), -1), order="F")
        step /= max(float((np.linalg.norm(step, axis=1) / room).max()), 1.0)
        moved = np.maximum(vertices + step, vertices / 10)
        moved[-1] = np.sqrt(connection.ends[1].nearest(moved[-1] ** 2))
        trial = measure(connection, moved, polygon.momentum)
        if trial.action <= polygon.action:
            return trial, damping
        damping *= DAMPING_FACTOR
    return None


def _remeshed(polygon: Polygon) -> Polygon:
    vertices = remesh(polygon.connection, polygon.vertices, polygon)
    if vertices is polygon.vertices:
        return polygon
    old, new = (np.cumsum(np.linalg.norm(np.diff(v, axis=0), axis=1)) for v in (polygon.vertices, vertices))
    fitted = measure(polygon.connection, vertices, polygon.momentum[np.searchsorted(old[:-1], new)])
    return fitted if np.isfinite(fitted.action) else polygon


def _segment_derivatives(polygon: Polygon) -> tuple[Floats, Floats, Floats]:
    """The gradient, Hessian and metric of each segment's action, by its middle and then its edge.

    That action is F = p . dx - h H(x, p), with x = middle^2 and dx = 2 middle edge. It is stationary in p and
    h, so its gradient needs neither's response, and its Hessian is the Schur complement that removes them.
    """
    middle, edge = polygon.middles, np.diff(polygon.vertices, axis=0)
    (n, d), p, h = middle.shape, polygon.momentum, polygon.duration[:, None]
    H, i = polygon.connection.derivatives(middle**2 + 1e-40, p), np.arange(d)
    gradient = np.hstack([2 * p * edge - 2 * h * H.x * middle, 2 * p * middle])

    # The derivatives of that gradient by p and by h.
    by_p, by_h = np.zeros((n, d, 2 * d), order="F"), np.zeros((n, 2 * d), order="F")
    by_p[:, :, :d] = -2 * h[..., None] * H.px * middle[:, None]
    by_p[:, i, i] += 2 * edge
    by_p[:, i, d + i] = 2 * middle
    by_h[:, :d] = -2 * H.x * middle

    # Removing p gives a positive term: a metric in which a step is short if the flow can carry it.
    system = np.concatenate([h[..., None] * H.pp, by_p, H.p[..., None]], axis=2)
    solved = solve_many(system.transpose(1, 2, 0).copy()).transpose(2, 0, 1)
    metric = np.einsum("nki,nkj->nij", by_p, solved[..., :-1])
    # Removing h gives a negative one, of rank one.
    along = np.einsum("ni,nij->nj", H.p, solved)
    timing = along[:, :-1] - by_h
    hessian = metric - timing[:, :, None] * (timing / along[:, -1:])[:, None]
    # The rest is F's own Hessian, at fixed p and h.
    hessian[:, :d, :d] -= 4 * h[..., None] * H.xx * middle[:, None] * middle[..., None]
    hessian[:, i, i] -= 2 * h * H.x
    hessian[:, i, d + i] += 2 * p
    hessian[:, d + i, i] += 2 * p
    return gradient, hessian, metric


def _frames(polygon: Polygon) -> Floats:
    """For each vertex, the d - 1 columns along which it may move. Those that an end forbids are zero.

    They are the columns of a Householder reflection that are normal to the path.
    """
    edge = np.diff(polygon.vertices, axis=0)
    tangent = neighbour_sums(edge / np.linalg.norm(edge, axis=1, keepdims=True))
    tangent[:, 0] += np.copysign(np.linalg.norm(tangent, axis=1), tangent[:, 0])
    tangent /= np.linalg.norm(tangent, axis=1, keepdims=True)
    frames = (np.eye(edge.shape[1]) - 2 * tangent[:, :, None] * tangent[:, None])[:, :, 1:]
    frames[[0, -1]] = 0.0
    sliding = polygon.connection.ends[1].tangents(polygon.vertices[-1])
    frames[-1, :, : sliding.shape[1]] = sliding
    return frames


def _assemble(frames: Floats, slope: Floats, hessian: Floats, metric: Floats) -> tuple[Floats, Floats]:
    """Sum the segments' terms into the gradient and two lower band matrices, for moves in the `frames`."""
    n, (_, d, m) = len(slope), frames.shape
    # How a segment's middle and edge follow the moves of its two vertices.
    lift = np.empty((n, 2 * d, 2 * m), order="F")
    lift[:, :d, :m], lift[:, :d, m:] = frames[:-1] / 2, frames[1:] / 2
    lift[:, d:, :m], lift[:, d:, m:] = -frames[:-1], frames[1:]
    slope = np.einsum("ni,nij->nj", slope, lift)
    halves = [np.einsum("nij,njk->nik", form, lift) for form in (hessian, metric)]
    blocks = np.array([np.einsum("nji,njk->nik", lift, half) for half in halves])
    gradient, bands = np.zeros((n + 1) * m), np.zeros((2, 2 * m, (n + 1) * m))
    for j in range(2 * m):
        gradient[j : j + n * m : m] += slope[:, j]
        bands[:, : 2 * m - j, j : j + n * m : m] += blocks[:, :, j:, j].transpose(0, 2, 1)
    # A forbidden move has no terms, and a 1 on the diagonal keeps it at zero.
    bands[:, 0, bands[1, 0] == 0] = 1.0
    return gradient, bands
