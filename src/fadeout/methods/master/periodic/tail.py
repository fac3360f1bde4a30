"""The distribution of the time to extinction with periodic rates, once that of the survivors repeats.

It is the formula of `fadeout.passage.tail`. The last period that `settling` followed gives F_r(s) and S(s).
With z = sum_r F_r(period), h_r = F_r(period) / z, and after k whole periods x = -k ln(1 - z). Neither z
nor k needs to lie in the range of a double.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fadeout.errors import ConvergenceError, MethodError, NoMeanTime
from fadeout.methods.master.limits import (
    FEWEST_PERIODS_FOR_A_SERIES,
    MAX_PERIODIC_WORK,
    MAX_STEPS,
    TooLarge,
    smooth_pieces,
)
from fadeout.methods.master.linear.arithmetic import ln, ln_sum
from fadeout.methods.master.passage.tail import SHARE
from fadeout.methods.master.periodic.search import Goal, NotYetSettled, solve
from fadeout.methods.master.periodic.settling import LAGS, Iterate
from fadeout.model import Floats, Model
from fadeout.passage.tail import LINEAR, Logs, Tail

# Past e^this many periods, a double no longer tells the phase.
COUNTABLE = 36.0
# Where integration can reach the deadline too, the series gets only this share of the usual work.
NEAR_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class PeriodicTail:
    """The formula above, which holds from the time `settled` on. `error` is relative, in each term."""

    last: Iterate
    period: float
    settled: float
    error: float
    assumption: str | None

    def ln_routes(self, ln_times: Floats) -> Floats:
        """Of shape (times, routes)."""
        ln_hazard, phases = self._split(ln_times)
        return self._shares.routes(Logs(ln_hazard[:, None]), [Logs(self._within(phases)[:, :-2])])[0].ln

    def ln_survival(self, ln_times: Floats) -> Floats:
        ln_hazard, phases = self._split(ln_times)
        return self._shares.survival(Logs(ln_hazard), Logs(self._within(phases)[:, -1])).ln

    def ln_quantile(self, level: float) -> float | None:
        """None if that share of the runs has ended before the formula holds."""
        if (fall := self.last.alive - np.log1p(-level)) <= 0:
            return None
        ln_count = float(np.log(fall)) - self._ln_rate
        ln_time = ln_count + float(np.log(self.period))
        if ln_count < COUNTABLE:
            from scipy.optimize import brentq

            whole, part = divmod(np.exp(ln_count), 1.0)
            share = brentq(lambda s: self._fall(s * self.period) / self._fall(self.period) - part, 0.0, 1.0)
            ln_time = float(ln((self.last.periods + whole + share) * self.period))
        return ln_time if ln_time > ln(self.settled) else None

    @cached_property
    def _shares(self) -> Tail[Logs]:
        """One `Logs` holds all the routes."""
        last = self.last
        ended, odds = last.so_far.probability[:-1], last.sweep.sinks[0, :-1] - last.hazard
        return Tail([Logs(ended)], Logs(last.alive), [Logs(odds)])

    @cached_property
    def _ln_rate(self) -> float:
        """ln(-ln(1 - z))."""
        return self.last.hazard if self.last.hazard < LINEAR else float(np.log(self._fall(self.period)))

    def _fall(self, phase: float) -> float:
        """-ln of the survival to `phase`, from whichever of it and its complement has the digits."""
        *sinks, alive = self._within(np.array([phase]))[0]
        ended = np.exp(ln_sum(np.array(sinks)))
        return float(-np.log1p(-ended) if ended < 0.5 else -alive)

    def _split(self, ln_times: Floats) -> tuple[Floats, Floats]:
        """ln x, and the phase s."""
        ln_counts = ln_times - np.log(self.period)
        counts = np.maximum(np.exp(np.minimum(ln_counts, COUNTABLE)) - self.last.periods, 0.0)
        whole, share = np.divmod(counts, 1.0)
        return np.where(ln_counts < COUNTABLE, ln(whole), ln_counts) + self._ln_rate, share * self.period

    def _within(self, phases: Floats) -> Floats:
        """At each phase: F_r, the loss from the region, and the survival."""
        outputs = self.last.sweep.outputs
        steps = np.maximum(np.searchsorted([start for start, _, _ in outputs], phases, side="right") - 1, 0)
        values = np.empty((len(phases), self._at_steps.shape[1]))
        for k in np.unique(steps):
            start, end, output = outputs[k]
            gained = output.ln_at(np.clip((phases[steps == k] - start) / (end - start), 0.0, 1.0))
            values[steps == k] = np.logaddexp(self._at_steps[k], gained)
        return values

    @cached_property
    def _at_steps(self) -> Floats:
        """The sinks at the start of each step, and an empty column for the survival."""
        gains = np.vstack([output.ln_at(np.ones(1)) for _, _, output in self.last.sweep.outputs])
        gains[:, -1] = -np.inf
        return np.logaddexp.accumulate(np.vstack([np.full(gains.shape[1], -np.inf), gains]))


def periodic_tail(
    model: Model, period: float, rtol: float, until: float | None = None, work: float | None = None
) -> PeriodicTail:
    share = max(SHARE * rtol, 1e-12)
    solution = solve(model, period, Goal(share, in_time=True, until=until, work=work))
    last, error = solution.last, solution.error
    if not error <= rtol:
        raise ConvergenceError(
            f"{model.source}: the exact solution is good only to {error:.1e}, not {rtol:g}; raise rtol"
        )
    if not last.damped:
        return PeriodicTail(last, period, last.periods * period, error, solution.assumption)
    # Damping has averaged over the shapes that the law goes round, which shifts the curve by a few periods.
    return PeriodicTail(
        last, period, (last.periods + LAGS) * period / share, error + share, solution.assumption
    )


def periodic_tail_before(model: Model, until: float, rtol: float) -> PeriodicTail | None:
    """The tail, if it holds by `until` and saves work. It may fail quietly where integration can serve."""
    if not (period := model.season) or until < FEWEST_PERIODS_FOR_A_SERIES * period:
        return None
    near = until / period * (len(smooth_pieces(model, period)) - 1) < MAX_STEPS
    try:
        tail = periodic_tail(model, period, rtol, until, NEAR_SHARE * MAX_PERIODIC_WORK if near else None)
    except NotYetSettled:
        return None
    except (MethodError, ConvergenceError, TooLarge) as cause:
        if near:
            return None
        if isinstance(cause, NoMeanTime):  # which does not rule out a risk
            raise MethodError(
                f"{model.source}: extinction is not certain, and then the exact method follows periodic "
                f"rates only for {MAX_STEPS:,} steps, which do not reach t={until:g}"
            ) from None
        raise
    if until <= tail.settled and not near:
        raise TooLarge(
            f"its survivors' law repeats only after several periods, so that a series holds only from "
            f"t={tail.settled:.0e} on, and integration to t={until:g} passes the limit of {MAX_STEPS:,} steps"
        )
    return tail if until > tail.settled else None
