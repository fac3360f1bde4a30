"""One step in time for all runs of a weighted ensemble, with its random numbers and its cost in events."""

import math

import numpy as np

from fadeout.methods.sampling import limits, unseen
from fadeout.methods.sampling.kernel import batch
from fadeout.methods.sampling.kernel import layout as at
from fadeout.methods.sampling.kernel.cost import SECONDS_PER_EVENT
from fadeout.model import Counts, Floats, Model
from fadeout.passage.budget import spend

# Binning and restarting a run cost about as much as this many events, and a step itself this many.
RESTART_COST, STEP_COST = 300, 1e6
# A run's outcome is the index of its route, or one of these, which follow the routes in an array.
IN_CORE, ALIVE = -2, -1


class Propagator:
    """Advances runs by a step. They end by a route, or are IN_CORE if `stop` holds when the step is over."""

    def __init__(
        self,
        model: Model,
        stream: tuple[int, ...],
        threads: int,
        start: Counts,
        until: float,
        stop: unseen.Stop | None = None,
    ) -> None:
        self.model, self.stream, self.threads = model, stream, threads
        self.start, self.until, self.stop = start, until, stop
        self.events, self._calls, self._each = 0.0, 0, 0.0

    def __call__(self, counts: Floats, begin: float, end: float) -> tuple[Floats, Counts, Floats]:
        """Each run's counts, outcome and time after the step."""
        model, self._calls = self.model, self._calls + 1
        stream: tuple[int | str, ...] = (*self.stream, "ensemble", self._calls)
        plan = batch.Plan(jobs=len(counts), starts=counts, stream=stream, begin=begin, until=end)
        watch = limits.watch_cost(model, until=self.until, runs=len(counts), extinctions=1)
        threads = batch.useful_threads(self.threads, plan.jobs, self._each)
        result = batch.run(model, plan, threads=threads, watch=watch)
        status, counts = result.ends[:, at.END_STATUS], result.counts
        if self.until == math.inf and (status == at.FROZEN).any():
            raise limits.never_ends(model, counts[(status == at.FROZEN).argmax()])
        outcomes, ended = np.full(len(counts), ALIVE), status == at.ARRIVED
        if self.stop:
            outcomes[self.stop(counts)] = IN_CORE
        outcomes[ended] = model.route_met(counts[ended])
        self._each = float(result.ends[:, at.END_STEPS].sum()) / len(counts)
        self.events += (self._each + RESTART_COST) * len(counts) + STEP_COST
        spend(SECONDS_PER_EVENT * (RESTART_COST * len(counts) + STEP_COST))
        return counts, outcomes, np.where(ended, result.ends[:, at.END_TIME], end)

    def random(self, size: int) -> Floats:
        key = batch.stream_key((*self.stream, "resampling", self._calls))
        return np.random.default_rng(key).random(size)
