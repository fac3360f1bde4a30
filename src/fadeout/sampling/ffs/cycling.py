"""Extinction from a cycle, which periodic rates force or constant rates sustain, by a weighted ensemble.

Once the survivors have settled, by the time t1, their law repeats. Over each later window W of whole cycles
the same share 1 - q of them ends, by the same routes and at the same phases. So one window is all that has to
be sampled, and the rest is a geometric series. With d_r the probability of ending by the route r within the
first window, and m_r that probability times its mean time,

    P_r = P_r(before t1) + d_r / (1 - q),
    P_r T_r = (the same before t1) + m_r / (1 - q) + W d_r q / (1 - q)^2.

That runs have settled is tested: the two halves of the window must lose the same share.
"""

import math
from decimal import Decimal

import numpy as np

from fadeout.errors import ConvergenceError, MethodError
from fadeout.model.meanfield.cycles import Cycle
from fadeout.model.reachability import nearest_state
from fadeout.results import SEASON_PARTS
from fadeout.sampling import unseen
from fadeout.sampling.ffs.ensemble.pilot import MAX_PILOT_EVENTS, Goal
from fadeout.sampling.ffs.estimate import Estimate, total
from fadeout.sampling.ffs.flux import COUNTING, PILOT_REPLICAS, SETTLING, Lifetime
from fadeout.sampling.ffs.problem import Problem
from fadeout.sampling.portable import coarse, ln

# A start that is z deviations from the cycle changes the logarithm of the rate of escape by about this many
# times z. That has to decay too.
LEVERAGE = 10
# Each half of the window holds at least this many cycles.
FEWEST_CYCLES = 2
# The far tail that escapes takes about this many relaxation times to fill, and is not split before that.
LEAD = 3
# Runs have not settled if the pilot's two halves differ by this factor, or the sample's by so many errors.
UNEVEN, UNEVEN_ERRORS = 10.0, 3.5
# Runs that last on the cycle cannot lose more than this share in a window. Those that do are somewhere else.
MOST_LOST = 0.95
MAX_DOUBLINGS = 5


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


def settling_time(problem: Problem, cycle: Cycle) -> float:
    places = cycle.path[:1] if cycle.repeats else cycle.path
    # Demographic noise is about a half on the scale of square roots.
    deviations = 2 * np.linalg.norm(np.sqrt(places) - np.sqrt(problem.model.start), axis=1).min()
    return (SETTLING + math.ceil(ln(1 + LEVERAGE * math.floor(deviations)))) * _relaxation(cycle)


def cost(problem: Problem, cycle: Cycle, rel_error: float) -> float:
    """A rough count of events: those of some thousand runs in the pilot, and of as many more for each 10%."""
    pace = problem.model.mean_field.rates(cycle.path).sum(axis=1).mean()
    span = settling_time(problem, cycle) + COUNTING * _relaxation(cycle) / 2
    return float(coarse(pace * span, 4)) * (3000 + 10 / rel_error**2)


