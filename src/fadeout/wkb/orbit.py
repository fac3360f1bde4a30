"""Newton's method for one heteroclinic orbit.

The mesh moves with the orbit. The length of each interval is an unknown, balanced by keeping each node
in the plane across the path, so that changes in timing (a longer wait by a saddle, a slower spiral)
cost Newton's method nothing. Each node is also held to H = 0, balanced by an unfolding term
dp/dt += epsilon du/dt on each interval, which vanishes with the discretisation error.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fadeout.model import Floats
from fadeout.wkb.collocation import defects, equidistribute, interpolate, simpson, slopes, solve_staircase
from fadeout.wkb.hamiltonian import Derivatives
from fadeout.wkb.problem import Problem

# The change in direction or log speed that one interval of a coarse mesh may span.
RESOLUTION = 0.4
MAX_NODES = 60_000
# How many steps Newton's method may take without progress.
PATIENCE = 14


@dataclass(frozen=True, eq=False)
class Orbit:
    """A solution, or a guess at one: states of shape (nodes, 2 d) at increasing times."""

    problem: Problem
    time: Floats
    state: Floats

    def __post_init__(self) -> None:
        # Arithmetic is several times faster along the long axis.
        object.__setattr__(self, "state", np.asfortranarray(self.state))

    def on(self, time: Floats) -> "Orbit":
        return Orbit(self.problem, time, interpolate(self.time, self.state, time))

    def measure(self) -> tuple[float, float]:
        """The action, and the largest |H| between the nodes, where nothing holds it to zero."""
        problem, d = self.problem, self.problem.d
        energies = []

        def field(_: Floats, state: Floats) -> tuple[Floats, Floats]:
            x, p = problem.split(state)
            h = problem.derivatives(x, p)
            energies.append(h.value)
            return problem.flow(x, h)

        def lagrangian(state: Floats, velocity: Floats, energy: Floats) -> Floats:
            x, p = problem.split(state)
            return (p * x * velocity[:, :d]).sum(axis=1) - energy

        found = defects(field, self.time, self.state)
        nodes = lagrangian(self.state, found.velocity, energies[0])
        action = simpson(self.time, nodes, lagrangian(found.middle, found.middle_velocity, energies[1]))
        # With the path's own velocity in place of the field's, what Newton's method left enters only squared.
        x, p = problem.split(found.middle)
        action += float((p * x * found.residual[:, :d]).sum())
        first, last = problem.tails
        action += first.action(self.state[0]) + last.action(self.state[-1])
        return action, float(np.abs(energies[1]).max())

    def moved(self, problem: Problem) -> "Orbit":
        """A guess for a neighbouring problem: this orbit, shifted to follow the fixed points."""
        shifts, nearness = [], []
        for old, new in zip(self.problem.tails, problem.tails, strict=True):
            known = ~(old.vanishing | new.vanishing | old.open)
            shift = np.log(np.where(known, new.x, 1) / np.where(known, old.x, 1))
            shifts.append(np.concatenate([np.where(known, shift, np.nan), new.p - old.p]))
            nearness.append(np.minimum(old.distance(self.state), 1.0) ** 4)
        first, last = (np.nan_to_num(np.where(np.isnan(a), b, a)) for a, b in (shifts, shifts[::-1]))
        weight = (nearness[0] / (nearness[0] + nearness[1]))[:, None]
        return Orbit(problem, self.time, self.state + first + weight * (last - first))


class Refined(NamedTuple):
    """An orbit on a mesh that is fine enough, with its action, that action's error and the largest |H|."""

    orbit: Orbit
    action: float
    error: float
    energy: float


def converge(orbit: Orbit) -> Orbit | None:
    """The solution near a guess, on a coarse mesh fitted to it, or `None` if Newton's method fails."""
    size, best, patience, refits = 0.0, np.inf, PATIENCE, 0
    while patience > 0:
        # A mesh that is refitted for ever could keep a good solution from settling.
        if refits < 6:
            fitted = _fit(orbit)
            if size < 1e-2 and fitted is not orbit:
                refits, best = refits + 1, np.inf
            orbit = fitted
        if len(orbit.time) > MAX_NODES:
            break
        orbit, size = _newton_step(orbit)
        if not size < 1e4 or not (np.diff(orbit.time) > 0).all():
            break
        if size < 1e-3 and (refits >= 6 or _fit(orbit) is orbit):
            return orbit
        best, patience = (size, PATIENCE) if size < best / 2 else (best, patience - 1 - 2 * (size > 30))
    return None


