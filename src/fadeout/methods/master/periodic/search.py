"""Finding the states that matter with periodic rates.

The first region is a box that holds the start, the routes and the long-lived states of the averaged rates.
Paths that leave it are lost, and each is assumed to do the most harm: to take the least likely route at once,
or to join the survivors for a whole lifetime. So with L the probability of being lost,

    error = max_r max(L / P_r, (E[time; lost] + L h_r lifetime) / E[time; route r]),

where h_r is the share of the settled runs that take route r. The region is widened until that is small.

A lost path might also find a state that is longer-lived than any in the region. In a birth-death process
the region therefore holds the level of `states.drift`, and the time that lost paths take to return is added
to the error. For other models, or if that level is far away, all reachable states are taken if they are few.
Otherwise the answer states an assumption.
"""

from dataclasses import dataclass, replace

import numpy as np

from fadeout.errors import MethodError
from fadeout.methods.master.limits import FEW_IN_TIME, check_tolerance, require_timed_steps
from fadeout.methods.master.linear.arithmetic import SMALLEST, ln
from fadeout.methods.master.passage.beyond import all_reachable
from fadeout.methods.master.passage.renewal import SAFETY
from fadeout.methods.master.passage.truncation import missing_route, no_hidden_state, require_no_trap
from fadeout.methods.master.periodic.period_map import PeriodMap
from fadeout.methods.master.periodic.settling import Iterate, iterate
from fadeout.methods.master.size import refuse_if_too_large
from fadeout.methods.master.states.averaged import averaged
from fadeout.methods.master.states.chain import Chain
from fadeout.methods.master.states.drift import confinement
from fadeout.methods.master.states.lattice import Lattice
from fadeout.methods.master.states.region import Region
from fadeout.methods.master.widening import TooSmall, Widening, require_a_path
from fadeout.model import Model
from fadeout.passage.budget import progress, spend

# The shares of rtol for truncation, for settling and for the fit of the rates; and the least that rounding
# allows the last two.
TRUNCATION_SHARE, SETTLING_SHARE, FIT_SHARE = 0.3, 0.05, 0.05
FINEST_SETTLING, FINEST_FIT = 1e-11, 1e-14
# A region is seen to be too small, before the iteration settles, once as many periods again would change
# ln(error) by less than this.
STEADY = 0.5
# The region grows in small steps, since the fastest state sets the cost of all, and is often in a far corner.
WIDENING = Widening(0.05, 0.2, 0.1)
# Compiling `loops` takes this many seconds. It is counted every time, so that the count is reproducible.
COMPILING = 2.0
# Paths escape for good if the error has stalled by the time that the region is this many first boxes long.
ENDLESS = 8
# The work grows as the square or the cube of the largest count, so the proof may enlarge that only this much.
MOST_ENLARGED = 5


@dataclass(frozen=True)
class Goal:
    """With `in_time`, the series must hold at each later time up to `until`, and not only as a sum."""

    rtol: float
    in_time: bool = False
    until: float | None = None


@dataclass(frozen=True, eq=False)
class Solution:
    """The `last` iterate of a map, and its relative error."""

    period_map: PeriodMap
    last: Iterate
    error: float
    assumption: str | None = None


class NotYetSettled(Exception):
    """The deadline comes before the series holds."""


