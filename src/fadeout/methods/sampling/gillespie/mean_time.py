"""The mean time to extinction as the average over Gillespie runs, and the share of each route among them.

The standard error of the average of n times t_i is sqrt(sum (t_i - mean)^2 + h^2)/n. Here h allows for rare,
long-lived runs that the sample may lack (see `unseen`). The error is believed only once many runs share in
it.
"""

import math

import numpy as np

from fadeout.errors import ConvergenceError, MethodError, NoMeanTime
from fadeout.methods.sampling import limits, unseen
from fadeout.methods.sampling.gillespie.binomial import share
from fadeout.methods.sampling.gillespie.risk import curve_of
from fadeout.methods.sampling.gillespie.runs import Runs
from fadeout.methods.sampling.portable import ln
from fadeout.model import Floats, Model
from fadeout.passage.budget import progress
from fadeout.passage.distribution import SEASON_PARTS, Estimate, FirstPassage, Mean, Season
from fadeout.passage.target import Target

# The variance is believed once the effective number of runs in it, (sum d^2)^2 / sum d^4 for deviations d,
# is FEWEST_CARRIERS. Exponential times need about 200 runs for that. With a heavy tail the few longest runs
# make up the variance at any size, and then the error must be SLACK times smaller than was asked for.
FEWEST_CARRIERS, SLACK = 20, 4
# The runs that test for a long life may take PROBE_EVENTS events in all. Each may also take PROBE_RUNS times
# the events of an average run of the sample.
PROBE_EVENTS, PROBE_RUNS = 4e8, 4
# If the rates use t and do not repeat, that test also starts at these multiples of the longest run's time.
LATER_STARTS = (1, 8, 64)
# Runs that only splitting can find may carry this share of the wanted error, and are then part of the error.
TOLERABLE = 0.5


def direct_extinction(model: Model, target: Target) -> FirstPassage:
    """Average the times of Gillespie runs until the mean has the wanted standard error.

    A route that no run took has the probability 0 and a bound. Raises `MethodError` if runs that are too rare
    or too long to sample may carry the mean.
    """
    runs, rel_error = Runs(model, target), min(limits.relative_error(target.rel_error), limits.LOOSEST_ERROR)
    # Times are usually exponential, which sets the first guess at the number of runs.
    ends = 1 / (rel_error * rel_error)
    runs.begin(ends)
    with progress("looking for rare runs that live long"):
        hidden, missing = _unseen(model, runs, rel_error)

    def average(times: Floats) -> Estimate:
        unseen_sum = math.hypot(hidden, missing * runs.count)
        return Estimate(ln(math.fsum(times) / len(times)), _error(times, unseen_sum))

    def runs_for(times: Floats) -> float:
        """The number of runs that the average of `times` seems to need, or 0 if it has enough."""
        if (error := average(times).error) > rel_error:
            # The scatter falls as the root of the number of runs, and the unseen part as that number.
            return runs.count * max((_error(times, 0.0) / rel_error) ** 2, error / rel_error)
        return 1.5 * runs.count if _scatter(times)[1] < FEWEST_CARRIERS and error > rel_error / SLACK else 0.0

    def needed() -> float:
        wanted = runs_for(runs.times) or runs.needed_for_routes(rel_error)
        wanted = wanted or max(
            (runs_for(runs.times[runs.routes == r]) for r in runs.likely_routes()), default=0
        )
        limits.require_affordable(model, runs.events_each, wanted)
        return wanted or runs.fewest

    runs.extend(needed, ends)
    names, hits, several = list(model.routes), runs.hits, len(runs.possible) > 1
    mean = Mean(
        time=average(runs.times),
        routes={
            name: share(hits[r], runs.count)
            if several and r in runs.possible
            else Estimate.certain(r in runs.possible)
            for r, name in enumerate(names)
        },
        route_times={name: average(runs.times[runs.routes == r]) for r, name in enumerate(names) if hits[r]},
        season=_binomial_season(model.season, runs.times) if model.season else None,
    )
    return FirstPassage(method="ssa", mean=mean, curve=curve_of(runs, target.points))


def _scatter(times: Floats) -> tuple[float, float]:
    """The sum of the squared deviations over the squared sum of times, and how many runs carry that sum."""
    squares = np.square(times / math.fsum(times) - 1 / len(times))
    second, fourth = math.fsum(squares), math.fsum(squares * squares)
    return second, min(second * second / fourth, len(times)) if fourth else len(times)


def _error(times: Floats, hidden: float) -> float:
    """The relative standard error of the mean, widened as by Student's t. `hidden` is h."""
    variance, carriers = _scatter(times)
    if len(times) < FEWEST_CARRIERS:
        variance = max(variance, 1 / len(times))  # that of exponential times, as so few show no spread
    unseen_part = hidden / math.fsum(times)
    return math.sqrt(variance + unseen_part * unseen_part) * (1 + limits.STUDENT / max(carriers, 1.0))


def _binomial_season(period: float, times: Floats) -> Season:
    """Two hits and two misses are added in the errors, so that an empty part has one (Agresti and Coull)."""
    hits = np.bincount(
        (times / period * SEASON_PARTS).astype(np.int64) % SEASON_PARTS, minlength=SEASON_PARTS
    )
    smoothed = (hits + 2) / (len(times) + 4)
    return Season.of(period, hits / len(times), np.sqrt(smoothed * (1 - smoothed) / (len(times) + 4)))


def _probe_times(model: Model, times: Floats) -> list[float]:
    if model.season:
        return [0.0, model.season / 2]
    return [0.0, *(factor * float(times.max()) for factor in LATER_STARTS if model.time_dependent)]


def _unseen(model: Model, runs: Runs, rel_error: float) -> tuple[float, float]:
    """What unseen runs add to the error of the sum of all times, and at most add to the mean itself."""
    times = runs.times
    each, begins = PROBE_RUNS * runs.events_each, _probe_times(model, times)
    try:
        return unseen.hidden_time(model, seed=runs.seed, budget=PROBE_EVENTS, each=each, begins=begins), 0.0
    except unseen.LongLived as found:
        cause = (
            f"{model.source}: runs that reach {model.describe(found.state)} live too long to follow, and "
            "however few do, they may carry the mean time"
        )
    # Splitting can tell whether they get there often enough to matter.
    from fadeout.methods.sampling.ffs.mean_time import time_after_arrival

    try:
        missing = time_after_arrival(model, runs.target)
    except NoMeanTime:
        raise
    except (MethodError, ConvergenceError):
        raise MethodError(cause) from None
    if missing > TOLERABLE * rel_error * math.fsum(times) / len(times):
        raise MethodError(cause.replace("they may carry", "they carry too much of"))
    return 0.0, float(missing)
