"""The mean time to extinction as the average over Gillespie runs, and the share of each route among them.

The standard error of the average of n times t_i is sqrt(sum (t_i - mean)^2 + h^2)/n. Here h allows for rare,
long-lived runs that the sample may lack (see `unseen`). The error is believed only once many runs share in
it.
"""

import math
from dataclasses import dataclass

import numpy as np

from fadeout.errors import ConvergenceError, MethodError, NoMeanTime
from fadeout.io.progress import progress
from fadeout.model import Floats, Model
from fadeout.model.meanfield.attractors import long_lived
from fadeout.model.reachability import Reach, require_alive
from fadeout.passage.distribution import SEASON_PARTS, Season, certain_route
from fadeout.questions.extinction import Extinction
from fadeout.questions.route import Route
from fadeout.methods.sampling import limits, unseen
from fadeout.methods.sampling.gillespie.binomial import share
from fadeout.methods.sampling.gillespie.runs import FIRST_RUNS, LOOK_EVENTS, Runs, look
from fadeout.methods.sampling.portable import ln

# The variance must rest on this many runs' worth of squares, which exponential times reach in about 200 runs.
# A tail that is still unfolding never does: its few longest runs hold all of it. Failing that, the error must
# be SLACK times smaller than was asked for.
FEWEST_CARRIERS, SLACK = 20, 4
# The runs that test for a long life may take this many events, and each this many of the sample's runs more.
PROBE_EVENTS, PROBE_RUNS = 4e8, 4
# Rates that use t, and do not repeat, are looked at again this many times later than the longest of the first
# runs ended.
LATER = (1, 8, 64)
# Runs that only splitting can find may carry this share of the wanted error, and are then part of the error.
TOLERABLE = 0.5


@dataclass
class Moments:
    """Running sums over some times: of 1, t, t^2, t^3 and t^4, with t in units of `unit`."""

    unit: float
    sums: tuple[float, ...] = (0.0,) * 5

    def add(self, times: Floats) -> None:
        powers = np.cumprod(np.broadcast_to(times / self.unit, (4, len(times))), axis=0)
        self.sums = tuple(
            a + b for a, b in zip(self.sums, [len(times), *map(math.fsum, powers)], strict=True)
        )

    @property
    def mean(self) -> float:
        return self.unit * self.sums[1] / self.sums[0]

    def scatter(self) -> tuple[float, float]:
        """The sum of the squared deviations over the squared sum of times, and how many runs carry it."""
        n, s1, s2, s3, s4 = self.sums
        m = s1 / n
        second, fourth = max(s2 - m * s1, 0.0), s4 - m * (4 * s3 - m * (6 * s2 - 3 * m * s1))
        return second / (s1 * s1), min(second * second / fourth, n) if fourth > 0 else n

    def error(self, hidden: float) -> float:
        """The relative standard error of the mean, widened as by Student's t. A few runs show no spread."""
        (variance, carriers), n = self.scatter(), self.sums[0]
        if n < FEWEST_CARRIERS:
            variance = max(variance, 1 / n)  # that of exponential times
        unseen_part = hidden / (self.unit * self.sums[1])
        return math.sqrt(variance + unseen_part * unseen_part) * (1 + limits.STUDENT / max(carriers, 1.0))


def direct_extinction(model: Model, *, rel_error: float = 0.05, seed: int, threads: int = 1) -> Extinction:
    """Average the times of Gillespie runs until the mean's relative standard error is `rel_error` or less.

    A route that no run took has `ln_probability` -inf and a bound; `forward_flux` resolves such routes.
    Raises `MethodError` if runs that are too rare or too long to sample may carry the mean.
    """
    rel_error = min(limits.relative_error(rel_error), limits.LOOSEST_ERROR)
    require_alive(model, model.start)
    possible = Reach(model, model.start).require_routes()
    with progress("simulating", unit="run") as bar:
        runs = Runs(model, seed, threads, bar)
        # Times are usually exponential, which sets the first guess at the number of runs.
        needed = 1 / (rel_error * rel_error)
        routes, times = runs.more(FIRST_RUNS, needed)
        overall, *by_route = (Moments(float(times.max())) for _ in range(1 + len(model.routes)))
        hidden, missing = _unseen(model, runs, times, rel_error)
        phases = np.zeros(SEASON_PARTS)
        while True:
            overall.add(times)
            if model.season:
                parts = (times / model.season * SEASON_PARTS).astype(np.int64) % SEASON_PARTS
                phases += np.bincount(parts, minlength=SEASON_PARTS)
            for r, moments in enumerate(by_route):
                moments.add(times[routes == r])
            if not (needed := _runs_for_mean(overall, hidden, missing, rel_error, runs)):
                break
            limits.require_affordable(model, runs.cost_each, needed)
            routes, times = runs.more(runs.toward(needed), needed)

    def route(r: int) -> Route:
        if r not in possible or len(possible) == 1:
            odds = certain_route(r in possible)
        else:
            odds = share(int(by_route[r].sums[0]), runs.count)
        if not by_route[r].sums[0]:
            return Route(**odds)
        error = by_route[r].error(math.hypot(hidden, missing * runs.count))
        return Route(**odds, ln_mean_time=ln(by_route[r].mean), ln_mean_time_se=error)

    return Extinction(
        method="ssa",
        ln_mean_time=ln(overall.mean),
        ln_mean_time_se=overall.error(math.hypot(hidden, missing * runs.count)),
        routes={name: route(r) for r, name in enumerate(model.routes)},
        season=_binomial_season(model.season, phases) if model.season else None,
    )


