"""The map over one period, p(t + period) = p(t) M, on one finite set of states; M is the monodromy matrix.

M is never formed: `series` carries a vector through the period. On the way, each route is accumulated from
its own inflow, and so is the loss of paths from the region. These are the sinks.

Every probability in this module is a logarithm.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fadeout.errors import ConvergenceError
from fadeout.master import limits
from fadeout.master.admission import smooth_pieces
from fadeout.master.evolution.equation import Equation
from fadeout.master.limits import TooLarge, Work
from fadeout.master.linear.arithmetic import ln
from fadeout.master.periodic.series import MAX_JUMPS, NODES, DenseOutput, Fit, Series
from fadeout.master.states.chain import Chain
from fadeout.model import Floats
from fadeout.results import SEASON_PARTS

# A shorter share of the period is the gap between two roundings of one time, and is skipped. A step is halved
# only down to SHORTEST, where even a rate with an infinite slope has been followed closely enough.
SLIVER, SHORTEST = 1e-14, 1e-11
# Near its zeros a rate has few digits. Its fit is judged as if it were this share of its usual size.
NEAR_ZERO = 1e-3
# Fits are kept for the next period, up to this many numbers.
KEPT_NUMBERS = 2e7


@dataclass(frozen=True, eq=False)
class Sweep:
    """One period. `vectors` are the run's and the probe's at its end, and `sinks` what each has lost.

    The rest is about the run. `timed` is `sinks` weighted by the time within the period, `parts` the
    probability of meeting a route in each part of it, and `visits` a rough occupation time. `outputs` are by
    step.
    """

    vectors: Floats
    sinks: Floats
    timed: Floats
    parts: Floats
    visits: Floats
    outputs: list[tuple[float, float, DenseOutput]]


class PeriodMap:
    """Each rate is followed to the relative error `accuracy`."""

    def __init__(self, chain: Chain, period: float, accuracy: float, work: Work) -> None:
        self.chain, self.period, self.work, self._accuracy = chain, period, work, accuracy
        self._equation = Equation(chain)
        self._series = Series(self._equation)
        edges = np.union1d(smooth_pieces(chain.model, period), np.linspace(0, period, SEASON_PARTS + 1))
        self._steps = [(a, b) for a, b in pairwise(edges.tolist()) if b - a > SLIVER * period]
        self._usual, jumps = np.zeros(chain.rates.shape), 0.0
        for start, end in self._steps:
            rates = self._equation.rates(np.array([(start + end) / 2]))[0]
            self._usual += rates * (end - start) / period
            jumps += rates.sum(axis=1).max() * (end - start)
        least = limits.FEWEST_PERIODS * limits.sweep_work(jumps, len(self._steps), chain.rates.size)
        if work.done + least > work.limit or jumps > MAX_JUMPS * limits.MAX_STEPS:
            raise TooLarge(
                f"it needs {len(chain):,} states or more, with up to {jumps:.1e} jumps in a period, "
                "which passes the limit on the work of following periodic rates"
            )
        self._fits: dict[tuple[float, float], Fit] = {}
        self._kept = 0

    def sweep(self, vectors: Floats) -> Sweep:
        """`vectors` has shape (2, states)."""
        live, count = len(self.chain), self._equation.size - len(self.chain)
        sinks, timed = np.full((2, count), -np.inf), np.full(count, -np.inf)
        parts, visits = np.full(SEASON_PARTS, -np.inf), np.full(live, -np.inf)
        empty, outputs, waiting = sinks.copy(), [], self._steps[::-1]
        while waiting:
            start, end = waiting.pop()
            fit, short, middle = (
                self._fit(start, end),
                end - start < SHORTEST * self.period,
                (start + end) / 2,
            )
            usable = fit.good or (short and fit.jumps <= MAX_JUMPS)
            self._series.terms_taken = 0
            step = self._series.advance(np.hstack([vectors, empty]), fit) if usable else None
            self.work.done += limits.series_work(self._series.terms_taken, 1, self.chain.rates.size)
            if self.work.done > self.work.limit:
                raise TooLarge(f"following its {live:,} states period by period passes the limit on the work")
            if step is None:
                if short:
                    raise ConvergenceError(
                        f"{self.chain.model.source}: the rates change too abruptly to follow at t={start:g}"
                    )
                self._fits.pop((start, end), None)
                waiting += [(middle, end), (start, middle)]
                continue
            vectors, gained = step.vectors[:, :live], step.vectors[:, live:]
            self._equation.check(1.0 * (vectors[0] > -np.inf))
            # By parts, the mean time of arrival in a sink is the step's end less the time spent there.
            spent = np.exp(np.minimum(step.ln_mean_sinks - np.nan_to_num(gained[0], neginf=0.0), 0.0))
            timed = np.logaddexp(timed, gained[0] + ln(end - (end - start) * spent))
            sinks = np.logaddexp(sinks, gained)
            part = int(middle / self.period * SEASON_PARTS)
            parts[part] = np.logaddexp.reduce(gained[0, :-1], initial=parts[part])
            visits = np.logaddexp(visits, vectors[0] + np.log(end - start))
            outputs.append((start, end, step.output))
        self._steps = [(start, end) for start, end, _ in outputs]
        return Sweep(vectors, sinks, timed, parts, visits, outputs)

    def _fit(self, start: float, end: float) -> Fit:
        if (fit := self._fits.get((start, end))) is None:
            length = end - start
            times = np.clip(start + length * NODES, start, np.nextafter(end, start))
            rates = self._equation.rates(times) * length
            fit = Fit.of(rates, self._accuracy * (rates.max(axis=0) + NEAR_ZERO * length * self._usual))
            if fit.good and self._kept < KEPT_NUMBERS:
                self._fits[start, end] = fit
                self._kept += fit.powers.size
        return fit
