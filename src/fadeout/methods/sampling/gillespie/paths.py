"""Exact sample paths of the jump process n -> n + change_r, which has the rates w_r(n, t).

They come from Gillespie's direct method (J. Comput. Phys. 22, 403, 1976). Where rates use `t`, events are
proposed at a rate that bounds them and accepted in proportion (Lewis and Shedler, Nav. Res. Logist. Q. 26,
403, 1979). `kernel` does both.

Run k of a seed is the same path in `simulate`, `extinction_times` and `trajectory`.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fadeout.errors import InputError, MethodError
from fadeout.io.record import Result
from fadeout.methods.sampling import limits
from fadeout.methods.sampling.kernel import batch
from fadeout.methods.sampling.kernel import layout as at
from fadeout.model import Counts, Floats, Model
from fadeout.model.reachability import Reach, require_alive
from fadeout.passage.budget import progress
from fadeout.passage.times import even_times

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TASK = "gillespie"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Ensemble(Result):
    """`counts`, of shape (runs, points, species), at `times`. `events` is the total over all runs.

    `held` has the amounts of any SBML species that no reaction changes.
    """

    times: Floats
    counts: Counts
    events: int
    species: tuple[str, ...] = ()
    held: Mapping[str, float] = field(default_factory=dict)

    def record(self) -> dict[str, Any]:
        return {"runs": len(self.counts), "points": len(self.times), "events": self.events}

    def summary(self) -> list[tuple[str, str]]:
        last = zip(self.species, self.counts[:, -1].mean(axis=0), strict=True)
        means = [(f"mean {name} at t = {self.times[-1]:g}", f"{mean:.6g}") for name, mean in last]
        return [(name, f"{value:,}") for name, value in self.record().items()] + means

    def count_columns(self) -> dict[str, str]:
        """Each species' column: its own name, with underscores added if that is `run` or `time`."""
        names, taken = {}, {"run", "time", *self.species, *self.held}
        for species in (*self.species, *self.held):
            name = species
            while name in ("run", "time") or (name != species and name in taken):
                name += "_"
            names[species] = name
        return names

    def columns(self) -> Mapping[str, Any]:
        runs, points, _ = self.counts.shape
        amounts = [*self.counts.reshape(runs * points, -1).T, *self.held.values()]
        rows = {"run": np.repeat(np.arange(runs), points), "time": np.tile(self.times, runs)}
        return rows | dict(zip(self.count_columns().values(), amounts, strict=True))

    def draw(self, ax: "Axes") -> None:
        from fadeout.io import pictures

        pictures.runs(ax, self.times, self.counts, self.species)


@dataclass(frozen=True, eq=False, kw_only=True)
class Trajectory:
    """The start and every event of one run: `times`, and `counts` of shape (times, species).

    `route` names the first extinction route met, and `extinction` is the row at which it was. Both are
    `None` if the run ended before that.
    """

    times: Floats
    counts: Counts
    route: str | None
    extinction: int | None


@dataclass(frozen=True, eq=False, kw_only=True)
class ExtinctionTimes:
    """For each run: its time of extinction, the index of its route among the model's, and its events.

    A run that was still alive at `until`, or came to rest alive, has the time inf and the route -1.
    """

    times: Floats
    routes: Counts
    events: Counts


def simulate(model: Model, *, until: float, points: int, runs: int, seed: int, threads: int = 1) -> Ensemble:
    """Sample `runs` independent runs at `points` evenly spaced times from 0 to `until`, both included.

    A single point is at `until`. Runs do not stop at extinction routes, since other species go on and
    immigration may restart them. The result does not depend on `threads`.
    """
    until, points = limits.duration("until", until), limits.whole("points", points, 1)
    runs = limits.whole("runs", runs, 1, limits.MAX_RUNS)
    seed, threads = limits.seed_and_threads(seed, threads)
    if runs * points * len(model.species) > limits.MAX_VALUES:
        raise InputError(
            f"runs, points: {runs:,} runs of {points:,} points of {len(model.species)} species are past the "
            f"limit of {limits.MAX_VALUES:,} counts in a result; ask for fewer, or use several seeds"
        )
    times = even_times(until, points)[0]
    plan = batch.Plan(
        jobs=runs, starts=model.start, stream=(seed, TASK), until=until, target=math.nan, grid=times
    )
    refuse = limits.watch_cost(model, until=until, runs=runs)
    with progress("simulating", total=runs) as stage:

        def watch(now: batch.Snapshot) -> None:
            refuse(now)
            # Each thread sees its own share of the runs.
            stage.done = min(threads, runs) * now.runs_done(until)

        outcome = batch.run(model, plan, threads=threads, watch=watch)
    return Ensemble(
        times=times,
        counts=outcome.samples,
        events=outcome.events,
        species=model.species,
        held=model.held_amounts,
    )


