"""The mean time to extinction and the odds of each route by splitting, from any start.

From a start in the core of the attractor's basin, forward flux sampling gives them at once. From any other,
runs first end or *arrive* in the core, and arrival may be rare and yet carry the mean time:

    T = E[time until a route is met, or arrival] + P(arrival) T',
    P_r = P(r before arrival) + P(arrival) P'_r.

A weighted ensemble gives the terms without a prime. Flux runs from the states in which its runs arrived give
the others. With no attractor, nothing arrives. Round a cycle, `cycling` takes over.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal

from fadeout.errors import MethodError
from fadeout.methods.sampling import limits, unseen
from fadeout.methods.sampling.ffs import cycling
from fadeout.methods.sampling.ffs.ensemble import pilot
from fadeout.methods.sampling.ffs.ensemble.pilot import Goal
from fadeout.methods.sampling.ffs.ensemble.propagator import ALIVE, IN_CORE
from fadeout.methods.sampling.ffs.ensemble.weighted import Ensembles
from fadeout.methods.sampling.ffs.estimate import Sampled, all_but, total
from fadeout.methods.sampling.ffs.flux import COUNTING, Lifetime
from fadeout.methods.sampling.ffs.problem import FOLLOWED, PART_ERROR, Problem, splitting
from fadeout.methods.sampling.ffs.rounds import largest_error
from fadeout.model import Model
from fadeout.passage.budget import current
from fadeout.passage.distribution import SEASON_PARTS, Estimate, FirstPassage, Mean, Season
from fadeout.passage.target import Target

# Runs that the ensembles may have missed get this share of the error.
UNSEEN_SHARE = 0.3
# Ruling such runs out may take a plain sample of this size, which is some minutes' work.
MOST_PLAIN_RUNS = 1e8
# The pilot's own estimate of a probability is seldom too low by this factor.
PILOT_MARGIN = 20
# The runs that test for a long life may take this many events, and each this many relaxation times more.
PROBE_EVENTS, PROBE_RELAXATIONS = 2e9, 200


def forward_flux(model: Model, target: Target) -> FirstPassage:
    """The mean time to extinction from the starting counts, and the odds of each route, however rare.

    Sampling goes on until the time has the wanted relative standard error, and at most 0.25. Each route has
    its own interfaces and its own error, which is inf if the route could not be resolved. The target's order
    parameter replaces the automatic one for each route toward which it falls.

    The `statistics` are each route's `interfaces`, as values of its order parameter, and the `events`
    simulated, of which a leap counts as 32.
    """
    rel_error = min(limits.relative_error(target.rel_error), limits.LOOSEST_ERROR)
    model.require_repeating_rates("a mean time by forward flux sampling")
    with splitting(model, target) as work:
        phases = None
        if work.basin and work.basin.contains(model.start):
            lifetime = work.from_core(lambda _: model.start, rel_error)
        elif work.cycle and cycling.lasts(work, work.cycle):
            series = cycling.Cycling(work, work.cycle, rel_error)
            lifetime, phases = series.lifetime(), series.season(model.season) if model.season else None
        else:
            lifetime = (arrival := _Arrival(work)).lifetime(rel_error)
            phases = arrival.ensembles.by_phase(model.season, SEASON_PARTS) if model.season else None
        odds, parts, time = (
            work.by_owner(lifetime.odds),
            work.by_owner(lifetime.parts),
            lifetime.time.report(),
        )
        routes, times = (
            {name: Estimate.certain(name in odds) for name in model.routes},
            dict.fromkeys(odds, time),
        )
        if len(odds) > 1:
            routes |= {name: share.report_probability(all_but(name, odds)) for name, share in odds.items()}
            times = {name: (part / odds[name]).report() for name, part in parts.items() if part.value > 0}
        season = _weighted_season(model.season, phases) if model.season and phases else None
        return FirstPassage(
            method="ffs",
            mean=Mean(time=time, routes=routes, route_times=times, season=season),
            statistics={
                "interfaces": {work.names[work.owners[k]]: levels for k, levels in work.interfaces.items()},
                "events": round(work.events + sum(p.events for p in work.propagators)),
            },
        )


def time_after_arrival(model: Model, target: Target) -> float:
    """A generous upper limit on what the runs that reach the attractor add to the mean time."""
    model.require_constant_rates("splitting")
    with splitting(model, replace(target, each_route=False)) as work:
        if work.basin is None or work.basin.contains(model.start):
            raise MethodError(f"{model.source}: no attractor explains why runs live so long")
        arrival = _Arrival(work)
        schedule = arrival.plan().schedule
        assert arrival.after is not None
        arrived = Decimal(PILOT_MARGIN * schedule.values[-1] + schedule.overlooked)
        arrival.require_sampled({-1: Sampled(arrived)}, 1.0)
        return float(arrived * arrival.after.time.value)


class _Arrival:
    """The formulas above, for a start outside the core. `after` holds the terms with a prime."""

    def __init__(self, work: Problem) -> None:
        self.work, self.basin = work, work.basin
        self.after: Lifetime | None = None

    def hidden_time(self) -> float:
        """What runs that are long-lived without arriving add to the error of a sum of times; see `unseen`."""
        basin, model = self.basin, self.work.model
        each = PROBE_RELAXATIONS * basin.events_per_relaxation if basin else 0.0
        seed, stop = self.work.seed, basin.contains if basin else None
        try:
            return unseen.hidden_time(model, seed=seed, budget=PROBE_EVENTS, each=each, stop=stop)
        except unseen.LongLived as found:
            raise MethodError(
                f"{model.source}: runs that reach {model.describe(found.state)} live too long to follow, and "
                "not round a stable fixed point, which forward flux sampling needs"
            ) from None

    def plan(self) -> Ensembles:
        """Run the pilot. Its first goal is the mean time, in units of T', and its last is arrival."""
        work, basin = self.work, self.basin
        self._hidden = self.hidden_time()
        # A rough T' tells how rare an arrival could still matter.
        self.after = work.from_core(lambda _: basin.state, limits.LOOSEST_ERROR) if basin else None
        unit = self.after.time.value if self.after else Decimal(1)
        odds = [float(share.value) for share in self.after.odds] if self.after else [0.0] * len(work.owners)
        goals = [Goal(work.rewards(arrived=float(basin is not None)), time=float(1 / unit))]
        if len(work.possible) > 1:
            goals += [Goal(work.rewards([k], arrived=odds[k]), effort="minor") for k in work.possible]
        goals.append(Goal(work.rewards(arrived=1.0), effort="none"))
        about = basin.centre if basin else work.model.start.astype(float)
        self.ensembles = ensembles = work.ensembles(goals, math.inf, about, basin.contains if basin else None)
        return ensembles

    def lifetime(self, rel_error: float) -> Lifetime:
        work, basin, ensembles = self.work, self.basin, self.plan()
        if ensembles.schedule.overlooked > UNSEEN_SHARE * rel_error * ensembles.schedule.values[0] and basin:
            raise MethodError(
                f"{work.model.source}: reaching the attractor is less likely than {pilot.LEAST_WEIGHT:g}, "
                "the limit of splitting, and runs live so long there that it may still carry the mean time"
            )

        def errors() -> tuple[float, float]:
            lifetime = self._joined(vary_after=False)
            main = largest_error([lifetime.time, *work.likely(lifetime.odds, lifetime.parts)])
            return main, largest_error(lifetime.odds)

        foretold = Decimal(ensembles.schedule.values[0]) * (self.after.time.value if self.after else 1)
        plain_runs = float(Decimal(self._hidden / (UNSEEN_SHARE * rel_error)) / foretold)
        if plain_runs > MOST_PLAIN_RUNS:
            raise MethodError(
                f"{work.model.source}: a few runs may live for about {self._hidden:.0e} and carry the mean "
                f"time. Splitting does not steer toward them, and would take {plain_runs:.0e} runs to tell"
            )
        ensembles.refine(errors, rel_error * (PART_ERROR if basin else 1), plain_runs=plain_runs)
        # Flux runs from the real arrivals replace the rough ones, unless those hardly matter.
        rough, wanted = True, rel_error
        while self.after:
            lifetime = self._joined(vary_after=True)
            share = float((ensembles.share(IN_CORE) * self.after.time).value / lifetime.time.value)
            error = largest_error([lifetime.time, *work.likely(lifetime.odds, lifetime.parts)])
            if (error <= rel_error or current().stopped) and not (rough and share > rel_error):
                break
            if errors()[0] > PART_ERROR * rel_error and not current().stopped:
                ensembles.refine(errors, PART_ERROR * rel_error, plain_runs=plain_runs)
            else:
                # The routes' errors may need more than the time's share asks for, so a repeat is finer.
                wanted = PART_ERROR * rel_error / share if rough else PART_ERROR * min(wanted, rel_error)
                self.after, rough = work.from_core(ensembles.arrivals, wanted), False
        lifetime = self._joined(vary_after=True)
        answers = {k: lifetime.odds[k] for k in work.possible}
        if self.after:
            # The chance of arrival that would double the mean time.
            answers[-1] = Sampled(lifetime.time.value / self.after.time.value)
        self.require_sampled(answers, rel_error)
        return lifetime

    def require_sampled(self, answers: Mapping[int, Sampled], rel_error: float) -> None:
        """Refuse if a rare reaction would change the odds of a route, or those of arrival (the key -1)."""
        basin, span = self.basin, self.ensembles.schedule.steps[-1].end
        self.work.require_sampled(
            self.ensembles,
            answers,
            until=FOLLOWED * span + (COUNTING * basin.relaxation if basin else 0.0),
            rel_error=rel_error,
            lasting=basin.contains if basin else None,
        )

    def _joined(self, *, vary_after: bool) -> Lifetime:
        ensembles, routes = self.ensembles, range(len(self.work.owners))
        unseen_time = Sampled.at_most(2 * self._hidden / ensembles.plain_runs)
        time = total(ensembles.moment(outcome) for outcome in (*routes, IN_CORE, ALIVE)) + unseen_time
        odds, parts = (
            [ensembles.share(k) for k in routes],
            [ensembles.moment(k) + unseen_time for k in routes],
        )
        if self.after:
            after = self.after
            if not vary_after:
                shares, terms = ([x.constant() for x in xs] for xs in (after.odds, after.parts))
                after = Lifetime(after.time.constant(), shares, terms)
            arrived, arriving = ensembles.share(IN_CORE), ensembles.moment(IN_CORE)
            time += arrived * after.time
            odds = [odds[k] + arrived * after.odds[k] for k in routes]
            parts = [parts[k] + arriving * after.odds[k] + arrived * after.parts[k] for k in routes]
        ended = total(odds[k] for k in self.work.possible)
        return Lifetime(time, [share / ended for share in odds], parts)


def _weighted_season(period: float, parts: list[Sampled]) -> Season:
    shares = [part / total(parts) for part in parts]
    # A part in which no run ended is known no better than the rarest in which one did.
    errors = [float(share.value) * share.error for share in shares if share.value]
    spread = (float(share.value) * share.error if share.value else min(errors) for share in shares)
    return Season.of(period, (float(share.value) for share in shares), spread)
