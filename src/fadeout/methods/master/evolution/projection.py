"""One integration of the master equation, on a region that follows the distribution.

This is the finite state projection (Munsky and Khammash, J. Chem. Phys. 124, 044104, 2006): paths that leave
the region are collected in a sink, and no probability is too low by more than the sink holds. Each step goes:

1. Take the step, to the tolerance of `step`.
2. If the sink has gained too much beside the smallest answer, widen the region there and take it again.
3. Add the step's error and the sink's gain to the error so far, and empty the sink.
4. If most states have become too unlikely to matter, drop them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fadeout.errors import ConvergenceError
from fadeout.methods.master.evolution.chernoff import ChernoffBound
from fadeout.methods.master.evolution.constant import Constant
from fadeout.methods.master.evolution.equation import Equation
from fadeout.methods.master.evolution.step import Step, Tolerance
from fadeout.methods.master.evolution.varying import Varying
from fadeout.methods.master.limits import MAX_STEPS, SCALES_APART, TooLarge
from fadeout.methods.master.linear.arithmetic import SMALLEST, ln
from fadeout.methods.master.states.chain import Chain
from fadeout.methods.master.states.lattice import Lattice
from fadeout.methods.master.states.region import Region
from fadeout.methods.master.widening import TooSmall, Widening
from fadeout.model import Counts, Floats
from fadeout.passage.budget import progress, spend

# Step k may spend 1/(FIRST_SHARE + 2k) of the error that is left, so that any number of steps fits.
FIRST_SHARE = 16
# Rounding keeps a step from being asked for more than the first, or held to more than the second.
FINEST, ROUNDING = 1e-13, 2e-12
# Survivors that are this small a part of the smallest answer cannot change it, and end the integration.
NEGLIGIBLE = 1e-18
# A smaller probability is set to zero, as arithmetic on subnormal numbers is slow.
UNDERFLOW = 1e-305
# For up to two species, and for more. Each adds about a third to the states.
WIDENING_IN_A_PLANE, WIDENING = Widening(0.25, 0.25, 0.01), Widening(0.1, 0.1, 0.01)
# A new region costs a factorisation. So states are dropped only from a region of MANY_STATES, only if it
# keeps less than KEPT_SHARE, and only once the time has grown by the factor REST since the last change.
MANY_STATES, KEPT_SHARE, REST = 2000, 0.6, 1.5
# A state is dropped if its visits, over LOOK_AHEAD times the time so far, are this share of a step's error.
LOOK_AHEAD, DROPPED_SHARE = 10, 1e-5
# The seconds that a step takes outside its stepper.
WORK_PER_STEP = 3e-4
# The relative accuracy of a root, well below that of the steps.
ROOT = 1e-10


@dataclass(frozen=True, kw_only=True, eq=False)
class Settings:
    """What to integrate, and to what accuracy.

    The rates are smooth between the times `edges`. The answers are the sum of the routes that each row of
    `watched` marks, and with `survival` the probability of none. Each may have the relative error `budget`.

    The probability of a route only grows, so whatever is small next to its present value is small next to
    every later one. Until it has a value, `guess` stands in for it, and must be no overestimate. The survival
    only falls, and a path that is dropped early might have outlived all others. So errors are held small next
    to its last value, for which `least_survival` stands in.

    The region stops growing at the count `ceiling`. Paths are then lost at its edge, or held there if
    `reflecting`, and that is not counted as an error. Unless it is `shrinking`, it drops no states.

    The times at which the probability of extinction passes each of `levels` are noted.
    """

    lattice: Lattice
    edges: Floats
    watched: Floats
    survival: bool
    budget: float
    guess: float
    ceiling: float
    least_survival: float
    levels: tuple[float, ...] = ()
    reflecting: bool = False
    shrinking: bool = True
    bound: ChernoffBound | None = None


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The solution at one time. `lost` has passed the ceiling. `error` is relative, and leaves that out."""

    states: Counts
    probability: Floats
    routes: Floats
    lost: float
    error: float

    @property
    def survival(self) -> float:
        return float(self.probability.sum() + self.lost)


