"""Newton's method for the collocation equations of one orbit.

At fixed times the problem is nearly singular: a small change in the wait by a saddle shifts all the rest of
the orbit. So the mesh moves with the orbit, and each interval gets two more unknowns and two more equations:

    unknown                                           equation
    the length h of the interval                      its last node moves only across the path
    epsilon, in dp/dt = -H_x + epsilon dx/dt          H = 0 at that node

A Hamiltonian flow conserves H, so H = 0 could not be imposed without the unfolding term epsilon. It vanishes
with the error of the discretisation, and is dropped after each step. Near a fixed point the equations are
almost linear as they stand, and there h stays fixed and epsilon is zero.
"""

from typing import NamedTuple

import numpy as np

from fadeout.model import Floats
from fadeout.wkb.stationary.orbits.collocation import defects, slopes, solve_staircase
from fadeout.wkb.stationary.orbits.ends import REACH
from fadeout.wkb.stationary.orbits.mesh import extended, fit, halved
from fadeout.wkb.stationary.orbits.orbit import Orbit

MAX_NODES = 60_000
# How many steps Newton's method may take without halving their size.
PATIENCE = 14
# A mesh that is refitted for ever could keep a good solution from settling.
MAX_REFITS = 6
# Enough to draw an orbit down to the smallest threshold.
MAX_EXTENSIONS = 40
# The sizes of a step, in ln x and p: converged on a coarse mesh, nearly so, the most that is taken at once,
# so wild that it counts three times against the patience, and hopeless.
CONVERGED, CLOSE, LONGEST, WILD, HOPELESS = 1e-3, 1e-2, 0.7, 30.0, 1e4
# A species counts fully in the size of a step down to this share of its peak, relative to the other species.
MATTERS = 1e-3


class Refined(NamedTuple):
    """An orbit on a mesh that is fine enough, with its action, that action's error and the largest |H|."""

    orbit: Orbit
    action: float
    error: float
    energy: float


def converge(orbit: Orbit) -> Orbit | None:
    """The solution near a guess, on a coarse mesh fitted to it, or `None` if Newton's method fails."""
    size, best, patience, refits, extensions = 0.0, np.inf, PATIENCE, 0, 0
    last = orbit.connection.ends[1]
    while patience > 0 and extensions < MAX_EXTENSIONS:
        if refits < MAX_REFITS:
            fitted = fit(orbit)
            if size < CLOSE and fitted is not orbit:
                refits, best = refits + 1, np.inf
            orbit = fitted
        if len(orbit.time) > MAX_NODES:
            break
        orbit, size = _step(orbit)
        if not size < HOPELESS or not (np.diff(orbit.time) > 0).all():
            break
        if size < 10 * CLOSE and last.gap(orbit.state[-1]) > REACH:
            orbit, size, best, refits = extended(orbit), LONGEST, np.inf, 0
            extensions += 1
        if size < CONVERGED and (refits >= MAX_REFITS or fit(orbit) is orbit):
            return orbit
        best, patience = (size, PATIENCE) if size < best / 2 else (best, patience - 1 - 2 * (size > WILD))
    return None


def refine(orbit: Orbit, *, relative: float, absolute: float) -> Refined | None:
    """Halve the mesh until the action's error is within `absolute` plus `relative` of it."""
    action, _ = orbit.measure()
    # The action is stationary, and errs by much less than the square of the last step.
    last_step = 2 * min(relative**0.5, CONVERGED)
    while len(orbit.time) < MAX_NODES:
        finer = _polish(halved(orbit), absolute + relative * abs(action), last_step)
        if finer is None:
            break
        orbit, coarse = finer, action
        action, energy = orbit.measure()
        # At fourth order a fifteenth of the change remains. That is added, and a quarter is claimed as error.
        error = abs(action - coarse) / 4
        if error <= absolute + relative * action:
            ends = list(zip(orbit.connection.ends, orbit.state[[0, -1]], strict=True))
            error += sum(end.error(state, action) for end, state in ends)
            action += (action - coarse) / 15 + sum(end.correction(state) for end, state in ends)
            return Refined(orbit, max(action, 0.0), error, energy)
    return None


def _polish(orbit: Orbit, within: float, last_step: float) -> Orbit | None:
    """Iterate on the mesh as it is, until a step is below `last_step` or the action steady to `within`."""
    actions = []
    for count in range(PATIENCE):
        orbit, size = _step(orbit)
        if size < last_step:
            return orbit
        if not size < HOPELESS:
            break
        # A stretch that costs next to nothing, such as a last dip of a rare species, may never settle.
        if count >= 2:
            actions.append(orbit.measure()[0])
            if len(actions) >= 3 and np.ptp(actions[-3:]) < within and size < 10 * CLOSE:
                return orbit
    return None