def _polish(orbit: Orbit, within: float, last_step: float) -> Orbit | None:
    """Iterate on the mesh as it is, until a step is below `last_step` or the action steady to `within`."""
    actions = []
    for count in range(14):
        orbit, size = _newton_step(orbit)
        if size < last_step:
            return orbit
        if not size < 1e4:
            break
        # A stretch that costs next to nothing, such as a last dip of a rare species, may never settle.
        if count >= 2:
            actions.append(orbit.measure()[0])
            if len(actions) >= 3 and np.ptp(actions[-3:]) < within and size < 0.1:
                return orbit
    return None


def refine(orbit: Orbit, *, relative: float, absolute: float) -> Refined | None:
    """Halve the mesh until the action's error is within `absolute` plus `relative` of it."""
    action, _ = orbit.measure()
    while len(orbit.time) < MAX_NODES:
        index = np.arange(len(orbit.time))
        finer = _polish(
            orbit.on(np.interp(np.arange(2 * len(index) - 1) / 2, index, orbit.time)),
            absolute + relative * abs(action),
            min(2 * relative**0.5, 2e-3),  # the action is stationary, and errs by much less than its square
        )
        if finer is None:
            break
        orbit, coarse = finer, action
        action, energy = orbit.measure()
        # At fourth order a fifteenth of the change remains. That is added, and a quarter is claimed as error.
        error = abs(action - coarse) / 4
        if error <= absolute + relative * action:
            first, last = orbit.problem.tails
            error += first.error(orbit.state[0], action) + last.error(orbit.state[-1], action)
            action += (
                (action - coarse) / 15 + first.correction(orbit.state[0]) + last.correction(orbit.state[-1])
            )
            return Refined(orbit, max(action, 0.0), error, energy)
    return None


def _fit(orbit: Orbit) -> Orbit:
    """Cut or extend the tails, and redistribute the nodes. Returns `orbit` itself if it needs neither."""
    problem = orbit.problem
    for tail in problem.tails:
        time, state = orbit.time[:: tail.sign], orbit.state[:: tail.sign]
        distance = tail.distance(state)
        if tail.radius / 10 < distance[-1] < 4 * tail.radius:
            continue
        if distance[-1] > tail.radius:
            delay, more = tail.onward(state, distance[-1])
            time, state = np.append(time, time[-1] + tail.sign * delay), np.vstack([state, more])
            distance = tail.distance(state)
        keep = max(np.flatnonzero(distance > tail.radius).max(initial=0) + 2, 4)
        orbit = Orbit(problem, time[:keep][:: tail.sign], state[:keep][:: tail.sign])
    load = _load(orbit)
    if np.isfinite(load).all() and (load.max() > 2 or load.mean() < 0.6 or load.min() < 0.05):
        orbit = orbit.on(equidistribute(orbit.time, np.minimum(load, 20.0)))
    return orbit


def _load(orbit: Orbit) -> Floats:
    """How many intervals each present one should become."""
    d, h = orbit.problem.d, np.diff(orbit.time)
    x, _ = orbit.problem.split(orbit.state)
    velocity = slopes(orbit.time, orbit.state)
    change = np.diff(velocity, axis=0) * h[:, None]
    scaled = velocity[:, :d] * np.sqrt(x)
    speed = np.linalg.norm(scaled, axis=1)
    turn = 2 * np.linalg.norm(np.diff(scaled, axis=0), axis=1) / (speed[1:] + speed[:-1] + 1e-300)
    kicks = np.square(np.diff(orbit.state[:, d:], axis=0)).sum(axis=1)
    # Collocation barely damps fast modes on long steps, so the steps are limited as far as is affordable.
    fastest = max(tail.fastest for tail in orbit.problem.tails)
    stiff = h * min(fastest / 20, 500 / h.sum())
    load = np.sqrt(2 * turn**2 + kicks + np.linalg.norm(change, axis=1) + stiff**2) / RESOLUTION
    # Neighbours share their density of nodes, which keeps the mesh smooth at inflections.
    padded = (load / h)[np.arange(-1, len(h) + 1).clip(0, len(h) - 1)]
    return np.maximum(load, h * np.sqrt(padded[:-2] * padded[2:]))


