"""The whole distribution of the time to extinction, and its quantiles.

It comes from the master equation in time. Where the survivors settle long before they die out, the later part
comes from the exponential tail instead, or with periodic rates from a geometric series. Both hold for
lifetimes of any length.
"""

import math
from contextlib import suppress
from numbers import Integral

import numpy as np

from fadeout.errors import InputError, MethodError, NoMeanTime
from fadeout.methods.master.evolution.accuracy import Wanted, integrate
from fadeout.methods.master.limits import (
    MAX_STEPS,
    TooLarge,
    check_tolerance,
    optional,
    smooth_pieces,
    within_limits,
)
from fadeout.methods.master.linear.arithmetic import SMALLEST
from fadeout.methods.master.passage.tail import exponential_tail
from fadeout.methods.master.periodic.tail import periodic_tail, periodic_tail_before
from fadeout.methods.master.tail import SettledTail
from fadeout.model import Floats, Model
from fadeout.model.expressions.intervals import bounds
from fadeout.model.meanfield.attractors import long_lived
from fadeout.model.reachability import END_OF_TIME, Reach, require_alive
from fadeout.passage.distribution import QUANTILES, Curve, Estimate, Estimates, FirstPassage
from fadeout.passage.times import MAX_POINTS, SHOWN, automatic_times, even_times

# A chosen range ends where this share of the runs that ever end have ended.
LAST = SHOWN[-1]
# The range is found by rough integrations, each longer than the last by a factor within these bounds.
ROUGH, LONGER, MAX_ROUNDS = 1e-3, (3.0, 10.0), 60
# The first range to try, in mean times, since an exponential distribution reaches LAST after 4.6 of them.
# With no mean, it is counted in the time that the start takes to renew its individuals.
MEAN_TIMES, TURNOVERS = 6.0, 10.0
# Rates with this many smooth pieces keep on varying. Others have stopped once this share of their range is
# left.
RECURRENT, STILL = 50, 1e-6
# The tail holds only after some hundred relaxation times, so it is not sought for a shorter range.
RELAXATIONS = 300
LN_LONGEST = math.log(END_OF_TIME)


def exact_survival(
    model: Model, *, until: float | None = None, points: int = 101, rtol: float = 1e-6
) -> FirstPassage:
    """The probability of extinction by each of `points` evenly spaced times from 0 to `until`.

    A single point is at `until`. With no `until`, the range ends when 99% of the runs have. If some never
    end, or the rates vary and the curve levels off, it ends when the curve is flat. If time scales lie far
    apart, so that a quarter of those runs end in the first hundredth of the range, the times are log-spaced
    instead, from the 1% point on.

    The quantiles are roots of the solution itself, and do not depend on `points`. A survival probability
    below 1e-280 is given as -inf. Raises `MethodError` as `evolve` does.
    """
    if until is not None and not 0 <= until < np.inf:
        raise InputError(f"until must be finite and not negative, not {until:g}")
    if not (isinstance(points, Integral) and 1 <= points <= MAX_POINTS):
        raise InputError(f"points must be a whole number from 1 to {MAX_POINTS:,}, not {points}")
    check_tolerance(rtol)
    require_alive(model, model.start)
    with within_limits(model), np.errstate(divide="ignore", over="ignore"):
        if until is not None:
            return _curve(model, *even_times(until, points), _tail_before(model, until, rtol), rtol)
        Reach(model, model.start).require_routes()
        ln_mean: float | None = None
        tail: SettledTail | None = None
        if model.season:
            # Without the series, as when some runs never end, integration may still answer.
            with optional():
                tail = periodic_tail(model, model.season, rtol)
        elif not model.time_dependent:
            with suppress(NoMeanTime):
                ln_mean, tail = exponential_tail(model, rtol)
        ln_times = automatic_times(
            _ln_shown_by_tail(model, tail) if tail else _ln_shown_by_integration(model, ln_mean), points
        )
        return _curve(model, np.exp(ln_times), ln_times, tail, rtol)


def _tail_before(model: Model, until: float, rtol: float) -> SettledTail | None:
    """The tail, if it may hold by `until`. Without it the integration may still answer."""
    if model.time_dependent:
        return periodic_tail_before(model, until, rtol)
    attractors = long_lived(model.mean_field)
    if any(until * np.abs(point.eigenvalues.real).min() > RELAXATIONS for point in attractors):
        with optional():
            return exponential_tail(model, rtol)[1]
    return None


