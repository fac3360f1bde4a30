"""A path as a polygon, and its geometric action, which involves no time:

    S = sum over the segments dx of max{p . dx : H(x, p) <= 0}

(Heymann and Vanden-Eijnden, Comm. Pure Appl. Math. 61, 1052, 2008). At the maximum dx = h H_p, and the
multiplier h is the time that the segment takes. The vertices are square roots of densities: in these the
noise is alike everywhere, and extinction is a finite distance away.
"""

from dataclasses import dataclass

import numpy as np

from fadeout.methods.wkb.stationary.orbits.collocation import equidistribute, interpolate
from fadeout.methods.wkb.stationary.orbits.connection import Connection
from fadeout.model import Floats
from fadeout.passage.budget import spend

# The polygon does not resolve what happens within this relative distance of an end or an axis.
CORE = 0.01
# The relative change in distance from an end or axis, or in direction or momentum, that a segment may span.
RESOLUTION = 0.3
# The load of a segment is the number into which it should be divided. The vertices are kept while the loads
# lie in this range and their mean is not below the last value.
LEAST_LOAD, MOST_LOAD, MEAN_LOAD = 0.25, 1.8, 0.7
# One remeshing cuts a segment into at most this many.
MOST_PARTS = 4.0
# The momenta are sought to this accuracy, in steps of at most 1. The action errs by its square.
MOMENTUM_TOLERANCE, MOMENTUM_STEPS = 1e-3, 60


@dataclass(frozen=True, eq=False)
class Polygon:
    """`momentum` and `duration` are those of each segment. A path that the model forbids has `action` inf."""

    connection: Connection
    vertices: Floats
    action: float
    momentum: Floats
    duration: Floats

    @property
    def middles(self) -> Floats:
        return (self.vertices[1:] + self.vertices[:-1]) / 2


def measure(connection: Connection, vertices: Floats, momentum: Floats | None = None) -> Polygon:
    """Maximise p . dx on H = 0 for every segment, starting from `momentum`.

    Each step does so for H's quadratic model: p += H_pp^-1 (dx / h - H_p), with the h that makes it zero.
    """
    x = np.square((vertices[1:] + vertices[:-1]) / 2) + 1e-40
    dx = np.diff(np.square(vertices), axis=0)
    density = connection.lift(x)
    rates = connection.hamiltonian.rates(density)
    p = np.zeros_like(x) if momentum is None else momentum
    forbidden = Polygon(connection, vertices, np.inf, p, p[:, 0])
    if not (rates >= 0).all() or (density < 0).any():
        return forbidden
    changes, d = connection.changes, connection.d
    # From here on each segment is a column. A system holds H_pp, H_p and dx side by side.
    moments = np.einsum("ri,rj->ijr", changes, np.column_stack([changes, np.ones(len(changes))]))
    moments = moments.reshape(-1, len(changes))
    p, inverse_time, left, rates = p.T.copy(), np.zeros(len(x)), np.arange(len(x)), rates.T
    trial, move = p, dx.T
    for _ in range(MOMENTUM_STEPS):
        gain = rates * np.expm1(changes @ trial)
        system = np.concatenate([(moments @ (rates + gain)).reshape(d, d + 1, -1), move[:, None]], axis=1)
        solved = solve_many(system.copy())
        squares = (system[:, d:] * solved).sum(axis=0)
        speed = np.sqrt(np.maximum(squares[0] - 2 * gain.sum(axis=0), 0.0) / squares[1])
        step = speed * solved[:, 1] - solved[:, 0]
        size = np.abs(changes @ step).max(axis=0)
        trial = trial + step / np.maximum(size, 1.0)
        unsettled = size > MOMENTUM_TOLERANCE
        count = np.count_nonzero(unsettled)
        # Setting the finished segments aside saves time only if they are many.
        if not count or len(left) - count > 100:
            p[:, left], inverse_time[left] = trial, speed
            if not count:
                break
            left, rates, trial, move = (a.compress(unsettled, axis=-1) for a in (left, rates, trial, move))
    action = float((p.T * dx).sum())
    if count or not np.isfinite(action):
        return forbidden
    return Polygon(
        connection, vertices, action, p.T, 1 / np.maximum(inverse_time, 1e-6 * inverse_time.mean())
    )


