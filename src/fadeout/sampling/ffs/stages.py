"""The stages of forward flux sampling (Allen, Frenkel and ten Wolde, J. Chem. Phys. 124, 024102, 2006).

The *level* of a state is its order parameter, and the *interfaces* are falling levels between the basin and
the route. A run that has crossed the first meets the route, before it is back in the basin, with the
probability

    P = product over i of P(interface i + 1 is reached before the basin | interface i was).

Each factor is a stage. It fires *trials* from the states stored at one interface, and stores those that reach
the next. A few *scouts* go first, to place that interface and to price a trial. They are thrown away, so the
estimate is unbiased wherever the interfaces end up.

With the chance p_i and the cost c_i of a trial, m_i trials give P the relative variance
sum (1 - p_i)/(p_i m_i). At a given total cost that is least for m_i = price * sqrt((1 - p_i)/(p_i c_i)), so
one number, the `price`, sets the size of all stages.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from fadeout.model import Counts, Floats, Model
from fadeout.sampling.kernel import batch
from fadeout.sampling.kernel import layout as at

# The share of trials that should reach each interface. The cost is flat round its optimum, near 1/e.
PASSING = 0.33
# Pruning: a trial that falls back so far that its chances shrink by SETBACK goes on only with the probability
# `survival`, and makes up for that in weight. `survival` stays well above SETBACK, or a few heavy trials
# would carry the estimate.
SETBACK = 0.42
MAX_PRUNINGS = 32
MAX_STAGES = 2500
# A stage is scouted by one trial in 16, within these limits, and by more if fewer than FEWEST_AHEAD advance.
SCOUT_SHARE, FEWEST_SCOUTS, USUAL_SCOUTS, FEWEST_AHEAD = 16, 48, 512, 6
MAX_SCOUTS, MAX_SCOUT_EVENTS = 2**21, 2e9
# With fewer successes than this, a stage too often has none, or passes on too few distinct states.
FEWEST_SUCCESSES = 24
# Starting a trial and reading its end cost about as much as this many events.
TRIAL_COST = 80
# Even a stage that all trials pass adds about this much relative variance a trial, by resampling its states.
RESAMPLING_VARIANCE = 0.05

Runner = Callable[[batch.Plan], batch.Outcome]


class TooFewLooks(Exception):
    """Some stage needs its trials to be looked at more often."""


@dataclass(frozen=True, kw_only=True)
class Approach:
    """The way to one route. The basin is at or above the level `basin`; `first` is the first interface."""

    route: int
    order: batch.Order
    basin: float
    first: float
    survival: float


class Stage(NamedTuple):
    """The level of an interface, the chance that a trial reaches it, and the events that a trial costs."""

    target: float
    chance: float
    cost: float

    @property
    def demand(self) -> float:
        """The trials for each unit of price."""
        return math.sqrt((1 + RESAMPLING_VARIANCE - self.chance) / (self.chance * self.cost))


@dataclass
class Campaign:
    """What came of taking some crossings of the first interface through all stages.

    `total` is the expected number of them that end in the route. Row 0 of `by_replica` splits it among the
    flux runs that they descend from. Rows 1 and 2 hold the same shares times when those excursions began, and
    times how long they lasted. If no trial got through, the total is 0, and below `bound` at 95% confidence.

    At a given price the total's relative variance is about `difficulty / price`, and its cost in events
    `difficulty * price`.
    """

    by_replica: Floats
    total: Decimal = Decimal(0)
    bound: Decimal = Decimal(0)
    stages: list[Stage] = field(default_factory=list)
    difficulty: float = 0.0


def advance(
    model: Model,
    run: Runner,
    approach: Approach,
    *,
    crossings: Floats,
    replicas: int,
    price: float,
    stream: tuple[int | str, ...],
    known: Sequence[Stage] = (),
    retries: int = 0,
    fewest_events: int = 0,
) -> Campaign:
    """Take `crossings`, whose rows are (replica, time, counts) in order of replica, through the interfaces.

    The stages `known` from an earlier campaign need no scouts. A stage that no trial passes is scouted
    afresh, up to `retries` times in all. That biases the total, so it is for pilots only. With
    `fewest_events`, `TooFewLooks` is raised if trials pass an interface in fewer, or hardly advance at all.
    """
    campaign = Campaign(by_replica=np.zeros((3, replicas)))
    # The stored states, each with its weight, the crossing that it descends from and the time since then.
    states, weights = crossings[:, 2:], np.ones(len(crossings))
    origins, elapsed = np.arange(len(crossings)), np.zeros(len(crossings))
    total, trials, fired = Decimal(len(states)), 0, 1
    interfaces = [approach.first]
    chances: list[float] = []
    boosts = np.cumprod([1.0] + [1 / approach.survival] * MAX_PRUNINGS)

    def fire(count: int, target: float, purpose: str) -> tuple[Counts, batch.Outcome, Floats, float]:
        """The trials' parents and outcome, the lowest level that each reached, and their mean cost."""
        nonlocal fired
        name, fired = (*stream, len(chances), retries, purpose, count), count
        parents = resample(weights, count, batch.stream_key((*name, "parents")) / 2**64)
        plan = batch.Plan(
            jobs=count,
            starts=states.take(parents, axis=0),
            stream=name,
            target=target,
            order=approach.order,
            pruning=(*_pruning_levels(interfaces, chances), approach.basin),
            survival=approach.survival,
        )
        outcome = run(plan)
        # A trial that meets this route has passed every interface, and one that meets another has failed.
        lowest = outcome.ends[:, at.END_LOWEST].copy()
        dead = np.flatnonzero((outcome.ends[:, at.END_STATUS] == at.ARRIVED) & ~(lowest <= target))
        lowest[dead[model.route_met(outcome.counts[dead]) == approach.route]] = -np.inf
        return parents, outcome, lowest, outcome.events / count + TRIAL_COST

    def scout(count: int) -> Stage | None:
        _, _, lowest, cost = fire(count, -math.inf, "scouts")
        ahead = np.sort(lowest[lowest < interfaces[-1]])
        if len(ahead) < FEWEST_AHEAD and fewest_events:
            raise TooFewLooks
        if len(ahead) < FEWEST_AHEAD and 4 * count <= min(MAX_SCOUTS, MAX_SCOUT_EVENTS / cost):
            return scout(4 * count)
        if not len(ahead):
            return None
        target = float(ahead[min(int(PASSING * count), len(ahead) - 1)])
        return Stage(target, int(np.count_nonzero(ahead <= target)) / count, cost)

    while len(states) and len(chances) < MAX_STAGES:
        scouts = min(max(trials // SCOUT_SHARE, FEWEST_SCOUTS), USUAL_SCOUTS)
        stage = known[len(chances)] if len(chances) < len(known) else scout(scouts)
        if stage is None:
            break
        trials = math.ceil(max(price * stage.demand, FEWEST_SUCCESSES / stage.chance))
        parents, outcome, lowest, cost = fire(trials, stage.target, "trials")
        passed = np.flatnonzero(lowest <= stage.target)
        if not len(passed):
            if not retries:
                break
            retries -= 1
            continue
        brief = outcome.ends[passed, at.END_EVENTS].mean() < fewest_events
        if brief and stage.target > -math.inf:
            raise TooFewLooks
        states, origins = outcome.counts[passed], origins[parents[passed]]
        elapsed = elapsed[parents[passed]] + outcome.ends[passed, at.END_TIME]
        weights = boosts[outcome.ends[passed, at.END_PRUNINGS].astype(int)]
        mass = float(weights.sum())
        total *= Decimal(mass / trials)
        chances.append(mass / trials)
        interfaces.append(stage.target)
        campaign.stages.append(Stage(stage.target, (stage.chance + len(passed) / trials) / 2, cost))
        second_moment = trials * float((weights * weights).sum()) / (mass * mass)
        variance = max(second_moment - 1, 0.0) + RESAMPLING_VARIANCE
        campaign.difficulty += variance / campaign.stages[-1].demand
        if stage.target == -math.inf:
            replica, began = crossings[origins, 0].astype(np.int64), crossings[origins, 1]
            rows = [np.bincount(replica, weights * factor, replicas) for factor in (1.0, began, elapsed)]
            campaign.total, campaign.by_replica = total, np.array(rows) / mass
            return campaign
    # No success in n tries puts a chance below 3/n. Past the last interface allowed, nothing was tried.
    untried = len(chances) == MAX_STAGES
    campaign.bound = total if untried else total * min(Decimal(3) / fired, Decimal(1))
    return campaign


def resample(weights: Floats, count: int, offset: float) -> Counts:
    """Systematic resampling: `count` indices in rising order, each as often as its weight deserves."""
    edges = np.cumsum(weights)
    edges = np.minimum(edges * (count / edges[-1]) + offset, count).astype(np.int64)
    edges[-1] = count
    return np.repeat(np.arange(len(weights)), np.diff(edges, prepend=0))


def _pruning_levels(interfaces: list[float], chances: list[float]) -> list[float]:
    """The earlier interfaces at which a retreating trial is pruned, nearest first."""
    levels: list[float] = []
    odds = 1.0
    for stage in reversed(range(len(chances))):
        odds *= chances[stage]
        if odds <= SETBACK:
            levels.append(interfaces[stage])
            odds = 1.0
            if len(levels) == MAX_PRUNINGS:
                break
    return levels
