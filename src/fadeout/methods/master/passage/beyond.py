"""How long a run can live after it has left a region, bounded from the rates beyond that region.

A path that leaves may be too rare to count in any probability, and yet reach a state so long-lived that it
carries the mean time. Above the level of `states.drift` there is no such state: a run returns within a mean
time tau. Below the level the states are finite, and are solved for, whether or not the start reaches them.
Take a set of states that holds them all. Let t(n) be the mean time until a run ends or leaves that set, and
q(n) the probability that it ends first. Then the longest mean lifetime U from any state below the level obeys
U <= t + (1 - q)(tau + U) at the state where it is attained, so

    U <= max_n (t(n) + tau) / q(n).
"""

import math

import numpy as np

from fadeout.errors import InputError
from fadeout.methods.master.linear.arithmetic import ln
from fadeout.methods.master.linear.elimination import Solver
from fadeout.methods.master.states.chain import Chain
from fadeout.methods.master.states.drift import Confinement, confinement
from fadeout.methods.master.states.lattice import Lattice
from fadeout.methods.master.states.region import Region
from fadeout.methods.master.widening import TooSmall, Widening
from fadeout.model import Counts, Floats

# States that one elimination takes in about 0.2 s, by the number of free species; and for more species.
FEW_STATES, FEW_IN_MORE_DIMENSIONS = {1: 250_000, 2: 30_000, 3: 8000}, 2000
# The set reaches this factor past the level, so that a run from the level seldom leaves it at once.
ROOM = 1.3
# Listing states costs about this many times less than eliminating them.
LISTING = 10
# A search for long-lived states on a coarse copy proves nothing, so it gets this many times fewer states.
COPY_SAVING = 4
# Within one basin of attraction, lifetimes from different states differ by a factor of e or less. One that is
# longer by more than this logarithm shows a second basin.
FAR_LONGER = 2.0


def few_states(lattice: Lattice) -> int:
    return FEW_STATES.get(len(lattice.free), FEW_IN_MORE_DIMENSIONS)


def fits(lattice: Lattice, level: float, k: int = 1) -> bool:
    """Whether `ln_lifetimes` takes few states, on the lattice or on its coarse copy in units of k."""
    top = _top(lattice, level / k)
    simplex = math.prod(top / axis for axis in range(1, len(lattice.free) + 1))
    box = math.prod((np.minimum(lattice.count_limits[1] / k, top) + 1).tolist())
    return bool(min(simplex, box) <= few_states(lattice) / (1 if k == 1 else COPY_SAVING))


def region_below(lattice: Lattice, level: float) -> Region:
    top = _top(lattice, level)
    box = Region.box(0 * lattice.origin, np.minimum(lattice.count_limits[1], top).astype(np.int64))
    return Region(box.width, box.cells[box.cells @ box.width <= top])


def ln_lifetimes(lattice: Lattice, confined: Confinement) -> tuple[Counts, Floats]:
    """The points up to the level, and ln((t + tau)/q) at each. The largest value bounds ln U.

    The values are infinite if some state, which need not be reachable, has no path to a route.
    """
    chain = lattice.every_state(region_below(lattice, confined.level))
    below = chain.points.sum(axis=1) <= confined.level
    if chain.trapped().any():
        return chain.points[below], np.full(below.sum(), np.inf)
    solver = Solver(chain.points, chain.targets, chain.rates)
    time, ends = (solver.solve("right", b) for b in (np.zeros(len(chain)), ln(chain.exits.sum(axis=0))))
    return chain.points[below], (np.logaddexp(time, ln_return_time(lattice, confined, chain)) - ends)[below]


def ln_return_time(lattice: Lattice, confined: Confinement, chain: Chain) -> float:
    """ln tau, for the paths that leave `chain`."""
    return confined.ln_return_time(chain.points.sum(axis=1).max() + lattice.longest.sum())


def hides_long_life(lattice: Lattice, box: Region) -> bool:
    """Whether some state is far longer-lived than all that the start reaches within `box`."""
    if (confined := confinement(lattice)) is None or not fits(lattice, confined.level):
        return False
    points, lifetimes = ln_lifetimes(lattice, confined)
    inside = (points <= lattice.chain(box).points.max(axis=0)).all(axis=1)
    return bool(lifetimes.max() > lifetimes[inside].max() + FAR_LONGER)


class _NotFew(Exception):
    """The reachable states are more than were allowed."""


def all_reachable(lattice: Lattice, region: Region, most: int) -> Region | None:
    """Widen `region` until no run can leave it. None if that takes more than `most` states."""
    if _grows_by_one_reaction(lattice, most):
        return None

    def chain_on(wider: Region) -> Chain:
        nonlocal region
        if (region := wider).volume > LISTING * most:
            raise _NotFew
        if len(chain := lattice.chain(region)) > most:
            raise _NotFew
        return chain

    def closed(chain: Chain) -> Region | TooSmall:
        return TooSmall.everywhere(chain) if chain.overflow.any() else region

    try:
        return Widening(1.0, 1.0).until_accurate(lattice, chain_on(region), closed, chain_on=chain_on)
    # A bad rate may lie so far out that it does not matter. The search raises if it does.
    except (InputError, _NotFew):
        return None


def _grows_by_one_reaction(lattice: Lattice, most: int) -> bool:
    """Whether repeating one reaction from the start already passes more than `most` living states."""
    model, firings = lattice.model, np.arange(most + 1)[:, None]
    for rate, change in zip(model.rates, model.changes, strict=True):
        if change.any() and (change >= 0).all():
            states = model.start + firings * change
            if (model.evaluate([rate], states) > 0).all() and (model.route_met(states) < 0).all():
                return True
    return False


def _top(lattice: Lattice, level: float) -> float:
    return float(ROOM * level + 2 * lattice.longest.sum())
