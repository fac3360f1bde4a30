"""The probability of extinction by a deadline, and its whole course in time, by splitting.

A weighted ensemble follows the runs to the deadline; rates may use `t`. With constant rates and one attractor
it need go only to a time H by which the survivors have settled. From then on they end by the route r at the
rate rho_r, which forward flux sampling gives, and `fadeout.passage.tail` continues the curve. Round a cycle,
`cycling` samples the terms of that formula.
"""

import math
from decimal import Decimal

import numpy as np
from scipy.optimize import bisect

from fadeout.errors import MethodError, NoMeanTime
from fadeout.methods.sampling import limits
from fadeout.methods.sampling.ffs import cycling
from fadeout.methods.sampling.ffs.ensemble import pilot
from fadeout.methods.sampling.ffs.ensemble.pilot import Goal
from fadeout.methods.sampling.ffs.ensemble.propagator import ALIVE
from fadeout.methods.sampling.ffs.estimate import UNRESOLVED, Sampled, all_but, total
from fadeout.methods.sampling.ffs.flux import SlowExcursions
from fadeout.methods.sampling.ffs.problem import PART_ERROR, Problem, splitting
from fadeout.methods.sampling.ffs.rounds import is_likely, largest_error
from fadeout.methods.sampling.portable import ln
from fadeout.model import Floats, Model
from fadeout.passage.distribution import QUANTILES, Curve, Estimate, Estimates, FirstPassage
from fadeout.passage.tail import Tail
from fadeout.passage.target import Target
from fadeout.passage.times import SHOWN, automatic_times, even_times

# In relaxation times, how long after their arrival runs have settled. Even the far tail, which takes a few of
# them to fill, is then within e^-8 of the quasi-stationary distribution.
SETTLED = 12
# For a curve they must also have had this many times the mean length of a fatal excursion.
EXCURSIONS = 2
# Round a cycle, it is cheaper to follow runs to a deadline that is within this many settling times.
WORTH_A_SERIES = 4
# A curve also spends some effort on the probabilities by these shares of its last time.
EARLIER = (1 / 2, 1 / 4, 1 / 8)
# Quantiles are sought from e^-RANGE of the first step, up to RANGE mean lifetimes.
RANGE = 40


def split_curve(model: Model, target: Target) -> FirstPassage:
    """The probability of extinction by each time, however small. It has the wanted error at the last."""
    until = math.inf if target.until is None else limits.duration("until", target.until)
    with splitting(model, target) as work:
        try:
            earlier = EARLIER if target.wanted == "curve" else ()
            found = _Distribution(work, until, limits.relative_error(target.rel_error), earlier)
        except NoMeanTime:
            raise MethodError(
                f"{model.source}: some runs come to rest without meeting a route, so splitting needs a last "
                "time; give --until"
            ) from None
        if until == math.inf:
            ever = float(found.ended(found.ln_last).value)
            ln_times = automatic_times([found.ln_time(level * ever) for level in SHOWN], target.points)
            with np.errstate(over="ignore"):
                times = np.exp(ln_times)
        else:
            times, ln_times = even_times(until, target.points)
        ended, alive, routes = zip(
            *(
                _report(*found.by(Decimal(t) if t < math.inf else Decimal(x).exp()))
                for t, x in zip(times, ln_times, strict=True)
            ),
            strict=True,
        )
        impossible = Estimate.certain(False)
        levels = QUANTILES if target.wanted == "curve" else {}
        curve = Curve(
            times=times,
            ln_times=ln_times,
            ended=Estimates.of(ended, times),
            alive=Estimates.of(alive, times),
            routes={
                name: Estimates.of([row.get(name, impossible) for row in routes], times)
                for name in model.routes
            },
            quantiles={name: q for name, level in levels.items() if (q := found.quantile(level))},
        )
    return FirstPassage(method="ffs", curve=curve)


def _report(routes: dict[str, Sampled], alive: Sampled) -> tuple[Estimate, Estimate, dict[str, Estimate]]:
    """At one time: the probability of any route, of none, and of each."""
    ended = total(routes.values())
    each = {name: share.report_probability(alive + all_but(name, routes)) for name, share in routes.items()}
    return ended.report_probability(alive), alive.report_probability(ended), each


