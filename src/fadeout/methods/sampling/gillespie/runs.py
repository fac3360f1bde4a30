"""Gillespie runs from the starting counts, in rounds that grow until an estimate is good enough."""

import math
from typing import Any

import numpy as np

from fadeout.model import Counts, Floats, Model
from fadeout.methods.sampling import limits, unseen
from fadeout.methods.sampling.gillespie.paths import run_to_extinction
from fadeout.methods.sampling.kernel import batch
from fadeout.methods.sampling.kernel import layout as at

FIRST_RUNS = 128
MOST_RUNS = 2**20  # in one round
# Rounds end a little past the estimate of what is needed, so that stopping seldom depends on a lucky sample.
OVERSHOOT = 1.1
# A small sample misses rare kinds of run. So there are at least CHEAP_RUNS, or as many as CHEAP_EVENTS pay
# for.
CHEAP_RUNS, CHEAP_EVENTS = 4096, 2e7
# A quick look at a model costs as much as this many events of a small network, a fraction of a second. It
# seeks this many ends.
LOOK_EVENTS, LOOK_ENDS = 2e8, 16
# If it cannot wait for all its runs, those that end within this share of its time are early.
EARLY = 0.2


class Runs:
    """`count` runs so far, each to its first route or to the time `until`, which took `cost` events."""

    def __init__(self, model: Model, seed: int, threads: int, bar: Any, until: float = math.inf) -> None:
        self.model, self.bar, self.until = model, bar, until
        self.seed, self.threads = limits.seed_and_threads(seed, threads)
        self.count, self.cost = 0, 0.0

    @property
    def cost_each(self) -> float:
        return self.cost / self.count

    @property
    def fewest(self) -> float:
        return min(CHEAP_RUNS, CHEAP_EVENTS / self.cost_each)

    def toward(self, needed: float) -> int:
        """The size of the next round, if `needed` runs seem to be wanted in all."""
        self.bar.total = math.ceil(OVERSHOOT * needed)
        return max(min(self.bar.total - self.count, MOST_RUNS), FIRST_RUNS // 2)

    def more(self, runs: int, extinctions: float, *, may_rest: bool = False) -> tuple[Counts, Floats]:
        """The route and the time of `runs` more runs, of a sample that wants so many `extinctions`.

        A run that is alive at `until` has the route -1 and the time inf. With no `until`, one that comes to
        rest alive has the same if it `may_rest`, and otherwise shows that there is no mean time.
        """
        model, numbers = self.model, range(self.count, self.count + runs)
        watch = limits.watch_cost(model, until=self.until, runs=runs, extinctions=extinctions)
        outcome = run_to_extinction(
            model, numbers, self.seed, self.until, threads=self.threads, watch=watch, bar=self.bar
        )
        routes = model.route_met(outcome.counts)
        if routes.min() < 0 and self.until == math.inf and not may_rest:
            raise limits.never_ends(model, outcome.counts[routes.argmin()])
        self.count += runs
        self.cost += outcome.ends[:, at.END_STEPS].sum() + limits.RUN_COST * runs
        return routes, np.where(routes >= 0, outcome.ends[:, at.END_TIME], np.inf)


def look(model: Model, until: float, *, may_rest: bool = False) -> tuple[unseen.Lifetimes, float]:
    """The last of some growing batches of runs within `LOOK_EVENTS`, and the events for each one that ends.

    That is inf if too few ended to tell.
    """
    runs, spent, budget = batch.WIDE.lanes, 0.0, limits.as_costly(model, LOOK_EVENTS)
    while True:
        starts = np.tile(model.start, (runs, 1))
        seen = unseen.follow(model, starts, (0, "look", runs), budget - spent, until=until, may_rest=may_rest)
        runs, spent = 4 * runs, spent + seen.events
        if seen.ended.sum() >= LOOK_ENDS or spent + 4 * seen.events > budget or runs > MOST_RUNS:
            break
    # Runs that end early say nothing of how long the others will take.
    telling = seen.ended & (seen.times > EARLY * seen.times.max() * seen.unfinished.any())
    return seen, seen.events / int(telling.sum()) if telling.sum() >= LOOK_ENDS / 4 else math.inf
