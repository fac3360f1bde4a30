"""Periodic attractors of the mean field: those that seasonal rates force, and limit cycles of constant rates.

A cycle is a fixed point of the map that advances u = ln n by its period, and Newton's method finds it
(shooting). The eigenvalues of that map's Jacobian are the Floquet multipliers, and the cycle attracts if all
lie within the unit circle. With constant rates the period is unknown too, and the multiplier along the cycle
is 1.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fadeout.errors import MethodError
from fadeout.io.caching import cached_property
from fadeout.model.conservation import Coordinates, independent
from fadeout.model.meanfield.equations import MeanField
from fadeout.model.meanfield.fate import DEPTH, WORDING, Fate, Kind
from fadeout.model.network import MAX_COUNT, Floats
from fadeout.model.reachability import Reach
from fadeout.model.timing import breakpoints

# A forced flow is tested for a cycle after each STRETCH periods, and is called irregular after MAX_STRETCHES
# tests.
STRETCH, MAX_STRETCHES = 8, 12
# It may repeat after these numbers of periods, as measles does after two years.
REPEATS = range(1, 8)
# Newton's method starts once a flow returns to within NEAR in ln n, and may end CAPTURE times as far off.
NEAR, CAPTURE = 0.5, 8
# Its most steps, its tolerance in ln n, and the step in ln n of the differences that give its Jacobian.
NEWTON_STEPS, TOLERANCE, DIFFERENCE = 8, 1e-6, 1e-5
# Periodic rates are frozen at this many times of their period, to judge them season by season.
SEASONS = 4
# A cycle is tabulated at this many times in each period of the rates, or in its own.
SAMPLES = 256


@dataclass(frozen=True, eq=False)
class Cycle:
    """The counts `path`, of shape (times, species), at `times` from 0 to the cycle's period.

    A forced cycle lasts `repeats` periods of the rates, and a limit cycle has 0 there. `multipliers` leaves
    out the 1 of a limit cycle, and the directions that conserved totals forbid.
    """

    times: Floats
    path: Floats
    repeats: int
    multipliers: Any

    @property
    def period(self) -> float:
        return float(self.times[-1])

    @property
    def relaxation(self) -> float:
        """The time in which the slowest deviation from the cycle decays by a factor e."""
        return self.period / -float(np.log(np.abs(self.multipliers).max(initial=1e-300)))

    def at(self, time: ArrayLike) -> Floats:
        """The counts at any times, by periodic interpolation."""
        return np.asarray(self._spline(np.mod(time, self.period))).clip(0)

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicSpline

        return CubicSpline(self.times, np.vstack([self.path[:-1], self.path[:1]]), bc_type="periodic")


def limit_cycle(field: MeanField, flow: Fate) -> Cycle:
    """The cycle on which `flow` has settled. It starts where the product of the counts peaks."""
    last = flow.path[flow.times >= flow.times[-1] - flow.period]
    peak = last[np.log(last[:, last.all(axis=0)]).sum(axis=1).argmax()]
    shooting = _Shooting(field, peak, np.array([0.0, 1.0]))
    if (cycle := shooting.close(shooting.start, flow.period, 0)) is None:
        raise MethodError(
            f"{field.model.source}: the mean field cycles, but its limit cycle could not be closed"
        )
    return cycle


def forced_cycle(field: MeanField, period: float, counts: Floats) -> Cycle:
    """The cycle that rates of this `period` lead to from `counts` at t = 0. Raises `NoCycle` if none."""
    model = field.model
    shooting = _Shooting(field, counts, np.concatenate([[0], breakpoints(model, 0.0, period) / period, [1]]))
    history = [shooting.start]
    for _ in range(MAX_STRETCHES):
        for _ in range(STRETCH):
            history.append(shooting.advance(history[-1][None], period)[0, -1])
            state = shooting.state(history[-1])
            if model.route_met(state * (state > np.exp(-DEPTH / 2))) >= 0 or not state.max() < MAX_COUNT:
                raise NoCycle(field, "ends" if state.max() < MAX_COUNT else "grows")
        # Neutral orbits have multipliers on the unit circle, which the error of differences can move inside.
        states = shooting.state(np.array(history))
        neutral = all(field.keeps_volume(states, time) for time in period * np.arange(SEASONS) / SEASONS)
        for repeats in () if neutral else REPEATS:
            gap = np.abs(history[-1] - history[-1 - repeats]).max()
            if gap < NEAR and (cycle := shooting.close(history[-1], period, repeats)):
                first = shooting.logs(cycle.path[0])
                # A weakly damped spiral returns closer to itself than to the cycle, but only by a limited
                # factor.
                if np.abs(first - history[-1]).max() < max(CAPTURE * gap, NEAR / CAPTURE):
                    if (model.route_met(cycle.path) >= 0).any():
                        raise NoCycle(field, "ends")
                    return cycle
    falling = (np.diff(history[-2 * STRETCH :], axis=0) < 0).all(axis=0).any()
    raise NoCycle(field, "ends" if falling else "neutral" if neutral else "irregular")


class NoCycle(MethodError):
    """Periodic rates lead to no cycle. `kind` says what the mean field does instead."""

    def __init__(self, field: MeanField, kind: Kind) -> None:
        cause = f"no attractor, or periodic state short of extinction: the mean field {WORDING[kind]}"
        super().__init__(f"{field.model.source}: {cause}")
        self.kind = kind


class _Shooting:
    """The flow of the logarithms of the free species that are present.

    `edges` split a period at its jumps.
    """

    def __init__(self, field: MeanField, counts: Floats, edges: Floats) -> None:
        self.field, self.edges = field, edges
        reach = Reach(field.model, np.ceil(counts))
        moves = field.model.changes[reach.live]
        # Conserved totals eliminate the most plentiful species, so that a scarce one keeps its logarithm.
        self.coordinates = Coordinates(moves, independent(moves, np.argsort(counts, kind="stable")), counts)
        self.start = self.logs(np.where(counts > 0, counts, 1e-3))

    def logs(self, counts: Floats) -> Floats:
        return np.log(counts[..., self.coordinates.free])

    def state(self, u: Floats) -> Floats:
        return self.coordinates.lift(np.exp(u.clip(-DEPTH, 100))).clip(0)

    def growth(self, u: Floats, time: float) -> Floats:
        drift = self.field.drift(self.state(u), time)[..., self.coordinates.free]
        return np.nan_to_num(drift / np.exp(u.clip(-DEPTH, 100)))

    def advance(self, u: Floats, period: float, points: int = 1) -> Floats:
        """From each row of `u`, the logarithms at `points` even times after 0 up to `period`.

        All rows take the same steps, so their differences are accurate. The shape is (rows, points, free).
        """
        from scipy.integrate import solve_ivp

        wanted, found, y = np.linspace(0, period, points + 1)[1:], [], u.ravel()
        band = u.shape[1] - 1
        for first, last in zip(period * self.edges[:-1], period * self.edges[1:], strict=True):
            inside = np.nextafter(first, last), np.nextafter(last, first)
            solution = solve_ivp(
                lambda t, y, inside=inside: self.growth(
                    y.reshape(u.shape), float(np.clip(t, *inside))
                ).ravel(),
                (first, last),
                y,
                "LSODA",
                np.union1d(wanted[(wanted > first) & (wanted < last)], [last]),
                rtol=TOLERANCE / 1000,
                atol=TOLERANCE / 1000,
                max_step=period / 16,
                lband=band,
                uband=band,
            )
            if not solution.success:
                return np.full((len(u), points, u.shape[1]), np.inf)
            y = solution.y[:, -1]
            found.append(solution.y[:, np.isin(solution.t, wanted)])
        return np.hstack(found).reshape(*u.shape, points).transpose(0, 2, 1)

    def close(self, u: Floats, period: float, repeats: int) -> Cycle | None:
        """The stable cycle through a point near `u`, if Newton's method finds one."""
        identity = np.eye(len(u))
        for _ in range(NEWTON_STEPS):
            ends = u + DIFFERENCE * np.vstack([0 * u, identity])
            for _ in range(max(repeats, 1)):
                ends = self.advance(ends, period)[:, -1]
            if not np.isfinite(ends).all():
                return None
            monodromy, miss = (ends[1:] - ends[0]).T / DIFFERENCE, ends[0] - u
            if np.abs(miss).max() < TOLERANCE:
                return self._tabulate(u, period, repeats, np.linalg.eigvals(monodromy))
            matrix = monodromy - identity
            if not repeats:
                # The period is one more unknown, and the point may only move across the flow.
                velocity = self.growth(ends[0], 0.0)
                matrix, miss = np.block([[matrix, velocity[:, None]], [velocity, 0]]), np.append(miss, 0)
            step = np.linalg.lstsq(matrix, -miss)[0]
            step /= max(1.0, np.abs(step[: len(u)]).max())
            u, period = u + step[: len(u)], period + (0.0 if repeats else step[-1])
        return None

    def _tabulate(self, u: Floats, period: float, repeats: int, multipliers: Any) -> Cycle | None:
        if not repeats:
            multipliers = np.delete(multipliers, np.abs(multipliers - 1).argmin())
        if np.abs(multipliers).max(initial=0.0) >= 1 - DIFFERENCE:
            return None
        logs = u[None]
        for _ in range(max(repeats, 1)):
            logs = np.vstack([logs, self.advance(logs[-1:], period, SAMPLES)[0]])
        # A shorter cycle is also one of each multiple of its period, and has been tried before those.
        if repeats > 1 and np.abs(logs[SAMPLES] - u).max() < 100 * TOLERANCE:
            return self.close(u, period, 1)
        return Cycle(
            np.linspace(0, period * max(repeats, 1), len(logs)), self.state(logs), repeats, multipliers
        )
