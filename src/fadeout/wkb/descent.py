"""A rough connection from no guess at all, by minimising the geometric action of a polygon.

The action of a path is the sum over its segments of max{p . dx : H(x, p) <= 0}, which involves no time
(Heymann and Vanden-Eijnden, Comm. Pure Appl. Math. 61, 1052, 2008). Descent finds a local minimum from
any start, which Newton's method for the orbit would not. The vertices are square roots of densities:
in these the noise is alike everywhere, and extinction is a finite distance away.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, expm, solveh_banded

from fadeout.model import Floats
from fadeout.wkb.collocation import equidistribute, interpolate
from fadeout.wkb.orbit import Orbit
from fadeout.wkb.points import Mask
from fadeout.wkb.problem import Problem

# The polygon does not resolve what happens within this relative distance of an end or an axis.
CORE = 0.01
RESOLUTION = 0.3


class Segments(NamedTuple):
    """The action of a polygon, with the momentum on each segment and the time that it takes."""

    action: float
    momentum: Floats
    duration: Floats


@dataclass(frozen=True, eq=False)
class Sketch:
    """A polygon at or near a local minimum of the action."""

    problem: Problem
    vertices: Floats
    segments: Segments

    def orbit(self, *, cautious: bool) -> Orbit:
        """A guess for Newton's method: the middles of the segments, less the unresolved ones at the ends.

        The ends are a sketch's worst part, and a `cautious` guess trusts less of them.
        """
        middle = (self.vertices[1:] + self.vertices[:-1]) / 2
        duration = self.segments.duration
        time = np.cumsum(duration) - duration / 2
        state = np.hstack([2 * np.log(middle + 1e-30), self.segments.momentum])
        floors = _floors(self.vertices.max(axis=0), self.segments.action)
        for tail in self.problem.tails:
            # Once a vanishing species is too rare to be resolved, its behaviour at the end is a better guess.
            times, states, roots = time[:: tail.sign], state[:: tail.sign], middle[:: tail.sign]
            for i, rate in zip(np.flatnonzero(tail.vanishing), tail.growth, strict=False):
                k = np.flatnonzero(roots[:, i] > floors[i] / 3).max(initial=0)
                states[k + 1 :, i] = states[k, i] + rate * (times[k + 1 :] - times[k])
                states[k + 1 :, self.problem.d + i] = tail.p[i]
        if cautious and not self.problem.open:
            lost = (
                np.logical_and.accumulate((middle <= floors / 3)[::-1])[::-1]
                & self.problem.tails[1].vanishing
            )
            if lost.any():
                self._relax(state, lost, time[-1] - time + duration[-1])
        # A large momentum shows that the linear flow would be a worse guess than the core itself.
        inner = np.array([not tail.vanishing.any() for tail in self.problem.tails])
        driven = (np.abs(self.segments.momentum).max(axis=1, keepdims=True) > 0.1) & inner
        outside = _gaps(self.vertices, middle) > (12 if cautious else 2) * _cores(
            self.vertices, self.segments.action
        )
        clear = np.flatnonzero((outside | driven).all(axis=1))
        if self.problem.open:
            clear = clear[(middle > 5 * floors)[clear][:, self.problem.tails[1].vanishing].any(axis=1)]
        keep = slice(clear[0], clear[-1] + 1) if len(clear) > 3 else slice(None)
        return Orbit(self.problem, time[keep], state[keep])

    def _relax(self, state: Floats, lost: Mask, remaining: Floats) -> None:
        """Fit the `lost` species' momenta to their surroundings, by one implicit step back from the end."""
        rows = np.flatnonzero(lost.any(axis=1))
        (x, p), final, rate = (
            self.problem.split(state[rows]),
            self.problem.tails[1].p,
            1 / remaining[rows, None],
        )
        for _ in range(20):
            h = self.problem.derivatives(x, p)
            slope = rate + np.abs(h.px.diagonal(axis1=1, axis2=2))
            p = np.minimum(
                p + lost[rows] * np.clip((h.x - rate * (p - final)) / slope, -1, 1), np.maximum(p, 0)
            )
        state[rows, self.problem.d :] = p


