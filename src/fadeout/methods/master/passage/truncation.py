"""Enlarging a region until first passage no longer depends on it.

On each region the equations of `renewal` are solved, and the relative error of cutting the chain off is

    error = sum_n importance(n) overflow(n),

with overflow(n) the rate of the jumps from n that leave the region. `widening` then enlarges the
region round the states with the largest terms, until the sum is below the tolerance.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fadeout.errors import MethodError, NoMeanTime
from fadeout.methods.master.linear.arithmetic import ln, ln_sum
from fadeout.methods.master.passage.renewal import Passage, Renewal
from fadeout.methods.master.states.chain import Chain
from fadeout.methods.master.states.lattice import Lattice
from fadeout.methods.master.states.region import Region
from fadeout.methods.master.widening import FEW_STATES, UNREACHABLE, TooSmall, Widening
from fadeout.model import Floats, Mask
from fadeout.passage.budget import progress

# States are cheap on a line. With several species a worst-case error says little of how far the edge must
# move, and a typical one can be extrapolated.
ON_A_LINE, WORST_CASE, TYPICAL = Widening(1.0, 1.0, 0.2), Widening(0.35, 1.0, 0.2), Widening(0.04, 0.5, 0.2)
# The anchor moves to a state whose occupation time is larger by this logarithm.
MOVE_ANCHOR = 5.0
# If paths still escape once the counts are this many times the model's own, they escape for good.
ENDLESS = 30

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
    `importance` is as in `Renewal`, for whatever is wanted of them. With `anchor_at_mode` the anchor must
    be near the mode of the occupation time, also where the truncation needs no such thing. With
    `every_state`, each occupation time must be accurate, however small. The `slowest_mode` may belong to
    states however rarely reached, so no bound on their lifetime excuses leaving them out.

    `on_round` sees each solution of the model itself that meets every route, but whose error is still too
    large."""

    source: Callable[[Renewal], Floats] = from_start
    importance: Callable[..., Floats] = Renewal.importance
    anchor_at_mode: bool = False
    every_state: bool = True
    slowest_mode: bool = False
    on_round: Callable[["Solution"], None] = lambda _: None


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

    `anchor` is an often visited point and `scale` the largest count that the model suggests, both in real
    individuals.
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
        widening = ON_A_LINE if len(lattice.free) == 1 else WORST_CASE if worst_case else TYPICAL

        def solve(chain: Chain) -> Solution | TooSmall:
            inspect(chain)
            require_no_trap(chain)
            if missing_route(chain, required) or not chain.exits.any():
                return TooSmall.everywhere(chain)
            outside = time_outside(chain) if time_outside else None
            if (solution := self._solve(chain, k, tolerance, worst_case, outside)) is None:
                return TooSmall.everywhere(chain)
            if solution.error < tolerance:
                return solution
            if k == 1 and chain.open_routes[lattice.possible].all():
                self.question.on_round(solution)
            bar.update()
            losses, peak = solution.ln_errors, solution.renewal.anchor if widening is TYPICAL else None
            return TooSmall(ln_sum(losses) - np.log(tolerance), losses, peak)

        def on_stall(chain: Chain, outcome: TooSmall) -> None:
            if len(chain) * k ** len(lattice.free) >= FEW_STATES:
                found = outcome.ln_excess < np.inf
                self._require_an_end(chain, k, found=found, missing=missing_route(chain, required))

        with progress("finding the states that matter", unit="rounds") as bar:
            return widening.until_accurate(lattice, lattice.chain(region), solve, on_stall=on_stall)

    def _solve(
        self, chain: Chain, k: int, tolerance: float, worst_case: bool, outside: float | None
    ) -> Solution | None:
        """None if the region holds no way to extinction."""
        anchor = int(np.abs(chain.points - self.anchor / k).sum(axis=1).argmin())
        solution = self._anchored(chain, anchor, k, worst_case, outside)
        if solution is None:
            return None
        # Excursions from a seldom visited anchor are long, so that many leave the region.
        occupation = solution.passage.occupation
        if occupation[mode := int(occupation.argmax())] > occupation[solution.renewal.anchor] + MOVE_ANCHOR:
            self.anchor = chain.points[mode] * float(k)
            if self.question.anchor_at_mode or (not worst_case and solution.error >= tolerance):
                del solution
                return self._anchored(chain, mode, k, worst_case, outside)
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
        if (largest := k * int(chain.points.max())) < (ENDLESS if found else UNREACHABLE) * self.scale:
            return
        source = chain.model.source
        if missing and chain.exits.any():
            raise MethodError(
                f"{source}: no path with counts up to {largest:,} meets the route '{missing}' first, but "
                "one cannot be ruled out. Leave that route out"
            )
        if not found:
            raise NoMeanTime(
                f"{source}: extinction is unreachable: no path with counts up to {largest:,} leads to it. "
                + _CHECK
            )
        raise Endless(
            f"{source}: extinction is not certain, or its mean time is infinite. Paths still escape past a "
            f"count of {largest:,}, so the population seems to grow without bound. {_INSTEAD}"
        )


def missing_route(chain: Chain, required: Mask | None) -> str | None:
    """A required route that only paths outside the chain can meet."""
    if required is None or not chain.overflow.any():
        return None
    return next((list(chain.model.routes)[r] for r in np.flatnonzero(required & ~chain.open_routes)), None)


_CHECK = "Check `extinction:` in the model, and see what happens with `fadeout simulate`"
_INSTEAD = "`fadeout risk` gives the probability of extinction by a given time"


def require_no_trap(chain: Chain) -> None:
    if (trapped := chain.trapped()).any():
        state = chain.model.describe(chain.states[trapped.argmax()])
        cause = (
            "unreachable: no sequence of reactions leads to it from the starting counts"
            if trapped[chain.start]
            else f"not certain: it cannot follow the reachable state {state}"
        )
        advice = _CHECK if trapped[chain.start] else _INSTEAD
        raise NoMeanTime(f"{chain.model.source}: extinction is {cause}, so it has no mean time. {advice}")
