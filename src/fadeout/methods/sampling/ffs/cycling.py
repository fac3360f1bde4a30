"""Extinction from a cycle, which periodic rates force or constant rates sustain, by a weighted ensemble.

Once the survivors have settled, by the time t1, their distribution repeats. In each window W of whole cycles
the same share 1 - q of them ends, by the same routes and at the same phases. So one window is all that has to
be sampled, and the rest is a geometric series. Let S be the probability of surviving until t1, d_r that of a
survivor's ending by the route r within a window, and m_r that probability times its mean time into it. Then

    P_r = P_r(before t1) + S d_r / (1 - q),
    P_r T_r = (the same before t1) + S [(t1 d_r + m_r) / (1 - q) + W d_r q / (1 - q)^2].

The window is sampled from a start on the cycle, and its two halves must lose the same share. From elsewhere
that test would also pass runs that never arrive, and die out at a steady rate. So for any other start a
second ensemble gives S and the terms before t1, which is put off until its survivors end at the rate of those
on the cycle.
"""

import math
from decimal import Decimal

import numpy as np

from fadeout.errors import ConvergenceError, MethodError
from fadeout.methods.sampling import unseen
from fadeout.methods.sampling.ffs.ensemble.pilot import MAX_PILOT_EVENTS, Goal
from fadeout.methods.sampling.ffs.ensemble.weighted import LOOSEST_ERROR
from fadeout.methods.sampling.ffs.estimate import Sampled, total
from fadeout.methods.sampling.ffs.flux import COUNTING, PILOT_REPLICAS, SETTLING, Lifetime
from fadeout.methods.sampling.ffs.problem import Problem
from fadeout.methods.sampling.ffs.rounds import largest_error
from fadeout.methods.sampling.portable import coarse, ln
from fadeout.model import Counts, Model
from fadeout.model.meanfield.cycles import Cycle
from fadeout.model.reachability import nearest_state
from fadeout.passage.distribution import SEASON_PARTS
from fadeout.passage.tail import Tail

# A start is on the cycle if it is fewer than this many deviations away.
NEAR = 2
# A start that is z deviations from the cycle changes the logarithm of the rate of escape by about this many
# times z. That has to decay too.
LEVERAGE = 10
# Each half of the window holds at least this many cycles.
FEWEST_CYCLES = 2
# The far tail that escapes takes about this many relaxation times to fill, and is not split before that.
LEAD = 3
# The way out may be far slower, as past an Allee threshold, and runs must settle for as long as it takes. A
# pilot cuts the longest excursions short, so the next one allows for this many times what it saw.
LONGER = 1.4
# Runs have not settled if the pilot's two halves differ by this factor, or the sample's by this many errors.
UNEVEN, UNEVEN_ERRORS = 10.0, 3.5
# Runs that start on the cycle cannot lose more than this share in a window. Those that do are somewhere else.
MOST_LOST = 0.95
# Survivors that are not on the cycle may change an answer by this share of its wanted error. They show by the
# deaths in this last share of the time before t1.
STRAY, TESTED = 0.05, 0.25
# The shares of the wanted error for the window and for the way to it. Their squares add up to 1.
WINDOW_ERROR, APPROACH_ERROR = 0.8, 0.6
MAX_DOUBLINGS = 8

_ONE = Sampled(Decimal(1))


def lasts(problem: Problem, cycle: Cycle) -> bool:
    """Whether most runs that start on the cycle outlive their settling. If not, it holds nothing for long."""
    model = problem.model
    if (state := nearest_state(model, model.start, cycle.path[0])) is None:
        return False
    starts, until = np.tile(state, (PILOT_REPLICAS, 1)), SETTLING * _relaxation(cycle)
    runs = unseen.follow(model, starts, (problem.seed, "cycle"), MAX_PILOT_EVENTS / 100, until=until)
    if runs.unfinished.any():
        raise MethodError(f"{model.source}: a run takes too many events to relax to the cycle for splitting")
    return bool(runs.ended.mean() < 0.5)


def settling_time(model: Model, cycle: Cycle, start: Counts) -> float:
    """The first guess at t1, in whole cycles."""
    time = (SETTLING + math.ceil(ln(1 + LEVERAGE * _deviations(cycle, start)))) * _relaxation(cycle)
    return _in_turns(model, cycle, time)


