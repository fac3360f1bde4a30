"""Newton's method for the collocation equations of one orbit.

At fixed times the problem is nearly singular: a small change in the wait by a saddle shifts all the rest of
the orbit. So the mesh moves with the orbit. Each interval's length h becomes an unknown, and the equations
for these say that the step should minimise

    sum over nodes of (move along the path)^2 + cost * sum over intervals of (dh / h)^2

Where the orbit is quick, nodes then move only across it. Where it hardly moves, they keep their times.

Away from the fixed points each node is also held to H = 0. A Hamiltonian flow conserves H, so that needs one
more unknown for each interval: epsilon in dp/dt = -H_x + epsilon dx/dt. This unfolding term vanishes with the
error of the discretisation, and is dropped after each step.
"""

from typing import NamedTuple

import numpy as np

from fadeout.methods.wkb.stationary.orbits.collocation import apply, defects, slopes, solve_staircase
from fadeout.methods.wkb.stationary.orbits.ends import THRESHOLD_STEP
from fadeout.methods.wkb.stationary.orbits.mesh import fit, halved
from fadeout.methods.wkb.stationary.orbits.orbit import Orbit
from fadeout.model import Counts, Floats

MAX_NODES = 60_000
# A mesh that outgrows its guess by this factor and these nodes is not converging.
MAX_GROWTH, SPARE_NODES = 3, 300
# How many steps Newton's method may take without halving their size.
STALLED_STEPS = 14
# A mesh that is refitted for ever could keep the iteration from converging.
MAX_REFITS = 6
# The sizes of a step, in ln x and p: converged on a coarse mesh, nearly so, the most that is taken at once,
# and diverged.
CONVERGED, CLOSE, LONGEST, DIVERGED = 1e-3, 1e-2, 0.7, 1e4
# A species counts fully in the size of a step down to this fraction of its peak, relative to the other
# species.
MATTERS = 1e-3
# The costs of stretching the mesh, tried in turn while some interval would change by more than its length.
# At the first, doubling one weighs as much as a tenth of a typical move.
STRETCH_COSTS = 1e-3, 0.1, 10.0
# An action that misses its tolerance is still given if it is good to this relative error: 1% in a rate at
# N S = 100.
TOLERABLE = 1e-4


class Refined(NamedTuple):
    """An orbit on a mesh that is fine enough, with its action, that action's error and the largest |H|."""

    orbit: Orbit
    action: float
    error: float
    energy: float


class Step(NamedTuple):
    """The moves of the nodes and then the middles, and the relative change in each interval's length."""

    move: Floats
    stretch: Floats


def converge(orbit: Orbit, *, stay_near: bool = False) -> Orbit | None:
    """The solution near a guess, on a coarse mesh fitted to it, or `None` if Newton's method fails.

    With `stay_near` it gives up once a large step grows, since it may be on its way to another orbit.
    """
    orbit, size, best, steps_left, refits = fit(orbit), 0.0, np.inf, STALLED_STEPS, 0
    last, narrowest = orbit.connection.ends[1], np.inf
    most_nodes = min(MAX_GROWTH * len(orbit.time) + SPARE_NODES, MAX_NODES)
    while steps_left > 0 and len(orbit.time) <= most_nodes:
        before, (orbit, size) = size, _step(orbit)
        if (
            not size < (min(2 * max(best, 1.0), DIVERGED) if stay_near else DIVERGED)
            or not (np.diff(orbit.time) > 0).all()
        ):
            break
        # A damped step that is longer than the last counts three times.
        best, steps_left = (
            (size, STALLED_STEPS)
            if size < best / 2
            else (best, steps_left - 1 - 2 * (size > before > LONGEST))
        )
        # While the orbit is extended to a threshold, the steps keep their size, and the gap shows the
        # progress.
        if THRESHOLD_STEP < (gap := last.gap(orbit.state[-1])) < narrowest - THRESHOLD_STEP / 2:
            narrowest, steps_left = gap, STALLED_STEPS
        fitted = fit(orbit) if refits < MAX_REFITS else orbit
        if fitted is orbit and size < CONVERGED:
            return orbit
        if fitted is not orbit and size < CLOSE:
            refits, best = refits + 1, np.inf
        orbit = fitted
    return None


def refine(orbit: Orbit, *, relative: float, absolute: float) -> Refined | None:
    """Halve the mesh until the action's error is within `absolute` plus `relative` of it.

    Round a weakly damped focus the action hardly depends on the spiral's phase, which may then never
    converge. The result is that of the last mesh on which it did, if its error is `TOLERABLE`.
    """
    action, _ = orbit.measure()
    # The action is stationary, and errs by much less than the square of the last step.
    last_step, change = 2 * min(relative**0.5, CONVERGED), np.inf
    while len(orbit.time) < MAX_NODES:
        finer = _polish(halved(orbit), absolute + relative * abs(action), last_step)
        if finer is None:
            break
        orbit, coarse = finer, action
        action, energy = orbit.measure()
        # At fourth order a fifteenth of the change remains. That is added, and a quarter is given as the
        # error.
        if abs(change := action - coarse) / 4 <= absolute + relative * action:
            return _with_tails(orbit, action + change / 15, abs(change) / 4, energy)
    return _with_tails(orbit, action, abs(change), energy) if abs(change) < TOLERABLE * action else None


