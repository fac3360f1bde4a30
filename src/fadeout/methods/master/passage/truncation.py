"""Enlarging a region until first passage no longer depends on it.

On each region the equations of `renewal` are solved, and the relative error of cutting the chain off is

    error = sum_n importance(n) overflow(n),

with overflow(n) the rate of the jumps from n that leave the region. The region is then widened round the
states with the largest terms, until the sum is below the tolerance.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fadeout.errors import ConvergenceError, MethodError, NoMeanTime
from fadeout.methods.master.linear.arithmetic import ln, ln_sum
from fadeout.methods.master.passage.renewal import Passage, Renewal
from fadeout.methods.master.states.chain import Chain
from fadeout.methods.master.states.lattice import Lattice
from fadeout.methods.master.states.region import Region
from fadeout.model import Floats, Mask
from fadeout.passage.budget import progress

# Even the smallest widening multiplies the extent by ten in this many rounds.
MAX_ROUNDS = 60
# A round has stalled if the logarithm of the error falls by less. Doubling a line then does not halve it.
STALLED = 0.4
# The states that are not widened may keep this share of the tolerance.
LEFT_OVER = 0.2
# A region is widened by a fraction of its extent. This one about doubles the states of two species.
BLIND_WIDENING = 0.35
# Otherwise the fraction is extrapolated, within these bounds, to bring ln(error) OVERSHOOT below its goal.
WIDENING, OVERSHOOT = (0.04, 0.5), 2.0
# The fall of ln(error) per unit of that fraction: at the edge of a Gaussian tail, and the least in one round.
GAUSSIAN_SLOPE, LEAST_FALL = 60.0, 0.1
# The anchor moves to a state whose occupation time is larger by this logarithm.
BUSIER = 5.0
# A stalled search ends once its counts are this many times the model's own: if paths still escape, and if no
# route has been found. It goes on in any case while it has so few states that they cost little.
ENDLESS, UNREACHABLE, FEW_STATES = 30, 8, 1e5

TimeOutside = Callable[[Chain], float]


def no_hidden_state(chain: Chain) -> str:
    """The assumption behind an answer for which the time of the paths that leave `chain` has no bound."""
    return (
        "runs cannot reach a far longer-lived state outside the states that were solved, whose counts go up "
        f"to {chain.describe_edge()}"
    )


def from_start(renewal: Renewal) -> Floats:
    return renewal.point(renewal.chain.start)


@dataclass(frozen=True)
class Question:
    """What is to be accurate. `source` gives the logarithm of the distribution that runs start from, and
    `importance` is as in `Renewal`, for whatever is wanted of them. With `at_busiest` the anchor must
    be a busy state, also where another would serve the truncation. With `every_state`, each occupation
    time must be accurate, however small."""

    source: Callable[[Renewal], Floats] = from_start
    importance: Callable[..., Floats] = Renewal.importance
    at_busiest: bool = False
    every_state: bool = True


@dataclass(frozen=True, eq=False)
class Solution:
    """First passage on one region. `source` and `importance` are logarithms."""

    renewal: Renewal
    source: Floats
    passage: Passage
    importance: Floats

    @property
    def ln_errors(self) -> Floats:
        """Each state's term in `error`."""
        return self.importance + ln(self.renewal.chain.overflow)

    @property
    def assumption(self) -> str | None:
        """What `error` takes for granted, unless no path leaves the region or their time is bounded."""
        if self.renewal.time_outside is not None or not self.renewal.chain.overflow.any():
            return None
        return no_hidden_state(self.renewal.chain)

    @property
    def error(self) -> float:
        return float(np.exp(min(ln_sum(self.ln_errors), 700)))


class Endless(NoMeanTime):
    """Paths escape from every region. A coarse copy shows that as well as the model does."""


