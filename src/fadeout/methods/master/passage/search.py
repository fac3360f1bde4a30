"""Finding the states that matter to first passage, with no box from the user.

The first region is a box that holds the start, the long-lived states and the routes, and `truncation` widens
it. To be sure that nothing outside matters, each path that leaves must be assumed to take the least likely
route, and to live as long as `beyond` allows. If that gives no bound but the reachable states are few, they
are all taken. Otherwise the answer states an assumption. With several species and large counts the worst case
needs far more states than the answer does, so it is met on a coarse copy:

1. Choose k so that the copy in units of k individuals is small, and solve it in the worst case. Its
   probabilities are about k-th roots, so its tolerance is the k-th root too.
2. Keep the states that the paths which matter visit. They lie round the attractors and the optimal paths.
3. Solve a finer copy on those, and so on down to the model itself.

A copy must show every polytope of every route. If it lacks one, or if one is so thin that the copy's longer
jumps would skip it, the model itself is solved in the worst case.
"""

from contextlib import suppress
from functools import cache, partial

import numpy as np

from fadeout.errors import InputError, MethodError
from fadeout.methods.master.limits import check_tolerance, require_accuracy
from fadeout.methods.master.linear.arithmetic import ln, ln_sum
from fadeout.methods.master.linear.elimination import PLAIN_RANGE
from fadeout.methods.master.passage import beyond
from fadeout.methods.master.passage.renewal import MODERATE
from fadeout.methods.master.passage.truncation import Endless, Question, Solution, TimeOutside, Truncation
from fadeout.methods.master.size import refuse_if_too_large, require_memory, typical_path
from fadeout.methods.master.states.chain import Chain
from fadeout.methods.master.states.coarse import coarse_copy
from fadeout.methods.master.states.drift import Confinement, confinement
from fadeout.methods.master.states.lattice import Lattice
from fadeout.methods.master.states.region import Region
from fadeout.model import Counts, Floats, Mask, Model

# The share of rtol that goes to truncation. The rest is for rounding and iteration.
TRUNCATION_SHARE = 0.7
# A copy with more states takes over 0.05 s, and is coarsened if every axis has this extent.
COARSE_STATES, LEAST_EXTENT = 6000, 10
# The search for long-lived states may coarsen by these further factors. Beyond, the smaller counts vanish.
COARSER = (1, 2, 4, 8, 16)
# The tolerance of a copy over the k-th root of the true one. The first copy must miss no path. Later
# ones only choose more finely among the states that it kept.
FIRST_COPY, LATER_COPIES = 0.1, 2.0
# A copy's probability is the k-th root of the model's only up to a prefactor. These logarithms allow for the
# prefactors of the model and of the copy.
MODEL_MARGIN, COPY_MARGIN = 3.0, 1.5


def solve(model: Model, question: Question, rtol: float) -> tuple[Solution, float]:
    """First passage on a region that is large enough, and its relative error, which is below `rtol`."""
    check_tolerance(rtol)
    solution = _search(Lattice(model), question, TRUNCATION_SHARE * rtol)
    require_accuracy(model, error := solution.error + rounding_error(solution), rtol)
    return solution, error


def _search(lattice: Lattice, question: Question, tolerance: float) -> Solution:
    lattice.reach.require_routes()
    refuse_if_too_large(lattice, tolerance)
    anchor = min(
        lattice.attractors, key=lambda point: np.abs(point - lattice.origin).sum(), default=lattice.origin
    )
    # The nearest point of a condition may lie along one axis, while runs get there along several.
    path = list(typical_path(lattice)) if lattice.has_conditions and len(lattice.free) > 1 else []
    low, high = lattice.first_box(*lattice.attractors, *path)
    scale = max([high.max(), *(point.counts.max() for point in lattice.rest_points)])
    truncation = Truncation(question, anchor.astype(float), float(scale))
    grow = partial(truncation.grow, lattice, tolerance=tolerance, required=_required(lattice))
    confined, few = confinement(lattice), beyond.few_states(lattice)
    if (
        confined
        and lattice.is_birth_death
        and not lattice.has_conditions
        and confined.level < few + 2 * high[0]
    ):
        # A path that leaves above the level comes back to the state that it left, so its return time is all.
        region = Region.box(low, np.maximum(high, int(confined.level)))
        return grow(region, worst_case=False, time_outside=partial(beyond.ln_return_time, lattice, confined))
    region, time_outside = _bounded(lattice, confined, Region.box(low, high), question.slowest_mode)
    if time_outside is None and (everything := beyond.all_reachable(lattice, region, few)):
        return grow(everything, worst_case=True)
    if time_outside is None and len(high) > 1 and lattice.thick_routes:
        with suppress(_CopyDiffers):
            return _by_coarse_copies(truncation, lattice, confined, low, high, tolerance)
    worst_case = bool(time_outside) or len(high) > 1 or lattice.has_conditions or _may_run_away(lattice)
    return grow(region, worst_case=worst_case, time_outside=time_outside)


