"""Finding the states that matter to first passage, with no box from the user.

A region grows where paths are lost until the loss no longer matters. With several species and many states
that search runs on a coarse copy of the model, whose jumps are k times longer and k times rarer: it has the
same optimal paths, and probabilities that are about the k-th roots of the true ones. There the region is made
so large that no path outside it can matter. The real model then gets only the tube round the paths that do.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from fadeout.errors import ConvergenceError, InputError, MethodError
from fadeout.io.progress import progress
from fadeout.master.arithmetic import ln, ln_sum
from fadeout.master.dissection import MAX_BYTES
from fadeout.master.lattice import Chain, Lattice
from fadeout.master.region import Region, TooLarge
from fadeout.master.renewal import Passage, Renewal
from fadeout.model import Counts, Floats, Model
from fadeout.model.expressions.tree import Expression, call, substitute

# The logarithm of the distribution that the process starts from.
Source = Callable[[Renewal], Floats]

COARSE_STATES = 6000
MAX_ROUNDS = 60


@dataclass(frozen=True, eq=False)
class Solution:
    """`losses` is the logarithm of each state's share in the relative `error` of truncation."""

    renewal: Renewal
    source: Floats
    passage: Passage
    weights: Floats
    losses: Floats

    @property
    def error(self) -> float:
        return float(np.exp(min(ln_sum(self.losses), 700)))


class Endless(MethodError):
    """The model has no finite mean time, or none that a finite region shows."""


def from_start(renewal: Renewal) -> Floats:
    return renewal.point(renewal.chain.start)


def solve(model: Model, *, tolerance: float, source: Source = from_start) -> Solution:
    """First passage from `source`, on a region whose truncation error is below `tolerance`."""
    lattice = Lattice(model)
    points = lattice.rest_points
    living = [point for point in points if not point.extinct]
    wells = [point.counts[lattice.free] for point in living if point.stable]
    anchor = min(wells, key=lambda well: np.abs(well - lattice.origin).sum(), default=lattice.origin)
    corner = lattice.first_corner(np.max([lattice.origin, *wells], axis=0))
    scale = max([corner.max(), *(point.counts.max() for point in points)])
    search = _Search(model, anchor.astype(float), float(scale), source)
    if len(corner) == 1:
        # On a line no path can go round the region. The worst case is a threshold beyond which none returns.
        runaway = bool(living) and not max(living, key=lambda point: point.counts[lattice.free[0]]).stable
        return search.grow(lattice, Region.box(corner), tolerance, worst_case=runaway)
    with suppress(_Unfaithful):
        return search.by_coarse_copies(corner, tolerance)
    return search.grow(lattice, Region.box(corner), tolerance, worst_case=True)


class _Unfaithful(Exception):
    """A coarse copy lacks something that the model has, or the other way round."""


class _Crowded(Exception):
    """A search has outgrown its copy of the model."""

    def __init__(self, points: Counts) -> None:
        self.points = points


