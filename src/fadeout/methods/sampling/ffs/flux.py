"""The flux runs of forward flux sampling, and the lifetime that follows from them.

A flux run, or *replica*, starts near the attractor, settles until the time t1, and then goes on for a while.
An *excursion* begins each time that it leaves the basin through the first interface, and `stages` finds how
many of those would end by each route. Let D_r be the probability that the fatal excursion begins before t1
and ends by the route r, and D their sum. Let rho_r be the rate at which such excursions begin after t1, per
unit of time alive, and rho their sum. Time spent on excursions counts as time alive. Then

    T = E[min(lifetime, t1)] + (1 - D) / rho,        P_r = D_r + (1 - D) rho_r / rho.

Every trial descends from one replica, and replicas are independent. So the scatter of their contributions
holds all correlations: between stages, between routes, and between time and flux.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np

from fadeout.errors import MethodError
from fadeout.methods.sampling import limits
from fadeout.methods.sampling.ffs import stages
from fadeout.methods.sampling.ffs.basin import Basin
from fadeout.methods.sampling.ffs.estimate import Sampled, Tally, total
from fadeout.methods.sampling.kernel import batch, leap
from fadeout.methods.sampling.kernel import layout as at
from fadeout.methods.sampling.portable import ln
from fadeout.model import Counts, Floats

# In relaxation times: how long a flux run settles, which leaves e^-4 of its start, and how long it then
# counts.
SETTLING, COUNTING = 4, 8
PILOT_REPLICAS = 32
# The pilot looks at each of its runs this many times, and needs this many looks to place the basin.
LOOKS, FEWEST_LOOKS = 32, 8
# The basin holds half of those looks, and this many times fewer lie past the first interface: one deviation.
BEYOND_FIRST = 6
# If fewer flux runs than this share outlive their counting, they are short enough to follow to their end.
LONG_LIVED = 0.75
MAX_EVENTS_PER_RELAXATION = 1e8
# A job that takes the events of this many relaxation times, and this many more, has left for good.
WANDERING, WANDERING_EVENTS = 2000, 2e7
# The chance to survive a pruning. It is cheapest near the factor by which a trial's prospects shrink from one
# pruning to the next. With several free species the level tells them only roughly, so more are spared.
SURVIVAL_1D, SURVIVAL = 0.38, 0.6
# A pilot may scout this many stages afresh.
PILOT_RETRIES = 3
# Finding a level costs more than an event does. So where a run takes this many events to relax, it is found
# only once in LOOK_EVERY. The states that are looked at form a Markov chain too, so this adds no bias. A
# `leap` costs about half as much as those events. It takes their place if it is as long at the attractor,
# which allows for leaps growing shorter as counts fall.
SLOW_RELAXATION, LOOK_EVERY = 5e4, 32
# A trial should be looked at this many times on its way to the next interface, or it would skip several.
STAGE_LOOKS = 16
# The runs that are already doomed must settle too, and their excursions may outlast many relaxation times. So
# t1 is put off until what they lack is this share of the wanted error, but not past this many relaxations.
UNSETTLED, LATEST = 0.1, 128
# The pilot sets t1 only roughly. A sample is refused if its runs still lack this share of the wanted error,
# and would have had to settle past LATEST, or for this many times their whole length.
TOLERABLE, FAR_LONGER = 0.5, 2

# What a tally sums over the replicas: a name, and for a campaign its phase and route.
Key = tuple[str | int, ...]
EARLY, LATE = "early", "late"
# The states from which a given number of replicas start.
Starts = Callable[[int], Floats | Counts]


class SlowExcursions(MethodError):
    """The last excursion lasts so long that the end does not come at a constant rate."""


@dataclass(frozen=True)
class Lifetime:
    """The mean `time`, each route's probability, and each route's part of the mean: probability times time.

    `rates` are the rho_r. They are None if runs die too soon to settle. A fatal excursion lasts `duration`
    on average.
    """

    time: Sampled
    odds: list[Sampled]
    parts: list[Sampled]
    rates: list[Sampled] | None = None
    duration: float = 0.0

    def settling(self, error: float) -> float:
        """How long runs must settle, for those that are already doomed to add little to an `error` in a time.

        If excursions last an exponential time of mean tau, at the time t these still lack tau exp(-t/tau).
        """
        tau = self.duration
        return tau * ln(tau / (UNSETTLED * error)) if tau > UNSETTLED * error else 0.0


@dataclass(frozen=True)
class Round:
    """Some flux runs and their campaigns. A replica costs `cost` events, and has the relative `variance`."""

    tallies: dict[Key, Tally]
    campaigns: dict[Key, stages.Campaign]
    cost: float
    variance: float


def require_affordable_relaxation(basin: Basin) -> None:
    if basin.events_per_relaxation > MAX_EVENTS_PER_RELAXATION:
        raise MethodError(
            f"{basin.model.source}: a run takes {basin.events_per_relaxation:.0e} events to relax to the "
            f"attractor, and the limit for forward flux sampling is {MAX_EVENTS_PER_RELAXATION:.0e}"
        )


class Sampler:
    """Takes a first look at the runs from `typical`, then samples any number of independent rounds.

    `orders` has the order parameter of each route that is possible.
    """

    def __init__(
        self,
        basin: Basin,
        orders: Mapping[int, batch.Order],
        typical: Counts,
        seed: int,
        threads: int,
    ) -> None:
        self.basin, self.model, self.seed, self.threads = basin, basin.model, seed, threads
        self.events = self.replicas = self._rounds = 0
        slow = basin.events_per_relaxation > SLOW_RELAXATION and not batch.large(self.model)
        self.look_every = LOOK_EVERY if slow else 1
        self.leaps = slow and leap.mean_length(self.model, basin.state) >= LOOK_EVERY
        span = (SETTLING + COUNTING) * basin.relaxation
        times = np.linspace(basin.relaxation, span, LOOKS)
        stream, self._any_order = (seed, "ffs", "look", LOOKS, PILOT_REPLICAS), next(iter(orders.values()))
        outcome = self._run(
            batch.Plan(jobs=PILOT_REPLICAS, starts=typical, stream=stream, until=span, grid=times)
        )
        # The forecast of a leap's length does not know of routes nearby, which cut it short.
        relaxations = math.fsum(outcome.ends[:, at.END_TIME]) / basin.relaxation
        self.leaps &= outcome.events <= relaxations * basin.events_per_relaxation
        alive = outcome.ends[:, at.END_STATUS] != at.ARRIVED
        seen = outcome.samples[times < np.where(alive, np.inf, outcome.ends[:, at.END_TIME])[:, None]]
        seen = np.vstack([seen, typical]) if len(seen) < FEWEST_LOOKS else seen
        # Following runs to their end needs no assumption that they settle.
        self.settles = bool(np.count_nonzero(alive) >= LONG_LIVED * PILOT_REPLICAS)
        self.t1, self.until = (SETTLING * basin.relaxation, span) if self.settles else (0.0, math.inf)

        self.approaches = []
        for route, order in orders.items():
            # A job with no time to run reports the level of its start.
            plan = batch.Plan(jobs=len(seen), starts=seen, stream=(), until=0.0, order=order)
            levels = np.sort(self._run(plan).ends[:, at.END_LOWEST])
            edge = float(levels[len(levels) // 2])
            first = min(float(levels[len(levels) // BEYOND_FIRST]), math.nextafter(edge, -math.inf))
            survival = SURVIVAL_1D if len(basin.free) == 1 else SURVIVAL
            self.approaches.append(
                stages.Approach(route=route, order=order, basin=edge, first=first, survival=survival)
            )

    def pilot(self, starts: Starts, rel_error: float) -> Round:
        """A small round, to plan the others by. It may first change how flux runs are made."""
        pilot = self._first_round(starts)
        if not self.settles:
            return pilot
        lifetime = self.lifetime(pilot.tallies)
        time = float(min(lifetime.time.value, Decimal(at.NEVER)))
        # Flux runs that would have to last this long are as well followed to their end.
        needed, mortal = (
            lifetime.settling(rel_error * time),
            -ln(LONG_LIVED) * time / (1 + COUNTING / SETTLING),
        )
        if needed <= self.t1 or min(needed, mortal) >= LATEST * self.basin.relaxation:
            return pilot
        self.settles = needed < mortal
        self.t1, self.until = (
            (needed, needed * (1 + COUNTING / SETTLING)) if self.settles else (0.0, math.inf)
        )
        return self._first_round(starts)

    def require_settled(self, lifetime: Lifetime, error: float) -> None:
        """Refuse a `lifetime` whose fatal excursions outlast t1 by too much for the `error` in its time."""
        tau, relaxation = lifetime.duration, self.basin.relaxation
        too_soon = lifetime.settling(error) > min(LATEST * relaxation, FAR_LONGER * self.until)
        if self.settles and too_soon and tau * math.exp(-self.t1 / tau) > TOLERABLE * error:
            raise SlowExcursions(
                f"{self.model.source}: on their way out runs are held up for about {tau:.2g}, far longer "
                f"than the attractor takes to relax ({relaxation:.2g}); forward flux sampling needs a single "
                "place where runs linger"
            )

    def _first_round(self, starts: Starts) -> Round:
        try:
            return self.sample(starts, PILOT_REPLICAS, {})
        except stages.TooFewLooks:
            self.look_every, self.leaps = 1, False
            return self.sample(starts, PILOT_REPLICAS, {})

    def sample(
        self, starts: Starts, replicas: int, prices: Mapping[Key, float], pilot: Round | None = None
    ) -> Round:
        """A round of `replicas` flux runs, with each campaign's trials bought at its price."""
        self._rounds += 1
        stream, states = (self.seed, "ffs", self._rounds), starts(replicas)
        campaigns: dict[Key, stages.Campaign] = {}
        # 1 for a replica whose fatal excursion does not begin before t1.
        settled, cost, variance = np.ones(replicas), 0.0, 0.0
        for approach in self.approaches:
            # Every route watches the same paths, each through its own order parameter.
            plan = batch.Plan(
                jobs=replicas,
                starts=states,
                stream=stream,
                until=self.until,
                target=approach.first,
                logging=at.LOG_CROSSINGS,
                order=approach.order,
                pruning=(approach.basin,),
            )
            outcome = self._run(plan)
            routes = self.model.route_met(outcome.counts)
            lifetimes = np.where(routes >= 0, outcome.ends[:, at.END_TIME], self.until)
            before, after = np.minimum(lifetimes, self.t1), np.maximum(lifetimes - self.t1, 0)
            late = outcome.log[:, 1] >= self.t1
            crossings = np.bincount(outcome.log[late, 0].astype(np.int64), minlength=replicas)
            settled[(routes == approach.route) & (crossings == 0)] = 0.0
            cost += outcome.events / replicas + stages.TRIAL_COST
            variance = max(variance, _variance_of_ratio(crossings.astype(float), after))
            # With a single route D is one minus the share of `settled`, and needs no campaign.
            for phase, chosen in [(LATE, late), (EARLY, ~late)][: len(self.approaches)]:
                key: Key = (phase, approach.route)
                campaigns[key] = stages.advance(
                    self.model,
                    self._run,
                    approach,
                    crossings=outcome.log[chosen],
                    replicas=replicas,
                    price=prices.get(key, 0.0),
                    stream=(*stream, *key),
                    # On a line an interface is next to one state, and even a small pilot knows it well.
                    known=pilot.campaigns[key].stages if pilot and len(self.basin.free) == 1 else (),
                    retries=0 if pilot else PILOT_RETRIES,
                    fewest_events=0 if pilot or self.look_every == 1 else STAGE_LOOKS * self.look_every,
                )
        sums = {"replicas": np.ones(replicas), "settled": settled, "before": before, "after": after}
        tallies: dict[Key, Tally] = {(name,): Tally.of(self, values) for name, values in sums.items()}
        for key, campaign in campaigns.items():
            tallies[key] = Tally(self, campaign.total, campaign.by_replica[0])
            tallies[*key, "bound"] = Tally(self, campaign.bound, np.zeros(replicas))
            for name, row in zip(("began", "lasted"), campaign.by_replica[1:], strict=True):
                mean = Tally.of(self, row)
                tallies[*key, name] = Tally(self, campaign.total * mean.total, mean.shares)
        self.replicas += replicas
        return Round(tallies, campaigns, cost, variance + _variance_of_ratio(settled, np.ones(replicas)))

    def lifetime(self, tallies: Mapping[Key, Tally]) -> Lifetime:
        """The formulas above, from the sums of any number of rounds."""

        def get(*key: str | int) -> Sampled:
            return Sampled.of(tallies[key]) if key in tallies else Sampled(Decimal(0))

        def ending(phase: str, route: int) -> Sampled:
            count = get(phase, route)
            return count if count.value else Sampled.at_most(get(phase, route, "bound").value)

        def ends(phase: str, route: int) -> Sampled:
            return get(phase, route, "began") + get(phase, route, "lasted")

        routes = range(len(self.model.routes))
        early, late = ([ending(phase, r) for r in routes] for phase in (EARLY, LATE))
        if not total(late).value:
            raise MethodError(
                f"{self.model.source}: no trial reached extinction. It is unreachable, or past the limit of "
                f"{stages.MAX_STAGES:,} interfaces, or hinges on a single step too rare to sample"
            )
        # A settled run lives through this many counting periods.
        repeats = get("settled") / total(late)
        time = (get("before") + repeats * get("after")) / get("replicas")
        fatal = [early[r] + repeats * late[r] for r in routes]
        odds = [count / total(fatal) for count in fatal]
        rates = [count / get("after") for count in late] if self.settles else None
        lasted = float(total(get(LATE, r, "lasted") for r in routes).value / total(late).value)
        if len(self.approaches) == 1:
            return Lifetime(time, odds, [share * time for share in odds], rates, lasted)
        if not self.settles:
            # The routes' parts must add up to the mean time, which is known better than their own sum is.
            scale = time / total(ends(LATE, r) for r in routes)
            return Lifetime(time, odds, [ends(LATE, r) * scale for r in routes])

        # Settled runs wait equally long for their fatal excursion, whatever its route. That wait is what is
        # left of the mean time after the early deaths and the excursions themselves.
        known = [ends(EARLY, r) + repeats * get(LATE, r, "lasted") for r in routes]
        waiting = time * total(fatal) - total(known)
        parts = [(known[r] + waiting * late[r] / total(late)) / total(fatal) for r in routes]
        return Lifetime(time, odds, parts, rates, lasted)

    def paced(self, plan: batch.Plan) -> batch.Plan:
        """The plan with this sampler's kind of step. If only counts are wanted, any order parameter does."""
        return replace(
            plan, order=plan.order or self._any_order, look_every=self.look_every, leaps=self.leaps
        )

    def _run(self, plan: batch.Plan) -> batch.Outcome:
        """Carry out a plan, and refuse the model if a job shows that runs can get stuck."""
        unit = self.basin.events_per_relaxation

        def watch(now: batch.Snapshot) -> None:
            if now.steps.max() > WANDERING * unit + WANDERING_EVENTS:
                state = self.model.describe(now.counts[now.steps.argmax()])
                raise MethodError(
                    f"{self.model.source}: a run wandered off to {state} and neither died out nor came back "
                    "to the attractor, which forward flux sampling needs; it may grow without bound"
                )

        threads = batch.useful_threads(self.threads, plan.jobs, unit)
        outcome = batch.run(self.model, self.paced(plan), threads=threads, watch=watch)
        if (frozen := outcome.ends[:, at.END_STATUS] == at.FROZEN).any():
            raise limits.never_ends(self.model, outcome.counts[frozen.argmax()])
        self.events += outcome.events
        return outcome


def _variance_of_ratio(top: Floats, bottom: Floats) -> float:
    """The relative variance of sum(top)/sum(bottom), times the number of terms."""
    scatter = Tally.of(None, top).shares - Tally.of(None, bottom).shares
    return len(top) * math.fsum(scatter * scatter)
