"""Probabilities of extinction too small for a double, by `uniformisation` on logarithms.

This costs a pass over the states for every jump of the fastest one. It serves early times, when extinction is
that unlikely because the population has had no time to get there.
"""

from functools import partial

import numpy as np

from fadeout.errors import MethodError
from fadeout.methods.master.evolution.equation import Equation
from fadeout.methods.master.evolution.uniformisation import Uniformisation
from fadeout.methods.master.linear.arithmetic import LOG, ln
from fadeout.methods.master.states.chain import Chain
from fadeout.methods.master.states.lattice import Lattice
from fadeout.methods.master.states.region import Region
from fadeout.methods.master.widening import TooSmall, Widening, require_a_path
from fadeout.model import Floats, Model
from fadeout.passage.budget import current, expect, progress

# The logarithms in the series grow with the number of terms, and so does their rounding. After this many
# terms the rounding errors add up to about 1e-8.
MAX_JUMPS = 300_000
# The sum starts afresh on each region, so the region grows by a large fraction of its extent.
WIDENING = Widening(0.6, 0.6)
# A lost path that comes back may jump past the start. For each individual by which it overshoots, we allow
# its probability of extinction to exceed the start's by a factor e^HEAD_START.
HEAD_START = 10.0


def ln_early_routes(model: Model, times: Floats, watched: Floats, rtol: float) -> Floats:
    """Of shape (times, routes). Each row of `watched` marks routes whose sum has to be good to `rtol`."""
    lattice = Lattice(model, until=np.nextafter(times[-1], 0))

    def solve(chain: Chain) -> Floats | TooSmall:
        met = watched @ chain.open_routes > 0
        if (~met & (watched @ lattice.open_routes > 0)).any() and chain.overflow.any():
            return TooSmall.everywhere(chain)
        if not met.any():
            return np.full((len(times), len(model.routes)), -np.inf)
        with np.errstate(all="ignore"):
            sinks, last = _ln_sinks(Equation(chain), times, watched[met], rtol)
            least = _ln_least(sinks, watched[met])
        # On a line whose routes cannot be skipped, a lost path has to come back past the start, or nearly.
        returns = len(lattice.free) == 1 and lattice.thick_routes
        allowed = (-HEAD_START * lattice.longest[0] if returns else least) + np.log(rtol / 2)
        if (sinks[:, -1] < allowed).all():
            return sinks[:, :-1]
        return TooSmall(float((sinks[:, -1] - allowed).max()), last + ln(chain.overflow))

    first = lattice.chain(Region.box(*lattice.first_box()))
    return WIDENING.until_accurate(lattice, first, solve, on_stall=partial(require_a_path, lattice))


def _ln_sinks(equation: Equation, times: Floats, watched: Floats, rtol: float) -> tuple[Floats, Floats]:
    """The routes and the loss at each time, and the living states in the last term of the sum."""
    rates = equation.constant_rates(0.0, times[-1])
    if rates is None or (jumps := rates.sum(axis=1).max() * times[-1]) > MAX_JUMPS:
        raise MethodError(
            f"{equation.chain.model.source}: a probability of extinction by t={times[-1]:g} is below 1e-280, "
            "which the exact method reaches only at early times with constant rates. Ask for a later time"
        )
    series = Uniformisation(equation, rates, LOG)
    start = np.where(np.arange(equation.size) == equation.chain.start, 0.0, -np.inf)

    def converged(sinks: Floats, _: Floats, left: Floats) -> bool:
        return bool((left < _ln_least(sinks, watched) + np.log(rtol / 10)).all())

    with progress("summing tiny probabilities") as bar:
        expect(jumps * series.work)
        bar.follow(current().done, jumps * series.work)
        sinks, last, _ = series.advance(start, times, converged, slice(equation.live, None))
    return sinks, last[: equation.live]


def _ln_least(sinks: Floats, watched: Floats) -> Floats:
    """The smallest of the watched sums at each time."""
    return LOG.sum(sinks[:, None, :-1] + ln(watched), 2).min(axis=1)
