"""The stages of direct forward flux sampling (Allen, Frenkel and ten Wolde, 2006), with pruning.

Each stage fires trials from the states stored at one interface, and stores those that reach the next before
they fall back into the basin. A few scouts go first, to place that interface and price a trial. They are
thrown away, so the estimate is unbiased wherever the interfaces end up.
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

# The share of trials that should reach each interface.
PASSING = 0.33
# A trial that falls back so far that its chances shrink by RUNG goes on with the probability `survival`, and
# makes up for that in weight. This stays well above RUNG, or a few heavy trials would carry the estimate.
RUNG = 0.42
MAX_RUNGS = 32
MAX_STAGES = 2500
MAX_SCOUTS, MAX_SCOUT_EVENTS = 2**21, 2e9
FEWEST_SUCCESSES = 24
# Starting a trial and reading its end cost about as much as this many events.
TRIAL_COST = 80

Runner = Callable[[batch.Plan], batch.Outcome]


@dataclass(frozen=True, kw_only=True)
class Course:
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
        """Trials in proportion to this minimise the variance at a given cost."""
        return math.sqrt((1.05 - self.chance) / (self.chance * self.cost))


@dataclass
class Campaign:
    """What came of the crossings of one flux run.

    `total` is the expected number of them that end in the route, and `shares` splits it among the replicas of
    the flux run. With trials bought at `price`, its relative variance is about `difficulty / price`, and its
    cost in events `difficulty * price`.
    """

    shares: Floats
    total: Decimal = Decimal(0)
    stages: list[Stage] = field(default_factory=list)
    difficulty: float = 0.0


def advance(
    model: Model,
    run: Runner,
    course: Course,
    *,
    states: Floats,
    ancestors: Counts,
    replicas: int,
    price: float,
    stream: tuple[int | str, ...],
    known: Sequence[Stage] = (),
    retries: int = 0,
) -> Campaign:
    """Take the crossings `states`, which are in order of their `ancestors`, through the interfaces.

    The stages `known` from an earlier campaign need no scouts. A stage that no trial passes is scouted
    afresh, up to `retries` times in all. That biases the total, so it is for pilots only.
    """
    campaign = Campaign(shares=np.zeros(replicas))
    weights, total, trials = np.ones(len(states)), Decimal(len(states)), 0
    interfaces = [course.first]
    chances: list[float] = []
    boosts = np.cumprod([1.0] + [1 / course.survival] * MAX_RUNGS)

    def fire(count: int, target: float, purpose: str) -> tuple[Counts, batch.Outcome, Floats, float]:
        """The trials' parents and outcome, the lowest level that each reached, and their mean cost."""
        name = (*stream, len(chances), retries, purpose, count)
        parents = _resample(weights, count, batch.stream_key((*name, "parents")) / 2**64)
        plan = batch.Plan(
            jobs=count,
            starts=states.take(parents, axis=0),
            stream=name,
            target=target,
            order=course.order,
            ladder=(*_rungs(interfaces, chances), course.basin),
            survival=course.survival,
        )
        outcome = run(plan)
        lowest = outcome.ends[:, at.END_LOWEST].copy()
        dead = np.flatnonzero((outcome.ends[:, at.END_STATUS] == at.ARRIVED) & ~(lowest <= target))
        lowest[dead[model.route_met(outcome.counts[dead]) == course.route]] = -np.inf
        return parents, outcome, lowest, outcome.events / count + TRIAL_COST

    def scout(count: int) -> Stage | None:
        _, _, lowest, cost = fire(count, -math.inf, "scouts")
        ahead = np.sort(lowest[lowest < interfaces[-1]])
        if len(ahead) < 6 and 4 * count <= min(MAX_SCOUTS, MAX_SCOUT_EVENTS / cost):
            return scout(4 * count)
        if not len(ahead):
            return None
        target = float(ahead[min(int(PASSING * count), len(ahead) - 1)])
        return Stage(target, int(np.count_nonzero(ahead <= target)) / count, cost)

    while len(states) and len(chances) < MAX_STAGES:
        stage = known[len(chances)] if len(chances) < len(known) else scout(min(max(trials // 16, 48), 512))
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
        states, ancestors = outcome.counts[passed], ancestors[parents[passed]]
        weights = boosts[outcome.ends[passed, at.END_DEPTH].astype(int)]
        mass = float(weights.sum())
        total *= Decimal(mass / trials)
        chances.append(mass / trials)
        interfaces.append(stage.target)
        campaign.stages.append(Stage(stage.target, (stage.chance + len(passed) / trials) / 2, cost))
        variance = max(trials * float((weights * weights).sum()) / (mass * mass) - 0.95, 0.05)
        campaign.difficulty += variance / campaign.stages[-1].demand
        if stage.target == -math.inf:
            campaign.total, campaign.shares = total, np.bincount(ancestors, weights, replicas) / mass
            break
    return campaign


def _resample(weights: Floats, count: int, offset: float) -> Counts:
    """Systematic resampling: `count` indices in rising order, each as often as its weight deserves."""
    edges = np.cumsum(weights)
    edges = np.minimum(edges * (count / edges[-1]) + offset, count).astype(np.int64)
    edges[-1] = count
    return np.repeat(np.arange(len(weights)), np.diff(edges, prepend=0))


def _rungs(interfaces: list[float], chances: list[float]) -> list[float]:
    """The earlier interfaces at which a retreating trial is pruned, nearest first."""
    rungs: list[float] = []
    odds = 1.0
    for stage in reversed(range(len(chances))):
        odds *= chances[stage]
        if odds <= RUNG:
            rungs.append(interfaces[stage])
            odds = 1.0
            if len(rungs) == MAX_RUNGS:
                break
    return rungs