def _curve(
    model: Model, times: Floats, ln_times: Floats, tail: SettledTail | None, rtol: float
) -> FirstPassage:
    ln_routes, ln_survival = np.full((len(times), len(model.routes)), -np.inf), np.zeros(len(times))
    quantiles = {name: tail.ln_quantile(level) if tail else None for name, level in QUANTILES.items()}
    late = times > (tail.settled if tail else np.inf)
    early, error, assumption = ~late & (times > 0), 0.0, tail.assumption if tail else None
    stops = times[early]
    if tail and late.any():
        ln_routes[late], ln_survival[late] = tail.at(ln_times[late])
        error = tail.survival_error(ln_survival)
        if None in quantiles.values():
            stops = np.append(stops, tail.settled)
    if len(stops):
        stops, order = np.unique(stops, return_inverse=True)
        wanted = Wanted(each_route=True, survival=True, levels=tuple(QUANTILES.values()))
        history, order = integrate(model, stops, rtol, wanted), order[: early.sum()]
        ln_routes[early], ln_survival[early] = history.ln_routes[order], history.ln_survival[order]
        error, assumption = max(error, history.error), assumption or history.assumption
        quantiles |= {
            name: math.log(history.crossings[q]) for name, q in QUANTILES.items() if q in history.crossings
        }
    ln_ended = np.minimum(np.logaddexp.reduce(ln_routes, axis=1), 0.0)
    error = float(error)
    curve = Curve(
        times=times,
        ln_times=ln_times,
        ended=Estimates.bounded(ln_ended, error),
        alive=Estimates.bounded(ln_survival, error),
        routes={
            name: Estimates.bounded(np.minimum(p, 0.0), error)
            for name, p in zip(model.routes, ln_routes.T, strict=True)
        },
        quantiles={
            name: Estimate(q, error, "bound")
            for name, q in quantiles.items()
            if q is not None and q <= ln_times[-1]
        },
    )
    return FirstPassage(method="exact", curve=curve, assumption=assumption)


def _ln_shown_by_tail(model: Model, tail: SettledTail) -> list[float]:
    """The logarithms of the times by which the shares SHOWN of the runs have ended."""
    marks = {level: ln_time for level in SHOWN if (ln_time := tail.ln_quantile(level)) is not None}
    if len(marks) < len(SHOWN):
        crossings = integrate(model, np.array([tail.settled]), ROUGH, Wanted(levels=SHOWN)).crossings
        marks = {level: math.log(crossings.get(level, tail.settled)) for level in SHOWN} | marks
    return [marks[level] for level in SHOWN]


def _ln_shown_by_integration(model: Model, ln_mean: float | None) -> list[float]:
    """The same by integration alone, and for shares of the runs that ever end."""
    if ln_mean is not None and ln_mean > LN_LONGEST:
        raise MethodError(
            f"{model.source}: the mean time is e^{ln_mean:.0f}, and with several long-lived states the exact "
            "method follows a curve only up to t=1e300. Give --until"
        )
    horizon = TURNOVERS * _turnover_time(model) if ln_mean is None else MEAN_TIMES * math.exp(ln_mean)
    before, factor = 0.0, 1.0
    for _ in range(MAX_ROUNDS):
        shares = tuple(level * before for level in SHOWN) if before else ()
        history = integrate(
            model,
            np.array([horizon]),
            ROUGH,
            Wanted(levels=SHOWN + shares, guess=max(before / 2, SMALLEST) if before else None),
        )
        ended = float(np.exp(history.ln_routes[0]).sum())
        recurrent = (pieces := len(smooth_pieces(model, horizon))) > RECURRENT
        flat = ln_mean is None and before > LAST * ended and (recurrent or _still(model, horizon))
        for levels in (SHOWN, shares) if flat else (SHOWN,):
            if all(level in history.crossings for level in levels):
                return [math.log(history.crossings[level]) for level in levels]
        # How much longer the range must be if runs go on ending at the same rate.
        needed = np.log1p(-LAST) / np.log1p(-ended) if ended else np.inf
        if recurrent and 0.5 < before * factor / max(ended, SMALLEST) < 2 and pieces * needed > MAX_STEPS:
            raise TooLarge(
                f"the curve goes on to about t={horizon * needed:.0e}, which takes over {MAX_STEPS:,} steps "
                "while the rates vary. Ask for a shorter range with --until"
            )
        before, factor = ended, float(np.clip(1.2 * needed, *LONGER))
        horizon *= factor
    raise MethodError(f"{model.source}: the curve has not levelled off by t={horizon:.0e}. Give --until")


def _turnover_time(model: Model) -> float:
    """About how long the start takes to renew its individuals, or 1 if nothing happens at first."""
    total = model.propensities(model.start).sum()
    return float(max(model.start.sum(), 1) / total) if total else 1.0


def _still(model: Model, time: float) -> bool:
    """Whether the rates have stopped varying by `time`, judged near the starting counts."""
    values = {**model.parameters, **dict(zip(model.species, np.maximum(model.start, 1.0), strict=True))}
    for reaction in model.reactions:
        low, high = bounds(reaction.rate, values, [0.0, time], END_OF_TIME)
        if high[1] - low[1] > STILL * (high[0] - low[0]):
            return False
    return True