@dataclass
class Truncation:
    """What is kept from one region to the next, also across coarse copies in units of k individuals.

    `anchor` is a busy point and `scale` the largest count that the model suggests, both in real individuals.
    """

    question: Question
    anchor: Floats
    scale: float
    logarithmic: bool = False

    def grow(
        self,
        lattice: Lattice,
        region: Region,
        tolerance: float,
        *,
        worst_case: bool,
        required: Mask | None = None,
        time_outside: TimeOutside | None = None,
        k: int = 1,
        inspect: Callable[[Chain], None] = lambda _: None,
    ) -> Solution:
        """Widen `region` until it holds a path to each `required` route and the error is below `tolerance`.

        The `lattice` counts in units of `k` individuals. `worst_case` is as in `Renewal.adjoint`, and
        `time_outside` gives each chain's bound for `Renewal`. `inspect` sees each chain before it is solved,
        and may raise.
        """
        ln_errors: list[float] = []
        by = 1.0
        with progress("finding the states that matter", unit="rounds") as bar:
            for _ in range(MAX_ROUNDS):
                chain = lattice.chain(region)
                inspect(chain)
                require_no_trap(chain)
                missing = missing_route(chain, required)
                outside = time_outside(chain) if time_outside else None
                solution = None if missing else self._solve(chain, k, tolerance, worst_case, outside)
                if solution and solution.error < tolerance:
                    return solution
                terms = solution.ln_errors if solution else ln(chain.overflow)
                ln_errors.append(ln_sum(terms) if solution else np.inf)
                stalled = len(ln_errors) > 1 and not ln_errors[-1] < ln_errors[-2] - STALLED
                if stalled:
                    self._require_an_end(chain, k, found=solution is not None, missing=missing)
                # States are cheap on a line. A worst-case error says little of how far its edge must move.
                peak = None
                if len(lattice.free) == 1 or (stalled and worst_case):
                    by = 1.0
                elif worst_case or not solution:
                    by = BLIND_WIDENING
                else:
                    by, peak = _extrapolated(ln_errors, by, tolerance), solution.renewal.anchor
                allowed = np.log(LEFT_OVER * tolerance) if solution else -np.inf
                region = lattice.widen(chain, terms, allowed, by=by, peak=peak)
                del solution, chain  # before the next are made
                bar.update()
        raise ConvergenceError(f"{lattice.model.source}: the truncation of the states did not settle")

    def _solve(
        self, chain: Chain, k: int, tolerance: float, worst_case: bool, outside: float | None
    ) -> Solution | None:
        """None if the region holds no way to extinction."""
        if not chain.exits.any():
            return None
        anchor = int(np.abs(chain.points - self.anchor / k).sum(axis=1).argmin())
        solution = self._anchored(chain, anchor, k, worst_case, outside)
        if solution is None:
            return None
        # Excursions from a seldom visited anchor are long, so that many leave the region.
        occupation = solution.passage.occupation
        if occupation[busiest := int(occupation.argmax())] > occupation[solution.renewal.anchor] + BUSIER:
            self.anchor = chain.points[busiest] * float(k)
            if self.question.at_busiest or (not worst_case and solution.error >= tolerance):
                del solution
                return self._anchored(chain, busiest, k, worst_case, outside)
        return solution

    def _anchored(
        self, chain: Chain, anchor: int, k: int, worst_case: bool, outside: float | None
    ) -> Solution | None:
        """The start stands in for an anchor from which no route can be met within the region."""
        tolerant = not self.question.every_state and chain.points.shape[1] > 1
        renewal = Renewal(
            chain, anchor, logarithmic=self.logarithmic, tolerant=tolerant, time_outside=outside
        )
        if renewal.escape == -np.inf:
            del renewal
            return (
                None if anchor == chain.start else self._anchored(chain, chain.start, k, worst_case, outside)
            )
        source = self.question.source(renewal) if k == 1 else from_start(renewal)
        passage = renewal.passage(source)
        importance = self.question.importance(renewal, passage, worst_case=worst_case)
        self.logarithmic = renewal.green.logarithmic
        return Solution(renewal, source, passage, importance)

    def _require_an_end(self, chain: Chain, k: int, *, found: bool, missing: str | None) -> None:
        """Called when a larger region has not helped. Give up once it dwarfs the model's own scales."""
        largest, states = k * int(chain.points.max()), len(chain) * k ** chain.points.shape[1]
        if largest < (ENDLESS if found else UNREACHABLE) * self.scale or states < FEW_STATES:
            return
        source = chain.model.source
        if missing and chain.exits.any():
            raise MethodError(
                f"{source}: no path with counts up to {largest:,} meets the route '{missing}' first, and yet "
                "one cannot be ruled out; leave that route out"
            )
        if not found:
            raise NoMeanTime(
                f"{source}: extinction is unreachable: no path with counts up to {largest:,} leads to it; "
                + _CHECK
            )
        raise Endless(
            f"{source}: extinction is not certain, or its mean time is infinite: paths still "
            f"escape past a count of {largest:,}, so the population seems to grow without bound or to reach "
            f"states from which it cannot die out; {_INSTEAD}"
        )


def missing_route(chain: Chain, required: Mask | None) -> str | None:
    """A required route that only paths outside the chain can meet."""
    if required is None or not chain.overflow.any():
        return None
    return next((list(chain.model.routes)[r] for r in np.flatnonzero(required & ~chain.open_routes)), None)


def _extrapolated(ln_errors: list[float], last: float, tolerance: float) -> float:
    """The widening that should meet the tolerance, if ln(error) falls as it did over the `last` one."""
    slope = max(ln_errors[-2] - ln_errors[-1], LEAST_FALL) / last if len(ln_errors) > 1 else GAUSSIAN_SLOPE
    return float(np.clip((ln_errors[-1] - np.log(tolerance) + OVERSHOOT) / slope, *WIDENING))


_CHECK = "check `extinction:` in the model, and see what happens with `fadeout simulate`"
_INSTEAD = "`fadeout risk` gives the probability of extinction by a given time, and `fadeout simulate` paths"


def require_no_trap(chain: Chain) -> None:
    if (trapped := chain.trapped()).any():
        state = chain.model.describe(chain.states[trapped.argmax()])
        cause = (
            "unreachable: no sequence of reactions leads to it from the starting counts"
            if trapped[chain.start]
            else f"not certain: it cannot follow the reachable state {state}"
        )
        advice = _CHECK if trapped[chain.start] else _INSTEAD
        raise NoMeanTime(f"{chain.model.source}: extinction is {cause}, so it has no mean time; {advice}")
