"""Checks of arguments, and refusals of work that has no end or too distant a one.

Costs are counted in events and never in seconds, so a busy or slow machine refuses nothing extra.
"""

import math
import operator
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from fadeout.errors import InputError, MethodError, NoMeanTime
from fadeout.methods.sampling.kernel.batch import Snapshot
from fadeout.model import Floats, Model

MAX_EVENTS = 1e12  # in one call
MAX_EVENTS_PER_EXTINCTION = 5e8
MAX_VALUES = 2**27  # numbers in a result: 1 GiB
MAX_RUNS = 10**7
MAX_THREADS = 1024

# Past this relative error the scatter of a sample says too little about its own size.
LOOSEST_ERROR = 0.25
# Student's t at two standard errors is 2 (1 + STUDENT/degrees of freedom), to first order.
STUDENT = 1.25

# A run is suspected of running away once a count is LARGE, or FAR_ABOVE times its start. The suspicion is
# tested on the rates at up to DECADES_AHEAD more powers of ten.
LARGE, FAR_ABOVE, DECADES_AHEAD = 1e4, 50, 9


def whole(name: str, value: Any, least: int, most: int = 2**63 - 1) -> int:
    try:
        number = operator.index(int(value) if isinstance(value, float) and value.is_integer() else value)
    except TypeError:
        raise InputError(f"{name}: {value!r} is not a whole number") from None
    if number < least:
        raise InputError(f"{name}: must be at least {least}, not {number}")
    if number > most:
        raise InputError(f"{name}: the limit is {most:,}, and {number:,} is past it")
    return number


def duration(name: str, value: Any, *, finite: bool = True) -> float:
    if not isinstance(value, Real) or not float(value) >= 0 or (finite and value == math.inf):
        raise InputError(f"{name}: must be a {'finite ' * finite}time of 0 or more, not {value!r}")
    return float(value)


def relative_error(value: Any) -> float:
    if not isinstance(value, Real) or not 1e-6 <= float(value) < 1:
        raise InputError(f"rel_error: must lie between 1e-06 and 1, not {value!r}")
    return float(value)


def seed_and_threads(seed: Any, threads: Any = 1) -> tuple[int, int]:
    return whole("seed", seed, 0, 2**256), whole("threads", threads, 1, MAX_THREADS)


def never_ends(model: Model, counts: Floats) -> NoMeanTime:
    state = model.describe(counts)
    return NoMeanTime(
        f"{model.source}: the mean time to extinction is infinite: a run came to rest at {state}, from which "
        "extinction is unreachable. `fadeout risk` gives the probability of extinction by a given time"
    )


def watch_cost(
    model: Model, *, until: float, runs: int, extinctions: float | None = None
) -> Callable[[Snapshot], None]:
    """A watcher that refuses `runs` runs to the time `until` once it is clear that they cost too much.

    If runs stop at extinction, the work also ends after that many `extinctions`.
    """

    def watch(now: Snapshot) -> None:
        oldest = int(now.steps.argmax())
        counts, time = now.counts[oldest], float(now.times[oldest])
        refuse_runaway(model, counts, time, until)
        done = now.runs_done(until) if 0 < until < math.inf else 0.0
        events = runs * now.spent / done if done else math.inf
        if events <= MAX_EVENTS:
            return
        if extinctions is not None:
            # Runs that escape for good fill the lanes, however soon the others ended.
            require_affordable(model, max(now.spent / (now.ended + 1), now.since_last_end / 4), extinctions)
        elif _forecast(model, counts, time, until, MAX_EVENTS / runs)[-1, -1] < until:
            raise MethodError(
                f"{model.source}: at this pace the simulation would take {events:.0e} events, and the limit "
                f"is {MAX_EVENTS:.0e}; lower --until or --runs"
            )

    return watch


