"""What the stationary solver returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fadeout.model import Floats
from fadeout.wkb.points import ZeroEnergyPoint


@dataclass(frozen=True, eq=False, kw_only=True)
class Instanton:
    """One leg of an optimal path: a zero-energy orbit from the fixed point `start` to `end`, or a threshold.

    `time` has the shape (points,) and an arbitrary origin; `density` and `momentum` have the shape
    (points, species). The orbit takes for ever, so it is given up to a small distance from each end.
    `action` is the integral of p dx along the whole of it, `error` an estimate of that action's absolute
    error, and `energy_residual` the largest |H| found. A leg along the mean field has zero action.
    Where totals are conserved, only differences of momenta matter, and the most plentiful species has zero.
    """

    start: ZeroEnergyPoint
    end: ZeroEnergyPoint
    time: Floats
    density: Floats
    momentum: Floats
    action: float
    error: float
    energy_residual: float


@dataclass(frozen=True, eq=False, kw_only=True)
class OptimalPath:
    """The cheapest way to one extinction route: `legs[k]` joins `chain[k]` to `chain[k + 1]`.

    A route that can never be the first one met has an infinite action, and no chain or legs.
    `ln_probability` is that of being the first. Where it is `None`, `reason` says why.
    """

    action: float
    error: float
    chain: tuple[ZeroEnergyPoint, ...]
    legs: tuple[Instanton, ...]
    ln_probability: float | None = None
    reason: str | None = None


@dataclass(frozen=True, kw_only=True)
class Escape:
    """One orbit out of the attractor, by which runs end at the rate C N^power exp(-N action).

    `ln_prefactor` is ln C. The next term is of the relative order 1 / (N margin), where `margin` is the
    action, or less by a threshold that is near to a fixed point.
    """

    route: str
    action: float
    ln_prefactor: float
    power: float
    margin: float

    def ln_rate(self, size: float) -> float:
        return self.ln_prefactor + self.power * math.log(size) - size * self.action


@dataclass(frozen=True, eq=False, kw_only=True)
class Barrier:
    """The least action of any route, per unit of size, with its absolute `error`, and the path to each.

    Extinction by a route happens at a rate of about exp(-size * action). The least action is also the
    slope of ln(mean time) against size, unless there are `traps`: other states, reached at less cost
    and short of extinction, where the population would linger.

    `ln_mean_time` adds the prefactors of all `escapes`, and is exact as the size goes to infinity. Where it
    is `None`, `reason` says why.

    Paths leave from the attractor, and `start_in_basin` tells whether runs from the starting counts get
    there. `warnings` are sentences for the user, on that and on whatever else limits the answer.

    If it was asked for, `sensitivity` holds d ln(mean time) / d ln(parameter) by parameter, to leading order
    in the size, with the starting counts and those of thresholds held fixed.
    """

    action: float
    error: float
    routes: Mapping[str, OptimalPath]
    traps: tuple[ZeroEnergyPoint, ...]
    start_in_basin: bool = True
    warnings: tuple[str, ...] = ()
    sensitivity: Mapping[str, float] | None = None
    ln_mean_time: float | None = None
    reason: str | None = None
    escapes: tuple[Escape, ...] = ()

    def ln_mean_time_at(self, size: float) -> float:
        """`ln_mean_time`, if there is one, at another size with totals and thresholds in proportion to it."""
        return -float(np.logaddexp.reduce([escape.ln_rate(size) for escape in self.escapes]))
