"""Lower the geometric action of a polygon to a local minimum, by moving its vertices across the path.

Unlike Newton's method for the orbit, this converges from any start. The steps are those of `marquardt`.
"""

from collections.abc import Callable

import numpy as np

from fadeout.methods.wkb.marquardt import DAMPING_FACTOR, Quadratic, Step, lowered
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
# With a damping below the first value the last step was nearly Newton's, so its gain shows how much is left.
# The damping stays above the second, since a polygon is only needed roughly.
LIGHT_DAMPING, LEAST_DAMPING = 0.02, 1e-4
# Descent ends once one nearly undamped step, or WINDOW steps, gain less than these fractions of the action.
STEP_GAIN, WINDOW_GAIN, WINDOW = 1e-5, 2e-4, 10
# A polygon whose number of vertices grows by this factor is forming loops, and not converging.
MAX_GROWTH = 5
# An action below this fraction of the largest density is zero: the path follows the mean field.
NO_ACTION = 1e-9


def descend(
    connection: Connection, vertices: Floats, cutoff: float, known: Callable[[float, Floats], bool]
) -> Polygon | None:
    """The local minimum below `vertices`, or `None` if the model forbids that path.

    Stops early if the action falls too slowly to get below `cutoff`, or once the path is a `known` one.
    """
    polygon = measure(connection, remesh(connection, remesh(connection, np.asfortranarray(vertices))))
    if not np.isfinite(polygon.action):
        return None
    if connection.d == 1:
        # One species has only one path, so only its mesh needs fitting.
        for _ in range(3):
            polygon = _remeshed(polygon)
        return polygon
    damping, history, most_vertices = 1.0, [], MAX_GROWTH * len(polygon.vertices)
    for _ in range(MAX_STEPS):
        history.append(polygon.action)
        earlier = history[-WINDOW] if len(history) > WINDOW else np.inf
        # Give up if ten more windows at the present rate would not do, unless heavy damping still slows it.
        steady = damping < DAMPING_FACTOR * LIGHT_DAMPING or len(history) > 5 * WINDOW
        too_high = steady and polygon.action - 10 * (earlier - polygon.action) > cutoff
        too_high |= polygon.action > cutoff and len(polygon.vertices) > most_vertices
        if too_high or known(polygon.action, polygon.vertices) or not (lower := _step(polygon, damping)):
            break
        polygon, damping = lower
        if (
            earlier - polygon.action < WINDOW_GAIN * polygon.action
            or (history[-1] - polygon.action < STEP_GAIN * polygon.action and damping < LIGHT_DAMPING)
            or polygon.action < NO_ACTION * np.square(polygon.vertices).max()
        ):
            break
        polygon, damping = _remeshed(polygon), max(damping, LEAST_DAMPING)
    return polygon


def _step(polygon: Polygon, damping: float) -> tuple[Polygon, float] | None:
    """A polygon of lower action and the next damping, or `None` if there is none."""
    connection, vertices, frames = polygon.connection, polygon.vertices, _frames(polygon)
    # A vertex may move by half of its distance from a fixed end.
    room = distances(vertices, vertices[[0, -1]]) + end_cores(vertices, polygon.action)
    room = 0.5 * (room[:, 0] if connection.ends[1].open else room.min(axis=1))

    def moved(step: Step) -> Polygon:
        move = np.einsum("nij,nj->ni", frames, step.move.reshape(len(frames), -1), order="F")
        move /= max(float((np.linalg.norm(move, axis=1) / room).max()), 1.0)
        trial = np.maximum(vertices + move, vertices / 10)
        trial[-1] = np.sqrt(connection.ends[1].nearest(trial[-1] ** 2))
        return measure(connection, trial, polygon.momentum)

    return lowered(polygon.action, _quadratic(frames, *_segment_derivatives(polygon)), moved, damping)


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
    h, so their changes do not enter its gradient, and its Hessian is the Schur complement that eliminates
    them.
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

    # Eliminating p gives a positive term, which serves as the metric. It is small along the flow.
    system = np.concatenate([h[..., None] * H.pp, by_p, H.p[..., None]], axis=2)
    solved = solve_many(system.transpose(1, 2, 0).copy()).transpose(2, 0, 1)
    metric = np.einsum("nki,nkj->nij", by_p, solved[..., :-1])
    # Eliminating h gives a negative one, of rank one.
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


def _quadratic(frames: Floats, slope: Floats, hessian: Floats, metric: Floats) -> Quadratic:
    """The sum of the segments' terms, for moves of the vertices along the columns of their `frames`."""
    n, (_, d, m) = len(slope), frames.shape
    # How a segment's middle and edge follow the moves of its two vertices.
    lift = np.empty((n, 2 * d, 2 * m), order="F")
    lift[:, :d, :m], lift[:, :d, m:] = frames[:-1] / 2, frames[1:] / 2
    lift[:, d:, :m], lift[:, d:, m:] = -frames[:-1], frames[1:]
    hessian, metric = (
        np.einsum("nji,njk->nik", lift, np.einsum("nij,njk->nik", form, lift)) for form in (hessian, metric)
    )
    return Quadratic.summed(np.einsum("ni,nij->nj", slope, lift), hessian, metric, stride=m)
