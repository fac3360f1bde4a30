"""The mean time and the risk of extinction, from plain Gillespie runs."""

import math

import numpy as np

from fadeout.io.progress import progress
from fadeout.model import Counts, Model
from fadeout.results import Extinction, Risk, Route
from fadeout.sampling import limits
from fadeout.sampling.gillespie.paths import faster_methods, run_to_extinction
from fadeout.sampling.kernel import layout as at
from fadeout.sampling.portable import ln

FIRST_RUNS = 128
MOST_RUNS = 2**20  # in one round
# Starting a run and reading its end cost about as much as this many events.
RUN_COST = 64


def direct_extinction(model: Model, *, rel_error: float = 0.05, seed: int, threads: int = 1) -> Extinction:
    """Average the times of Gillespie runs until the mean's relative standard error is `rel_error` or less.

    A route that no run took has `ln_probability` -inf; `forward_flux` resolves such routes.
    """
    rel_error = limits.relative_error(rel_error)
    seed, threads = limits.seed_and_threads(seed, threads)
    limits.require_alive(model)
    limits.open_routes(model)
    instead = faster_methods(model)
    taken: Counts = np.zeros(len(model.routes), dtype=np.int64)
    # Times are usually exponential, which sets the first guess at the number of runs.
    runs, needed, cost, total, squares = 0, 1 / (rel_error * rel_error), 0.0, 0.0, 0.0
    with progress("simulating", unit="run") as bar:
        while runs < needed:
            # Rounds end a little past the estimate, so that stopping seldom depends on a lucky variance.
            more = min(math.ceil(1.1 * needed) - runs, MOST_RUNS) if runs else FIRST_RUNS
            bar.total = max(runs + more, math.ceil(needed))
            watch = limits.watch_cost(model, until=math.inf, runs=more, extinctions=needed, instead=instead)
            outcome = run_to_extinction(
                model, range(runs, runs + more), seed, math.inf, threads=threads, watch=watch, bar=bar
            )
            routes, times = model.route_met(outcome.counts), outcome.ends[:, at.END_TIME]
            if routes.min() < 0:
                raise limits.never_ends(model, outcome.counts[routes.argmin()])
            taken += np.bincount(routes, minlength=len(taken))
            runs, cost = runs + more, cost + outcome.ends[:, at.END_STEPS].sum() + RUN_COST * more
            total, squares = total + math.fsum(times), squares + math.fsum(times * times)
            spread = max(runs * squares / (total * total) - 1, 0.0) * runs / (runs - 1)
            needed = spread / (rel_error * rel_error)
            if runs < needed:
                limits.require_affordable(model, cost / runs, needed, instead)
    return Extinction(
        method="ssa",
        ln_mean_time=ln(total / runs),
        ln_mean_time_se=math.sqrt(spread / runs),
        routes={name: Route(**_share(int(n), runs)) for name, n in zip(model.routes, taken, strict=True)},
    )


def direct_risk(model: Model, *, until: float, rel_error: float = 0.05, seed: int, threads: int = 1) -> Risk:
    """The share of Gillespie runs extinct by `until`, to a relative standard error of `rel_error`."""
    until, rel_error = limits.duration("until", until), limits.relative_error(rel_error)
    seed, threads = limits.seed_and_threads(seed, threads)
    limits.require_alive(model)
    limits.open_routes(model)
    if until == 0:
        return Risk(method="ssa", until=until, ln_probability=-math.inf, ln_probability_se=0.0)
    instead = "use --method exact or wkb"
    wanted = max(1 / (rel_error * rel_error), 25.0)
    runs, hits, cost, more = 0, 0, 0.0, FIRST_RUNS
    with progress("simulating", unit="run") as bar:
        while True:
            watch = limits.watch_cost(model, until=until, runs=more, extinctions=wanted, instead=instead)
            outcome = run_to_extinction(
                model, range(runs, runs + more), seed, until, threads=threads, watch=watch, bar=bar
            )
            hits += int(np.count_nonzero(outcome.ends[:, at.END_STATUS] == at.ARRIVED))
            runs, cost = runs + more, cost + outcome.ends[:, at.END_STEPS].sum() + RUN_COST * more
            # Near certainty the error is in the few survivors, and a handful more may have been missed.
            needed = wanted * min((runs - hits + 3) / runs, 1.0)
            if hits >= max(needed, 25):
                return Risk(method="ssa", until=until, **_share(hits, runs))
            limits.require_affordable(model, cost / (hits + 1), needed, instead)
            bar.total = math.ceil(1.1 * max(needed, 25) * runs / max(hits, 1))
            # While hits are few, rounds grow slowly, so that hopeless work is refused soon.
            growth = runs // 2 if hits < 10 else MOST_RUNS
            more = max(min(bar.total - runs, growth, MOST_RUNS), FIRST_RUNS // 2)


def _share(hits: int, runs: int) -> dict[str, float]:
    """The logarithm of a binomial share, and its standard error."""
    error = math.sqrt((runs - hits) / (runs * hits)) if hits else math.inf
    return {"ln_probability": ln(hits / runs), "ln_probability_se": error}
