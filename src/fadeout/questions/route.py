"""One route's part in a mean time or a risk."""

from __future__ import annotations

from dataclasses import dataclass

from fadeout.io import printing
from fadeout.passage.distribution import Estimate, Interval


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

    @classmethod
    def read(cls, probability: Estimate, time: Estimate | None = None) -> Route:
        return cls(
            ln_probability=probability.ln,
            ln_probability_se=probability.se,
            ln_probability_interval=probability.interval,
            ln_mean_time=time.ln if time else None,
            ln_mean_time_se=time.se if time else None,
        )

    def probability(self) -> str:
        return printing.probability(self.ln_probability, self.ln_probability_se, self.ln_probability_interval)
