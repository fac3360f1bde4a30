"""The distribution of the time to extinction, as the share of Gillespie runs that have ended by each time."""

import math
from dataclasses import dataclass

import numpy as np

from fadeout.errors import MethodError
from fadeout.io.progress import progress
from fadeout.model import Counts, Floats, Model
from fadeout.model.reachability import Reach, require_alive
from fadeout.passage.distribution import QUANTILES, Curve, certain_route
from fadeout.questions.risk import Risk
from fadeout.questions.route import Route
from fadeout.questions.survival import Survival
from fadeout.methods.sampling import limits
from fadeout.methods.sampling.gillespie.binomial import share
from fadeout.methods.sampling.gillespie.runs import FIRST_RUNS, Runs, look
from fadeout.methods.sampling.portable import ln
from fadeout.passage.times import SHOWN, automatic_times, even_times

# However loose the wanted error, a probability rests on at least this many hits.
FEWEST_HITS = 25
# A probability near 1 is known by its few survivors. More of them are sought for this many events, about a
# second, or for twice what the probability itself took. After that their share is only bounded.
COMPLEMENT_EVENTS = 1e9
# The median of n exponential times has the relative variance 1/(n ln^2 2), which sets the least sample.
MEDIAN_VARIANCE = 2.1


@dataclass(frozen=True, eq=False)
class _Sample:
    """Of `runs` runs, those that ended did so at the sorted `times`, by `routes`."""

    runs: int
    times: Floats
    routes: Counts


def direct_risk(model: Model, *, until: float, rel_error: float = 0.05, seed: int, threads: int = 1) -> Risk:
    """The share of Gillespie runs extinct by `until`, and the rest, to a relative error of `rel_error` each.

    If survivors are too rare for that, `ln_survival_interval` bounds their share.
    """
    until, rel_error = limits.duration("until", until), limits.relative_error(rel_error)
    require_alive(model, model.start)
    possible = Reach(model, model.start).require_routes()
    if until == 0:
        return Risk.at_the_start("ssa", dict.fromkeys(model.routes, Route(**certain_route(False))))
    sample = _sample(model, until, rel_error, seed, threads, fewest=0, complement=True)
    hits = np.bincount(sample.routes, minlength=len(model.routes)).tolist()
    return Risk(
        method="ssa",
        until=until,
        **share(sum(hits), sample.runs),
        **share(sample.runs - sum(hits), sample.runs, "ln_survival"),
        routes={
            name: Route(**(share(hits[r], sample.runs) if r in possible else certain_route(False)))
            for r, name in enumerate(model.routes)
        },
    )


def direct_survival(
    model: Model, *, until: float | None, points: int, rel_error: float = 0.05, seed: int, threads: int = 1
) -> Survival:
    """The same at `points` times up to `until`, or over the whole distribution, with its quantiles."""
    rel_error = limits.relative_error(rel_error)
    require_alive(model, model.start)
    Reach(model, model.start).require_routes()
    if until == 0:
        return Survival.never("ssa", model.routes, *even_times(0.0, points))
    horizon = math.inf if until is None else until
    sample = _sample(model, horizon, rel_error, seed, threads, fewest=MEDIAN_VARIANCE / rel_error**2)
    if until is None:
        ln_times = automatic_times([ln(sample.times[int(q * len(sample.times))]) for q in SHOWN], points)
        times = np.exp(ln_times)
    else:
        times, ln_times = even_times(until, points)

    def columns(hits: Counts, name: str) -> dict[str, Floats]:
        shares = [share(k, sample.runs, name) for k in hits.tolist()]
        values = {key: np.array([row[key] for row in shares]) for key in (name, f"{name}_se")}
        values[f"{name}_se"][times == 0] = 0.0
        return values

    def by(ends: Floats) -> Counts:
        return np.searchsorted(ends, times, side="right")

    quantiles = {name: _quantile(sample, level) for name, level in QUANTILES.items()}
    return Survival(
        method="ssa",
        times=times,
        ln_times=ln_times,
        **columns(by(sample.times), "ln_probability"),  # type: ignore[arg-type]
        **columns(sample.runs - by(sample.times), "ln_survival"),  # type: ignore[arg-type]
        routes={
            name: Curve(**columns(by(sample.times[sample.routes == r]), "ln_probability"))
            for r, name in enumerate(model.routes)
        },
        ln_quantiles={name: value for name, (value, _) in quantiles.items()},
        ln_quantiles_se={name: error for name, (_, error) in quantiles.items()},
    )


def direct_risk_cost(model: Model, *, until: float | None, rel_error: float) -> float:
    """About how many events `direct_risk` takes, or inf if a quick look sees too few ends to tell."""
    rel_error = limits.relative_error(rel_error)
    require_alive(model, model.start)
    Reach(model, model.start).require_routes()
    return look(model, math.inf if until is None else until, may_rest=True)[1] / rel_error**2


def _sample(
    model: Model,
    until: float,
    rel_error: float,
    seed: int,
    threads: int,
    fewest: float,
    complement: bool = False,
) -> _Sample:
    wanted = max(1 / (rel_error * rel_error), FEWEST_HITS)
    ends: list[tuple[Counts, Floats]] = []
    hits, more, budget = 0, FIRST_RUNS, None
    with progress("simulating", unit="run") as bar:
        runs = Runs(model, seed, threads, bar, until)
        while more:
            routes, times = runs.more(more, wanted, may_rest=True)
            ends.append((routes[routes >= 0], times[routes >= 0]))
            hits += len(ends[-1][0])
            if hits > limits.MAX_VALUES // 4:
                raise MethodError(
                    f"{model.source}: that error takes more than {hits:,} runs; raise --rel-error"
                )
            if needed := _runs_for_share(hits, runs.count, rel_error):
                limits.require_affordable(model, runs.cost / (hits + 1), needed * (hits + 1) / runs.count)
            elif complement:
                budget = budget or min(
                    max(COMPLEMENT_EVENTS, 2 * runs.cost) / runs.cost_each, limits.MAX_RUNS
                )
                needed = min(_runs_for_share(runs.count - hits, runs.count, rel_error), budget)
            needed = max(needed, fewest, runs.fewest)
            more = runs.toward(needed) if runs.count < needed else 0
    routes, times = map(np.concatenate, zip(*ends, strict=True))
    order = np.argsort(times, kind="stable")
    return _Sample(runs.count, times[order], routes[order])


def _runs_for_share(hits: int, runs: int, rel_error: float) -> float:
    """The runs that would resolve a share, or 0 if it is resolved."""
    if hits < FEWEST_HITS:
        return 1.5 * runs  # slowly, so that hopeless work is refused soon
    ratio = share(hits, runs)["ln_probability_se"] / rel_error
    return float(runs * ratio * ratio) if ratio > 1 else 0.0


def _quantile(sample: _Sample, level: float) -> tuple[float | None, float | None]:
    """The logarithm of a quantile, and its error from the order statistics two binomial deviations away."""
    middle, reach = level * sample.runs, 2 * math.sqrt(sample.runs * level * (1 - level))
    low, rank, high = (math.ceil(middle + shift) - 1 for shift in (-reach - 1, 0, reach + 1))
    if rank >= len(sample.times):
        return None, None
    value = ln(sample.times[rank])
    if low < 0 or high >= len(sample.times):
        return value, math.inf
    return value, max(value - ln(sample.times[low]), ln(sample.times[high]) - value) / 2