def _bounded(
    lattice: Lattice, confined: Confinement | None, box: Region, slowest_mode: bool = False
) -> tuple[Region, TimeOutside | None]:
    """The first region, and the bound of `beyond` if that is finite and takes few states."""
    if confined is None or not beyond.fits(lattice, confined.level):
        return box, None
    if not slowest_mode and (lifetime := beyond.ln_lifetimes(lattice, confined)[1].max()) < np.inf:
        return box, lambda chain: np.logaddexp(lifetime, beyond.ln_return_time(lattice, confined, chain))
    # Some state may never end, or set the slowest mode. The first region holds it, in case runs get there.
    below = beyond.region_below(lattice, confined.level)
    return Region.around([(r.cells * r.width, r.width) for r in (box, below)]), None


def _required(lattice: Lattice) -> Mask | None:
    """A box from zero holds a path to each route on which species vanish. Other paths may be longer."""
    return lattice.open_routes if lattice.has_conditions else None


def _may_run_away(line: Lattice) -> bool:
    """On a line no path can go round the region, so a lost one returns unless the flow carries it off."""
    living = [point for point in line.rest_points if not point.extinct]
    return bool(living) and not max(living, key=lambda point: point.counts[line.free[0]]).stable


class _CopyDiffers(Exception):
    """A coarse copy lacks something that the model has, or the other way round."""


class _Outgrown(Exception):
    """A copy has so many `points` that a coarser one should take over."""

    def __init__(self, points: Counts) -> None:
        self.points = points


