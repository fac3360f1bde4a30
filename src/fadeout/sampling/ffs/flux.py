"""The flux run of forward flux sampling, and the campaigns that start from its crossings."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fadeout.errors import MethodError
from fadeout.model import Counts, Floats, Model
from fadeout.sampling import limits
from fadeout.sampling.ffs import estimate as tally
from fadeout.sampling.ffs import stages
from fadeout.sampling.ffs.basin import Basin, weighted_order
from fadeout.sampling.ffs.estimate import Key, Tally
from fadeout.sampling.kernel import batch
from fadeout.sampling.kernel import layout as at

# In relaxation times: how long the flux run settles, and how long it then counts crossings.
SETTLING, COUNTING = 4, 8
# A run that lingers at small counts arrives well after the mean field, and counting too soon biases the flux.
STRAGGLING = 3
PILOT_REPLICAS, MOST_PILOT_REPLICAS = 32, 2**15
MAX_EVENTS_PER_RELAXATION = 1e8
# With one free species the level tells a trial's chances exactly, and pruning can be bolder.
SURVIVAL_1D, SURVIVAL = 0.6, 0.75
OTHERS = "use --method exact or wkb"


@dataclass(frozen=True)
class Round:
    """One flux run and its campaigns. A replica costs `cost` events, and has the relative `variance`."""

    tallies: dict[Key, Tally]
    campaigns: dict[Key, stages.Campaign]
    cost: float
    variance: float


class Sampler:
    """Takes a first look at a model's runs, then samples as many independent rounds as it is asked for."""

    def __init__(
        self, model: Model, weights: Mapping[str, float] | None, seed: int, threads: int, bar: Any
    ) -> None:
        self.model, self.seed, self.threads, self.bar = model, seed, threads, bar
        self.events = self._rounds = 0
        chosen = {} if weights is None else weighted_order(model, weights)
        routes = limits.open_routes(model)
        self.basin = basin = Basin(model)
        if basin.events_per_relaxation > MAX_EVENTS_PER_RELAXATION:
            raise MethodError(
                f"{model.source}: a run takes {basin.events_per_relaxation:.0e} events to relax to the "
                f"attractor, and the limit for forward flux sampling is {MAX_EVENTS_PER_RELAXATION:.0e}; "
                f"{OTHERS}"
            )
        orders = {route: chosen.get(route) or basin.order(route) for route in routes}
        # Any order parameter will do where only the counts are wanted.
        self._any_order = orders[routes[0]]

        arrival, span = STRAGGLING * basin.arrival(), (SETTLING + COUNTING) * basin.relaxation
        centre = np.floor(basin.centre + 0.4863) if arrival else model.start
        survivors, seen = self._look(centre, PILOT_REPLICAS, np.linspace(basin.relaxation, span, 32))
        self.pilot_replicas = PILOT_REPLICAS
        if survivors < 0.75 * PILOT_REPLICAS:
            # Runs are short enough to follow to their end, which needs no assumption that they settle.
            self.settled, self.until = 0.0, math.inf
        else:
            self.settled, self.until = arrival + SETTLING * basin.relaxation, arrival + span
            while arrival and self._look(model.start, self.pilot_replicas, np.array([self.settled]))[0] < 16:
                self.pilot_replicas *= 4
                if self.pilot_replicas > MOST_PILOT_REPLICAS:
                    raise MethodError(
                        f"{model.source}: fewer than one run in 2,000 gets from the starting counts to the "
                        "attractor, too few for forward flux sampling; use --method exact"
                    )

        self.courses = []
        seen = np.vstack([seen, model.start]) if len(seen) < 8 else seen
        for route, order in orders.items():
            # A job with no time to run reports the level of its start.
            plan = batch.Plan(jobs=len(seen), starts=seen, stream=(), until=0.0, order=order)
            usual = np.sort(self._run(plan).ends[:, at.END_LOWEST])
            edge = float(usual[len(usual) // 2])
            first = min(float(usual[len(usual) // 6]), math.nextafter(edge, -math.inf))
            survival = SURVIVAL_1D if len(basin.free) == 1 else SURVIVAL
            self.courses.append(
                stages.Course(route=route, order=order, basin=edge, first=first, survival=survival)
            )

    def sample(self, replicas: int, prices: Mapping[Key, float], pilot: Round | None = None) -> Round:
        """A round of `replicas` flux runs, with each campaign's trials bought at its price."""
        self._rounds += 1
        stream = (self.seed, "ffs", self._rounds)
        campaigns, spared, cost, variance = {}, np.ones(replicas), 0.0, 0.0
        for course in self.courses:
            # Every route watches the same paths, each through its own order parameter.
            plan = batch.Plan(
                jobs=replicas,
                starts=self.model.start,
                stream=stream,
                until=self.until,
                target=course.first,
                logging=at.LOG_CROSSINGS,
                order=course.order,
                ladder=(course.basin,),
            )
            outcome = self._run(plan)
            routes = self.model.route_met(outcome.counts)
            lifetimes = np.where(routes >= 0, outcome.ends[:, at.END_TIME], self.until)
            early_time = Tally.of(np.minimum(lifetimes, self.settled))
            late_time = Tally.of(np.maximum(lifetimes - self.settled, 0))
            ancestors, late = outcome.log[:, 0].astype(np.int64), outcome.log[:, 1] >= self.settled
            crossings = np.bincount(ancestors[late], minlength=replicas)
            spared[(routes == course.route) & (crossings == 0)] = 0.0
            cost += outcome.events / replicas + stages.TRIAL_COST
            scatter = Tally.of(crossings.astype(float)).shares - late_time.shares
            variance = max(variance, replicas * math.fsum(scatter * scatter))
            # With one route, early deaths matter only by their number, which `spared` has.
            for phase, chosen in [(tally.LATE, late), (tally.EARLY, ~late)][: len(self.courses)]:
                key = (phase, course.route)
                campaigns[key] = stages.advance(
                    self.model,
                    self._run,
                    course,
                    states=outcome.log[chosen, 2:],
                    ancestors=ancestors[chosen],
                    replicas=replicas,
                    price=prices.get(key, 0.0),
                    stream=(*stream, *key),
                    # On a line an interface is a single state, and even a small pilot has got to know it.
                    known=pilot.campaigns[key].stages if pilot and len(self.basin.free) == 1 else (),
                    retries=0 if pilot else 3,
                )
        tallies = {key: Tally(campaign.total, campaign.shares) for key, campaign in campaigns.items()}
        tallies[tally.REPLICAS], tallies[tally.SPARED] = Tally.of(np.ones(replicas)), Tally.of(spared)
        tallies[tally.EARLY_TIME], tallies[tally.LATE_TIME] = early_time, late_time
        scatter = tallies[tally.SPARED].shares - 1 / replicas
        return Round(tallies, campaigns, cost, variance + replicas * math.fsum(scatter * scatter))

    def _look(self, start: Floats | Counts, runs: int, times: Floats) -> tuple[int, Counts]:
        """How many of `runs` runs outlive `times`, and the living states that they show at those times."""
        stream = (self.seed, "ffs", "look", len(times), runs)
        plan = batch.Plan(
            jobs=runs, starts=start, stream=stream, until=times[-1], grid=times, order=self._any_order
        )
        outcome = self._run(plan)
        alive = outcome.ends[:, at.END_STATUS] != at.ARRIVED
        lifetimes = np.where(alive, np.inf, outcome.ends[:, at.END_TIME])
        return int(np.count_nonzero(alive)), outcome.samples[times < lifetimes[:, None]]

    def _run(self, plan: batch.Plan) -> batch.Outcome:
        """Carry out a plan, and refuse the model if a job shows that runs can get stuck."""
        shown, unit = 0, self.basin.events_per_relaxation

        def watch(now: batch.Snapshot) -> None:
            nonlocal shown
            self.bar.update(max(now.spent - shown, 0))
            shown = max(now.spent, shown)
            if now.steps.max() > 2000 * unit + 2e7:
                state = batch.describe(self.model, now.counts[now.steps.argmax()])
                raise MethodError(
                    f"{self.model.source}: a run wandered off to {state} and neither died out nor came back "
                    "to the attractor, which forward flux sampling needs; it may grow without bound. Use "
                    "--method exact, or `fadeout risk`"
                )

        # Starting threads costs more than a small batch does.
        worthwhile = min(plan.jobs // batch.WIDE.lanes, int(plan.jobs * (unit + 500) / 4e6))
        outcome = batch.run(self.model, plan, threads=max(min(self.threads, worthwhile), 1), watch=watch)
        if (frozen := outcome.ends[:, at.END_STATUS] == at.FROZEN).any():
            raise limits.never_ends(self.model, outcome.counts[frozen.argmax()])
        self.events += outcome.events
        self.bar.update(max(outcome.events - shown, 0))
        return outcome