def trajectory(
    model: Model,
    *,
    seed: int,
    run: int = 0,
    until: float = math.inf,
    max_events: int | None = None,
    extra_events: int | None = None,
    extra_time: float | None = None,
) -> Trajectory:
    """Every event of run number `run`, up to the first extinction route, the time `until` or `max_events`.

    Given `extra_events` or `extra_time`, the run carries on past the route until either is used up.
    """
    seed, _ = limits.seed_and_threads(seed)
    run, until = limits.whole("run", run, 0), limits.duration("until", until, finite=False)
    room = limits.MAX_VALUES // 4 // (2 + len(model.species))
    wanted = math.inf if max_events is None else limits.whole("max_events", max_events, 0)
    more_events = math.inf if extra_events is None else limits.whole("extra_events", extra_events, 0)
    more_time = math.inf if extra_time is None else limits.duration("extra_time", extra_time, finite=False)
    require_alive(model, model.start)

    def record(plan: batch.Plan, wanted: float) -> batch.Outcome:
        watch = limits.watch_cost(model, until=plan.until, runs=1, extinctions=1)
        outcome = batch.run(model, replace(plan, max_events=int(min(wanted, room))), watch=watch)
        if wanted > room and outcome.ends[0, at.END_STATUS] == at.CUT:
            raise MethodError(
                f"{model.source}: the trajectory is past the limit of {room:,} events at "
                f"t={outcome.ends[0, at.END_TIME]:.3g}; set `until` or `max_events`, or use `simulate`"
            )
        return outcome

    plan = batch.Plan(
        jobs=1, first=run, starts=model.start, stream=(seed, TASK), until=until, logging=at.LOG_EVENTS
    )
    outcome = record(plan, wanted)
    route = extinction = None
    if outcome.ends[0, at.END_STATUS] == at.ARRIVED:
        route, extinction = list(model.routes)[int(model.route_met(outcome.counts[0]))], len(outcome.log)
        if extra_events is not None or extra_time is not None:
            plan = replace(plan, target=math.nan, until=min(until, outcome.ends[0, at.END_TIME] + more_time))
            outcome = record(plan, min(wanted, extinction + more_events))
    return Trajectory(
        times=np.append(0.0, outcome.log[:, 1]),
        counts=np.concatenate([model.start[None], outcome.log[:, 2:]], dtype=np.int64, casting="unsafe"),
        route=route,
        extinction=extinction,
    )


def extinction_times(
    model: Model, *, runs: int, seed: int, until: float = math.inf, threads: int = 1
) -> ExtinctionTimes:
    """Follow `runs` runs to their first extinction route, or to the time `until`.

    `trajectory(model, seed=seed, run=k)` replays run k. The result does not depend on `threads`.
    """
    runs, until = (
        limits.whole("runs", runs, 1, limits.MAX_RUNS),
        limits.duration("until", until, finite=False),
    )
    seed, threads = limits.seed_and_threads(seed, threads)
    require_alive(model, model.start)
    if until == math.inf:
        Reach(model, model.start).require_routes()
    watch = limits.watch_cost(model, until=until, runs=runs, extinctions=runs)
    outcome = run_to_extinction(model, range(runs), seed, until, threads=threads, watch=watch)
    routes = model.route_met(outcome.counts)
    return ExtinctionTimes(
        times=np.where(routes >= 0, outcome.ends[:, at.END_TIME], np.inf),
        routes=routes,
        events=outcome.ends[:, at.END_EVENTS].astype(np.int64),
    )


def run_to_extinction(model: Model, runs: range, seed: int, until: float, **options: Any) -> batch.Outcome:
    plan = batch.Plan(jobs=len(runs), first=runs.start, starts=model.start, stream=(seed, TASK), until=until)
    return batch.run(model, plan, **options)
