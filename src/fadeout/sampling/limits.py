"""Checks of arguments, and refusals of work that has no end or too distant a one.

Costs are counted in events and never in seconds, so a busy or slow machine refuses nothing extra.
"""

import math
import operator
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from fadeout.errors import InputError, MethodError
from fadeout.model import Floats, Model
from fadeout.sampling.batch import Snapshot

MAX_EVENTS = 1e12  # in one call
MAX_EVENTS_PER_EXTINCTION = 5e8
MAX_VALUES = 2**27  # numbers in a result: 1 GiB
MAX_RUNS = 10**7
MAX_THREADS = 1024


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
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"rel_error: must lie between 0 and 1, not {value!r}")
    return float(value)


def seed_and_threads(seed: Any, threads: Any = 1) -> tuple[int, int]:
    return whole("seed", seed, 0, 2**256), whole("threads", threads, 1, MAX_THREADS)


def require_alive(model: Model) -> None:
    if (route := int(model.route_met(model.start))) >= 0:
        raise InputError(
            f"{model.source}: species: the starting counts {model.start.tolist()} are already extinct by the "
            f"route '{list(model.routes)[route]}'; `fadeout simulate` can run from them"
        )


def open_routes(model: Model) -> list[int]:
    """The routes that the stoichiometry leaves possible, as far as a glance shows. There must be one."""
    changes, start = model.changes, model.start
    divisors = np.gcd.reduce(changes, axis=0)
    can_vanish = (start == 0) | ((changes < 0).any(axis=0) & (start % np.maximum(divisors, 1) == 0))
    routes = [
        route
        for route, mask in enumerate(model.route_masks)
        if can_vanish[mask].all() and (changes[:, mask].sum(axis=1) < 0).any()
    ]
    if not routes:
        raise MethodError(
            f"{model.source}: extinction is unreachable: no sequence of these reactions takes the species of "
            "any route to zero. Check `extinction:` in the model; `fadeout simulate` shows what happens"
        )
    return routes


def never_ends(model: Model, counts: Floats) -> MethodError:
    state = ", ".join(f"{name}={count:.0f}" for name, count in zip(model.species, counts, strict=True))
    return MethodError(
        f"{model.source}: the mean time to extinction is infinite: a run came to rest at {state}, from which "
        "extinction is unreachable. `fadeout risk` gives the probability of extinction by a given time"
    )


def watch_cost(
    model: Model, *, until: float, runs: int, extinctions: float | None = None, instead: str
) -> Callable[[Snapshot], None]:
    """A watcher that refuses `runs` runs to the time `until` once it is clear that they cost too much.

    If runs stop at extinction, the work also ends after that many `extinctions`.
    """

    def watch(now: Snapshot) -> None:
        oldest = int(now.steps.argmax())
        _refuse_growth(model, now.counts[oldest], float(now.times[oldest]), until)
        done = now.ended + float(np.nansum(np.minimum(now.times / until, 1.0))) if until < math.inf else 0.0
        events = runs * now.spent / done if done else math.inf
        if extinctions is not None:
            each = now.spent / (now.ended + 1)
            if until == math.inf or events > MAX_EVENTS:
                require_affordable(model, each, extinctions, instead)
        elif events > MAX_EVENTS:
            raise MethodError(
                f"{model.source}: the simulation would take about {events:.0e} events, and the limit is "
                f"{MAX_EVENTS:.0e}; {instead}"
            )

    return watch


def require_affordable(model: Model, each: float, extinctions: float, instead: str) -> None:
    """Refuse to collect `extinctions` that take `each` events apiece, or more."""
    if each > MAX_EVENTS_PER_EXTINCTION:
        raise MethodError(
            f"{model.source}: extinction is too rare for Gillespie's method, or unreachable: one takes more "
            f"than the limit of {MAX_EVENTS_PER_EXTINCTION:.0e} events; {instead}"
        )
    if each * extinctions > MAX_EVENTS:
        raise MethodError(
            f"{model.source}: {extinctions:,.0f} extinctions would take {each * extinctions:.0e} events or "
            f"more, and the limit is {MAX_EVENTS:.0e}; ask for less precision, or {instead}"
        )


def _refuse_growth(model: Model, counts: Floats, time: float, until: float) -> None:
    """If a run has sped up a lot, follow its mean field to see whether it goes on doing so."""
    expressions = [reaction.rate for reaction in model.reactions]

    def rates(state: Floats, t: float) -> Floats:
        return np.clip(np.nan_to_num(model.evaluate(expressions, np.maximum(state, 0), t)), 0, 1e200)

    total = float(rates(counts, time).sum())
    grown = (
        counts.max() > max(1e4, 4 * model.start.max()) and total > 2 * rates(model.start * 1.0, time).sum()
    )
    if not (grown and time < until):
        return
    from scipy.integrate import solve_ivp

    # The events so far serve as the clock, in which even an explosion is smooth.
    def slope(_: float, y: Floats) -> Floats:
        rate = rates(y[:-1], min(y[-1], until))
        return np.append(rate @ model.changes, 1.0) / (rate.sum() + 1e-6 * total)

    start, tolerance = np.append(counts, time), np.append(np.ones_like(counts), 1 / total)
    solver = solve_ivp(slope, (0, 1e10), start, method="LSODA", rtol=1e-4, atol=tolerance, t_eval=[1e9, 1e10])
    if solver.success and solver.y[-1, -1] < until and solver.y[:-1, 1].max() > 2 * solver.y[:-1, 0].max():
        (before, after), species = solver.y.T, int(counts.argmax())
        if rates(after[:-1], after[-1]).sum() > 2 * rates(before[:-1], before[-1]).sum():
            raise MethodError(
                f"{model.source}: unbounded growth: {model.species[species]} reached {counts[species]:.3g} by "
                f"t={time:.3g}, and the rate equations take it ever higher. Add a reaction that limits it, or "
                "use `fadeout simulate` or `fadeout risk` with an earlier --until"
            )
