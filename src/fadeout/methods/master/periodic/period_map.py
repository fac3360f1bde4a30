"""The map over one period, p(t + period) = p(t) M, on one finite set of states; M is the monodromy matrix.

M is never formed: `series` carries a vector through the period. On the way, each route is accumulated from
its own inflow, and so is the loss of paths from the region. These are the sinks.

Every probability in this module is a logarithm.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fadeout.errors import ConvergenceError
from fadeout.methods.master import memory
from fadeout.methods.master.evolution.equation import Equation
from fadeout.methods.master.limits import (
    COPIES_IF_VARYING,
    MAX_STEPS,
    TooLarge,
    chain_bytes,
    reserve,
    smooth_pieces,
)
from fadeout.methods.master.linear.arithmetic import ln
from fadeout.methods.master.periodic.series import MAX_JUMPS, NODES, DenseOutput, Fit, Series
from fadeout.methods.master.states.chain import Chain
from fadeout.model import Floats
from fadeout.passage.budget import expect, spend
from fadeout.passage.distribution import SEASON_PARTS

# A shorter share of the period is the gap between two roundings of one time, and is skipped. A step is halved
# only down to SHORTEST, where even a rate with an infinite slope has been followed closely enough.
ROUNDING_GAP, SHORTEST = 1e-14, 1e-11
# Near its zeros a rate has few digits. Its fit is judged as if it were this share of its usual size.
NEAR_ZERO = 1e-3
# Fits are kept for the next period, up to this many bytes, and up to half the memory that is left.
KEPT_BYTES = 4e8
# A step is planned for this share of MAX_JUMPS, which leaves room for the rates to vary within it.
FILLED = 0.85
# The seconds that one term of `series` takes for each state and reaction. Setting up a step takes as long as
# SETUP_TERMS, and WORK_PER_STEP besides.
WORK_PER_ENTRY, SETUP_TERMS, WORK_PER_STEP = 2.2e-9, 30, 7e-4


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
    """Each rate is followed to the relative error `accuracy`. `moved` is as in `Equation`."""

    def __init__(self, chain: Chain, period: float, accuracy: float, *, moved: bool = False) -> None:
        self.chain, self.period, self.accuracy = chain, period, accuracy
        reserve(needed := COPIES_IF_VARYING * chain_bytes(chain.model, len(chain)), len(chain))
        self._room = min(KEPT_BYTES, (memory.limit() - needed) / 2)
        self._equation = Equation(chain, moved=moved)
        self._series = Series(self._equation)
        edges = np.union1d(smooth_pieces(chain.model, period), np.linspace(0, period, SEASON_PARTS + 1))
        pieces = [(a, b) for a, b in pairwise(edges.tolist()) if b - a > ROUNDING_GAP * period]
        self._usual, jumps = np.zeros(chain.rates.shape), np.zeros(len(pieces))
        for k, (start, end) in enumerate(pieces):
            rates = self._equation.rates(np.array([(start + end) / 2]))[0]
            self._usual += rates * (end - start) / period
            jumps[k] = rates.sum(axis=1).max() * (end - start)
        counts = 1 + jumps // (FILLED * MAX_JUMPS)
        if counts.sum() > MAX_STEPS:
            raise TooLarge(
                f"its fastest state jumps so often that one period needs over {MAX_STEPS:,} steps. Use "
                "smaller counts"
            )
        expect(self._work(jumps.sum(), counts.sum()))
        cuts = (
            np.linspace(a, b, int(count) + 1).tolist() for (a, b), count in zip(pieces, counts, strict=True)
        )
        self._steps = [step for times in cuts for step in pairwise(times)]
        self._fits: dict[tuple[float, float], Fit] = {}

    def _work(self, terms: float, steps: float) -> float:
        return (terms + SETUP_TERMS * steps) * WORK_PER_ENTRY * self.chain.rates.size + WORK_PER_STEP * steps

    def sweep(self, vectors: Floats) -> Sweep:
        """`vectors` has shape (2, states)."""
        live, count = len(self.chain), self._equation.size - len(self.chain)
        sinks, timed = np.full((2, count), -np.inf), np.full(count, -np.inf)
        parts, visits = np.full(SEASON_PARTS, -np.inf), np.full(live, -np.inf)
        outputs, waiting = [], self._steps[::-1]
        while waiting:
            start, end = waiting.pop()
            fit, short, middle = (
                self._fit(start, end),
                end - start < SHORTEST * self.period,
                (start + end) / 2,
            )
            usable = fit.good or (short and fit.jumps <= MAX_JUMPS)
            self._series.terms_taken = 0
            probe = self._series.advance(vectors[1], fit, probe=True) if usable else None
            run = self._series.advance(vectors[0], fit, probe=False) if probe else None
            spend(self._work(self._series.terms_taken / 2, 1))
            if not (run and probe):
                if short:
                    raise ConvergenceError(
                        f"{self.chain.model.source}: the rates change too abruptly to follow at t={start:g}. "
                        "Write a jump as a `step`"
                    )
                self._fits.pop((start, end), None)
                waiting += [(middle, end), (start, middle)]
                continue
            vectors, gained = np.array([run.vector, probe.vector]), np.array([run.gained, probe.gained])
            self._equation.check(np.where(run.vector > -np.inf, 1.0, 0.0))
            timed = np.logaddexp.reduce([timed, run.gained + ln(start), run.timed + np.log(end - start)])
            sinks = np.logaddexp(sinks, gained)
            part = int(middle / self.period * SEASON_PARTS)
            parts[part] = np.logaddexp.reduce(gained[0, :-1], initial=parts[part])
            visits = np.logaddexp(visits, vectors[0] + np.log(end - start))
            outputs.append((start, end, run.output))
        self._steps = [(start, end) for start, end, _ in outputs]
        return Sweep(vectors, sinks, timed, parts, visits, outputs)

    def _fit(self, start: float, end: float) -> Fit:
        if (fit := self._fits.get((start, end))) is None:
            length = end - start
            times = np.clip(start + length * NODES, start, np.nextafter(end, start))
            rates = self._equation.rates(times) * length
            fit = Fit.of(rates, self.accuracy * (rates.max(axis=0) + NEAR_ZERO * length * self._usual))
            if fit.good and self._room > 0:
                self._fits[start, end] = fit
                self._room -= 8 * fit.size
        return fit