def solve(model: Model, period: float, goal: Goal) -> Solution:
    """On a region that is large enough."""
    check_tolerance(goal.rtol)
    require_timed_steps(model)
    lattice, tolerance = Lattice(model, until=period), TRUNCATION_SHARE * goal.rtol
    lattice.reach.require_routes()
    # The attractors are found from the averaged rates, since finding the cycle may itself take seconds.
    mean_rates = Lattice(averaged(model, period), free=lattice.free)
    refuse_if_too_large(mean_rates, goal.rtol, until=period)
    low, high = lattice.first_box(*mean_rates.attractors)
    confined = confinement(lattice)
    if confined and lattice.is_birth_death and not low.any() and confined.level < MOST_ENLARGED * high[0]:
        high = np.maximum(high, int(confined.level))
    else:
        confined = None
    region = Region.box(low, high)
    if not confined:
        region = all_reachable(lattice, region, FEW_IN_TIME) or region

    def solve_on(chain: Chain) -> Solution | TooSmall:
        require_no_trap(chain)
        if missing_route(chain, lattice.open_routes) or not chain.exits.any():
            return TooSmall.everywhere(chain)
        found = _settle(chain, period, goal)
        last, total = found.last, found.last.total
        ln_error = _ln_truncation(last, chain, period, goal)
        if confined:
            ln_outside = total.probability[-1] + confined.ln_return_time(chain.points.max() + 1)
            ln_error = float(np.logaddexp(ln_error, ln_outside - total.timed[:-1][last.open_routes].min()))
        if ln_error < np.log(tolerance):
            assumption = None if confined or not chain.overflow.any() else no_hidden_state(chain)
            return replace(found, error=found.error + float(np.exp(ln_error)), assumption=assumption)
        losses = np.where(chain.overflow > 0, total.visits, -np.inf)
        return TooSmall(ln_error - np.log(tolerance), losses, int(total.visits.argmax()))

    def on_stall(chain: Chain, outcome: TooSmall) -> None:
        require_a_path(lattice, chain, outcome)
        if outcome.peak is not None and chain.points.max() > ENDLESS * high.max():
            raise MethodError(
                f"{model.source}: paths still escape past a count of {chain.points.max():,}, so the "
                "population may grow without bound. Ask `fadeout risk` for extinction by a given time"
            )

    spend(COMPILING)
    return WIDENING.until_accurate(lattice, lattice.chain(region), solve_on, on_stall=on_stall)


def _settle(chain: Chain, period: float, goal: Goal) -> Solution:
    """Iterate until the error, truncation apart, is small; or until the region is seen to be too small."""
    # A path to extinction multiplies one rate for each step that it climbs.
    climbed = float(chain.extent.sum())
    accuracy = max(FIT_SHARE * goal.rtol / climbed, FINEST_FIT)
    tolerance = max(SETTLING_SHARE * goal.rtol, FINEST_SETTLING)
    # Damping moves runs by some periods, which is negligible only if the lifetime is far longer.
    damp_below = np.log(tolerance) if goal.in_time else np.inf
    period_map = PeriodMap(chain, period, accuracy)
    iterates = iterate(period_map, damp_below=damp_below)
    ln_loss = np.inf
    with progress("following the survivors", unit="periods") as bar:
        while True:
            last = next(iterates)
            if goal.until is not None and last.periods * period > goal.until:
                raise NotYetSettled
            # A deadline also asks for the survival, however small.
            bounded = goal.until is None or last.alive < np.log(SMALLEST)
            error = min(last.unsettled, last.remainder if bounded else np.inf)
            ln_before, ln_loss = ln_loss, _ln_truncation(last, chain, period, goal)
            steady = abs(ln_loss - ln_before) * (1 + last.periods) < STEADY or last.remainder < STEADY
            if error < tolerance or (steady and ln_loss > np.log(goal.rtol)):
                return Solution(period_map, last, error + accuracy * climbed)
            bar.update()


def _ln_truncation(last: Iterate, chain: Chain, period: float, goal: Goal) -> float:
    """The logarithm of the error above. It is infinite until each route has been met."""
    total, outflow, routes = last.total, last.sweep.sinks[0], np.append(last.open_routes, False)
    if not routes.any() or (total.timed[routes] == -np.inf).any() or last.hazard == -np.inf:
        return np.inf
    lost, ln_lifetimes = total.probability[-1], np.log(period) + outflow[routes] - 2 * last.hazard
    errors = [
        lost - total.probability[routes],
        np.logaddexp(total.timed[-1], lost + ln_lifetimes) - total.timed[routes],
    ]
    if goal.in_time:
        # The same must hold from the first period of the series on, and for its rate of decay. To that, a
        # lost run can matter as much as one run for each of its individuals.
        first = np.logaddexp(last.so_far.probability, last.alive + outflow)
        errors += [first[-1] - first[routes], ln([chain.points.max() + 1]) + outflow[-1] - last.hazard]
    return float(np.concatenate(errors).max() + SAFETY)