def _with_tails(orbit: Orbit, action: float, error: float, energy: float) -> Refined:
    ends = list(zip(orbit.connection.ends, orbit.state[[0, -1]], strict=True))
    error += sum(end.error(state, action) for end, state in ends)
    action += sum(end.correction(state) for end, state in ends)
    return Refined(orbit, max(action, 0.0), error, energy)


def _polish(orbit: Orbit, within: float, last_step: float) -> Orbit | None:
    """Iterate on the mesh as it is, until a step is below `last_step` or the action steady to `within`."""
    actions = []
    for count in range(STALLED_STEPS):
        orbit, size = _step(orbit)
        if size < last_step:
            return orbit
        if not size < DIVERGED:
            break
        # A part with almost no action, such as a last dip of a rare species, may never converge.
        if count >= 2:
            actions.append(orbit.measure()[0])
            if len(actions) >= 3 and np.ptp(actions[-3:]) < within and size < 10 * CLOSE:
                return orbit
    return None


def _step(orbit: Orbit) -> tuple[Orbit, float]:
    """One damped step of Newton's method, and the size of the undamped one."""
    equations, steps = Equations(orbit), []
    for cost in STRETCH_COSTS:
        steps.append(equations.solve(cost))
        if not np.abs(steps[-1].stretch).max() > 1:
            break
    return advance(orbit, *steps)


def step_sizes(orbit: Orbit, *steps: Step) -> list[float]:
    """The largest change that each step makes in ln x or p, or a third of that in an interval's length."""
    d = orbit.connection.d
    # A species that is too rare to affect the others gets a small weight, so that it does not limit their
    # step.
    x, _ = orbit.connection.split(np.vstack([orbit.state, orbit.middle]))
    share = x / x.max(axis=0)
    weight = np.tile(np.minimum(1.0, (share / share.max(axis=1, keepdims=True) / MATTERS) ** 0.5), 2)
    # A momentum acts through exp(p . change), so it counts as often as the longest jump.
    weight[:, d:] *= np.abs(orbit.connection.changes).max(axis=0)
    return [float(max((np.abs(move) * weight).max(), np.abs(stretch).max() / 3)) for move, stretch in steps]


def advance(orbit: Orbit, *steps: Step) -> tuple[Orbit, float]:
    """Take the smallest of `steps`, shortened to at most `LONGEST`. Also returns its size before that."""
    state, d, n = np.vstack([orbit.state, orbit.middle]), orbit.connection.d, len(orbit.time)
    jumps = np.abs(orbit.connection.changes).max(axis=0)
    size, (move, stretch) = min(zip(step_sizes(orbit, *steps), steps, strict=True), key=lambda pair: pair[0])
    unweighted = float((np.abs(move) / (1 + np.abs(state))).max())
    damping = LONGEST / max(size, LONGEST)
    move = damping * move
    # In one step a rare species may not rise to where it would matter, nor its momentum jump.
    u = state[:, :d]
    move[:, :d] = np.minimum(move[:, :d], np.maximum(1.0, u.max(axis=0) - u - 15))
    move[:, d:] /= np.maximum(np.abs(move[:, d:] * jumps).max(axis=1, keepdims=True), 1.0)
    # The equations are nearly linear in 1/h.
    time = np.append(0.0, np.cumsum(np.diff(orbit.time) / np.clip(1 - damping * stretch, 0.3, 3.0)))
    state = np.asfortranarray(state + move)
    return Orbit(orbit.connection, time, state[:n], state[n:]), max(size, 0.01 * unweighted)