def first_guesses(problem: Problem) -> list[Floats]:
    """Polygons on which the species move together, or one of them ahead of or behind the others."""
    d, (first, last) = problem.d, problem.tails
    powers = [np.ones(d)]
    if d > 1:
        powers += [np.where(np.arange(d) == i, 3.0, 0.6) for i in range(d)]
    if d > 2:
        powers += [np.where(np.arange(d) == i, 0.6, 3.0) for i in range(d)]
    share = np.sin(np.linspace(0, np.pi / 2, 41))[:, None] ** 2
    start, end = np.sqrt(first.x), np.sqrt(last.x)
    # A species that is absent at both ends needs a bulge, to be there in between.
    bulge = np.where(start + end == 0, 0.5 * np.abs(start - end).max(), 0.0) * share * (1 - share)
    guesses = []
    for power in powers:
        vertices = end + (start - end) * (1 - share) ** power + bulge * power
        if not np.isfinite(_segments(problem, vertices).action):
            # The densities that the model allows are most likely a convex set.
            vertices = np.sqrt(last.x + (first.x - last.x) * (1 - share) ** power**0.1 + bulge**2 / 100)
        guesses.append(_wind(problem, vertices))
    return guesses


def descend(
    problem: Problem, vertices: Floats, budget: float, familiar: Callable[[float, Floats], bool]
) -> Sketch | None:
    """Lower the action of a polygon by Levenberg-Marquardt steps.

    Stops early if it has no prospect of getting below `budget`, or once its action and vertices are
    `familiar`. Returns `None` if the model forbids the path.
    """
    vertices = _remesh(problem, _remesh(problem, np.asfortranarray(vertices)))
    segments = _segments(problem, vertices)
    # One species has only one path, and nothing to find but the mesh.
    for _ in range(3 if problem.d == 1 and np.isfinite(segments.action) else 0):
        segments = _segments(problem, vertices := _remesh(problem, vertices, segments))
    damping, history = 1.0, []
    for _ in range(300 if problem.d > 1 else 0):
        if not np.isfinite(segments.action):
            return None
        history.append(segments.action)
        if len(history) > 10 and damping < 0.1 and history[-1] - 10 * (history[-10] - history[-1]) > budget:
            break
        if familiar(segments.action, vertices):
            break
        gradient, band, frames = _quadratic(problem, vertices, segments)
        if not np.isfinite(band).all():
            break
        # Vertices by a pinned end must move in proportion to their distance from it.
        room = _gaps(vertices, vertices) + _cores(vertices, segments.action)
        room = 0.5 * (room[:, 0] if problem.open else room.min(axis=1))
        for _ in range(12):
            shifted = band[0] + damping * band[1]
            try:
                solution = -solveh_banded(shifted, gradient, lower=True, check_finite=False)
            except LinAlgError:
                damping *= 5
                continue
            step = np.einsum("nij,nj->ni", frames, solution.reshape(len(frames), -1), order="F")
            reach = float((np.linalg.norm(step, axis=1) / room).max())
            trial = np.maximum(vertices + step / max(reach, 1.0), vertices / 10)
            tried = _segments(problem, trial, segments.momentum)
            if tried.action <= segments.action:
                break
            damping *= 5
        else:
            break
        gain, vertices, segments = segments.action - tried.action, trial, tried
        stalled = len(history) > 10 and history[-10] - segments.action < 2e-4 * segments.action
        if (
            stalled
            or (gain < 1e-5 * segments.action and damping < 0.1)
            or segments.action < 1e-9 * np.square(vertices).max()
        ):
            break
        damping = max(damping / 5, 1e-4)
        if (fitted := _remesh(problem, vertices, segments)) is not vertices:
            old, new = (np.cumsum(np.linalg.norm(np.diff(v, axis=0), axis=1)) for v in (vertices, fitted))
            refitted = _segments(problem, fitted, segments.momentum[np.searchsorted(old[:-1], new)])
            if np.isfinite(refitted.action):
                vertices, segments = fitted, refitted
    return Sketch(problem, vertices, segments) if np.isfinite(segments.action) else None


