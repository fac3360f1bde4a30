"""Gillespie runs from the starting counts, in rounds that grow until an estimate is good enough."""

import math
from collections.abc import Callable

import numpy as np

from fadeout.errors import MethodError
from fadeout.methods.sampling import limits
from fadeout.methods.sampling.gillespie.binomial import runs_for_share, share
from fadeout.methods.sampling.gillespie.paths import run_to_extinction
from fadeout.methods.sampling.kernel import layout as at
from fadeout.methods.sampling.kernel.batch import Snapshot
from fadeout.methods.sampling.kernel.cost import RUN_COST, work
from fadeout.model import Counts, Floats, Model
from fadeout.model.reachability import Reach, require_alive
from fadeout.passage.budget import Progress, Stopped, current, expect, progress
from fadeout.passage.target import Target

FIRST_RUNS = 128
# A batch has at most MOST_RUNS, for the sake of memory. Beyond LONG_BATCH seconds it adds at most half to the
# sample, so that little is lost if the work is stopped.
MOST_RUNS, LONG_BATCH = 2**20, 2.0
# Rounds end a little past the estimate of what is needed, so that stopping seldom depends on a lucky sample.
OVERSHOOT = 1.1
# A small sample misses rare kinds of run. So there are at least CHEAP_RUNS, or as many as CHEAP_EVENTS pay
# for.
CHEAP_RUNS, CHEAP_EVENTS = 4096, 2e7


class Runs:
    """`count` runs, each to its first route or to the time `until`, which took `events`.

    Those that met a route did so at `times`, by `routes`. The `possible` routes are not proved impossible. A
    run that comes to rest alive shows that there is no mean time, and is an error if that is wanted.
    """

    def __init__(self, model: Model, target: Target) -> None:
        require_alive(model, model.start)
        self.model, self.target, self.possible = model, target, Reach(model, model.start).require_routes()
        self.until = math.inf if target.until is None else limits.duration("until", target.until)
        self.seed, self.threads = limits.seed_and_threads(target.seed, target.threads)
        self.count, self.events = 0, 0.0
        self.routes: Counts = np.empty(0, dtype=np.int64)
        self.times: Floats = np.empty(0)

    @property
    def events_each(self) -> float:
        return self.events / self.count

    @property
    def fewest(self) -> float:
        return min(CHEAP_RUNS, CHEAP_EVENTS / self.events_each)

    @property
    def hits(self) -> list[int]:
        """The number of runs that took each route."""
        return np.bincount(self.routes, minlength=len(self.model.routes)).tolist()

    def extend(self, needed: Callable[[], float], ends: float) -> None:
        """Add runs until there are as many as `needed` asks for, or until the budget is stopped.

        About `ends` of them will have to meet a route.
        """
        with progress("simulating") as stage:
            while self.count < (wanted := needed()):
                goal = self.count + max(
                    min(math.ceil(OVERSHOOT * wanted) - self.count, MOST_RUNS), FIRST_RUNS // 2
                )
                each = work(self.model, self.events_each)
                stage.follow(current().done - self.count * each, max(OVERSHOOT * wanted, goal) * each)
                try:
                    while self.count < goal and not current().stopped:
                        runs = min(goal - self.count, max(int(LONG_BATCH / each), self.count // 2))
                        expect(runs * each)
                        self.add(runs, ends)
                except Stopped:
                    pass
                if current().stopped:
                    return

    def begin(self, ends: float) -> None:
        """Make the first runs, which show how many are needed."""
        with progress(f"simulating the first {FIRST_RUNS} runs", total=FIRST_RUNS) as stage:
            self.add(FIRST_RUNS, ends, stage)

    def add(self, runs: int, ends: float, stage: Progress | None = None) -> None:
        model, numbers = self.model, range(self.count, self.count + runs)
        refuse = limits.watch_cost(model, until=self.until, runs=runs, extinctions=ends)

        def watch(now: Snapshot) -> None:
            refuse(now)
            if stage:
                # Each thread sees its own share of the runs.
                stage.done = self.threads * now.runs_done(self.until)

        outcome = run_to_extinction(model, numbers, self.seed, self.until, threads=self.threads, watch=watch)
        routes = model.route_met(outcome.counts)
        if routes.min() < 0 and self.target.wanted == "mean":
            raise limits.never_ends(model, outcome.counts[routes.argmin()])
        self.count += runs
        self.events += outcome.ends[:, at.END_STEPS].sum() + RUN_COST * runs
        self.routes = np.append(self.routes, routes[routes >= 0])
        self.times = np.append(self.times, outcome.ends[routes >= 0, at.END_TIME])
        if len(self.times) > limits.MAX_VALUES // 4:
            raise MethodError(
                f"{model.source}: that error takes more than {len(self.times):,} runs; raise --rel-error"
            )

    def likely_routes(self) -> list[int]:
        """The routes, of several, for which the wanted error must hold too."""
        if not self.target.each_route or len(self.possible) == 1:
            return []
        return [r for r in self.possible if share(self.hits[r], self.count).is_likely]

    def needed_for_routes(self, rel_error: float) -> float:
        hits = self.hits
        return max(
            (runs_for_share(hits[r], self.count, rel_error) for r in self.likely_routes()), default=0.0
        )