class Cycling:
    """The series above, good to `rel_error` in the mean time, or else in the risk by a finite `until`.

    The ensembles `before` give all up to t1, which is `settled`, and S is `survivors`.
    """

    def __init__(self, problem: Problem, cycle: Cycle, rel_error: float, until: float = math.inf) -> None:
        self.problem, self.cycle, self.routes = problem, cycle, range(len(problem.owners))
        model, rel_error = problem.model, min(rel_error, LOOSEST_ERROR)
        near = _deviations(cycle, model.start) < NEAR
        # A risk counts the first cycles like any others, so they too need splitting, which the window spares.
        if near and until == math.inf:
            self.window = _Window(problem, cycle, model.start, rel_error)
            self.before, self.settled = self.window.ensembles, self.window.opening
            self.survivors = self.before.survival(self.settled)
            return
        state = nearest_state(model, model.start, cycle.path[0])
        assert state is not None
        self.window = _Window(problem, cycle, state, WINDOW_ERROR * rel_error)
        delay = settling_time(model, cycle, model.start) - settling_time(model, cycle, state)
        self.settled = min(self.window.opening + delay, until)
        for _ in range(MAX_DOUBLINGS):
            if self._approach(rel_error, until):
                return
            self.settled = min(2 * self.settled, until)
        raise _unsettled(model, self.settled / 2)

    def lifetime(self) -> Lifetime:
        window, loss, t1 = self.window, self.window.loss(), Sampled(Decimal(self.settled))
        odds, parts = [], []
        for k in self.routes:
            later = self.survivors * window.share(k) / loss
            odds.append(self.before.share(k, by=self.settled, bounded=False) + later)
            waiting = t1 + Sampled(Decimal(window.width)) * (_ONE - loss) / loss
            last = self.survivors * window.moment(k) / loss
            parts.append(self.before.moment(k, by=self.settled) + later * waiting + last)
        ended = total(odds[k] for k in self.problem.possible)
        return Lifetime(total(parts[k] for k in self.problem.possible), [p / ended for p in odds], parts)

    def season(self, period: float) -> list[Sampled]:
        """The probability of ending in each part of the period."""
        window = self.window
        early = self.before.by_phase(period, SEASON_PARTS, by=self.settled)
        later = window.ensembles.by_phase(period, SEASON_PARTS, after=window.opening)
        scale = self.survivors / window.alive / window.loss()
        return [first + scale * part for first, part in zip(early, later, strict=True)]

    def by(self, time: Decimal) -> tuple[list[Sampled], Sampled]:
        """The probability that each route has been met by `time`, and that none has."""
        before, window, width = self.before, self.window, Decimal(self.window.width)
        if time <= self.settled:
            return [before.share(k, by=float(time)) for k in self.routes], before.survival(float(time))
        windows = ((time - Decimal(self.settled)) / width).to_integral_value("ROUND_FLOOR")
        rest = min(max(float(time - Decimal(self.settled) - windows * width), 0.0), window.width)
        # Unless each period of the rates repeats it, other runs may be at another phase of the cycle.
        in_step = (
            self.cycle.repeats == 1 or _deviations(self.cycle, self.problem.model.start, at_start=True) < NEAR
        )
        shift = Sampled.at_most(0.0 if in_step else self.cycle.period / window.width / 2)
        ended = [before.share(k, by=self.settled, bounded=False) for k in self.routes]
        tail = Tail(ended, self.survivors, [window.share(k) / window.loss() for k in self.routes])
        hazard = window.loss().hazard() * Sampled(windows)
        begun = [window.share(k, rest, bounded=not windows) + window.share(k) * shift for k in self.routes]
        alive = window.ensembles.survival(window.opening + rest) / window.alive
        return tail.routes(hazard, begun), tail.survival(hazard, alive)

    def end(self, lifetimes: int) -> Decimal:
        """t1 plus `lifetimes` times a survivor's mean lifetime."""
        return Decimal(self.settled) + lifetimes * self.window.lifetime

    def _approach(self, rel_error: float, until: float) -> bool:
        """Sample the runs from the start up to t1, unless their survivors prove not to be on the cycle."""
        problem, window, t1 = self.problem, self.window, self.settled
        middle, stray = t1 - _in_turns(problem.model, self.cycle, TESTED * t1), STRAY * rel_error
        # What a survivor at t1 will add to each route by `until`.
        gone = 1 if until == math.inf else Sampled(Decimal(until - t1) / window.lifetime).decay()[1].value
        later = [float(gone * window.share(k).value / window.loss().value) for k in self.routes]
        main = (
            Goal(problem.rewards(alive=1.0), time=float(1 / window.lifetime))
            if until == math.inf
            else Goal(problem.rewards(problem.possible, alive=sum(later)))
        )
        goals = [
            main,
            Goal(problem.rewards(alive=1.0), effort="minor"),
            Goal(problem.rewards(problem.possible, alive=stray), since=middle, effort="minor"),
            Goal(problem.rewards(), time=1.0, effort="none"),
        ]
        if len(problem.possible) > 1:
            goals += [Goal(problem.rewards([k], alive=later[k]), effort="minor") for k in problem.possible]
        before = self.before = problem.ensembles(goals, t1, self.cycle.path.mean(axis=0), None)

        # A bound will do for survivors that add next to nothing to the mean time, even on the cycle.
        _, alive, lost, time, *_ = map(Decimal, before.schedule.values)
        slight = alive * (window.lifetime + Decimal(t1)) < Decimal(stray) * time
        expected = float(window.loss().hazard().value) * (t1 - middle) / window.width
        if not slight and t1 < until and ln(1 + lost / alive) > UNEVEN * (expected + stray):
            return False

        def errors() -> tuple[float, float]:
            self.survivors = before.survival(t1)
            if until == math.inf:
                lifetime = self.lifetime()
                answer, lesser, likely = (
                    lifetime.time,
                    lifetime.odds,
                    problem.likely(lifetime.odds, lifetime.parts),
                )
            else:
                routes, survival = self.by(Decimal(until))
                answer, lesser, likely = total(routes), [*routes, survival], problem.likely(routes)
            main = largest_error(p.within(before) for p in (answer, *likely))
            return main, largest_error(p.within(before) for p in lesser)

        before.refine(errors, APPROACH_ERROR * rel_error)
        ended = total(before.share(k, after=middle, bounded=False) for k in problem.possible)
        lasted = self.survivors.value and before.schedule.steps[-1].end == t1
        found = ln(1 + ended.value / self.survivors.value) if lasted else math.inf
        uneven = abs(found - expected) > stray + UNEVEN_ERRORS * rel_error * expected
        if not lasted or (uneven and t1 < until):
            if not slight and t1 < until:
                return False
            self.survivors = Sampled.at_most(2 * self.survivors.value + Decimal(before.schedule.overlooked))
        answers = {k: before.share(k) + self.survivors * window.share(k) for k in problem.possible}
        problem.require_sampled(before, answers | {-1: self.survivors}, until=t1, rel_error=rel_error)
        return True


