"""The distribution of the time to extinction with periodic rates, once that of the survivors repeats.

It is the formula of `fadeout.passage.tail`. The last period that `settling` followed gives F_r(s) and S(s).
With z = sum_r F_r(period), h_r = F_r(period) / z, and after k whole periods x = -k ln(1 - z). Neither z
nor k needs to lie in the range of a double.
"""

from contextlib import nullcontext, suppress
from dataclasses import dataclass

import numpy as np

from fadeout.errors import MethodError, NoMeanTime
from fadeout.io.caching import cached_property
from fadeout.methods.master.limits import (
    FINEST,
    MAX_STEPS,
    TooLarge,
    optional,
    require_accuracy,
    smooth_pieces,
)
from fadeout.methods.master.linear.arithmetic import ln, ln_sum
from fadeout.methods.master.periodic.search import Goal, NotYetSettled, solve
from fadeout.methods.master.periodic.settling import LAGS, Iterate
from fadeout.methods.master.tail import SHARE, SettledTail
from fadeout.model import Floats, Model
from fadeout.passage.tail import LINEAR, Logs, Tail

# Past e^this many periods, a double no longer tells the phase.
COUNTABLE = 36.0
# A deadline within this many periods may come before the series holds, and is reached by integration.
FEWEST_PERIODS = 50
# Where integration can reach the deadline too, the series is given up after this work, in seconds.
OPTIONAL_WORK = 30.0


@dataclass(frozen=True, kw_only=True, eq=False)
class PeriodicTail(SettledTail):
    last: Iterate
    period: float

    def _probabilities(self, ln_times: Floats) -> tuple[Floats, Floats]:
        ln_hazard, phases = self._split(ln_times)
        within = self._within(phases)
        routes = self.shares.routes(Logs(ln_hazard[:, None]), [Logs(within[:, :-2])])[0]
        return routes.ln, self.shares.survival(Logs(ln_hazard), Logs(within[:, -1])).ln

    def _ln_time(self, ln_hazard: float) -> float:
        from scipy.optimize import brentq

        if (ln_count := ln_hazard - self._ln_rate) >= COUNTABLE:
            return ln_count + float(np.log(self.period))
        whole, part = divmod(np.exp(ln_count), 1.0)
        share = brentq(lambda s: self._fall(s * self.period) / self._fall(self.period) - part, 0.0, 1.0)
        return float(ln((self.last.periods + whole + share) * self.period))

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


def periodic_tail(model: Model, period: float, rtol: float, until: float | None = None) -> PeriodicTail:
    share = max(SHARE * rtol, FINEST)
    solution = solve(model, period, Goal(share, in_time=True, until=until))
    last = solution.last
    require_accuracy(model, solution.error, rtol)
    ended, odds = last.so_far.probability[:-1], last.sweep.sinks[0, :-1] - last.hazard
    # Damping averages over the cycle of distributions, which shifts the curve by a few periods.
    return PeriodicTail(
        shares=Tail([Logs(ended)], Logs(last.alive), [Logs(odds)]),
        settled=period * ((last.periods + LAGS) / share if last.damped else last.periods),
        error=solution.error + share * last.damped,
        assumption=solution.assumption,
        last=last,
        period=period,
    )


def periodic_tail_before(model: Model, until: float, rtol: float) -> PeriodicTail | None:
    """The tail, if it holds by `until` and saves work. It may fail quietly where integration can serve."""
    if not (period := model.season) or until < FEWEST_PERIODS * period:
        return None
    integrable = until / period * (len(smooth_pieces(model, period)) - 1) < MAX_STEPS
    tail = None
    try:
        with suppress(NotYetSettled), optional(OPTIONAL_WORK) if integrable else nullcontext():
            tail = periodic_tail(model, period, rtol, until)
    except NoMeanTime:  # which does not rule out a risk
        raise MethodError(
            f"{model.source}: extinction is not certain, and then the exact method follows periodic rates "
            f"for only {MAX_STEPS:,} steps. Ask for a time earlier than {until:g}"
        ) from None
    if tail and until <= tail.settled and not integrable:
        raise TooLarge(
            f"the survivors' distribution repeats only after several periods, and t={until:g} takes over "
            f"{MAX_STEPS:,} steps. Ask for an earlier time, or for one after {tail.settled:.0e}"
        )
    return tail if tail and until > tail.settled else None
