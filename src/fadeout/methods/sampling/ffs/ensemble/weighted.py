"""Weighted ensembles that follow a pilot's schedule, until an answer has the wanted error.

`pilot` explains the method. Several ensembles run side by side and never exchange runs, so they are
independent replicas, and their scatter gives the error of anything that is made from them.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fadeout.methods.sampling.ffs.ensemble import binning
from fadeout.methods.sampling.ffs.ensemble.pilot import Goal, Schedule
from fadeout.methods.sampling.ffs.ensemble.propagator import ALIVE, IN_CORE, Propagator
from fadeout.methods.sampling.ffs.estimate import Sampled, Tally
from fadeout.methods.sampling.ffs.rounds import MINOR_EVENTS, sample_in_rounds
from fadeout.model import Counts, Floats

REPLICAS = 32  # in a round
# At a looser error than this each replica is so small that its result is skewed, and their scatter misleads.
LOOSEST_ERROR = 0.1
# The pilot misjudges bins by chance, which makes the variance about this many times what it foretells.
UNFORESEEN = 4
# Larger replicas are less skewed, so this many events, a fraction of a second, are spent in any case.
CHEAP_EVENTS = 2e8
# This share more of a step's runs is spread evenly over its bins, in case the pilot has misjudged them.
INSURANCE = 0.5
# Bins also get runs in proportion to their weight, as in a plain sample of at least this size.
PLAIN_RUNS = 64
MOST_RUNS = 2**20  # in one step
# This many states of the runs that arrive are kept from a round.
KEPT_ARRIVALS = 4096


class _Ends(NamedTuple):
    """The runs of one replica that had one outcome, in order of their times."""

    times: Floats
    weights: Floats

    def within(self, after: float, by: float) -> "_Ends":
        part = slice(*self.times.searchsorted([after, by], "right"))
        return _Ends(self.times[part], self.weights[part])


class Ensembles:
    """The outcomes of ever more replicas of the ensemble that `schedule` plans for `goals`."""

    def __init__(self, propagate: Propagator, schedule: Schedule, goals: Sequence[Goal]) -> None:
        self.propagate, self.schedule, self.goals = propagate, schedule, goals
        self.plain_runs = 0.0  # the size of a plain sample that the replicas amount to at the least
        self.effective_runs = 0.0  # the same on average over the steps, as (sum w)^2 / sum w^2
        self._sizes: list[float] = []
        self._ends: list[list[_Ends]] = []
        self._arrivals: list[tuple[Floats, Floats]] = []

    def refine(
        self, errors: Callable[[], tuple[float, float]], rel_error: float, *, plain_runs: float = 0.0
    ) -> None:
        """Add replicas until `errors`, that of the main answer and the worst lesser one, are small enough."""
        rel_error, steps = min(rel_error, LOOSEST_ERROR), self.schedule.steps
        plain_runs = max(plain_runs, PLAIN_RUNS)
        # With a price, a bin gets price*demand runs. A goal then has the variance difficulty/price, and costs
        # difficulty*price events.
        difficulty = np.sum([step.demand.sum(axis=1) * step.cost for step in steps], axis=0)
        prices, minor = (
            UNFORESEEN * difficulty / (rel_error * rel_error),
            np.array([goal.effort != "full" for goal in self.goals]),
        )
        prices = np.maximum(prices, CHEAP_EVENTS / np.maximum(difficulty, 1.0) / len(self.goals))
        allowed = max(MINOR_EVENTS / 2, (prices * difficulty)[~minor].max()) / np.maximum(difficulty, 1.0)
        prices[minor] = np.minimum(prices, allowed)[minor]
        runs = [(prices[:, None] * step.demand).max(axis=0) + plain_runs * step.weights for step in steps]
        runs = [row + INSURANCE * row.mean() for row in runs]
        cost = math.fsum(
            np.maximum(row, REPLICAS).sum() * step.cost for row, step in zip(runs, steps, strict=True)
        )
        largest = MOST_RUNS / max(row.sum() for row in runs)

        def take(size: float) -> float:
            size = min(max(size, least), largest)
            self._run([np.ceil(size * row / REPLICAS).astype(np.int64).clip(1) for row in runs], size * cost)
            self.plain_runs += size * plain_runs
            return size

        least = min((rel_error / LOOSEST_ERROR) ** 2, 0.5)
        sample_in_rounds(self.propagate.model, take, errors, rel_error=rel_error, events=cost, least=least)

    def share(
        self, outcome: int, *, after: float = 0.0, by: float = math.inf, bounded: bool = True
    ) -> Sampled:
        """The probability of an outcome between two times. If none was seen it has a bound, if `bounded`."""
        share = self._mean([ends[outcome].within(after, by).weights.sum() for ends in self._ends])
        return share if share.value or not bounded else Sampled.at_most(self._unseen(outcome, after, by))

    def survival(self, time: float) -> Sampled:
        """The probability that a run is still going at `time`."""
        later = ([e.within(time, math.inf) for e in ends[:ALIVE]] + [ends[ALIVE]] for ends in self._ends)
        return self._mean([math.fsum(e.weights.sum() for e in ends) for ends in later])

    def moment(self, outcome: int, *, after: float = 0.0, by: float = math.inf) -> Sampled:
        """The probability of an outcome between two times, times its mean time."""
        chosen = (ends[outcome].within(after, by) for ends in self._ends)
        return self._mean([(ends.times * ends.weights).sum() for ends in chosen])

    def by_phase(
        self, period: float, parts: int, *, after: float = 0.0, by: float = math.inf
    ) -> list[Sampled]:
        """The probability of ending between two times, in each of `parts` parts of the `period`."""
        table = np.zeros((len(self._ends), parts))
        for row, ends in zip(table, self._ends, strict=True):
            for times, weights in (route.within(after, by) for route in ends[:IN_CORE]):
                row += np.bincount((times / period * parts).astype(np.int64) % parts, weights, parts)
        return [self._mean(column.tolist()) for column in table.T]

    def arrivals(self, count: int) -> Floats:
        """`count` states of runs that arrived, each as often as its weight deserves."""
        states, weights = map(np.concatenate, zip(*self._arrivals, strict=True))
        return states[binning.resample(weights, count, float(self.propagate.random(1)[0]))]

    def _unseen(self, outcome: int, after: float, by: float) -> float:
        """A bound from the pilot if the outcome was its goal, and else from the plain sample within.

        The pilot's bound covers only the weight that it dropped. `rare` checks for jumps that it never made.
        """
        sought = [
            value
            for goal, value in zip(self.goals, self.schedule.values, strict=True)
            if goal.rewards[outcome]
            and goal.since <= after
            and goal.until >= min(by, self.schedule.steps[-1].end)
        ]
        return self.schedule.overlooked if 0 in sought else min(3 / self.plain_runs, 1.0)

    def _mean(self, values: Sequence[float]) -> Sampled:
        sizes = np.array(self._sizes)
        return Sampled.of(Tally.of(self, sizes * values)) / Sampled.of(Tally.of(self, sizes))

    def _run(self, runs: list[Counts], size: float) -> None:
        """One round, with `runs` runs in each bin of each step of each replica. It counts with `size`."""
        model = self.propagate.model
        counts, weights = np.tile(self.propagate.start.astype(float), (REPLICAS, 1)), np.ones(REPLICAS)
        replicas, now, ended = np.arange(REPLICAS), 0.0, []
        arrived, sizes = [(counts[:0], weights[:0])], []
        for step, wanted in zip(self.schedule.steps, runs, strict=True):
            keys, wanted = replicas * len(wanted) + step.bins.sort(counts)[0], np.tile(wanted, REPLICAS)
            parents, weights = binning.resample_bins(
                keys, weights, wanted, self.propagate.random(len(wanted))
            )
            sizes.append(1 / float(np.square(weights / weights.sum()).sum()))
            counts, outcomes, times = self.propagate(counts[parents], now, step.end)
            replicas, now, going = replicas[parents], step.end, outcomes == ALIVE
            ended.append((replicas[~going], outcomes[~going], times[~going], weights[~going]))
            arrived.append((counts[outcomes == IN_CORE], weights[outcomes == IN_CORE]))
            counts, weights, replicas = counts[going], weights[going], replicas[going]
            if not len(counts):
                break
        ended.append((replicas, np.full(len(replicas), ALIVE), np.full(len(replicas), now), weights))

        replicas, outcomes, times, weights = map(np.concatenate, zip(*ended, strict=True))
        kinds = len(model.routes) - IN_CORE
        keys = replicas * kinds + outcomes % kinds
        order = np.lexsort((times, keys))
        parts = np.split(order, np.searchsorted(keys[order], np.arange(1, REPLICAS * kinds)))
        ends = [_Ends(times[part], weights[part]) for part in parts]
        self._ends += [ends[k : k + kinds] for k in range(0, len(ends), kinds)]
        self.effective_runs += math.fsum(sizes) / len(sizes)
        self._sizes += [size] * REPLICAS
        states, weights = map(np.concatenate, zip(*arrived, strict=True))
        if len(states):
            kept = binning.resample(weights, KEPT_ARRIVALS, float(self.propagate.random(1)[0]))
            self._arrivals.append((states[kept], np.full(KEPT_ARRIVALS, size * weights.sum())))
