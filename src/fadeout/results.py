"""The answers that several methods share. Times and probabilities are natural logarithms."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Route:
    """How likely one extinction route is to be the first one met.

    `ln_probability` is `-inf` for a route that cannot happen, or that no sample took.
    `ln_probability_se` is its standard error, and `None` for the exact method.
    """

    ln_probability: float
    ln_probability_se: float | None = None


@dataclass(frozen=True, kw_only=True)
class Extinction:
    """The mean time to extinction from a model's starting counts, and the odds of each route.

    A sampling method sets `ln_mean_time_se`, a standard error. The exact method sets `error`, its
    estimate of the largest relative error in the time and the probabilities.
    """

    method: str
    ln_mean_time: float
    routes: Mapping[str, Route]
    ln_mean_time_se: float | None = None
    error: float | None = None


@dataclass(frozen=True, kw_only=True)
class Risk:
    """The probability of extinction, by any route, by the time `until`.

    A sampling method sets `ln_probability_se`, a standard error. The exact method sets `error`, its
    estimate of the probability's relative error.
    """

    method: str
    until: float
    ln_probability: float
    ln_probability_se: float | None = None
    error: float | None = None