class _Window:
    """The fate, over the time `width`, of the runs from `start` that are `alive` at the time `opening`."""

    def __init__(self, problem: Problem, cycle: Cycle, start: Counts, rel_error: float) -> None:
        self.problem, self.start, model = problem, start, problem.model
        half = _in_turns(model, cycle, COUNTING / 4 * _relaxation(cycle), FEWEST_CYCLES)
        self.opening, self.width = settling_time(model, cycle, start), 2 * half
        lead = LEAD * _relaxation(cycle)
        for _ in range(MAX_DOUBLINGS):
            self._plan(cycle, self.opening - lead)
            excursion = float(coarse(self.ensembles.schedule.excursion, 6))
            if excursion > lead:
                lead = LONGER * excursion
                self.opening = max(self.opening, _in_turns(model, cycle, lead))
                self.width = max(self.width, 2 * _in_turns(model, cycle, excursion / 4))
            elif self._sample(rel_error):
                return
            else:
                self.opening, lead = 2 * self.opening, 2 * lead
        raise _unsettled(model, self.opening)

    @property
    def alive(self) -> Sampled:
        return self.ensembles.survival(self.opening)

    @property
    def lifetime(self) -> Decimal:
        """About how long a survivor has left."""
        return Decimal(self.width) / self.loss().value

    def share(self, route: int, by: float = math.inf, *, bounded: bool = True) -> Sampled:
        """d_r, or its part up to the time `by` into the window."""
        ended = self.ensembles.share(route, after=self.opening, by=self.opening + by, bounded=bounded)
        return ended / self.alive

    def moment(self, route: int) -> Sampled:
        """m_r."""
        since_zero = self.ensembles.moment(route, after=self.opening) / self.alive
        return since_zero - Sampled(Decimal(self.opening)) * self.share(route, bounded=False)

    def loss(self, after: float = 0.0, by: float = math.inf) -> Sampled:
        """The share of the survivors that ends between two times into the window. In all, that is 1 - q."""
        after, by = self.opening + after, self.opening + by
        ended = total(self.ensembles.share(k, after=after, by=by) for k in self.problem.possible)
        return ended / self.ensembles.survival(after)

    def _plan(self, cycle: Cycle, opens: float) -> None:
        """Run the pilot, which splits runs from the time `opens` on."""
        problem, every = self.problem, self.problem.rewards(self.problem.possible)
        since = self.opening
        goals = [
            Goal(every, since=since, opens=opens),
            Goal(every, since=since + self.width / 2, effort="none"),
            Goal(problem.rewards(alive=1.0)),
            Goal(problem.rewards(), time=1.0),
        ]
        if len(problem.possible) > 1:
            goals += [Goal(problem.rewards([k]), effort="minor") for k in problem.possible]
            goals += [
                Goal(problem.rewards([k]), since=since, opens=opens, effort="minor") for k in problem.possible
            ]
        end = since + self.width
        self.ensembles = problem.ensembles(goals, end, cycle.path.mean(axis=0), None, start=self.start)

    def _sample(self, rel_error: float) -> bool:
        """Sample the window, unless the runs prove not to have settled."""
        problem = self.problem
        lost, lost_late, alive, *_ = self.ensembles.schedule.values
        if not lost:
            raise MethodError(
                f"{problem.model.source}: no run left the cycle for a route. That is impossible, or too "
                "rare for the range of a double, or hinges on a single step too rare to sample"
            )
        kept = alive / (lost + alive)
        if kept < 1 - MOST_LOST or lost_late * UNEVEN < (lost - lost_late) * kept:
            return False

        def errors() -> tuple[float, float]:
            if not self.loss().value:
                return math.inf, 0.0
            odds = [self.share(k) / self.loss() for k in range(len(problem.owners))]
            return largest_error(
                [self.alive / self.loss(), self.loss(), *problem.likely(odds)]
            ), largest_error(odds)

        self.ensembles.refine(errors, rel_error)
        answers = {k: self.ensembles.share(k) for k in problem.possible}
        problem.require_sampled(self.ensembles, answers, until=self.opening + self.width, rel_error=rel_error)
        first, second = self.loss(by=self.width / 2), self.loss(self.width / 2)
        return bool(
            first.value
            and second.value
            and abs(ln((first / second).value)) <= UNEVEN_ERRORS * (first / second).error
        )


def _unsettled(model: Model, time: float) -> ConvergenceError:
    return ConvergenceError(f"{model.source}: the runs have not settled on the cycle by t={time:.3g}")


def _deviations(cycle: Cycle, counts: Counts, *, at_start: bool = False) -> int:
    """How far `counts` are from a forced cycle at t = 0, and from a limit cycle anywhere or `at_start`."""
    places = cycle.path[:1] if cycle.repeats or at_start else cycle.path
    # Demographic noise is about a half on the scale of square roots.
    return math.floor(2 * np.linalg.norm(np.sqrt(places) - np.sqrt(counts), axis=1).min())


def _in_turns(model: Model, cycle: Cycle, time: float, fewest: int = 1) -> float:
    """`time`, rounded up to whole cycles."""
    turn = cycle.repeats * model.season if model.season else float(coarse(cycle.period))
    return turn * max(math.ceil(time / turn), fewest)


def _relaxation(cycle: Cycle) -> float:
    return float(coarse(cycle.relaxation, 6))
