"""What all questions to one model share under splitting: its routes, where runs linger, and the samplers."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal, localcontext

import numpy as np

from fadeout.io.caching import cached_property
from fadeout.methods.sampling import limits, unseen
from fadeout.methods.sampling.ffs import flux, rare
from fadeout.methods.sampling.ffs.basin import Basin, lingering
from fadeout.methods.sampling.ffs.ensemble import pilot
from fadeout.methods.sampling.ffs.ensemble.pilot import Goal
from fadeout.methods.sampling.ffs.ensemble.propagator import Propagator
from fadeout.methods.sampling.ffs.ensemble.weighted import Ensembles
from fadeout.methods.sampling.ffs.estimate import Sampled, total
from fadeout.methods.sampling.ffs.flux import Lifetime
from fadeout.methods.sampling.ffs.order import automatic_order, weighted_order
from fadeout.methods.sampling.ffs.rounds import is_likely
from fadeout.methods.sampling.ffs.stationary import sample_lifetime
from fadeout.methods.sampling.portable import WIDE_RANGE
from fadeout.model import Counts, Floats, Model
from fadeout.model.expressions.conditions import Condition
from fadeout.model.meanfield.cycles import Cycle
from fadeout.model.reachability import Reach, require_alive
from fadeout.model.routes import Route as ModelRoute
from fadeout.passage.budget import progress
from fadeout.passage.target import Target

# Two independent parts that each have this share of the wanted error stay within it.
PART_ERROR = 0.7
# Runs that fire a rare reaction by hand are followed for this many times the span in which they may fire it.
FOLLOWED = 2


class Problem:
    """A model, with the options of its sampling.

    A route that is a union of polytopes may be approached from several sides, so in `model` each polytope is
    a route of its own. `owners` has the user's route for each, and `possible` lists those that can be met.
    """

    def __init__(self, model: Model, target: Target) -> None:
        require_alive(model, model.start)
        self.names, self.target, weights = list(model.routes), target, target.order_parameter
        self.seed, self.threads = limits.seed_and_threads(target.seed, target.threads)
        pieces = [(r, piece) for r, route in enumerate(model.routes.values()) for piece in _pieces(route)]
        self.owners = [owner for owner, _ in pieces]
        routes = {str(k): piece for k, (_, piece) in enumerate(pieces)}
        Reach(model, model.start).require_routes()
        self.model = model if len(pieces) == len(self.names) else replace(model, routes=routes)
        self.possible = Reach(self.model, model.start).require_routes()
        self._chosen = {} if weights is None else weighted_order(self.model, weights)
        self.interfaces: dict[int, tuple[float, ...]] = {}
        self.events = 0.0  # of the flux runs and their trials
        self.propagators: list[Propagator] = []

    @cached_property
    def _lingering(self) -> Basin | Cycle | None:
        place = lingering(self.model)
        if isinstance(place, Basin):
            flux.require_affordable_relaxation(place)
        return place

    @property
    def basin(self) -> Basin | None:
        return self._lingering if isinstance(self._lingering, Basin) else None

    @property
    def cycle(self) -> Cycle | None:
        return self._lingering if isinstance(self._lingering, Cycle) else None

    @cached_property
    def _sampler(self) -> flux.Sampler:
        basin = self.basin
        assert basin is not None
        orders = {route: self._chosen.get(route) or automatic_order(basin, route) for route in self.possible}
        typical = self.model.start if basin.contains(self.model.start) else basin.state
        return flux.Sampler(basin, orders, typical, self.seed, self.threads)

    def from_core(self, starts: flux.Starts, rel_error: float) -> Lifetime:
        """Forward flux sampling, for runs that start in the core of the basin."""
        assert self.basin is not None
        before, rel_error = self._sampler.events, min(rel_error, limits.LOOSEST_ERROR)
        lifetime, self.interfaces = sample_lifetime(self._sampler, starts, rel_error, self.likely)
        self.events += self._sampler.events - before
        time = lifetime.time.value
        self._sampler.require_settled(lifetime, rel_error * float(time))
        span = (flux.SETTLING + flux.COUNTING) * self.basin.relaxation
        rare.require_sampled(
            self.model,
            {k: _upper(lifetime.odds[k]) * Decimal(span) / time for k in self.possible},
            start=self.basin.state,
            span=span,
            until=FOLLOWED * span,
            runs=self._sampler.replicas,
            rel_error=rel_error,
            seed=self.seed,
            paced=self._sampler.paced,
        )
        return lifetime

    def require_sampled(
        self,
        ensembles: Ensembles,
        answers: Mapping[int, Sampled],
        *,
        until: float,
        rel_error: float,
        lasting: unseen.Stop | None = None,
    ) -> None:
        """`rare.require_sampled`, for `answers` that `ensembles` gave."""
        rare.require_sampled(
            self.model,
            {outcome: _upper(answer) for outcome, answer in answers.items()},
            start=ensembles.propagate.start,
            span=ensembles.schedule.steps[-1].end,
            until=until,
            runs=max(ensembles.effective_runs, pilot.RUNS_PER_BIN),
            rel_error=rel_error,
            seed=self.seed,
            lasting=lasting,
        )

    def ensembles(
        self,
        goals: list[Goal],
        until: float,
        about: Floats,
        stop: unseen.Stop | None,
        *,
        deadline: bool = False,
        start: Counts | None = None,
    ) -> Ensembles:
        stream, start = (self.seed, len(self.propagators)), self.model.start if start is None else start
        propagate = Propagator(self.model, stream, self.threads, start, until, stop)
        self.propagators.append(propagate)
        with progress("planning the splitting with pilot runs"):
            schedule = pilot.plan(propagate, self.possible, goals, about, deadline=deadline)
        return Ensembles(propagate, schedule, goals)

    def likely(self, odds: list[Sampled], parts: list[Sampled] | None = None) -> list[Sampled]:
        """The probabilities of the likely routes, for which the wanted error must hold too, and their times.

        `parts` are the probabilities times the mean times.
        """
        routes = self.by_owner(odds)
        if not self.target.each_route or len(routes) == 1:
            return []
        names = [name for name, probability in routes.items() if is_likely(probability)]
        times = [self.by_owner(parts)[name] / routes[name] for name in names] if parts else []
        return [*(routes[name] for name in names), *times]

    def rewards(
        self, routes: list[int] | range = range(0), *, arrived: float = 0.0, alive: float = 0.0
    ) -> Floats:
        """A `Goal`'s rewards: 1 for each of `routes`."""
        return np.append(np.isin(np.arange(len(self.owners)), routes), [arrived, alive]).astype(float)

    def by_owner(self, estimates: list[Sampled]) -> dict[str, Sampled]:
        """The sums over the pieces of each of the user's routes that is possible."""
        owners = dict.fromkeys(self.owners[k] for k in self.possible)
        return {
            self.names[r]: total(estimates[k] for k in self.possible if self.owners[k] == r) for r in owners
        }


@contextmanager
def splitting(model: Model, target: Target) -> Iterator[Problem]:
    with localcontext(WIDE_RANGE):
        yield Problem(model, target)


def _upper(estimate: Sampled) -> Decimal:
    """The value, or the bound on what was not seen."""
    return estimate.value or 2 * sum(map(abs, estimate.slopes.values()), Decimal(0))


def _pieces(route: ModelRoute) -> list[ModelRoute]:
    if not isinstance(route, Condition):
        return [route]
    return [Condition((clause,), route.text) for clause in route.clauses]