class Cycling:
    """The series above, with the mean time good to `rel_error`. The window is from `settled` to `horizon`."""

    def __init__(self, problem: Problem, cycle: Cycle, rel_error: float) -> None:
        self.problem, self.routes = problem, range(len(problem.owners))
        relaxation, turn = _relaxation(cycle), cycle.period if cycle.repeats else float(coarse(cycle.period))
        turn = cycle.repeats * problem.model.season if problem.model.season else turn
        half = turn * max(math.ceil(COUNTING / 4 * relaxation / turn), FEWEST_CYCLES)
        self.settled = turn * math.ceil(settling_time(problem, cycle) / turn)
        for _ in range(MAX_DOUBLINGS):
            self.horizon = self.settled + 2 * half
            if self._sample(cycle, self.settled + half, self.settled - LEAD * relaxation, rel_error):
                return
            self.settled *= 2
        raise ConvergenceError(
            f"{problem.model.source}: the runs have not settled on the cycle by t={self.settled / 2:.3g}"
        )

    def lifetime(self) -> Lifetime:
        ensembles, width, loss = self.ensembles, Estimate(Decimal(self.horizon - self.settled)), self._loss()
        odds, parts = [], []
        for k in self.routes:
            early = ensembles.share(k, by=self.settled, bounded=False)
            window = ensembles.share(k, after=self.settled) / loss
            odds.append(early + window)
            later = ensembles.moment(k, after=self.settled) / loss + width * window * (_ONE - loss) / loss
            parts.append(ensembles.moment(k, by=self.settled) + later)
        ended = total(odds[k] for k in self.problem.possible)
        return Lifetime(total(parts[k] for k in self.problem.possible), [p / ended for p in odds], parts)

    def season(self, period: float) -> list[Estimate]:
        """The probability of ending in each part of the period."""
        early = self.ensembles.by_phase(period, SEASON_PARTS, by=self.settled)
        window = self.ensembles.by_phase(period, SEASON_PARTS, after=self.settled)
        return [first + later / self._loss() for first, later in zip(early, window, strict=True)]

    def by(self, time: Decimal) -> tuple[list[Estimate], Estimate]:
        """The probability that each route has been met by `time`, and that none has."""
        ensembles, width = self.ensembles, Decimal(self.horizon - self.settled)
        if time <= self.horizon:
            return [ensembles.share(k, by=float(time)) for k in self.routes], ensembles.survival(float(time))
        windows = ((time - Decimal(self.settled)) / width).to_integral_value("ROUND_FLOOR")
        rest = self.settled + min(
            max(float(time - Decimal(self.settled) - windows * width), 0.0), float(width)
        )
        loss = self._loss()
        left, gone = (loss.hazard() * Estimate(windows)).decay()
        routes = [
            ensembles.share(k, by=self.settled, bounded=False)
            + ensembles.share(k, after=self.settled) * gone / loss
            + ensembles.share(k, after=self.settled, by=rest, bounded=False) * left
            for k in self.routes
        ]
        return routes, ensembles.survival(rest) * left

    def lifetime_scale(self) -> Decimal:
        return Decimal(self.horizon - self.settled) / self._loss().value

    def _loss(self, after: float | None = None, by: float = math.inf) -> Estimate:
        """The share of the survivors at `after` that ends by `by`. For the whole window, that is 1 - q."""
        after = self.settled if after is None else after
        ended = total(self.ensembles.share(k, after=after, by=by) for k in self.problem.possible)
        return ended / self.ensembles.survival(after)

    def _sample(self, cycle: Cycle, middle: float, opens: float, rel_error: float) -> bool:
        """Sample the window, unless the runs prove not to have settled."""
        problem, every = self.problem, self.problem.rewards(self.problem.possible)
        goals = [
            Goal(every, since=self.settled, opens=opens),
            Goal(every, since=middle, effort="none"),
            Goal(problem.rewards(alive=1.0)),
            Goal(problem.rewards(), time=1.0),
        ]
        if len(problem.possible) > 1:
            goals += [Goal(problem.rewards([k]), effort="minor") for k in problem.possible]
            goals += [
                Goal(problem.rewards([k]), since=self.settled, opens=opens, effort="minor")
                for k in problem.possible
            ]
        self.ensembles = problem.ensembles(goals, self.horizon, cycle.path.mean(axis=0), None)
        lost, lost_late, alive, *_ = self.ensembles.schedule.values
        if not lost:
            raise MethodError(
                f"{problem.model.source}: no run left the cycle for a route. That is impossible, or too "
                "rare for the range of a double, or hinges on a single step too rare to sample"
            )
        if lost > MOST_LOST * (lost + alive) or lost_late * UNEVEN < (lost - lost_late) * alive / (
            lost + alive
        ):
            return False

        def errors() -> tuple[float, float]:
            lifetime = self.lifetime()
            return max(lifetime.time.error, self._loss().error), max(
                p.error for p in lifetime.odds if p.value
            )

        self.ensembles.refine(lambda: errors() if self._loss().value else (math.inf, 0.0), rel_error)
        problem.require_sampled(
            {k: self.ensembles.share(k) for k in problem.possible},
            span=self.horizon,
            until=self.horizon,
            runs=self.ensembles.effective_runs,
            rel_error=rel_error,
        )
        first, second = self._loss(by=middle), self._loss(middle)
        return bool(
            first.value
            and second.value
            and abs(ln((first / second).value)) <= UNEVEN_ERRORS * (first / second).error
        )


_ONE = Estimate(Decimal(1))


def _relaxation(cycle: Cycle) -> float:
    return float(coarse(cycle.relaxation, 6))