def direct_extinction_cost(model: Model, *, rel_error: float) -> float:
    """About how many events `direct_extinction` takes, or inf if a quick look sees no end to it."""
    rel_error = limits.relative_error(rel_error)
    require_alive(model, model.start)
    Reach(model, model.start).require_routes()
    seen, each = look(model, math.inf)
    if seen.unfinished.any() or each == math.inf:
        # The runs are lingering. If there is only one place to do so, nothing longer-lived can be hiding.
        return (
            each * max(1 / rel_error**2, FIRST_RUNS) if len(long_lived(model.mean_field)) <= 1 else math.inf
        )
    try:
        each, begins = PROBE_RUNS * seen.events / len(seen.times), _begins(model, seen.times)
        hidden, events = unseen.hidden_time(model, seed=0, budget=LOOK_EVENTS, each=each, begins=begins)
    except unseen.LongLived:
        return math.inf
    moments = Moments(float(seen.times.max()))
    moments.add(seen.times)
    runs = max(len(seen.times) * moments.scatter()[0] / rel_error, hidden / moments.mean) / rel_error
    return events + max(runs, FIRST_RUNS) * seen.events / len(seen.times)


def _binomial_season(period: float, hits: Floats) -> Season:
    """Two hits and two misses are added in the errors, so that an empty part has one (Agresti and Coull)."""
    runs = hits.sum()
    smoothed = (hits + 2) / (runs + 4)
    return Season.of(period, hits / runs, np.sqrt(smoothed * (1 - smoothed) / (runs + 4)))


def _runs_for_mean(overall: Moments, hidden: float, missing: float, rel_error: float, runs: Runs) -> float:
    """The number of runs that the sample seems to need, or 0 if it has enough."""
    error, carriers = overall.error(math.hypot(hidden, missing * runs.count)), overall.scatter()[1]
    if error > rel_error:
        # The scatter falls as the root of the number of runs, and the unseen part as that number.
        seen = overall.error(0.0) / rel_error
        return runs.count * max(seen * seen, error / rel_error)
    if carriers < FEWEST_CARRIERS and error > rel_error / SLACK:
        return 1.5 * runs.count
    return runs.fewest if runs.count < runs.fewest else 0.0


def _begins(model: Model, times: Floats) -> list[float]:
    if model.season:
        return [0.0, model.season / 2]
    return [0.0, *(factor * float(times.max()) for factor in LATER if model.time_dependent)]


def _unseen(model: Model, runs: Runs, times: Floats, rel_error: float) -> tuple[float, float]:
    """What unseen runs add to the error of the sum of all times, and at most add to the mean itself."""
    each, begins = PROBE_RUNS * runs.cost_each, _begins(model, times)
    try:
        hidden, *_ = unseen.hidden_time(model, seed=runs.seed, budget=PROBE_EVENTS, each=each, begins=begins)
        return hidden, 0.0
    except unseen.LongLived as found:
        cause = (
            f"{model.source}: runs that reach {model.describe(found.state)} live too long to follow, and "
            "however few do, they may carry the mean time"
        )
    # Splitting can tell whether they get there often enough to matter.
    from fadeout.methods.sampling.ffs.mean_time import time_after_arrival

    try:
        missing = time_after_arrival(model, seed=runs.seed, threads=runs.threads)
    except NoMeanTime:
        raise
    except (MethodError, ConvergenceError):
        raise MethodError(cause) from None
    if missing > TOLERABLE * rel_error * math.fsum(times) / len(times):
        raise MethodError(cause.replace("they may carry", "they carry too much of"))
    return 0.0, float(missing)
