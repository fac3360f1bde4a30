"""Forward flux sampling of the mean time to extinction: flux runs, campaigns, and how much of each to buy."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import localcontext
from typing import Any

import numpy as np

from fadeout.errors import MethodError
from fadeout.model import Model
from fadeout.progress import progress
from fadeout.results import Extinction, Route
from fadeout.sampling import batch, limits, stages
from fadeout.sampling import estimate as tally
from fadeout.sampling import layout as at
from fadeout.sampling.basin import Basin, weighted_order
from fadeout.sampling.estimate import Estimate, Key, Tally
from fadeout.sampling.portable import WIDE_RANGE, ln

# In relaxation times: how long the flux run settles, and how long it then counts crossings.
SETTLING, COUNTING = 4, 8
# The error bar comes from the scatter between replicas, and is itself noisy if they are few.
PILOT_REPLICAS, FEWEST_REPLICAS, MOST_REPLICAS = 32, 64, 2**17
LOOSEST_ERROR = 0.25
MOST_TRIALS = 2**21  # in one stage of one round
MAX_EVENTS_PER_RELAXATION = 1e8
# A route that hardly affects the mean time is refined only within this many events, or the cost of the rest.
MINOR_ROUTE_EVENTS = 1e10
SURVIVAL_1D, SURVIVAL = 0.55, 0.75
OTHERS = "use --method exact or wkb"


@dataclass(frozen=True, kw_only=True)
class FluxExtinction(Extinction):
    """Adds each route's `interfaces`, as values of its order parameter, and the `events` simulated."""

    interfaces: Mapping[str, tuple[float, ...]]
    events: int


def forward_flux(
    model: Model,
    *,
    rel_error: float = 0.05,
    seed: int,
    threads: int = 1,
    order_parameter: Mapping[str, float] | None = None,
) -> FluxExtinction:
    """The mean time to extinction from the starting counts, and the odds of each route, however rare.

    Sampling goes on until the time's relative standard error is `rel_error` or less. Each route has its own
    interfaces and its own error. `order_parameter` replaces the automatic one by a weighted sum of counts
    that falls toward extinction, such as `{"E": 1, "I": 1.5}`. The result does not depend on `threads`.
    """
    rel_error = min(limits.relative_error(rel_error), LOOSEST_ERROR)
    seed, threads = limits.seed_and_threads(seed, threads)
    order = None if order_parameter is None else weighted_order(model, order_parameter)
    model.require_constant_rates("forward flux sampling", "`fadeout risk`, or --method ssa")
    limits.require_alive(model)
    with localcontext(WIDE_RANGE), progress("forward flux sampling", unit="event") as bar:
        bar.unit_scale = True
        return _Sampler(model, seed, threads, order, bar).solve(rel_error)


@dataclass(frozen=True)
class _Round:
    """One flux run and its campaigns. A replica costs `cost` events and adds `variance` to the flux."""

    tallies: dict[Key, Tally]
    campaigns: dict[Key, stages.Campaign]
    cost: float
    variance: float