@dataclass
class _Search:
    """`anchor` and `scale`, the largest count that the model suggests, are in the real model's counts."""

    model: Model
    anchor: Floats
    scale: float
    source: Source
    wide: bool = False

    def by_coarse_copies(self, corner: Counts, tolerance: float) -> Solution:
        k = 1
        while _worth_coarsening(Region.box(corner // k).volume, corner // k):
            k *= 2
        region = Region.box(-(-corner // k))
        while True:
            try:
                solution = self._on_copy(k, region, tolerance, worst_case=True)
                break
            except _Crowded as crowded:
                k *= 2
                lattice = Lattice(_coarse(self.model, k))
                points = np.vstack([crowded.points // 2, lattice.origin])
                region = Region.around([(points, np.ones_like(corner))])
        while k > 1:
            finer = k // 2 if len(corner) > 2 else 1 if k <= 4 else k // 4
            # The k-th root holds for exponents only; the margins are for the prefactors.
            ln_least = (np.log(tolerance) - 3) / k - 1.5
            region = _tube(solution, ln_least, k // finer, Lattice(_coarse(self.model, finer)))
            _require_affordable(region, k, finer)
            del solution
            k, solution = finer, self._on_copy(finer, region, tolerance, worst_case=False)
        return solution

    def _on_copy(self, k: int, region: Region, tolerance: float, *, worst_case: bool) -> Solution:
        lattice = Lattice(_coarse(self.model, k))
        try:
            goal = tolerance if k == 1 else (0.1 if worst_case else 2.0) * tolerance ** (1 / k)
            solution = self.grow(lattice, region, goal, worst_case=worst_case, k=k, crowd=worst_case)
        except Endless:
            raise
        except (InputError, MethodError):
            if k > 1:
                raise _Unfaithful from None
            raise
        # A route that one lattice lacks may be open on another, and then no tube is known to hold it.
        if (k > 1 or not worst_case) and (solution.passage.routes[lattice.possible] == -np.inf).any():
            raise _Unfaithful
        return solution

    def grow(
        self,
        lattice: Lattice,
        region: Region,
        tolerance: float,
        *,
        worst_case: bool,
        k: int = 1,
        crowd: bool = False,
    ) -> Solution:
        errors: list[float] = []
        by = 1.0
        with progress("finding the states that matter", unit="round") as bar:
            for _ in range(MAX_ROUNDS):
                chain = lattice.chain(region)
                if crowd and _worth_coarsening(len(chain), chain.extent):
                    raise _Crowded(chain.points)
                _require_no_trap(chain)
                solution = self._solve(chain, k, tolerance, worst_case)
                if solution and solution.error < tolerance:
                    return solution
                losses = solution.losses if solution else ln(chain.overflow)
                errors.append(ln_sum(losses) if solution else np.inf)
                stalled = len(errors) > 1 and not errors[-1] < errors[-2] - 0.4
                if stalled:
                    self._require_an_end(chain, k, found=solution is not None)
                if len(lattice.free) == 1 or (stalled and worst_case):
                    by = 1.0
                elif worst_case or not solution:
                    by = 0.35
                else:
                    # Gain per added fraction of room: as last time, or as at the edge of a Gaussian tail.
                    slope = max(errors[-2] - errors[-1], 0.1) / by if len(errors) > 1 else 60.0
                    by = float(np.clip((errors[-1] - np.log(tolerance) + 2) / slope, 0.04, 0.5))
                allowed = np.log(tolerance / 5) if solution else -np.inf
                region = lattice.widen(chain, losses, allowed, by=by)
                del solution, chain
                bar.update()
        raise ConvergenceError(f"{self.model.source}: the truncation did not settle; use --method ffs or ssa")

    def _solve(self, chain: Chain, k: int, tolerance: float, worst_case: bool) -> Solution | None:
        """None if the region holds no way to extinction."""
        if not chain.exits.any():
            return None
        anchor = int(np.abs(chain.points - self.anchor / k).sum(axis=1).argmin())
        solution = self._anchored(chain, anchor, k, worst_case)
        if solution is None:
            return None
        occupation = solution.passage.occupation
        if occupation[busiest := int(occupation.argmax())] > occupation[solution.renewal.anchor] + 5:
            self.anchor = chain.points[busiest] * float(k)
            if not worst_case and solution.error >= tolerance:
                del solution
                return self._anchored(chain, busiest, k, worst_case)
        return solution

    def _anchored(self, chain: Chain, anchor: int, k: int, worst_case: bool) -> Solution | None:
        renewal = Renewal(chain, anchor, wide=self.wide)
        if renewal.escape == -np.inf:
            del renewal
            return None if anchor == chain.start else self._anchored(chain, chain.start, k, worst_case)
        source = self.source(renewal) if k == 1 else from_start(renewal)
        passage = renewal.passage(source)
        weights = renewal.weights(passage, worst_case=worst_case)
        self.wide = renewal.solver.wide
        return Solution(renewal, source, passage, weights, weights + ln(chain.overflow))

    def _require_an_end(self, chain: Chain, k: int, *, found: bool) -> None:
        """Called when a larger region has not helped. Give up once it dwarfs the model's own scales."""
        largest = k * int(chain.points.max())
        if largest < (30 if found else 8) * self.scale or len(chain) * k ** chain.points.shape[1] < 1e5:
            return
        if not found:
            message = f"extinction is unreachable: no path with counts up to {largest:,} leads to it"
            raise MethodError(f"{self.model.source}: {message}; {_CHECK}")
        raise Endless(
            f"{self.model.source}: extinction is not certain, or its mean time is infinite: paths still "
            f"escape past a count of {largest:,}, so the population seems to grow without bound or to reach "
            f"states from which it cannot die out; {_INSTEAD}"
        )


_CHECK = "check `extinction:` in the model, and see what happens with `fadeout simulate`"
_INSTEAD = "`fadeout risk` gives the probability of extinction by a given time, and `fadeout simulate` paths"


def _require_no_trap(chain: Chain) -> None:
    if (trapped := chain.trapped()).any():
        cause = (
            "unreachable: no sequence of reactions leads to it from the starting counts"
            if trapped[chain.start]
            else f"not certain: it cannot follow the reachable state {chain.describe(int(trapped.argmax()))}"
        )
        advice = _CHECK if trapped[chain.start] else _INSTEAD
        raise MethodError(f"{chain.model.source}: extinction is {cause}, so it has no mean time; {advice}")


def _tube(solution: Solution, ln_least: float, factor: int, lattice: Lattice) -> Region:
    """The states that paths which matter visit often enough, on a lattice that is `factor` times finer."""
    chain = solution.renewal.chain
    kept = solution.weights + ln(chain.rates.sum(axis=1)) > ln_least
    centres = np.vstack([chain.points[kept] * factor, lattice.origin])
    # Wider at the start, and where the last few individuals of a species are spread over one coarse step.
    ends = np.append((chain.states[kept] <= np.abs(chain.model.changes).max(axis=0)).any(axis=1), True)
    return Region.around(
        [(centres, lattice.longest * (factor // 2)), (centres[ends], lattice.longest * factor)]
    )


def _require_affordable(region: Region, k: int, finer: int) -> None:
    """Refuse from a coarse copy, rather than after solving ever finer ones."""
    d = len(region.width)
    # On the way down the margins of the tube narrow it, by this much at most along each axis.
    states = region.volume * finer**d * (20 / (17 + 1.5 * k)) ** (d / 2)
    if finer > 1 and states > (3_000_000 if d == 2 else 400_000):
        raise TooLarge(f"it needs over {states:.1e} states, far past the limit of {MAX_BYTES / 1e9:g} GB")


def _worth_coarsening(states: int, extent: Counts) -> bool:
    return bool(states > COARSE_STATES and extent.min() >= 10)


def _coarse(model: Model, k: int) -> Model:
    """The model in units of k individuals."""
    if k == 1:
        return model
    counts = {name: call("*", float(k), name) for name in model.species}
    reactions = []
    for reaction in model.reactions:
        rate: Expression = call("/", call("max", substitute(reaction.rate, counts), 0.0), float(k))
        for name, change in zip(model.species, reaction.change, strict=True):
            if change < 0:
                rate = call("*", rate, call("step", call("+", name, float(change))))
        reactions.append(replace(reaction, rate=rate))
    start = np.maximum(np.rint(model.start / k), model.start > 0)
    return replace(model, reactions=tuple(reactions), initial=tuple(map(float, start)))