class Projection:
    """The solution from the model's start. `capped` tells whether the region has met the ceiling.

    `shrunk` tells whether it has dropped states, and `crossings` holds the time at which each level has been
    passed.
    """

    _equation: Equation

    def __init__(self, settings: Settings) -> None:
        self.settings, self.capped, self.shrunk = settings, False, False
        self._use(settings.lattice.first_chain, 0.0)
        self._vector = np.zeros(self._equation.size)
        self._vector[self._equation.chain.start] = 1.0
        self._stepper: Constant | Varying | None = None
        self._error, self._steps = 0.0, 0
        self.crossings: dict[float, float] = {}

    @property
    def chain(self) -> Chain:
        return self._equation.chain

    def run(self, times: Floats) -> Iterator[Snapshot]:
        """Yield the solution at each of the sorted, positive `times`."""
        done = 0
        with progress("integrating the master equation", total=float(times[-1])) as bar:
            for first, last in pairwise(self.settings.edges.tolist()):
                # Time counts from the start of the piece, so that a late pulse loses no resolution.
                now, end, offsets = 0.0, last - first, times - first
                self._choose_stepper(first, last)
                while now < end:
                    stop = min(offsets[done], end)
                    step = self._step(now, stop, first, last)
                    self._note_crossings(step, first + now)
                    after = next((t for t in (end, stop) if step.length == t - now), now + step.length)
                    while done < len(times) and offsets[done] <= after and times[done] <= last:
                        yield self._snapshot(step.at(min(offsets[done] - now, step.length)))
                        done += 1
                    if done == len(times):
                        return
                    self._vector = step.at(step.length)
                    self._vector[np.abs(self._vector) < UNDERFLOW] = 0.0
                    self._vector[-1] *= self.capped  # otherwise the loss has been counted as an error
                    now, self._steps = after, self._steps + 1
                    if self._steps > MAX_STEPS:
                        raise TooLarge(
                            f"{MAX_STEPS:,} steps take it only to t={first + now:g}. Ask for an earlier time"
                        )
                    if self._shrink(first + now):
                        self._choose_stepper(first, last)
                    bar.update(step.length)

    def _step(self, now: float, stop: float, first: float, last: float) -> Step:
        """Step, and step again on a larger region for as long as too much leaves it."""
        lattice = self.settings.lattice

        def chain_on(region: Region) -> Chain:
            if region.outgrows(self.settings.ceiling):
                self.capped = True
                self._equation = Equation(self.chain, reflecting=self.settings.reflecting)
            else:
                self._move(region, np.arange(len(self.chain)), first + now)
            self._choose_stepper(first, last)
            return self.chain

        widening = WIDENING_IN_A_PLANE if len(lattice.free) < 3 else WIDENING
        return widening.until_accurate(
            lattice, self.chain, lambda _: self._try_step(now, stop, first, last), chain_on=chain_on
        )

    def _try_step(self, now: float, stop: float, first: float, last: float) -> Step | TooSmall:
        assert self._stepper is not None
        tolerance, vector, chain = self._tolerance(), self._vector, self.chain
        negligible = SMALLEST if self.settings.survival else NEGLIGIBLE * tolerance.level
        if np.abs(vector[: len(chain)]).sum() < negligible:
            return Step(last - first - now, 0.0, lambda _: vector)
        time_scale = self._stepper.time_scale
        spend(WORK_PER_STEP)
        step = self._stepper.step(vector, now, stop, last - first, tolerance)
        if not step.error <= max(2 * tolerance.relative, ROUNDING):
            raise ConvergenceError(
                f"{chain.model.source}: the master equation cannot be followed past t={first + now:g} "
                f"to six digits. {SCALES_APART}"
            )
        result = step.at(step.length)
        self._equation.check(result)
        lost = 0.0 if self.capped else abs(result[-1]) * self._committor[-1] / tolerance.least(result)
        if lost <= tolerance.relative:
            self._error += step.error + lost
            return step
        self._stepper.time_scale = time_scale
        held = np.maximum(np.abs(result), np.abs(vector))[: len(chain)].clip(np.spacing(0.0))
        return TooSmall(ln(lost) - ln(tolerance.relative), np.where(chain.overflow > 0, ln(held), -np.inf))

    def _note_crossings(self, step: Step, start: float) -> None:
        def excess(time: float, level: float) -> float:
            return float(step.at(time)[self._equation.live : -1].sum() - level)

        for level in self.settings.levels:
            if level not in self.crossings and excess(step.length, level) >= 0:
                from scipy.optimize import brentq

                self.crossings[level] = start
                if excess(0.0, level) < 0:
                    self.crossings[level] += brentq(excess, 0.0, step.length, (level,), UNDERFLOW, ROOT)

    def _tolerance(self) -> Tolerance:
        settings, live = self.settings, self._equation.live
        level = max(settings.guess, (settings.watched @ self._vector[live:-1]).min(initial=1.0))
        relative = max((settings.budget - self._error) / (FIRST_SHARE + 2 * self._steps), FINEST)
        return Tolerance(
            relative, level, live, settings.least_survival if settings.survival else None, self._committor
        )

    def _choose_stepper(self, first: float, last: float) -> None:
        """Keep the old one, with its factors, unless the region or the kind of rates has changed."""
        old, equation = self._stepper, self._equation
        resized = old is not None and old.equation is not equation
        rates = equation.constant_rates(first, last)
        if rates is None:
            if resized or not isinstance(old, Varying):
                old = Varying(equation, old.time_scale if isinstance(old, Varying) else 0.0)
            old.piece = first, last
        elif resized or not (isinstance(old, Constant) and np.allclose(rates, old.rates, rtol=1e-15, atol=0)):
            old = Constant(equation, rates, old.time_scale if resized and isinstance(old, Constant) else 0.0)
        self._stepper = old

    def _shrink(self, time: float) -> bool:
        """Drop the states that hardly any path has use for, if they are most of them."""
        chain, tolerance = self._equation.chain, self._tolerance()
        if self.capped or not self.settings.shrinking:
            return False
        if len(chain) < MANY_STATES or time < REST * self._resized_at:
            return False
        # What the paths now at each state may add to the smallest answer, relative to it.
        share = np.abs(self._vector[: len(chain)]) * self._committor[: len(chain)]
        share /= tolerance.least(self._vector)
        with np.errstate(over="ignore"):
            visits = share * (1 + LOOK_AHEAD * time * chain.rates.sum(axis=1))
        kept = visits > DROPPED_SHARE * tolerance.relative
        if not 0 < kept.sum() < KEPT_SHARE * len(chain):
            return False
        self._error += share[~kept].sum()
        self.shrunk = True
        region = Region.around([(chain.points[kept], self.settings.lattice.longest)])
        self._move(region, np.flatnonzero(kept), time)
        return True

    def _move(self, region: Region, kept: Counts, time: float) -> None:
        """Carry the probabilities of the `kept` states over to another region."""
        old = self._equation.chain
        chain = self.settings.lattice.chain(region, old.points[kept])
        vector = np.append(np.zeros(len(chain)), self._vector[len(old) :])
        vector[chain.seeds] = self._vector[kept]
        self._vector = vector
        self._use(chain, time)

    def _use(self, chain: Chain, time: float) -> None:
        self._equation, self._resized_at = Equation(chain), time
        bound = self.settings.bound
        self._committor = bound.on(chain) if bound else np.ones(self._equation.size)

    def _snapshot(self, vector: Floats) -> Snapshot:
        live = self._equation.live
        return Snapshot(
            self._equation.chain.states, vector[:live], vector[live:-1], vector[-1] * self.capped, self._error
        )