class _Distribution:
    """The time of extinction up to `until`, which may be infinite. Its ensembles stop at `horizon`."""

    ln_first: float  # the range of ln t in which quantiles are sought
    ln_last: float

    def __init__(self, work: Problem, until: float, rel_error: float, earlier: tuple[float, ...]) -> None:
        self.work, self.horizon = work, until
        self.rates: list[Sampled] | None = None
        self.series: cycling.Cycling | None = None
        try:
            about = self._settle(until, rel_error, curve=bool(earlier))
        except (NoMeanTime, SlowExcursions):
            if until == math.inf:
                raise
            # Survivors do not end at a constant rate, so the ensembles go all the way.
            about = work.basin.centre if work.basin else work.model.start.astype(float)
        if self.series:
            self.ln_first = ln(self.series.settled) - RANGE
            self.ln_last = ln(min(Decimal(until), self.series.end(RANGE)))
            return
        # What a survivor at the horizon will add to each route by `until`.
        later = np.zeros(len(work.owners))
        if self.rates:
            rate = total(self.rates)
            gone = (rate * Sampled(Decimal(until - self.horizon))).decay()[1].value if until < math.inf else 1
            later = np.array([float(gone * route.value / rate.value) for route in self.rates])
        goals = [Goal(work.rewards(work.possible, alive=later.sum()))]
        if self.horizon == math.inf:
            goals.append(Goal(work.rewards(), time=1.0))
        else:
            goals.append(Goal(work.rewards(alive=1.0), effort="minor" if until < math.inf else "full"))
            goals += [
                Goal(work.rewards(work.possible), until=s * until, effort="minor")
                for s in earlier
                if not self.rates
            ]
        if len(work.possible) > 1:
            goals += [Goal(work.rewards([k], alive=later[k]), effort="minor") for k in work.possible]
        self.ensembles = work.ensembles(
            goals, self.horizon, about, None, deadline=self.horizon == until < math.inf
        )
        if not self.ensembles.schedule.values[0] and not self.rates:
            raise MethodError(
                f"{work.model.source}: no run ended by t={until:g}. That is impossible, or less likely than "
                f"{pilot.LEAST_WEIGHT:g}, or hinges on a single step too rare to sample"
            )
        self.ln_first = ln(self.ensembles.schedule.steps[0].end) - RANGE
        self.ln_last = ln(min(until, self.ensembles.schedule.steps[-1].end if until == math.inf else until))
        if self.rates and until == math.inf:
            self.ln_last = ln(Decimal(self.horizon) + RANGE / total(self.rates).value)

        def errors() -> tuple[float, float]:
            last = Decimal(until) if until < math.inf else Decimal(self.ln_last).exp()
            routes, survival = self.by(last, vary_rates=False)
            likely = largest_error(p for p in routes.values() if work.target.each_route and is_likely(p))
            if until == math.inf:
                median = self.quantile(QUANTILES["p50"], vary_rates=False)
                return max(median.error if median else 0.0, likely), 0.0
            return max(total(routes.values()).error, likely), largest_error([*routes.values(), survival])

        plain_runs = 1 / (rel_error * rel_error) if until == math.inf else 0.0
        self.ensembles.refine(errors, rel_error * (PART_ERROR if self.rates else 1), plain_runs=plain_runs)
        self._require_sampled(until, rel_error)

    def _require_sampled(self, until: float, rel_error: float) -> None:
        ensembles, last = self.ensembles, self.ensembles.schedule.steps[-1].end
        followed = self.horizon if self.horizon < math.inf else last
        # Runs that outlive the ensembles by far have shown that they last.
        followed = min(followed, pilot.FURTHER_LIFE * last)
        answers = {k: ensembles.share(k) for k in self.work.possible}
        if self.rates:
            survival, later = ensembles.survival(self.horizon), Sampled(Decimal(self.horizon))
            answers = {k: share + survival * self.rates[k] * later for k, share in answers.items()}
        if self.horizon < math.inf:
            answers[-1] = self.by(Decimal(followed))[1]
        self.work.require_sampled(ensembles, answers, until=followed, rel_error=rel_error)

    def by(self, time: Decimal, *, vary_rates: bool = True) -> tuple[dict[str, Sampled], Sampled]:
        """The probability that each possible route has been met by `time`, and that none has."""
        if self.series:
            routes, survival = self.series.by(time)
            return self.work.by_owner(routes), survival
        ensembles, followed = self.ensembles, float(min(time, Decimal(self.horizon)))
        routes = [ensembles.share(k, by=followed) for k in range(len(self.work.owners))]
        survival = ensembles.survival(followed)
        if followed > ensembles.schedule.steps[-1].end:
            # The ensembles stopped early, when too few runs were left to matter to any route.
            survival = Sampled.at_most(
                ensembles.share(ALIVE).value * 2 + Decimal(ensembles.schedule.overlooked)
            )
        if self.rates and time > self.horizon:
            rates = self.rates if vary_rates else [rate.constant() for rate in self.rates]
            if survival.value:
                # The rates stand in for a bound on what the ensembles did not see, which would be far too
                # wide.
                routes = [
                    p if p.value else rate * Sampled.at_most(self.horizon)
                    for p, rate in zip(routes, rates, strict=True)
                ]
            tail = Tail(routes, survival, [rate / total(rates) for rate in rates])
            hazard = total(rates) * Sampled(time - Decimal(self.horizon))
            routes, survival = tail.routes(hazard), tail.survival(hazard)
        if not survival.value and not survival.slopes:
            survival = Sampled.at_most(ensembles.schedule.overlooked)
        return self.work.by_owner(routes), survival

    def ended(self, ln_time: float, *, vary_rates: bool = True) -> Sampled:
        return total(self.by(Decimal(ln_time).exp(), vary_rates=vary_rates)[0].values())

    def ln_time(self, level: float) -> float:
        """The logarithm of the time by which the share `level` of the runs has ended."""

        def side(ln_time: float) -> float:
            return 1.0 if self.ended(ln_time).value >= level else -1.0

        if side(self.ln_first) == (last := side(self.ln_last)):
            return self.ln_first if last > 0 else self.ln_last
        return float(bisect(side, self.ln_first, self.ln_last, xtol=1e-9))

    def quantile(self, level: float, *, vary_rates: bool = True) -> Estimate | None:
        """`ln_time`, and its error from the times at which the curve is two errors above and below."""
        reached = float(self.ended(self.ln_last).value)
        if reached < level:
            return None
        value = self.ln_time(level)
        reach = 2 * level * self.ended(value, vary_rates=vary_rates).error
        if reach > 2 * level * UNRESOLVED or level + reach > reached:
            return Estimate(value, math.inf)
        return Estimate(
            value, max(value - self.ln_time(level - reach), self.ln_time(level + reach) - value) / 2
        )

    def _settle(self, until: float, rel_error: float, *, curve: bool) -> Floats:
        """Set `series` or `rates` if runs settle well before `until`. Returns a typical state."""
        work, start = self.work, self.work.model.start
        try:
            if until == math.inf:
                work.model.require_repeating_rates("splitting with no last time")
            repeats = work.model.season or not work.model.time_dependent
            basin, cycle = (work.basin, work.cycle) if repeats else (None, None)
        except MethodError:
            if until == math.inf:
                raise
            basin = cycle = None  # the ensembles need no attractor
        if (
            cycle
            and until > WORTH_A_SERIES * cycling.settling_time(work.model, cycle, start)
            and cycling.lasts(work, cycle)
        ):
            self.series = cycling.Cycling(work, cycle, rel_error, until)
        if basin is None:
            return start.astype(float)
        horizon = SETTLED * basin.relaxation
        if until > 2 * horizon and not basin.contains(start):
            goals = [
                Goal(work.rewards(work.possible, arrived=1.0)),
                Goal(work.rewards(arrived=1.0), effort="minor"),
            ]
            # Survivors count as settled, so those still on their way must be few even beside rare arrivals.
            schedule = work.ensembles(goals, math.inf, basin.centre, basin.contains).schedule
            horizon += schedule.drained if schedule.values[1] else math.inf
        if until > 2 * horizon:
            lifetime = work.from_core(lambda _: basin.state, PART_ERROR * rel_error)
            horizon = max(horizon, lifetime.settling(rel_error * min(until, float(lifetime.time.value))))
            if curve:
                horizon = max(horizon, EXCURSIONS * lifetime.duration)
            self.rates = lifetime.rates if until > horizon else None
            self.horizon = horizon if self.rates else until
        return basin.centre