def _by_coarse_copies(
    truncation: Truncation,
    lattice: Lattice,
    confined: Confinement | None,
    low: Counts,
    high: Counts,
    tolerance: float,
) -> Solution:
    @cache
    def copy(k: int) -> Lattice:
        try:
            return lattice if k == 1 else Lattice(coarse_copy(lattice.clauses.model, k), free=lattice.free)
        except InputError:  # its start meets a route
            raise _CopyDiffers from None

    def grow(k: int, region: Region, *, first: bool) -> Solution:
        goal = tolerance if k == 1 else (FIRST_COPY if first else LATER_COPIES) * tolerance ** (1 / k)

        def inspect(chain: Chain) -> None:
            # In units past the model's own counts, each copy has the same tails as the one before.
            if (
                first
                and not hidden
                and 2 * k <= truncation.scale
                and _should_coarsen(len(chain), chain.extent)
            ):
                raise _Outgrown(chain.points)

        real = lattice if k == 1 else lattice.clauses
        required = _required(real)
        time_outside = _bounded(copy(k), confinement(copy(k)), region)[1] if first and hidden else None
        try:
            solution = truncation.grow(
                copy(k),
                region,
                goal,
                worst_case=first,
                required=required if first else None,
                time_outside=time_outside,
                k=k,
                inspect=inspect,
            )
        except (InputError, MethodError) as error:
            if k == 1 or isinstance(error, Endless):
                raise
            raise _CopyDiffers from None
        # A route that one lattice lacks may be open on another, and then its paths are unknown.
        expected = real.possible if required is None else required
        if (k > 1 or not first) and (solution.passage.routes[expected] == -np.inf).any():
            raise _CopyDiffers
        return solution

    k = 1
    while _should_coarsen(Region.box(low // k, high // k).volume, (high - low) // k):
        k *= 2
    # A coarser copy may hold every state that could be long-lived. If it shows one that the
    # first box lacks, the search begins with that copy.
    coarser = next((k * f for f in COARSER if confined and beyond.fits(lattice, confined.level, k * f)), 1)
    hidden = False
    with suppress(_CopyDiffers):
        box = Region.box(low // coarser, -(-high // coarser))
        hidden = coarser > 1 and beyond.hides_long_life(copy(coarser), box)
    k = coarser if hidden else k
    region = Region.box(low // k, -(-high // k))
    while True:
        try:
            solution = grow(k, region, first=True)
            break
        except _Outgrown as outgrown:
            k *= 2
            region = Region.around([(np.vstack([outgrown.points // 2, copy(k).origin]), np.ones_like(high))])
    growth = 1.0
    while k > 1:
        # Each copy has 8 to 16 times the states of the one before, which therefore adds little to the cost.
        finer = max(k // (4 if len(high) == 2 else 2), 1)
        ln_least = (np.log(tolerance) - MODEL_MARGIN) / k - COPY_MARGIN
        region = _visited(solution, ln_least, k // finer, copy(finer))
        # If the last copy needed more states than the one before had kept for it, so will the model.
        states = growth * region.volume * finer ** len(high)
        require_memory(lattice.model, _final_extents(solution, states, tolerance, k))
        truncation.logarithmic = k / finer * _ln_range(solution, ln_least) > np.log(PLAIN_RANGE)
        del solution
        k, solution = finer, grow(finer, region, first=False)
        growth = max(len(solution.renewal.chain) / region.volume, 1.0)
    return solution


def _should_coarsen(states: int, extent: Counts) -> bool:
    return bool(states > COARSE_STATES and extent.min() >= LEAST_EXTENT)


def _matters(solution: Solution, ln_least: float) -> Mask:
    """The states whose removal would cause an error above e^`ln_least`."""
    return solution.importance + ln(solution.renewal.chain.rates.sum(axis=1)) > ln_least


def _ln_range(solution: Solution, ln_least: float) -> float:
    """How far apart the occupation times of those states lie."""
    occupation = solution.passage.occupation
    return float(occupation.max() - occupation[_matters(solution, ln_least)].min(initial=np.inf))


def _visited(solution: Solution, ln_least: float, factor: int, finer: Lattice) -> Region:
    """The surroundings of those states, on a lattice `factor` times finer."""
    chain = solution.renewal.chain
    kept = _matters(solution, ln_least)
    centres = np.vstack([chain.points[kept] * factor, finer.origin])
    # Wider at the start, and where the last few steps to zero or to a route are spread over one coarse step.
    last = (chain.states <= np.abs(chain.model.changes).max(axis=0)).any(axis=1) | chain.exits.any(axis=0)
    ends = np.append(last[kept], True)
    return Region.around([(centres, finer.longest * (factor // 2)), (centres[ends], finer.longest * factor)])


def _final_extents(solution: Solution, states: float, tolerance: float, k: int) -> Floats:
    """A box with the shape of the `solution` on copy k, and with the states that the model itself will need.

    `states` is their number in the region that this copy keeps. This lets a model be refused from a coarse
    copy, rather than after solving ever finer ones.
    """
    shape = solution.renewal.chain.extent.astype(float)
    # A Gaussian's width goes as the root of its depth, which in the model's terms is ln(1/tolerance) plus the
    # margins. The copy's margin counts k times here, and twice on the last copy.
    depth = MODEL_MARGIN - np.log(tolerance)
    narrowing = np.sqrt((depth + 2 * COPY_MARGIN) / (depth + k * COPY_MARGIN))
    return np.asarray(narrowing * shape * (states / shape.prod()) ** (1 / len(shape)))


def rounding_error(solution: Solution) -> float:
    """The worst imbalance of flow at any state, and how far the probabilities are from summing to one."""
    chain, passage = solution.renewal.chain, solution.passage
    x = passage.occupation
    alive = x > -np.inf
    with np.errstate(all="ignore"):
        inflow = np.exp(solution.source - x)
        for rates, targets in zip(chain.rates.T, chain.targets.T, strict=True):
            jumps = np.flatnonzero(alive & (rates > 0) & (targets >= 0))
            np.add.at(inflow, targets[jumps], rates[jumps] * np.exp(x[jumps] - x[targets[jumps]]))
        imbalance = np.abs(inflow / chain.rates.sum(axis=1) - 1)
    imbalance[solution.renewal.anchor] = 0.0  # it also receives the excursions that were discarded
    # Where corners have underflowed, states this far down are still accurate, and no lower one matters.
    checked = x > x.max() - 3 * MODERATE if solution.renewal.green.tolerant else alive
    total = np.logaddexp(ln_sum(passage.routes), ln_sum(passage.before + ln(chain.overflow)))
    # Each rate is itself rounded, and a path to extinction multiplies one for each step that it climbs.
    inherited = np.finfo(float).eps * chain.extent.sum()
    return float(imbalance[checked].max() + abs(total) + inherited)