def _wind(problem: Problem, vertices: Floats) -> Floats:
    """Round a focus, replace the start of a polygon by the spiral of the linear theory."""
    tail = problem.tails[0]
    if tail.damping > 0.6 or tail.vanishing.any():
        return vertices
    offsets = 2 * np.log(vertices / vertices[0] + 1e-30)
    advance = expm(tail.log_flow() * RESOLUTION / abs(tail.slowest))
    # Row k of the spiral into the offset v is powers[k] @ v.
    powers = np.eye(problem.d)[None]
    while np.abs(np.linalg.eigvals(advance)).max() > CORE / 10 and len(powers) < 20_000:
        powers, advance = np.vstack([powers, powers @ advance]), advance @ advance
    # Join the polygon as far out as the spiral stays moderate and within the model's range.
    for k in range(len(vertices) // 2, 0, -1):
        spiral = powers @ offsets[k]
        extent = np.abs(spiral).max(axis=1)
        if CORE < extent.max() < 1.5:
            turns = vertices[0] * np.exp(spiral[np.flatnonzero(extent > CORE)[-1] : 0 : -1] / 2)
            wound = np.vstack([vertices[0], turns, vertices[k:]])
            if np.isfinite(_segments(problem, wound).action):
                return wound
    return vertices


def _floors(scale: Floats, action: float) -> Floats:
    """How near an axis is unresolved. Removing a density x costs about x, to be small beside the action."""
    return np.minimum(np.maximum(3 * CORE * max(action, 0.0) ** 0.5, 1e-5 * scale), CORE * scale) + 1e-30


def _cores(vertices: Floats, action: float) -> Floats:
    """The unresolved radius round each end."""
    ends = vertices[[0, -1]]
    scale = np.where(ends > 0, ends, np.inf).min(axis=1, initial=np.linalg.norm(ends[1] - ends[0]))
    return np.where((ends > 0).all(axis=1), CORE * scale, _floors(scale, action))


def _gaps(vertices: Floats, points: Floats) -> Floats:
    return _distances(points, vertices[[0, -1]])


def _distances(points: Floats, marks: Floats) -> Floats:
    return np.sqrt(np.square(points.T - marks[:, :, None]).sum(axis=1)).T


def _pairs(values: Floats) -> Floats:
    """The sums of neighbouring rows, with zeros beyond the ends."""
    sums = np.zeros((len(values) + 1, *values.shape[1:]), order="F")
    sums[1:] = values
    sums[:-1] += values
    return sums


def _remesh(problem: Problem, vertices: Floats, segments: Segments | None = None) -> Floats:
    """Redistribute the vertices, closer by fixed points, axes and bends. Returns them if they will do."""
    action = segments.action if segments else np.inf
    edges, middle = np.diff(vertices, axis=0), (vertices[1:] + vertices[:-1]) / 2
    length, cores = np.linalg.norm(edges, axis=1) + 1e-14, _cores(vertices, action)
    floors = _floors(vertices.max(axis=0), action)
    # A segment that straddled a saddle would climb the far side for nothing, and descent seeks that out.
    passing = _distances(middle, np.sqrt(problem.others))
    passing += floors.max()
    nearness = length / np.hstack([_gaps(vertices, middle) + cores, passing]).min(axis=1)
    # Refining a corner without limit would tie knots in the polygon.
    limit = nearness / (nearness + 0.03)
    axes = np.linalg.norm(edges / (middle + floors), axis=1)
    bend = _pairs(np.linalg.norm(np.diff(edges / length[:, None], axis=0), axis=1)) / 2 * limit
    span = length / np.linalg.norm(np.ptp(vertices, axis=0))
    kicks = np.zeros(len(edges))
    if segments:
        resolved = vertices[1:-1] > 10 * floors
        kicks = _pairs(np.linalg.norm(np.diff(segments.momentum, axis=0) * resolved, axis=1))
        kicks[[0, -1]] *= 2
        kicks *= limit / 2
    load = np.sqrt(nearness**2 / 2 + kicks**2 + axes**2 + bend**2 / 2 + (6 * span) ** 2) / RESOLUTION
    load = np.minimum(load, 4.0)
    if load.max() < 1.8 and load.min() > 0.25 and load.mean() > 0.7:
        return vertices
    arc = np.concatenate([[0.0], np.cumsum(length)])
    fitted = np.abs(interpolate(arc, vertices, equidistribute(arc, load)))
    fitted[[0, -1]] = vertices[[0, -1]]
    return fitted


def _segments(problem: Problem, vertices: Floats, momentum: Floats | None = None) -> Segments:
    """Maximise p . dx on H = 0 for every segment, by solving the same for H's quadratic model in turn."""
    x = np.square((vertices[1:] + vertices[:-1]) / 2) + 1e-40
    dx = np.diff(np.square(vertices), axis=0)
    density = problem.density(x)
    rates = problem.hamiltonian.rates(density)
    p = np.zeros_like(x) if momentum is None else momentum
    failure = Segments(np.inf, p, p[:, 0])
    if not (rates >= 0).all() or (density < 0).any():
        return failure
    changes, d = problem.changes, problem.d
    # From here on each segment is a column. A system holds the noise matrix, the velocity and dx.
    moments = np.einsum("ri,rj->ijr", changes, np.column_stack([changes, np.ones(len(changes))]))
    moments = moments.reshape(-1, len(changes))
    p, pace, left, rates = p.T.copy(), np.zeros(len(x)), np.arange(len(x)), rates.T
    trial, move = p, dx.T
    for _ in range(60):
        gain = rates * np.expm1(changes @ trial)
        system = np.concatenate([(moments @ (rates + gain)).reshape(d, d + 1, -1), move[:, None]], axis=1)
        solved = _solve(system.copy())
        squares = (system[:, d:] * solved).sum(axis=0)
        speed = np.sqrt(np.maximum(squares[0] - 2 * gain.sum(axis=0), 0.0) / squares[1])
        step = speed * solved[:, 1] - solved[:, 0]
        size = np.abs(changes @ step).max(axis=0)
        trial = trial + step / np.maximum(size, 1.0)
        unsettled = size > 1e-3
        count = np.count_nonzero(unsettled)
        # Setting the finished segments aside pays only if they are many.
        if not count or len(left) - count > 100:
            p[:, left], pace[left] = trial, speed
            if not count:
                break
            left, rates, trial, move = (a.compress(unsettled, axis=-1) for a in (left, rates, trial, move))
    action = float((p.T * dx).sum())
    if count or not np.isfinite(action):
        return failure
    return Segments(action, p.T, 1 / np.maximum(pace, 1e-6 * pace.mean()))


def _solve(rows: Floats) -> Floats:
    """Solve n small positive definite systems in place, faster than LAPACK can. Singular ones give nan.

    `rows`, of shape (d, d + k, n), holds the matrices beside their k right-hand sides.
    """
    d = len(rows)
    for i in range(d):
        pivot = rows[i] / rows[i, i]
        rows -= rows[:, i, None] * pivot
        rows[i] = pivot
    return rows[:, d:]


def _quadratic(problem: Problem, vertices: Floats, segments: Segments) -> tuple[Floats, Floats, Floats]:
    """The gradient and banded Hessian of the action for moves across the path, and those moves."""
    n, d = len(vertices) - 1, problem.d
    middle, edge = (vertices[1:] + vertices[:-1]) / 2, np.diff(vertices, axis=0)
    p, h = segments.momentum, segments.duration[:, None]
    H = problem.derivatives(middle**2 + 1e-40, p)
    # A segment's action is p . dx - h H(x, p), stationary in (p, h), with x = middle^2, dx = 2 middle edge.
    mixed = np.zeros((n, d + 1, 2 * d), order="F")
    mixed[:, :d, :d] = -2 * h[..., None] * H.px * middle[:, None]
    mixed[:, d, :d] = -2 * H.x * middle
    i = np.arange(d)
    mixed[:, i, i] += 2 * edge
    mixed[:, i, d + i] = 2 * middle
    # The part at a fixed duration is positive: a metric in which a step is short if the flow can carry it.
    system = np.concatenate([h[..., None] * H.pp, mixed[:, :d], H.p[..., None]], axis=2)
    solved = _solve(system.transpose(1, 2, 0).copy()).transpose(2, 0, 1)
    metric = np.einsum("nki,nkj->nij", mixed[:, :d], solved[..., :-1])
    along = np.einsum("ni,nij->nj", H.p, solved)
    timing = along[:, :-1] - mixed[:, d]
    hessian = metric - timing[:, :, None] * (timing / along[:, -1:])[:, None]
    hessian[:, :d, :d] -= 4 * h[..., None] * H.xx * middle[:, None] * middle[..., None]
    hessian[:, i, i] -= 2 * h * H.x
    hessian[:, i, d + i] += 2 * p
    hessian[:, d + i, i] += 2 * p
    slope = np.hstack([2 * p * edge - 2 * h * H.x * middle, 2 * p * middle])

    # Each vertex moves in the columns of a Householder reflection that are normal to the path.
    tangent = _pairs(edge / np.linalg.norm(edge, axis=1, keepdims=True))
    tangent[:, 0] += np.copysign(np.linalg.norm(tangent, axis=1), tangent[:, 0])
    tangent /= np.linalg.norm(tangent, axis=1, keepdims=True)
    frames = (np.eye(d) - 2 * tangent[:, :, None] * tangent[:, None])[:, :, 1:]
    frames[[0, -1]] = 0.0
    if problem.open:
        sliding = np.eye(d)[:, ~problem.tails[1].vanishing]
        frames[-1, :, : sliding.shape[1]] = sliding
    m = d - 1
    lift = np.empty((n, 2 * d, 2 * m), order="F")
    lift[:, :d, :m], lift[:, :d, m:] = frames[:-1] / 2, frames[1:] / 2
    lift[:, d:, :m], lift[:, d:, m:] = -frames[:-1], frames[1:]
    slope = np.einsum("ni,nij->nj", slope, lift)
    halves = [np.einsum("nij,njk->nik", form, lift) for form in (hessian, metric)]
    blocks = np.array([np.einsum("nji,njk->nik", lift, half) for half in halves])
    gradient, band = np.zeros((n + 1) * m), np.zeros((2, 2 * m, (n + 1) * m))
    for j in range(2 * m):
        gradient[j : j + n * m : m] += slope[:, j]
        band[:, : 2 * m - j, j : j + n * m : m] += blocks[:, :, j:, j].transpose(0, 2, 1)
    band[:, 0, band[1, 0] == 0] = 1.0
    return gradient, band, frames
