"""What the stationary solver returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from fadeout.errors import MethodError
from fadeout.io import printing
from fadeout.io.record import Result, path_columns, plain
from fadeout.methods.wkb.points import ZeroEnergyPoint
from fadeout.methods.wkb.species import with_all_species
from fadeout.model import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, kw_only=True)
class Instanton:
    """One leg of an optimal path: a zero-energy orbit from the fixed point `start` to `end`, or a threshold.

    `time` has the shape (points,) and an arbitrary origin; `density` and `momentum` have the shape
    (points, species). The orbit takes an infinite time, so it is cut off at a small distance from each end.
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
    """The path of least action to one extinction route: `legs[k]` joins `chain[k]` to `chain[k + 1]`.

    A route that can never be the first one met has an infinite action, and no chain or legs.
    `ln_probability` is that of being the first. Where it is `None`, `reason` says why.
    """

    action: float
    error: float
    chain: tuple[ZeroEnergyPoint, ...]
    legs: tuple[Instanton, ...]
    ln_probability: float | None = None
    ln_probability_se: float | None = None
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


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Barrier(Result):
    """The least action of any route, per unit of size, with its absolute `error`, and the path to each.

    Extinction by a route happens at a rate of about exp(-size * action). The least action is also the
    slope of ln(mean time) against size, unless there are `traps`: other long-lived states, which
    meet no route and are reached with less action than any route.

    `ln_mean_time` adds the prefactors of all `escapes`, and is exact as the size goes to infinity. Where it
    is `None`, `reason` says why. If its 1/N term was measured at smaller sizes, it includes that
    `correction`, and has the error `ln_mean_time_se`.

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
    correction: float | None = None
    ln_mean_time_se: float | None = None
    species: tuple[str, ...] = ()

    def ln_mean_time_at(self, size: float) -> float:
        """`ln_mean_time` at another size, with totals and thresholds in proportion to it."""
        if self.reason or not self.escapes:
            raise MethodError(f"WKB gives only the exponent here: {self.reason}")
        return -float(np.logaddexp.reduce([escape.ln_rate(size) for escape in self.escapes]))

    def record(self) -> dict[str, Any]:
        def points(chain: tuple[ZeroEnergyPoint, ...]) -> list[dict[str, Any]]:
            keys = "density", "momentum"
            return [
                {k: dict(zip(self.species, plain(getattr(p, k)), strict=True)) for k in keys} for p in chain
            ]

        def given(source: object, *names: str) -> dict[str, Any]:
            return {name: plain(value) for name in names if (value := getattr(source, name)) is not None}

        routes = {
            name: given(route, "action", "error", "ln_probability_se", "reason")
            | {"chain": points(route.chain), "ln_probability": route.ln_probability}
            for name, route in self.routes.items()
        }
        names = (
            "action",
            "error",
            "start_in_basin",
            "ln_mean_time_se",
            "correction",
            "reason",
            "sensitivity",
            "warnings",
        )
        return given(self, *names) | {
            "ln_mean_time": self.ln_mean_time,
            "routes": routes,
            "traps": points(self.traps),
        }

    def summary(self) -> list[tuple[str, str]]:
        if self.ln_mean_time is None:
            time = f"not given: {self.reason}"
        elif self.ln_mean_time_se is None:
            time = printing.exponential(self.ln_mean_time, 4)
            time += f"  (ln = {self.ln_mean_time:.4f}, without its 1/N term)"
        else:
            time = printing.estimate(self.ln_mean_time, self.ln_mean_time_se)
        rows = [(f"action of {self.event}, per unit of size", printing.action(self.action, self.error))]
        rows.append((f"mean time to {self.event}", time))
        for name, route in self.routes.items():
            if len(self.routes) > 1:
                rows.append((f"action of {name}", printing.action(route.action, route.error)))
                if route.ln_probability is not None:
                    rows.append((f"probability of {name}", printing.exponential(route.ln_probability, 3)))
            if route.chain:
                stops = (stop for stop, _ in groupby(map(self._densities, route.chain)))
                rows.append((f"path of {name}, in densities", " -> ".join(stops)))
        return rows + printing.elasticities(self.sensitivity, rough=True)

    def columns(self) -> Mapping[str, Any]:
        blocks = [
            {"route": np.full(len(leg.time), name, dtype=object), "leg": np.full(len(leg.time), k)}
            | path_columns(self.species, leg.time, leg.density, leg.momentum)
            for name, route in self.routes.items()
            for k, leg in enumerate(route.legs)
        ]
        return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}

    def draw(self, ax: "Axes") -> None:
        from fadeout.io import pictures

        if self.sensitivity is None:
            pictures.paths(ax, self)
        else:
            pictures.sensitivities(ax, self.sensitivity)

    def with_species(self, species: tuple[str, ...]) -> Self:
        return with_all_species(self, self.species, species)

    @property
    def is_drawn_over_distribution(self) -> bool:
        return self.sensitivity is None

    def draw_over(self, ax: "Axes", quasi_stationary: Result, size: float) -> None:
        from fadeout.io import pictures

        pictures.path_over_distribution(ax, self, quasi_stationary, size)

    def _densities(self, point: ZeroEnergyPoint) -> str:
        pairs = zip(self.species, point.density, strict=True)
        return f"({', '.join(f'{name}={value:.4g}' for name, value in pairs if not math.isnan(value))})"