def _step(orbit: Orbit) -> tuple[Orbit, float]:
    """One damped step, and the size of the undamped one."""
    state, d = orbit.state, orbit.connection.d
    move, stretch = _direction(orbit)
    # A species that is too rare to matter follows the others, so its large moves do not hold them back.
    x, _ = orbit.connection.split(state)
    share = x / x.max(axis=0)
    weight = np.tile(np.minimum(1.0, (share / share.max(axis=1, keepdims=True) / MATTERS) ** 0.5), 2)
    size = float(max((np.abs(move) * weight).max(), 0.1 * np.abs(stretch).max()))
    unweighted = float((np.abs(move) / (1 + np.abs(state))).max())
    damping = LONGEST / max(size, LONGEST)
    move *= damping
    # But in one step it may not rise to where it would matter, nor its momentum jump.
    u = state[:, :d]
    move[:, :d] = np.minimum(move[:, :d], np.maximum(1.0, u.max(axis=0) - u - 15))
    move[:, d:] = np.clip(move[:, d:], -1, 1)
    # The equations are nearly linear in 1/h.
    h = np.diff(orbit.time) / np.clip(1 - damping * stretch, 0.3, 3.0)
    return Orbit(orbit.connection, np.append(0.0, np.cumsum(h)), state + move), max(size, 0.01 * unweighted)


def _direction(orbit: Orbit) -> tuple[Floats, Floats]:
    """Solve the linearised equations for the change in each state, and the relative change in each length.

    A node's unknowns are its state, then the length and the unfolding of the interval after it. An interval's
    rows are its collocation equations, then the two that go with those unknowns, at the same indices.
    """
    connection, state, h = orbit.connection, orbit.state, np.diff(orbit.time)
    d, m = connection.d, 2 * connection.d
    length, unfolding = m, m + 1
    x, _ = connection.split(state)
    found = defects(connection.field, orbit.time, state)
    gradient = np.hstack([found.at_nodes.x * x, found.at_nodes.p])
    norm = np.abs(gradient).max(axis=1)
    energy, gradient = found.at_nodes.value / norm, gradient / norm[:, None]

    # Each interval's rows act on the unknowns of its `left` node and its `right` one.
    left, right = np.zeros((2, m + 2, m + 2, len(h))).transpose(0, 3, 2, 1)
    residual = np.zeros((len(h), m + 2))
    left[:, :m, :m], right[:, :m, :m], residual[:, :m] = found.left, found.right, found.residual
    left[:, :m, length] = found.step * h[:, None] - found.residual
    left[:, d:m, unfolding] = _unit(np.diff(state[:, :d], axis=0) * (x[1:] + x[:-1]) ** 0.5)

    # The nodes from a to b move across the path. The intervals before and after them keep their lengths.
    a, b = _nonlinear_part(orbit)
    phase = np.zeros((len(state), m + 2))
    phase[:a, length] = 1.0
    phase[a : b + 1, :d] = _unit(slopes(orbit.time, state[:, :d]) * x)[a : b + 1]
    right[:, length], left[b:, length, length] = phase[1:], 1.0

    # H = 0 holds strictly between a and b. Elsewhere it follows from the ends, and the unfolding is zero.
    right[a : b - 1, unfolding, :m], residual[a : b - 1, unfolding] = gradient[a + 1 : b], energy[a + 1 : b]
    left[:a, unfolding, unfolding] = right[b - 1 :, unfolding, unfolding] = 1.0

    # Each end has d conditions and one more row: the first node's phase, and no length after the last node.
    ends, misses = np.zeros((2, d + 1, m + 2)), np.zeros((2, d + 1))
    for side, (end, k) in enumerate(zip(connection.ends, (0, -1), strict=True)):
        miss, rows = end.conditions(state[k], energy[k], gradient[k])
        misses[side, :d], ends[side, :d, :m] = miss[:d], rows[:d]
        if len(miss) > d:
            # The last node lies on a threshold, which takes the place of its plane across the path.
            right[-1, length, :m], residual[-1, length] = rows[d], miss[d]
    ends[0, d], ends[1, d, length] = phase[0], 1.0

    residuals = np.concatenate([misses[0], residual.ravel(), misses[1]])
    step = np.negative(solve_staircase(ends[0], left, right, ends[1], residuals), order="F")
    return step[:, :m], step[:-1, length]


def _nonlinear_part(orbit: Orbit) -> tuple[int, int]:
    """The first and last node that lie outside the neighbourhoods of the fixed points."""
    first, last = (
        int((end.distance(orbit.state)[:: -end.sign] > end.linear).argmax()) for end in orbit.connection.ends
    )
    last = max(len(orbit.time) - 1 - last, 2)
    return min(first, last - 2), last


def _unit(rows: Floats) -> Floats:
    return rows / np.abs(rows).max(axis=1, keepdims=True)
