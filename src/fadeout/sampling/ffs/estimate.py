"""From flux runs and campaigns to a mean time and route probabilities, with their standard errors.

An excursion begins where a run leaves the basin through the first interface. Let D be the probability that
the fatal one begins before the time t1, by which the survivors have settled, and rho the rate at which fatal
ones begin afterwards, per unit of time alive. Time in excursions counts as time alive. Then, route by route,

    T = E[min(lifetime, t1)] + (1 - D) / sum(rho),        P = D_route + (1 - D) rho_route / sum(rho).

Every trial descends from one replica of the flux run, and replicas are independent. So the scatter of their
contributions holds all correlations: between stages, between routes, and between time and flux.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from fadeout.model import Floats

# What a tally counts, and for which route.
Key = tuple[str, int]
REPLICAS, EARLY_TIME, LATE_TIME, SPARED = ("replicas", -1), ("time", 0), ("time", 1), ("spared", -1)
EARLY, LATE = "early", "late"


@dataclass(frozen=True)
class Tally:
    """A sum over the replicas, and the share of each in it."""

    total: Decimal
    shares: Floats

    @classmethod
    def of(cls, values: Floats) -> "Tally":
        total = math.fsum(values)
        return cls(Decimal(total), values / (total or 1.0))

    def joined(self, other: "Tally") -> "Tally":
        total = self.total + other.total
        parts = [part.shares * float(part.total / (total or 1)) for part in (self, other)]
        return Tally(total, np.concatenate(parts))


@dataclass(frozen=True)
class Estimate:
    """A value, its relative standard error, and its logarithmic derivative by each tally."""

    value: Decimal
    error: float
    sensitivity: Mapping[Key, float]


def estimates(tallies: Mapping[Key, Tally], routes: int) -> list[Estimate]:
    """The mean time, then the probability of each route. Errors are by the delta method."""
    totals = {key: tally.total for key, tally in tallies.items()}
    nudge = Decimal("1e-12")
    nudged = {key: _values({**totals, key: total * (1 + nudge)}, routes) for key, total in totals.items()}
    results = []
    for n, value in enumerate(_values(totals, routes)):
        sensitivity = {key: float((nudged[key][n] / value - 1) / nudge) if value else 0.0 for key in totals}
        influence = np.sum([slope * tallies[key].shares for key, slope in sensitivity.items()], axis=0)
        results.append(Estimate(value, _standard_error(influence) if value else math.inf, sensitivity))
    return results


def _standard_error(influence: Floats) -> float:
    """Widened as by Student's t, so that two errors still cover 95% when few replicas carry the estimate."""
    squares, count = influence * influence, len(influence)
    variance = math.fsum(squares)
    if not variance:
        return 0.0
    # Satterthwaite's degrees of freedom are 2/noise, and t at two sigma is 2 (1 + 1.25/degrees).
    noise = math.fsum(np.square(squares / variance)) - 1 / count
    return math.sqrt(variance * count / (count - 1)) * (1 + 0.625 * noise)


def _values(totals: Mapping[Key, Decimal], routes: int) -> list[Decimal]:
    early, late = ([totals.get((phase, r), Decimal(0)) for r in range(routes)] for phase in (EARLY, LATE))
    repeats = totals[SPARED] / sum(late)
    fatal = [before + repeats * after for before, after in zip(early, late, strict=True)]
    time = (totals[EARLY_TIME] + repeats * totals[LATE_TIME]) / totals[REPLICAS]
    return [time, *(count / sum(fatal) for count in fatal)]