def remesh(connection: Connection, vertices: Floats, measured: Polygon | None = None) -> Floats:
    """Redistribute the vertices, closer by fixed points, axes and bends. Unchanged if they suffice."""
    action = measured.action if measured else np.inf
    edges, middle = np.diff(vertices, axis=0), (vertices[1:] + vertices[:-1]) / 2
    length, floors = np.linalg.norm(edges, axis=1) + 1e-14, axis_cores(vertices.max(axis=0), action)
    from_ends = distances(middle, vertices[[0, -1]]) + end_cores(vertices, action)
    # A segment across a saddle would miss the action on its far side, and descent would exploit that error.
    from_others = distances(middle, np.sqrt(connection.others)) + floors.max()
    nearness = length / np.hstack([from_ends, from_others]).min(axis=1)
    axes = np.linalg.norm(edges / (middle + floors), axis=1)
    span = length / np.linalg.norm(np.ptp(vertices, axis=0))
    # Refining a corner without limit would make the polygon form loops.
    limit = nearness / (nearness + RESOLUTION / 10)
    bend = neighbour_sums(np.linalg.norm(np.diff(edges / length[:, None], axis=0), axis=1)) / 2 * limit
    momentum = np.zeros(len(edges))
    if measured:
        resolved = vertices[1:-1] > 10 * floors
        momentum = neighbour_sums(np.linalg.norm(np.diff(measured.momentum, axis=0) * resolved, axis=1))
        momentum[[0, -1]] *= 2
        momentum *= limit / 2
    # How many segments each should become. The span alone would give a straight line twenty.
    load = np.sqrt(nearness**2 / 2 + momentum**2 + axes**2 + bend**2 / 2 + (6 * span) ** 2) / RESOLUTION
    load = np.minimum(load, MOST_PARTS)
    if load.max() < MOST_LOAD and load.min() > LEAST_LOAD and load.mean() > MEAN_LOAD:
        return vertices
    arc = np.append(0.0, np.cumsum(length))
    fitted = np.abs(interpolate(arc, vertices, equidistribute(arc, load)))
    fitted[[0, -1]] = vertices[[0, -1]]
    return fitted


def axis_cores(scale: Floats, action: float) -> Floats:
    """How near an axis is unresolved. The action of removing a density x is about x, and must be small."""
    return np.minimum(np.maximum(3 * CORE * max(action, 0.0) ** 0.5, 1e-5 * scale), CORE * scale) + 1e-30


def end_cores(vertices: Floats, action: float) -> Floats:
    """The unresolved radius round each end."""
    ends = vertices[[0, -1]]
    scale = np.where(ends > 0, ends, np.inf).min(axis=1, initial=np.linalg.norm(ends[1] - ends[0]))
    return np.where((ends > 0).all(axis=1), CORE * scale, axis_cores(scale, action))


def distances(points: Floats, marks: Floats) -> Floats:
    """Of shape (points, marks)."""
    return np.sqrt(np.square(points.T - marks[:, :, None]).sum(axis=1)).T


def neighbour_sums(values: Floats) -> Floats:
    """The sums of neighbouring rows, with zeros beyond the ends."""
    sums = np.zeros((len(values) + 1, *values.shape[1:]), order="F")
    sums[1:] = values
    sums[:-1] += values
    return sums


def solve_many(rows: Floats) -> Floats:
    """Solve n small positive definite systems in place, faster than LAPACK can. Singular ones give nan.

    `rows`, of shape (d, d + k, n), holds the matrices beside their k right-hand sides.
    """
    d = len(rows)
    spend(2e-9 * d * rows.size)  # seconds for each multiplication, which with many species outweigh all else
    for i in range(d):
        pivot = rows[i] / rows[i, i]
        rows -= rows[:, i, None] * pivot
        rows[i] = pivot
    return rows[:, d:]
