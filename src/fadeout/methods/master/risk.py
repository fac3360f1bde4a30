"""The probability of extinction by one time, in all and by route, and the probability of survival.

The first integration makes only the total accurate. Its absolute error bounds that of each route and of the
survival. Where one of those is too small for that bound, a second integration is tried for it.

A deadline many periods away is answered from the geometric series of `periodic.tail` instead.
"""

from contextlib import suppress

import numpy as np

from fadeout.errors import InputError
from fadeout.methods.master.evolution.accuracy import FAR, Wanted, integrate
from fadeout.methods.master.limits import Tally, check_tolerance, optional, within_limits
from fadeout.methods.master.linear.arithmetic import SMALLEST, ln, ln_sum
from fadeout.methods.master.periodic.tail import periodic_tail_before
from fadeout.methods.master.tail import SettledTail
from fadeout.model import Model
from fadeout.passage.budget import Stopped
from fadeout.passage.distribution import Curve, Estimates, FirstPassage, Interval
from fadeout.passage.times import even_times

# The total's absolute error also bounds each route and the survival. That suffices for one of them if it is
# below SLACK times rtol of its value, which holds for any probability above a few per cent of the total.
SLACK = 10
# The second integration may take this many times the work of the first, and about a second besides.
SECOND_RUN, ALLOWANCE = 1.5, 1.0


def exact_risk(model: Model, *, until: float, rtol: float = 1e-6) -> FirstPassage:
    """The probability of extinction between t=0 and `until`, by any route and by each. See `evolve`.

    `error` is that of the total. Each route and the survival are good to 10 `rtol` of themselves, unless that
    would cost much more than the total does. Such a value is only an estimate, and has an interval that
    encloses it. A survival probability below 1e-280 is given as -inf.
    """
    if not 0 <= until < np.inf:
        raise InputError(f"until must be finite and not negative, not {until:g}")
    times = np.array([float(until)])
    with within_limits(model):
        check_tolerance(rtol)
        if tail := periodic_tail_before(model, until, rtol):
            return _from_tail(model, until, tail, rtol)
        with (work := Tally()):
            first = integrate(model, times, rtol, Wanted())
    ln_total, assumption = min(ln_sum(first.ln_routes[0]), 0.0), first.assumption
    # The routes, then the survival.
    parts = np.append(
        first.ln_routes[0], ln(-np.expm1(ln_total)) if ln_total > -1 else np.log1p(-np.exp(ln_total))
    )
    ln_bound = ln_total + ln(first.error + np.finfo(float).eps)
    rough = np.append(first.open_routes, True) & (ln_bound > parts + np.log(SLACK * rtol))
    if rough.any():
        least = np.exp(parts[:-1][first.open_routes].min() if rough[:-1].any() else ln_total)
        guess = max(least / 2 if least else FAR * np.exp(ln_bound), SMALLEST)
        wanted = Wanted(each_route=rough[:-1].any(), survival=rough[-1], guess=guess)
        # If the work is stopped now, the first integration stands.
        with suppress(Stopped), optional(SECOND_RUN * work.done + ALLOWANCE):
            second = integrate(model, times, rtol, wanted)
            parts = np.where(rough, np.append(second.ln_routes[0], second.ln_survival), parts)
            rough[:], assumption = False, assumption or second.assumption
    values = np.minimum(parts, 0.0).tolist()
    intervals = [_interval(value, ln_bound) if r else None for value, r in zip(values, rough, strict=True)]
    if enclosure := intervals[-1]:
        # One less the total is then mere rounding, and the sum over the living states is the better estimate.
        values[-1] = float(np.clip(first.ln_survival[0], *enclosure))
    return _answer(model, until, ln_total, values, intervals, first.error, assumption)


def _answer(
    model: Model,
    until: float,
    ln_total: float,
    parts: list[float],
    intervals: list[Interval | None],
    error: float,
    assumption: str | None,
) -> FirstPassage:
    """`parts` are the routes and then the survival. One that is short of full accuracy has an interval."""
    *routes, alive = (
        Estimates.bounded(np.array([x]), error, i) for x, i in zip(parts, intervals, strict=True)
    )
    times, ln_times = even_times(until, 1)
    ended, named = (
        Estimates.bounded(np.array([ln_total]), error),
        dict(zip(model.routes, routes, strict=True)),
    )
    curve = Curve(times=times, ln_times=ln_times, ended=ended, alive=alive, routes=named)
    return FirstPassage(method="exact", curve=curve, assumption=assumption)


def _from_tail(model: Model, until: float, tail: SettledTail, rtol: float) -> FirstPassage:
    (ln_routes,), ln_alive = tail.at(np.log([float(until)]))
    ln_total, ln_survival = min(ln_sum(ln_routes), 0.0), float(ln_alive[0])
    error = tail.survival_error(ln_alive)
    interval = (ln_survival - error, ln_survival + error) if error > SLACK * rtol else None
    parts = [*ln_routes.tolist(), ln_survival]
    intervals: list[Interval | None] = [*[None] * len(ln_routes), interval]
    return _answer(model, until, ln_total, parts, intervals, tail.error, tail.assumption)


def _interval(ln_value: float, ln_bound: float) -> Interval:
    low = ln_value + ln(-np.expm1(min(ln_bound - ln_value, 0.0)))
    return float(low), float(np.logaddexp(ln_value, ln_bound))
