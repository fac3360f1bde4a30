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

from fadeout.methods.sampling.kernel import batch
from fadeout.methods.sampling.kernel import layout as at
from fadeout.model import Counts, Floats, Model

# The share of trials that should reach each interface. The cost is flat round its optimum, near 1/e.
PASSING = 0.33
# A retreating trial meets a pruning (`kernel.branching`) at each earlier interface where its prospects have
# shrunk by this factor or more since the last.
SETBACK = 0.5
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
    # The stored states, each with the crossing that it descends from and the time since then.
    states = crossings[:, 2:]
    origins, elapsed = np.arange(len(crossings)), np.zeros(len(crossings))
    total, trials, fired = Decimal(len(states)), 0, 1
    interfaces = [approach.first]
    chances: list[float] = []

    def fire(count: int, target: float, purpose: str) -> tuple[Counts, batch.Outcome, Floats, float]:
        """The trials' parents and outcome, their arrivals as rows (trial, time, counts), and the cost."""
        nonlocal fired
        name, fired = (*stream, len(chances), retries, purpose, count), count
        # Systematic resampling: evenly spaced, from a random offset.
        parents = (
            np.arange(count) * len(states) + batch.stream_key((*name, "parents")) % len(states)
        ) // count
        plan = batch.Plan(
            jobs=count,
            starts=states.take(parents, axis=0),
            stream=name,
            target=target,
            order=approach.order,
            logging=at.LOG_ARRIVALS,
            pruning=(interfaces[-1], *_pruning_levels(interfaces, chances), approach.basin),
            survival=approach.survival,
        )
        outcome = run(plan)
        # A trial that meets this route has passed every interface, and one that meets another has failed.
        arrivals = outcome.log[np.isin(model.route_met(outcome.log[:, 2:]), (-1, approach.route))]
        return parents, outcome, arrivals, outcome.events / count + TRIAL_COST

    def scout(count: int) -> Stage | None:
        _, outcome, arrivals, cost = fire(count, -math.inf, "scouts")
        lowest = outcome.ends[:, at.END_LOWEST]
        lowest[arrivals[:, 0].astype(int)] = -np.inf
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
        parents, outcome, arrivals, cost = fire(trials, stage.target, "trials")
        passed = arrivals[:, 0].astype(int)
        if not len(passed):
            if not retries:
                break
            retries -= 1
            continue
        brief = outcome.ends[passed, at.END_EVENTS].mean() < fewest_events
        if brief and stage.target > -math.inf:
            raise TooFewLooks
        states, origins = arrivals[:, 2:], origins[parents[passed]]
        elapsed = elapsed[parents[passed]] + arrivals[:, 1]
        chances.append(len(passed) / trials)
        total *= Decimal(chances[-1])
        interfaces.append(stage.target)
        campaign.stages.append(Stage(stage.target, min((stage.chance + chances[-1]) / 2, 1.0), cost))
        # Several branches of one trial may arrive.
        second_moment = trials * float(np.square(np.bincount(passed)).sum()) / len(passed) ** 2
        variance = max(second_moment - 1, 0.0) + RESAMPLING_VARIANCE
        campaign.difficulty += variance / campaign.stages[-1].demand
        if stage.target == -math.inf:
            replica, began = crossings[origins, 0].astype(np.int64), crossings[origins, 1]
            rows = [np.bincount(replica, factor, replicas) for factor in (None, began, elapsed)]
            campaign.total, campaign.by_replica = total, np.array(rows) / len(passed)
            return campaign
    # No success in n tries puts a chance below 3/n. Past the last interface allowed, nothing was tried.
    untried = len(chances) == MAX_STAGES
    campaign.bound = total if untried else total * min(Decimal(3) / fired, Decimal(1))
    return campaign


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
