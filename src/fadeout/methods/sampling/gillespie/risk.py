"""The distribution of the time to extinction, as the share of Gillespie runs that have ended by each time."""

import math

import numpy as np

from fadeout.methods.sampling import limits
from fadeout.methods.sampling.gillespie.binomial import FEWEST_HITS, runs_for_share, share
from fadeout.methods.sampling.gillespie.runs import Runs
from fadeout.methods.sampling.portable import ln
from fadeout.model import Counts, Floats, Model
from fadeout.passage.budget import Stopped
from fadeout.passage.distribution import QUANTILES, Curve, Estimate, Estimates, FirstPassage
from fadeout.passage.target import Target
from fadeout.passage.times import SHOWN, automatic_times, even_times

# A probability near 1 is known by its few survivors. More of them are sought for this many events, about a
# second, or for twice what the probability itself took. After that their share is only bounded.
COMPLEMENT_EVENTS = 1e9
# The median of n exponential times has the relative variance 1/(n ln^2 2), which sets the least sample.
MEDIAN_VARIANCE = 2.1


def direct_curve(model: Model, target: Target) -> FirstPassage:
    """The share of the runs that have ended by each time. It has the wanted error at the last."""
    runs, rel_error = Runs(model, target), limits.relative_error(target.rel_error)
    ends, most = max(1 / (rel_error * rel_error), FEWEST_HITS), 0.0

    def needed() -> float:
        nonlocal most
        hits, count = len(runs.times), runs.count
        if wanted := runs_for_share(hits, count, rel_error) or runs.needed_for_routes(rel_error):
            limits.require_affordable(model, runs.events / (hits + 1), wanted * (hits + 1) / count)
        elif target.wanted == "probability":
            most = most or min(max(COMPLEMENT_EVENTS, 2 * runs.events) / runs.events_each, limits.MAX_RUNS)
            wanted = min(runs_for_share(count - hits, count, rel_error), most)
        return max(wanted, runs.fewest, MEDIAN_VARIANCE / rel_error**2 if target.wanted == "curve" else 0.0)

    runs.begin(ends)
    runs.extend(needed, ends)
    return FirstPassage(method="ssa", curve=curve_of(runs, target.points))


def curve_of(runs: Runs, points: int) -> Curve:
    """Up to the last time of the `runs`, or over their whole distribution if they have none."""
    ordered = np.sort(runs.times)
    if runs.until < math.inf:
        times, ln_times = even_times(runs.until, points)
    elif len(ordered):
        ln_times = automatic_times([ln(ordered[int(level * len(ordered))]) for level in SHOWN], points)
        times = np.exp(ln_times)
    else:
        raise Stopped  # nothing else ends the sampling before a run has met a route

    def ended(ends: Floats) -> Counts:
        return np.searchsorted(np.sort(ends), times, side="right")

    def shares(hits: Counts) -> Estimates:
        known = {count: share(count, runs.count) for count in set(hits.tolist())}
        return Estimates.of([known[count] for count in hits.tolist()], times)

    impossible = Estimates.of([Estimate.certain(False)] * len(times), times)
    return Curve(
        times=times,
        ln_times=ln_times,
        ended=shares(ended(ordered)),
        alive=shares(runs.count - ended(ordered)),
        routes={
            name: shares(ended(runs.times[runs.routes == r])) if r in runs.possible else impossible
            for r, name in enumerate(runs.model.routes)
        },
        quantiles={
            name: q for name, level in QUANTILES.items() if (q := _quantile(ordered, runs.count, level))
        },
    )


def _quantile(ordered: Floats, runs: int, level: float) -> Estimate | None:
    """Its error is from the order statistics two binomial deviations away."""
    middle, reach = level * runs, 2 * math.sqrt(runs * level * (1 - level))
    low, rank, high = (math.ceil(middle + shift) - 1 for shift in (-reach - 1, 0, reach + 1))
    if rank >= len(ordered):
        return None
    value = ln(ordered[rank])
    if low < 0 or high >= len(ordered):
        return Estimate(value, math.inf)
    return Estimate(value, max(value - ln(ordered[low]), ln(ordered[high]) - value) / 2)
