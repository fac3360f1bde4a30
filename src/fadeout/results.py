"""The answers that several methods share. Times and probabilities are natural logarithms.

A field that ends in `_se` is the standard error of a sampled value, and `None` for the exact method, which
sets `error` instead. Near 0 or 1 the error of a probability is lopsided, so a field that ends in `_interval`
holds the two ends of its 95% confidence interval.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Interval = tuple[float, float]

# The quantiles of the time to extinction that a survival curve states.
QUANTILES = {"p05": 0.05, "p50": 0.5, "p95": 0.95}


@dataclass(frozen=True, kw_only=True)
class Route:
    """How likely one route is to be the first one met, and the mean time of the runs that end by it.

    `ln_probability` is `-inf` for a route that cannot happen, or that no sample took. Such a route has no
    `ln_mean_time`, and nor has a route of a `Risk`.
    """

    ln_probability: float
    ln_probability_se: float | None = None
    ln_probability_interval: Interval | None = None
    ln_mean_time: float | None = None
    ln_mean_time_se: float | None = None


def certain_route(taken: bool) -> dict[str, Any]:
    """A sampled `Route`'s probability where the reactions leave no doubt: it is the only one, or impossible."""
    value, error = (0.0, 0.0) if taken else (-math.inf, math.inf)
    return {"ln_probability": value, "ln_probability_se": error, "ln_probability_interval": (value, value)}


@dataclass(frozen=True, kw_only=True)
class Extinction:
    """The mean time to extinction from a model's starting counts, and the odds of each route.

    `error` estimates the largest relative error in the time and the probabilities. If it was asked for,
    `sensitivity` holds d ln(mean time) / d ln(parameter) by parameter, with the starting counts held fixed.
    """

    method: str
    ln_mean_time: float
    routes: Mapping[str, Route]
    ln_mean_time_se: float | None = None
    error: float | None = None
    sensitivity: Mapping[str, float] | None = None


@dataclass(frozen=True, kw_only=True)
class Risk:
    """The probability of extinction by the time `until`, the part of it that each route takes, and the rest.

    `error` estimates the relative error of the probability.
    """

    method: str
    until: float
    ln_probability: float
    ln_probability_se: float | None = None
    ln_probability_interval: Interval | None = None
    error: float | None = None
    ln_survival: float | None = None
    ln_survival_se: float | None = None
    ln_survival_interval: Interval | None = None
    routes: Mapping[str, Route] = field(default_factory=dict)

    @classmethod
    def at_the_start(cls, method: str, routes: Mapping[str, Route]) -> "Risk":
        """What a sampling method says of the time 0."""
        return cls(
            method=method,
            until=0.0,
            ln_probability=-math.inf,
            ln_probability_se=0.0,
            ln_survival=0.0,
            ln_survival_se=0.0,
            routes=routes,
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Curve:
    """A probability of extinction by each of the times of a `Survival`."""

    ln_probability: NDArray[np.float64]
    ln_probability_se: NDArray[np.float64] | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Survival:
    """The distribution of the time to extinction: the probability of it by each time, in all and by route.

    `ln_quantiles` holds the times `p05`, `p50` and `p95` by which 5%, 50% and 95% of all runs have ended. One
    is `None` if it was not reached: it lies past the last time, or too many runs never end. `error` estimates
    the largest relative error of a probability.
    """

    method: str
    ln_times: NDArray[np.float64]
    times: NDArray[np.float64]  # inf where a double cannot hold them
    ln_probability: NDArray[np.float64]
    ln_survival: NDArray[np.float64]
    routes: Mapping[str, Curve]
    ln_quantiles: Mapping[str, float | None]
    ln_probability_se: NDArray[np.float64] | None = None
    ln_survival_se: NDArray[np.float64] | None = None
    ln_quantiles_se: Mapping[str, float | None] | None = None
    error: float | None = None


@dataclass(frozen=True, kw_only=True)
class Critical:
    """The `value` of `parameter` at which the answer is the wanted one, by the `method` used nearest to it.

    `value_se` is its standard error if that method samples, and else `error` estimates its relative error.
    """

    method: str
    parameter: str
    value: float
    value_se: float | None = None
    error: float | None = None