def require_affordable(model: Model, each: float, extinctions: float) -> None:
    """Refuse to collect `extinctions` that take `each` events apiece, or more."""
    if each > MAX_EVENTS_PER_EXTINCTION:
        raise MethodError(
            f"{model.source}: extinction is too rare for Gillespie's method, or unreachable: each takes over "
            f"{MAX_EVENTS_PER_EXTINCTION:,.0f} simulated events"
        )
    if each * extinctions > MAX_EVENTS:
        raise MethodError(
            f"{model.source}: {extinctions:,.0f} extinctions would take {each * extinctions:.0e} events or "
            f"more, and the limit is {MAX_EVENTS:.0e}; raise --rel-error"
        )


def refuse_runaway(model: Model, counts: Floats, time: float, until: float) -> None:
    """Refuse to go on to `until` if a run that has `counts` at `time` is on its way to infinity."""
    ahead = np.outer(10.0 ** np.arange(DECADES_AHEAD), counts)
    if (model.route_met(ahead) >= 0).any():
        return  # growth itself ends the run
    _refuse_growth(model, counts, time, until)
    if until == math.inf and not model.time_dependent:
        _refuse_wandering(model, counts, ahead)


def _refuse_growth(model: Model, counts: Floats, time: float, until: float) -> None:
    """If a run has grown and sped up a lot, follow its mean field to see whether it goes on doing so."""

    def growing(before: Floats, after: Floats) -> bool:
        faster = _rates(model, after).sum() > 2 * _rates(model, before).sum()
        return bool(faster and after[:-1].max() > 2 * before[:-1].max())

    if counts.max() > LARGE and growing(np.append(model.start, time), np.append(counts, time)):
        path = _forecast(model, counts, time, until, MAX_EVENTS / 10)
        if len(path) == 3 and path[-1, -1] < until and growing(path[1], path[2]):
            species = int(path[-1, :-1].argmax())
            raise (NoMeanTime if until == math.inf else MethodError)(
                f"{model.source}: unbounded growth: {model.species[species]} reached {counts[species]:.3g} "
                f"by t={time:.3g}, and the rate equations take it ever higher. Add a reaction that limits "
                "it, or use `fadeout simulate` or `fadeout risk` with an earlier --until"
            )


def _refuse_wandering(model: Model, counts: Floats, ahead: Floats) -> None:
    """A run far above its start that nothing pulls back, however high it goes, has no finite mean time."""
    if counts.max() < max(FAR_ABOVE * model.start.max(), LARGE / 10):
        return
    rates = model.evaluate((r.rate for r in model.reactions), ahead)
    if np.isfinite(rates).all() and (rates @ model.changes >= -1e-12 * rates @ np.abs(model.changes)).all():
        raise NoMeanTime(
            f"{model.source}: unbounded growth: a run reached {model.describe(counts)} and no count tends "
            "to fall, there or higher, so the mean time to extinction is infinite. `fadeout risk` gives the "
            "probability of extinction by a given time"
        )


def _forecast(model: Model, counts: Floats, time: float, until: float, events: float) -> Floats:
    """Rows of mean-field counts and time: now, after a tenth of `events`, and after all of them.

    The rows stop short at `until`, or if the integration is slow, as it is round a cycle.
    """
    from scipy.integrate import LSODA

    path = [np.append(counts, time)]
    pace = float(_rates(model, path[0]).sum()) + 1e-300

    # The events so far serve as the clock, in which even an explosion is smooth.
    def slope(_: float, state: Floats) -> Floats:
        rates = _rates(model, state)
        return np.append(rates @ model.changes, 1.0) / (rates.sum() + 1e-9 * pace)

    tolerance = np.append(np.full(len(counts), 1e-3), 1 / pace)
    for stretch in (0.1 * events, 0.9 * events):
        solver = LSODA(slope, 0.0, path[-1], stretch, rtol=1e-5, atol=tolerance)
        for _ in range(1000):
            if solver.status == "running" and solver.y[-1] < until:
                solver.step()
        path.append(solver.y)
        if solver.status != "finished":
            return np.array([path[0], path[-1]])
    return np.array(path)


def _rates(model: Model, state: Floats) -> Floats:
    rates = model.evaluate((r.rate for r in model.reactions), np.maximum(state[:-1], 0), state[-1])
    return np.clip(np.nan_to_num(rates), 0, 1e200)
