"""Iterating the map over one period, p_(k+1) = p_k M, until the rest is a geometric series.

With f the probability, from each state, of meeting a route within a period, that route has the probability
sum_k p_k f. Once p_(k+1) = (1 - z) p_k, the later terms add up to p_k f / z. The hazard z is the sum of the
outflows, and never one minus the survivors, so it may be as small as it likes.

The distribution can seem to repeat while it has not settled: runs may be spread over two long-lived states,
or not yet have found one. So a second vector, the probe, starts with weight on every state, and would keep it
in any such state. Once the two agree to a small part of that weight, no slow mode is left. The distribution
has then settled when it repeats in every state, however unlikely, apart from states that are emptying and
already negligible.

Runs may also all end before that. If p <= c u and u M <= b u for the probe u, with b < 1, then all later
terms are below c u / (1 - b) (Collatz-Wielandt), and the iteration ends when that is negligible.

If the mean field repeats only after several periods, the distribution cycles with that period for very long.
The iteration is then damped, to p_(k+1) = (1 - a) p_k + a p_k M. The sums stay exact if term k has the weight
a_k and counts as the period a_0 + ... + a_k - 1.

Every probability and time in this module is a logarithm.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fadeout.errors import MethodError
from fadeout.methods.master.linear.arithmetic import ln, ln_sum
from fadeout.methods.master.periodic.period_map import PeriodMap, Sweep
from fadeout.model import Floats, Mask

# The iteration ends here, since some distributions take e^100 periods to settle.
MAX_PERIODS = 20_000
# The distribution cycles if, within LAGS periods, it comes back this many times closer than after one.
LAGS, CLOSER = 7, 10.0
# The value of a that removes an alternation at once.
DAMPED = 0.5
# Changes die away by about this many factors of e before the distribution has settled, so that those still
# to come are about k / FOLDS times that of period k.
FOLDS = 10.0
# Runs have all ended, or left a state that is emptying, after about this many lifetimes.
LIFETIMES = 20.0
# A gap between the two vectors that is below this may be their rounding, which no iteration closes.
ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Sums:
    """By sink, the `probability` and E[time; sink]; and `parts` and `visits` as in `Sweep`."""

    probability: Floats
    timed: Floats
    parts: Floats
    visits: Floats

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(*(np.logaddexp(mine, theirs) for mine, theirs in zip(self, other, strict=True)))

    def __iter__(self) -> Iterator[Floats]:
        return iter((self.probability, self.timed, self.parts, self.visits))

    @classmethod
    def of(cls, sweep: Sweep, ln_weight: float, ln_start: float) -> "Sums":
        """Of periods like `sweep`, which on average begin at the time e^`ln_start`."""
        timed = np.logaddexp(sweep.timed, sweep.sinks[0] + ln_start)
        return cls(*(x + ln_weight for x in (sweep.sinks[0], timed, sweep.parts, sweep.visits)))


@dataclass(frozen=True, eq=False)
class Iterate:
    """After this many `periods`, the sums so far, the `alive` share, and the next period for a unit of that.

    `total` continues the series with the `hazard` of that period. Its relative error is `unsettled`, if the
    distribution has settled, and in any case no more than `remainder`. `open_routes` are those that the probe
    meets.
    """

    periods: float
    damped: bool
    so_far: Sums
    alive: float
    sweep: Sweep
    hazard: float
    total: Sums
    open_routes: Mask
    unsettled: float
    remainder: float

    @property
    def ln_mean_time(self) -> float:
        """Of the runs that meet a route."""
        return ln_sum(self.total.timed[:-1]) - ln_sum(self.total.probability[:-1])


def iterate(period_map: PeriodMap, *, damp_below: float = np.inf) -> Iterator[Iterate]:
    """Go on for as long as the caller asks. Damping is allowed at a ln(hazard) below `damp_below`."""
    chain, ln_period = period_map.chain, np.log(period_map.period)
    # Uneven, so that no symmetry of the model can give the probe the same shares as the run.
    probe = ln(np.linspace(1.0, 2.0, len(chain)))
    before = np.array([np.where(np.arange(len(chain)) == chain.start, 0.0, -np.inf), probe - ln_sum(probe)])
    periods, alive, weight, so_far = 0.0, 0.0, 1.0, None
    recent: deque[Floats] = deque(maxlen=LAGS)
    last = np.full(len(chain.model.routes) + 1, np.inf)
    while True:
        sweep = period_map.sweep(before)
        so_far = so_far or Sums.of(sweep, -np.inf, 0.0)
        hazard = min(ln_sum(sweep.sinks[0]), 0.0)
        kept = np.array([ln_sum(vector) for vector in sweep.vectors])
        after = sweep.vectors - kept[:, None]
        # A geometric series has its mean at (1 - z)/z periods. Until some run ends, there is none to add.
        ln_count = -hazard if hazard > -np.inf else 0.0
        later = Sums.of(sweep, alive + ln_count, ln_period + np.logaddexp(ln(periods), kept[0] + ln_count))
        total, routes = so_far + later, np.append(sweep.sinks[1, :-1] > -np.inf, False)
        drift, gap = np.abs(_ratio(after, before)), np.abs(_ratio(*before))
        to_come = 1 + periods / FOLDS
        # The probe counts by its share of the weight that it began with. In ratio, its remains near a route
        # would outweigh the settled distribution for a time in proportion to ln(lifetime).
        held = np.where(
            before[0] > -np.inf, np.exp(np.minimum(before.max(axis=0) + np.log(len(chain)), 0.0)), 1.0
        )
        mismatch = np.maximum(held * np.maximum(gap, to_come * drift[1]), to_come * drift[0])
        changes = to_come * np.abs(_ratio(sweep.sinks[0], last))
        unsettled = _unsettled(mismatch, before, after, sweep, changes, alive, later, total, routes)
        remainder = _remainder(before, sweep, alive, periods, ln_period, so_far, routes)
        yield Iterate(
            periods, weight < 1, so_far, alive, sweep, hazard, total, routes[:-1], unsettled, remainder
        )
        # No later change is larger than this one (Birkhoff), so the periods left may plainly not suffice.
        left = MAX_PERIODS - periods
        matters = (after[1] >= before[1]) | (before.max(axis=0) > -LIFETIMES)
        within_reach = 2 * left * drift[:, matters].max(axis=1).sum() + ROUNDING
        if left <= 0 or (within_reach < gap[matters].max() < np.inf and left * np.exp(hazard) < LIFETIMES):
            raise MethodError(
                f"{chain.model.source}: the survivors' distribution does not settle within {MAX_PERIODS:,} "
                "periods. Either runs seldom pass between long-lived states, or the period is so short that "
                "the mean rates can be used instead"
            )
        recent.append(before[0])
        last = sweep.sinks[0]
        distances = [np.abs(_ratio(after[0], vector)).max() for vector in recent]
        if min(distances) < min(distances[-1] / CLOSER, 1.0) and hazard < damp_below:
            weight = DAMPED
        so_far += Sums.of(sweep, alive + np.log(weight), ln_period + ln(periods + weight - 1))
        mixed = np.logaddexp(before + ln(1 - weight), sweep.vectors + np.log(weight))
        kept = np.array([ln_sum(vector) for vector in mixed])
        periods, alive, before = periods + weight, alive + kept[0], mixed - kept[:, None]


def _ratio(a: Any, b: Any) -> Any:
    """Of logarithms, with 0/0 as 1."""
    with np.errstate(invalid="ignore"):
        return np.where(a == b, 0.0, a - b)


def _unsettled(
    mismatch: Floats,
    before: Floats,
    after: Floats,
    sweep: Sweep,
    changes: Floats,
    alive: float,
    later: Sums,
    total: Sums,
    routes: Mask,
) -> float:
    """The error of the series: each state's `mismatch` and each route's `changes`, or its share if less."""
    if not routes.any() or (sweep.sinks[0, routes] == -np.inf).any():
        return np.inf
    emptying = after[1] < before[1]
    ln_share = before.max(axis=0) + np.log(len(mismatch)) + max(alive - total.probability[routes].min(), 0.0)
    # An emptying state's runs may last longer than the rest by one over its excess rate of decay.
    ln_share -= np.minimum(ln(np.abs(_ratio(before[1], after[1]))), 0.0)
    by_state = np.where(emptying, np.minimum(mismatch, np.exp(np.minimum(ln_share, 0.0))), mismatch)
    # Emptying states may still feed a route. Then its outflow changes from period to period.
    outflows, differences = sweep.sinks[0, routes], changes[routes]
    by_route = np.minimum(differences, np.exp(_ratio(later.timed[routes], total.timed[routes])))
    hazard = np.exp(outflows - ln_sum(outflows)) @ np.minimum(differences, 1.0)
    return float(max(by_state.max(), by_route.max(), hazard))


def _remainder(
    before: Floats, sweep: Sweep, alive: float, periods: float, ln_period: float, so_far: Sums, routes: Mask
) -> float:
    """A bound on what the survivors can add to any route's E[time; route], and so to its probability."""
    ln_b = _ratio(sweep.vectors[1], before[1]).max()
    if not (ln_b < 0 and routes.any()):
        return np.inf
    ln_time = ln_period + np.log(periods + 1 - 1 / np.expm1(ln_b))
    ln_bound = alive + _ratio(*before).max() + ln_time - so_far.timed[routes].min()
    return float(np.exp(min(ln_bound, 0.0))) if ln_bound < 0 else np.inf