def _body(orbit: Orbit) -> tuple[int, int]:
    """The first and last node that lie outside the neighbourhoods of the fixed points."""
    first, last = (
        int((tail.distance(orbit.state)[:: -tail.sign] > tail.near).argmax()) for tail in orbit.problem.tails
    )
    last = max(len(orbit.time) - 1 - last, 2)
    return min(first, last - 2), last


def _newton_step(orbit: Orbit) -> tuple[Orbit, float]:
    """One damped step, and the size of the undamped one."""
    problem, state, d = orbit.problem, orbit.state, orbit.problem.d
    h, m = np.diff(orbit.time), 2 * d
    seen: list[Derivatives] = []

    def field(_: Floats, state: Floats) -> tuple[Floats, Floats]:
        x, p = problem.split(state)
        seen.append(problem.derivatives(x, p))
        return problem.flow(x, seen[-1])

    def unit(rows: Floats) -> Floats:
        return rows / np.abs(rows).max(axis=1, keepdims=True)

    found = defects(field, orbit.time, state)
    x, _ = problem.split(state)
    gradient = np.hstack([seen[0].x * x, seen[0].p])
    norm = np.abs(gradient).max(axis=1)
    energy, gradient = seen[0].value / norm, gradient / norm[:, None]
    across = unit(slopes(orbit.time, state[:, :d]) * x)

    # A node's unknowns are its state, then the relative length and the unfolding of the interval after it.
    left, right = np.zeros((2, m + 2, m + 2, len(h))).transpose(0, 3, 2, 1)
    left[:, :m, :m], right[:, :m, :m] = found.left, found.right
    left[:, :m, m] = found.step * h[:, None] - found.residual
    left[:, d:m, m + 1] = unit(np.diff(state[:, :d], axis=0) * (x[1:] + x[:-1]) ** 0.5)
    target = np.zeros((len(h), m + 2))
    target[:, :m] = found.residual
    ends, misses = np.zeros((2, d + 1, m + 2)), np.zeros((2, d + 1))
    for side, (tail, k) in enumerate(zip(problem.tails, (0, -1), strict=True)):
        misses[side, :d], ends[side, :d, :m] = tail.conditions(state[k], energy[k], gradient[k])
    # Only the nodes from a to b move. In the tails the equations are nearly linear at fixed times.
    a, b = _body(orbit)
    phase = np.zeros((len(state), m + 2))
    phase[:a, m], phase[a : b + 1, :d] = 1.0, across[a : b + 1]
    ends[0, d], right[:, m], left[b:, m, m], ends[1, d, m] = phase[0], phase[1:], 1.0, 1.0
    right[a : b - 1, m + 1, :m], target[a : b - 1, m + 1] = gradient[a + 1 : b], energy[a + 1 : b]
    left[:a, m + 1, m + 1] = right[b - 1 :, m + 1, m + 1] = 1.0
    step = solve_staircase(
        ends[0], left, right, ends[1], np.concatenate([misses[0], target.ravel(), misses[1]])
    )

    step = np.negative(step, order="F")

    # A species that is too rare to matter follows the others, so its large moves do not hold them back.
    share = x / x.max(axis=0)
    weight = np.tile(np.minimum(1.0, (1e3 * share / share.max(axis=1, keepdims=True)) ** 0.5), 2)
    moves = np.abs(step[:, :m])
    size = float(max((moves * weight).max(), 0.1 * np.abs(step[:-1, m]).max()))
    step *= 0.7 / max(size, 0.7)
    step[:, :d] = np.minimum(step[:, :d], np.maximum(1.0, state[:, :d].max(axis=0) - state[:, :d] - 15))
    step[:, d:m] = np.clip(step[:, d:m], -1, 1)
    size = max(size, 0.01 * float((moves / (1 + np.abs(state))).max()))
    # The equations are nearly linear in 1/h.
    h = h / np.clip(1 - step[:-1, m], 0.3, 3.0)
    return Orbit(problem, np.concatenate([[0.0], np.cumsum(h)]), state + step[:, :m]), size
