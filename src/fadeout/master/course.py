"""One integration of the master equation, on a region that follows the distribution."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fadeout.errors import ConvergenceError
from fadeout.io.progress import progress
from fadeout.master.arithmetic import ln, ln_sum
from fadeout.master.equation import Equation
from fadeout.master.lattice import Chain, Lattice
from fadeout.master.prospect import Prospect
from fadeout.master.region import Region, TooLarge
from fadeout.master.stepping import SMALLEST, Constant, Step, Tolerance, Varying
from fadeout.model import Counts, Floats

# Varying rates need the rates at ten times, and five complex factorisations, at once.
MAX_STATES, MAX_STATES_IF_VARYING = 1_000_000, 200_000
MAX_STEPS = 100_000


@dataclass(frozen=True, eq=False)
class Snapshot:
    """`lost` has passed the ceiling. `error` is relative, and leaves that out."""

    states: Counts
    probability: Floats
    routes: Floats
    lost: float
    error: float


@dataclass(kw_only=True)
class Course:
    """The solution from the model's start, with a relative error of at most `budget`.

    Extinct probability only grows, so whatever is small next to its present value is small next to every
    later one. Until it has a value, `guess` stands in for it, and the caller checks that this was no
    overestimate. Each row of `watched` marks routes whose sum has to be accurate.

    The region stops growing at the count `ceiling`. That sets `capped`, and paths are then lost at its edge,
    or held there if `reflecting`.
    """

    lattice: Lattice
    edges: Floats
    watched: Floats
    guess: float
    budget: float
    survival: bool
    ceiling: float
    prospect: Prospect | None = None
    reflecting: bool = False
    capped: bool = False

    def run(self, times: Floats) -> Iterator[Snapshot]:
        """Yield the solution at each of the sorted, positive `times`."""
        self._equation = Equation(self.lattice.first_chain)
        self._worth = self._worth_on(self._equation.chain)
        self._vector = np.zeros(self._equation.size)
        self._vector[self._equation.chain.start] = 1.0
        self._stepper: Constant | Varying | None = None
        self._error = self._resized_at = 0.0
        done = self._steps = 0
        with progress("integrating the master equation", total=float(times[-1]), unit="t") as bar:
            bar.unit_scale = True
            for first, last in pairwise(self.edges.tolist()):
                # Time counts from the start of the piece, so that a late pulse loses no resolution.
                now, end, offsets = 0.0, last - first, times - first
                self._choose_stepper(first, last)
                while now < end:
                    stop = min(offsets[done], end)
                    step = self._step(now, stop, first, last)
                    after = next((t for t in (end, stop) if step.length == t - now), now + step.length)
                    while done < len(times) and offsets[done] <= after and times[done] <= last:
                        yield self._snapshot(step.at(min(offsets[done] - now, step.length)))
                        done += 1
                    if done == len(times):
                        return
                    self._vector = step.at(step.length)
                    self._vector[np.abs(self._vector) < 1e-305] = 0.0
                    self._vector[-1] *= self.capped  # otherwise the loss has been counted as an error
                    now, self._steps = after, self._steps + 1
                    if self._steps > MAX_STEPS:
                        raise TooLarge(f"the limit of {MAX_STEPS:,} steps takes it only to t={first + now:g}")
                    if self._shrink(first + now):
                        self._choose_stepper(first, last)
                    bar.update(step.length)

    def _worth_on(self, chain: Chain) -> Floats:
        return self.prospect.worth(chain) if self.prospect else np.ones(self._equation.size)

    def _tolerance(self) -> Tolerance:
        live = self._equation.live
        level = max(self.guess, (self.watched @ self._vector[live:-1]).min(initial=1.0))
        # A share of what is left of the budget, so that any number of steps fits into it.
        relative = max((self.budget - self._error) / (16 + 2 * self._steps), 1e-13)
        return Tolerance(relative, level, live, self.survival, self._worth)

    def _choose_stepper(self, first: float, last: float) -> None:
        old, equation = self._stepper, self._equation
        resized = old is not None and old.equation is not equation
        rates = equation.constant_rates(first, last)
        if equation.live > (limit := MAX_STATES_IF_VARYING if rates is None else MAX_STATES):
            raise TooLarge(f"following it in time takes more than the limit of {limit:,} states")
        if rates is None:
            if resized or not isinstance(old, Varying):
                old = Varying(equation, old.pace if isinstance(old, Varying) else 0.0)
            old.piece = first, last
        elif resized or not (isinstance(old, Constant) and np.allclose(rates, old.rates, rtol=1e-15, atol=0)):
            old = Constant(equation, rates, old.pace if resized and isinstance(old, Constant) else 0.0)
        self._stepper = old

    def _step(self, now: float, stop: float, first: float, last: float) -> Step:
        """Step, and step again on a larger region for as long as too much leaves it."""
        while True:
            assert self._stepper is not None
            tolerance, vector, chain = self._tolerance(), self._vector, self._equation.chain
            if np.abs(vector[: len(chain)]).sum() < (SMALLEST if self.survival else 1e-18 * tolerance.level):
                return Step(last - first - now, 0.0, lambda _: vector)  # noqa: B023
            pace = self._stepper.pace
            step = self._stepper.step(vector, now, stop, last - first, tolerance)
            if not step.error <= 2 * max(tolerance.relative, 1e-12):
                raise ConvergenceError(
                    f"{chain.model.source}: the master equation cannot be followed past t={first + now:g}; "
                    "raise rtol, or use --method ssa"
                )
            result = step.at(step.length)
            self._equation.check(result)
            lost = abs(result[-1]) * self._worth[-1] / tolerance.least(result)
            if self.capped or lost <= tolerance.relative:
                self._error += step.error + (0.0 if self.capped else lost)
                return step
            losses = ln(np.maximum(np.abs(result), np.abs(vector))[: len(chain)])
            losses = np.where(chain.overflow > 0, np.maximum(losses, -745.0), -np.inf)
            allowed = ln_sum(losses) + np.log(tolerance.relative / lost / 100)
            region = self.lattice.widen(
                chain, losses, allowed, by=0.25 if len(self.lattice.free) < 3 else 0.1
            )
            if region.outgrows(self.ceiling):
                self.capped = True
                self._equation = Equation(chain, reflecting=self.reflecting)
            else:
                self._move(region, np.arange(len(chain)), first + now)
            self._stepper.pace = pace
            self._choose_stepper(first, last)

    def _shrink(self, time: float) -> bool:
        """Drop the states that hardly any path has use for, if they are most of them."""
        chain, tolerance = self._equation.chain, self._tolerance()
        if len(chain) < 2000 or time < 1.5 * self._resized_at or self.capped:
            return False
        probability = np.abs(self._vector[: len(chain)])
        least = tolerance.least(self._vector)
        visits = probability * (1 + 10 * time * chain.rates.sum(axis=1))
        kept = visits * self._worth[: len(chain)] > 1e-5 * tolerance.relative * least
        if not 0 < kept.sum() < 0.6 * len(chain):
            return False
        self._error += (probability * self._worth[: len(chain)])[~kept].sum() / least
        region = Region.around([(chain.points[kept], self.lattice.longest)])
        self._move(region, np.flatnonzero(kept), time)
        return True

    def _move(self, region: Region, kept: Counts, time: float) -> None:
        old = self._equation.chain
        chain = self.lattice.chain(region, old.points[kept])
        vector = np.append(np.zeros(len(chain)), self._vector[len(old) :])
        vector[chain.seeds] = self._vector[kept]
        self._equation, self._vector, self._resized_at = Equation(chain), vector, time
        self._worth = self._worth_on(chain)

    def _snapshot(self, vector: Floats) -> Snapshot:
        live = self._equation.live
        return Snapshot(
            self._equation.chain.states, vector[:live], vector[live:-1], vector[-1] * self.capped, self._error
        )
