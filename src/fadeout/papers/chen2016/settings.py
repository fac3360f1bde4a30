"""The config section `chen2016`, and the grids that follow from it."""

import itertools
import math
from typing import Annotated, Any

from pydantic import Field

from fadeout.io.numbers import Whole
from fadeout.papers.chen2016.formulas import action, critical_rate
from fadeout.workflow.grid import (
    AxisOf,
    Count,
    Counts,
    Fraction,
    Grid,
    Positive,
    Positives,
    Section,
    Values,
    product,
    spaced,
    tidy,
)

ORDERS = [1, 2, 3]

SYMBOLS = {
    "m": "Infected individuals that one infection takes",
    "eta": "Distance to the threshold, lambda - lambda_c",
    "lambda": "Infection rate, in units of the recovery rate",
    "N": "Population size",
    "points": "Points on each curve",
    "rel_error": "Relative standard error that FFS aims at",
}


def _points(**axes: Any) -> list[Values]:
    return [
        {"model": f"sis{p['m']}", **p, "lambda": tidy(critical_rate(p["m"]) + p["eta"])}
        for p in product(m=ORDERS, **axes)
    ]


def _refined(etas: list[float], parts: int, *, log: bool = False) -> list[float]:
    """`etas` with each gap cut into `parts`, for a smooth curve through the sampled points."""
    pairs = itertools.pairwise(sorted(etas))
    return sorted({*etas, *(eta for pair in pairs for eta in spaced(*pair, parts + 1, log=log))})


def _events(point: Values) -> float:
    """Events in one relaxation time, times the number of interfaces."""
    return (
        point["N"]
        / point["eta"] ** (0.5 * (point["m"] > 1))
        * point["N"]
        * action(point["m"], point["lambda"])
    )


class Branches(Section):
    eta_max: Positive
    points: Annotated[Whole, Field(ge=3)]

    def grid(self) -> Grid:
        # Evenly spaced in sqrt(eta), the two branches that meet at the fold look smooth.
        above = [tidy(self.eta_max * root**2) for root in spaced(0.005, 1, self.points)]
        return Grid(_points(eta=[-0.9, -above[0], *above]), SYMBOLS)


class Curves(Section):
    m: AxisOf[Annotated[Whole, Field(ge=2, le=100)]]

    def grid(self) -> Grid:
        return Grid(product(m=self.m, points=201), SYMBOLS)


class Paths(Section):
    eta: Positive

    def grid(self) -> Grid:
        return Grid(_points(eta=self.eta), SYMBOLS)


class Sampled(Section):
    eta: Positives
    refine: Count
    rel_error: Fraction
    shards: Count

    def _ffs(self, points: list[Values]) -> Grid:
        return Grid(
            [point | {"rel_error": self.rel_error} for point in points], SYMBOLS, self.shards, _events
        )


class Times(Sampled):
    N: Counts
    large_N: Count

    def wkb(self) -> Grid:
        return Grid(_points(eta=_refined(self.eta, self.refine)), SYMBOLS)

    def exact(self) -> Grid:
        return Grid(_points(N=self.N, eta=_refined(self.eta, self.refine)), SYMBOLS)

    def large(self) -> Grid:
        return Grid(_points(N=self.large_N, eta=self.eta), SYMBOLS)

    def ffs(self) -> Grid:
        return self._ffs(_points(N=self.N, eta=self.eta))


class Scaling(Sampled):
    barrier: Positive
    least_N: Count

    def wkb(self) -> Grid:
        return Grid(_points(eta=_refined(self.eta, self.refine, log=True)), SYMBOLS)

    def exact(self) -> Grid:
        """N is the least number of two significant digits for which N*S reaches `barrier`, or `least_N`."""
        points = _points(eta=self.eta)
        for point in points:
            least = tidy(self.barrier / action(point["m"], point["lambda"]))
            unit = 10 ** max(len(str(int(least))) - 2, 0)
            point["N"] = max(unit * math.ceil(least / unit), self.least_N)
        return Grid(points, SYMBOLS)

    def ffs(self) -> Grid:
        return self._ffs(self.exact().points)


class Chen2016(Section):
    branches: Branches
    curves: Curves
    paths: Paths
    times: Times
    scaling: Scaling

    def thresholds(self) -> Grid:
        return Grid([{"model": f"sis{m}", "m": m} for m in ORDERS], SYMBOLS)