class Equations:
    """The linearised equations of an orbit, in the form that `solve_staircase` takes.

    A node's unknowns are its state, then the stretch and the unfolding of the interval after it. An
    interval's rows are its collocation equations, then the two that go with those unknowns, at the same
    indices.
    """

    def __init__(self, orbit: Orbit) -> None:
        connection, state, h = orbit.connection, orbit.state, np.diff(orbit.time)
        d, m, n = connection.d, 2 * connection.d, len(orbit.time)
        stretch, unfolding = m, m + 1
        x, _ = connection.split(state)
        found = defects(connection.field, orbit.time, state, orbit.middle)
        gradient = np.hstack([found.h.x[:n] * x, found.h.p[:n]])
        norm = np.abs(gradient).max(axis=1)
        energy, gradient = found.h.value[:n] / norm, gradient / norm[:, None]

        # Each interval's rows act on the unknowns of its `left` node and its `right` one.
        left, right = np.zeros((2, m + 2, m + 2, n - 1)).transpose(0, 3, 2, 1)
        residual = np.zeros((n - 1, m + 2))
        left[:, :m, :m], right[:, :m, :m], residual[:, :m] = found.left, found.right, found.residual
        left[:, :m, stretch] = found.step * h[:, None] - found.miss
        left[:, d:m, unfolding] = _unit(np.diff(state[:, :d], axis=0) * (x[1:] + x[:-1]) ** 0.5)

        # H = 0 holds strictly between a and b. Elsewhere it follows from the ends, and the unfolding is zero.
        a, b = _nonlinear_part(orbit)
        right[a : b - 1, unfolding, :m], residual[a : b - 1, unfolding] = (
            gradient[a + 1 : b],
            energy[a + 1 : b],
        )
        left[:a, unfolding, unfolding] = right[b - 1 :, unfolding, unfolding] = 1.0

        # Each end has d conditions and one more row: the first node's for the mesh, and no stretch after the
        # last.
        ends, misses = np.zeros((2, d + 1, m + 2)), np.zeros((2, d + 1))
        for side, (end, k) in enumerate(zip(connection.ends, (0, -1), strict=True)):
            miss, rows = end.conditions(state[k], energy[k], gradient[k])
            misses[side, :d], ends[side, :d, :m] = miss[:d], rows[:d]
        ends[1, d, stretch] = 1.0
        # A last node that lies on a threshold has that condition in place of its row for the mesh.
        self._pinned = len(miss) > d
        if self._pinned:
            right[-1, stretch, :m], residual[-1, stretch] = rows[d], miss[d]

        self._blocks, self._found, self._h, self._tangent = (
            (ends[0], left, right, ends[1]),
            found,
            h,
            _tangent(orbit, x),
        )
        self._residuals = np.concatenate([misses[0], residual.ravel(), misses[1]])

    def solve(self, cost: float) -> Step:
        """Newton's step, for one of the `STRETCH_COSTS`."""
        return self.step(self._solve(cost, self._residuals))

    def respond(self, cost: float, nodes: Counts, forces: Floats) -> Floats:
        """The unknowns of Newton's step, and then their linear responses to each of some forces.

        The result has the shape (nodes, unknowns, 1 + forces). A force f at one of the `nodes` subtracts
        f . x from the action, so the momentum falls by f there. It must be normal to the path, to keep H = 0.
        """
        d = forces.shape[1]
        residuals = np.zeros((len(self._residuals), 1 + len(forces)), order="F")
        residuals[:, 0] = self._residuals
        rows = d + 1 + (2 * d + 2) * nodes[:, None] + np.arange(2 * d)
        residuals[rows, 1 + np.arange(len(forces))[:, None]] = -apply(self._found.left[nodes, :, d:], forces)
        return self._solve(cost, residuals)

    def step(self, unknowns: Floats) -> Step:
        """Add the moves of the middles to the solved `unknowns` of the nodes."""
        found, m = self._found, unknowns.shape[1] - 2
        move, stretch = unknowns[:, :m], unknowns[:-1, m]
        middle = apply(found.middle_left, move[:-1]) + apply(found.middle_right, move[1:])
        middle = middle + found.middle_miss + found.bend * (self._h * stretch)[:, None]
        return Step(np.vstack([move, middle]), stretch)

    def _solve(self, cost: float, residuals: Floats) -> Floats:
        (first, left, right, last), d = self._blocks, self._tangent.shape[1]
        # The rows for the mesh: each node's move along the path balances the stretches on its two sides.
        m, resistance = 2 * d, cost / self._h
        norm = np.abs(self._tangent).max(axis=1) + np.append(resistance, 0) + np.append(0, resistance)
        rows = np.zeros((len(norm), m + 2))
        rows[:, :d], rows[:-1, m] = self._tangent / norm[:, None], -resistance / norm[:-1]
        k = len(resistance) - self._pinned
        first[d], right[:k, m], left[:k, m, m] = rows[0], rows[1 : k + 1], (resistance / norm[1:])[:k]
        return np.negative(solve_staircase(first, left, right, last, residuals), order="F")


def _tangent(orbit: Orbit, x: Floats) -> Floats:
    """The velocity at each node, as a covector in the metric that measures moves along the path.

    That is the metric of the noise, in units of the action. By an open end it is also relative to the
    density, as a species may reach zero there in a finite time.
    """
    u, p = np.hsplit(orbit.state, 2)
    action = np.abs(((p[1:] + p[:-1]) * np.diff(x, axis=0)).sum(axis=1)).sum() / 2
    falling = orbit.connection.ends[1].open & (x[-1] < x.max(axis=0) / 10)
    return slopes(orbit.time, u) * (x / max(action, 1e-9 * x.max()) + falling)


def _nonlinear_part(orbit: Orbit) -> tuple[int, int]:
    """The first and last node that lie outside the neighbourhoods of the fixed points."""
    first, last = (
        int((end.distance(orbit.state)[:: -end.sign] > end.linear).argmax()) for end in orbit.connection.ends
    )
    last = max(len(orbit.time) - 1 - last, 2)
    return min(first, last - 2), last


def _unit(rows: Floats) -> Floats:
    return rows / np.abs(rows).max(axis=1, keepdims=True)