class _Sampler:
    def __init__(self, model: Model, seed: int, threads: int, order: batch.Order | None, bar: Any) -> None:
        self.model, self.seed, self.threads, self.bar = model, seed, threads, bar
        self.events = self.rounds = 0
        routes = limits.open_routes(model)
        self.basin = basin = Basin(model)
        if basin.events_per_relaxation > MAX_EVENTS_PER_RELAXATION:
            raise MethodError(
                f"{model.source}: a run takes {basin.events_per_relaxation:.0e} events to relax to the attractor, "
                f"and the limit for forward flux sampling is {MAX_EVENTS_PER_RELAXATION:.0e}; {OTHERS}"
            )
        orders = {route: order or basin.order(route) for route in routes}

        # A short look at the runs shows the usual levels, and whether extinction is rare at all.
        arrival, span = basin.arrival(), (SETTLING + COUNTING) * basin.relaxation
        grid = np.linspace(arrival + basin.relaxation, arrival + span, 32)
        self.settled, self.until = arrival + SETTLING * basin.relaxation, arrival + span
        replicas = PILOT_REPLICAS
        while True:
            plan = batch.Plan(
                jobs=replicas,
                starts=model.start,
                stream=(seed, "ffs", "look"),
                until=self.until,
                grid=grid,
                order=orders[routes[0]],
            )
            outcome = self.run(plan)
            alive = outcome.ends[:, at.END_STATUS] != at.ARRIVED
            lifetimes = np.where(alive, np.inf, outcome.ends[:, at.END_TIME])
            if np.count_nonzero(lifetimes > self.settled) >= 16 or replicas > 2**13:
                break
            replicas *= 4
        seen = np.vstack([outcome.samples[grid < lifetimes[:, None]], model.start[None]]).astype(float)
        if np.count_nonzero(alive) < 0.75 * np.count_nonzero(lifetimes > self.settled) or not alive.any():
            if not alive.any() and arrival and np.count_nonzero(lifetimes > self.settled) < 16:
                raise MethodError(
                    f"{model.source}: almost no run gets from the starting counts to the attractor, so forward "
                    "flux sampling cannot weigh those that do; use --method exact, or start at the attractor"
                )
            # Runs are short enough to follow to their end, which needs no assumption that they settle.
            self.settled, self.until = 0.0, math.inf
        self.fewest = replicas
        self.courses = []
        for route, order in orders.items():
            # A job with no time to run reports the level of its start.
            plan = batch.Plan(jobs=len(seen), starts=seen, stream=(), until=0.0, order=order)
            usual = np.sort(self.run(plan).ends[:, at.END_LOWEST])
            edge = float(usual[len(usual) // 2])
            first = min(float(usual[len(usual) // 6]), math.nextafter(edge, -math.inf))
            survival = SURVIVAL_1D if len(basin.axes) == 1 else SURVIVAL
            self.courses.append(
                stages.Course(route=route, order=order, basin=edge, first=first, survival=survival)
            )

    def run(self, plan: batch.Plan) -> batch.Outcome:
        """Carry out a plan, and refuse the model if a job shows that runs can get stuck."""
        shown = 0

        def watch(now: batch.Snapshot) -> None:
            nonlocal shown
            self.bar.update(max(now.spent - shown, 0))
            shown = max(now.spent, shown)
            if now.steps.max() > 2000 * self.basin.events_per_relaxation + 2e7:
                raise MethodError(
                    f"{self.model.source}: a run wandered off to {now.counts[now.steps.argmax()].tolist()} and "
                    "neither died out nor came back to the attractor, which forward flux sampling needs; it "
                    "may grow without bound. Use --method exact, or `fadeout risk`"
                )

        # Starting threads costs more than a small batch does.
        large = plan.jobs >= 64 and plan.jobs * self.basin.events_per_relaxation > 1e7
        threads = min(self.threads, plan.jobs // batch.WIDE.lanes) if large else 1
        outcome = batch.run(self.model, plan, threads=threads, watch=watch)
        if (frozen := outcome.ends[:, at.END_STATUS] == at.FROZEN).any():
            raise limits.never_ends(self.model, outcome.counts[frozen.argmax()])
        events = int(outcome.ends[:, at.END_EVENTS].sum())
        self.events += events
        self.bar.update(max(events - shown, 0))
        return outcome

    def sample(self, replicas: int, prices: Mapping[Key, float]) -> _Round:
        self.rounds += 1
        stream = (self.seed, "ffs", self.rounds)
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
            outcome = self.run(plan)
            routes = self.model.route_met(outcome.counts)
            lifetimes = np.where(routes >= 0, outcome.ends[:, at.END_TIME], self.until)
            early_times = np.minimum(lifetimes, self.settled)
            ancestors, late = outcome.log[:, 0].astype(np.int64), outcome.log[:, 1] >= self.settled
            crossings = np.bincount(ancestors[late], minlength=replicas)
            spared[(routes == course.route) & (crossings == 0)] = 0.0
            cost += float(outcome.ends[:, at.END_STEPS].sum()) / replicas + stages.TRIAL_COST
            scatter = Tally.of(crossings * 1.0).shares - Tally.of(lifetimes - early_times).shares
            variance = max(variance, replicas * math.fsum(scatter * scatter))
            # With one route, early deaths matter only by their number, which `spared` has.
            for phase, chosen in [(tally.LATE, late), (tally.EARLY, ~late)][: len(self.courses)]:
                campaigns[phase, course.route] = stages.advance(
                    self.model,
                    self.run,
                    course,
                    states=outcome.log[chosen, 2:],
                    ancestors=ancestors[chosen],
                    replicas=replicas,
                    price=prices.get((phase, course.route), 0.0),
                    stream=(*stream, phase, course.route),
                )
        tallies = {key: Tally(campaign.total, campaign.shares) for key, campaign in campaigns.items()}
        tallies[tally.REPLICAS], tallies[tally.SPARED] = Tally.of(np.ones(replicas)), Tally.of(spared)
        tallies[tally.EARLY_TIME] = Tally.of(early_times)
        tallies[tally.LATE_TIME] = Tally.of(lifetimes - early_times)
        alive = Tally.of(spared).shares - 1 / replicas
        return _Round(tallies, campaigns, cost, variance + replicas * math.fsum(alive * alive))

    def estimates(self, tallies: Mapping[Key, Tally]) -> list[Estimate]:
        if not any(tallies[tally.LATE, course.route].total for course in self.courses):
            raise MethodError(
                f"{self.model.source}: no trial reached extinction within {stages.MAX_STAGES} interfaces. It is "
                f"unreachable, or rarer than about e^-3000, or the order parameter is poor; {OTHERS}"
            )
        return tally.estimates(tallies, len(self.model.routes))

    def solve(self, rel_error: float) -> FluxExtinction:
        pilot = self.sample(self.fewest, {})
        time, *routes = self.estimates(pilot.tallies)
        aim = 0.8 * rel_error * rel_error

        # Split the variance between flux run and trials so as to minimise the cost.
        weight = {
            key: max(abs(estimate.sensitivity[key]) for estimate in (time, *routes))
            for key in pilot.campaigns
        }
        major = sum(abs(time.sensitivity[key]) * c.difficulty for key, c in pilot.campaigns.items())
        flux = math.sqrt(pilot.variance * pilot.cost)
        price = (major + flux) / aim
        replicas = max(
            price * flux / pilot.cost, min(0.1 * major * price / pilot.cost, 1024), 2 * self.fewest
        )
        prices = {}
        for key, campaign in pilot.campaigns.items():
            own = weight[key] * weight[key] * campaign.difficulty / aim
            affordable = max(MINOR_ROUTE_EVENTS, major * price) / max(campaign.difficulty, 1.0)
            prices[key] = max(abs(time.sensitivity[key]) * price, min(own, affordable))
        cost = replicas * pilot.cost + sum(prices[key] * c.difficulty for key, c in pilot.campaigns.items())
        widest = max(prices[key] * campaign.widest for key, campaign in pilot.campaigns.items())
        largest = min(MOST_TRIALS / max(widest, 1.0), MOST_REPLICAS / replicas)

        # The pilot is left out of the result: so small a sample is far more often too low than too high.
        tallies: dict[Key, Tally] = {}
        bought, wanted = 0.0, 1.0
        while True:
            if wanted * cost > limits.MAX_EVENTS:
                message = (
                    f"{self.model.source}: forward flux sampling would take about {wanted * cost:.0e} events, and "
                    f"the limit is {limits.MAX_EVENTS:.0e}; raise --rel-error, or {OTHERS}"
                )
                raise MethodError(message)
            self.bar.total = self.events + (wanted - bought) * cost
            count = max(math.ceil(min(wanted - bought, largest) * replicas), 16)
            scale = count / replicas
            latest = self.sample(count, {key: scale * price for key, price in prices.items()})
            tallies = {k: tallies[k].joined(t) if tallies else t for k, t in latest.tallies.items()}
            bought += scale
            time, *routes = self.estimates(tallies)
            if bought >= 0.999 and time.error <= rel_error:
                break
            if bought >= 0.999:
                wanted = bought * min(max(time.error * time.error / aim, 1.25), 4.0)

        names = list(self.model.routes)
        return FluxExtinction(
            method="ffs",
            ln_mean_time=ln(time.value),
            ln_mean_time_se=time.error,
            routes={
                name: Route(ln_probability=ln(route.value), ln_probability_se=route.error)
                for name, route in zip(names, routes, strict=True)
            },
            interfaces={
                names[course.route]: tuple(latest.campaigns[tally.LATE, course.route].interfaces[:-1])
                for course in self.courses
            },
            events=self.events,
        )
