"""Probabilities of extinction too small for a double, by uniformisation on logarithms:

    p(t) = sum_k Poisson(k; q t) (1 + Q/q)^k p(0),    with q the fastest total rate of any state.

This costs a pass over the states for every jump of the fastest one. It serves early times, when extinction is
that unlikely because the population has had no time to get there.
"""

import numpy as np
from scipy.special import gammaln, xlogy

from fadeout.errors import MethodError
from fadeout.methods.master.evolution.equation import Equation
from fadeout.methods.master.limits import Work
from fadeout.methods.master.linear.arithmetic import LOG, ln
from fadeout.methods.master.states.lattice import Lattice
from fadeout.methods.master.states.region import Region
from fadeout.model import Floats, Model
from fadeout.passage.budget import progress

# Passes times jumps: about half a minute. Each pass also costs as much as OVERHEAD jumps.
MAX_WORK, OVERHEAD = 1.5e9, 5000
# So many of those make one unit of `Work`.
JUMPS_PER_UNIT = 50
# The sum starts afresh on each region, so that grows by a large fraction of its extent.
WIDENING = 0.6
# A lost path that comes back may land past the start. Each count by which it does may favour it by e^this.
HEAD_START = 10.0


def ln_early_routes(model: Model, times: Floats, watched: Floats, rtol: float, work: Work) -> Floats:
    """Of shape (times, routes). Each row of `watched` marks routes whose sum has to be good to `rtol`."""
    lattice = Lattice(model, until=np.nextafter(times[-1], 0))
    chain = lattice.chain(Region.box(*lattice.first_box()))
    while (
        (watched @ lattice.open_routes > 0) & (watched @ chain.open_routes == 0)
    ).any() and chain.overflow.any():
        chain = lattice.chain(lattice.widen(chain, ln(chain.overflow), -np.inf, by=WIDENING))
        work.spend(len(chain))
    watched = watched[watched @ chain.open_routes > 0]
    if not len(watched):
        return np.full((len(times), len(model.routes)), -np.inf)
    while True:
        equation = Equation(chain)
        with np.errstate(all="ignore"):
            sinks, least, last = _uniformise(equation, times, watched, rtol, work)
        # On a line whose routes cannot be skipped, a lost path has to come back past the start, or nearly.
        returns = len(lattice.free) == 1 and lattice.thick_routes
        bearable = -HEAD_START * lattice.longest[0] if returns else least
        if (sinks[:, -1] < bearable + np.log(rtol / 2)).all():
            return sinks[:, :-1]
        chain = lattice.chain(lattice.widen(chain, last + ln(chain.overflow), -np.inf, by=WIDENING))


def _uniformise(
    equation: Equation, times: Floats, watched: Floats, rtol: float, work: Work
) -> tuple[Floats, Floats, Floats]:
    """The routes and the loss at each time, the least watched sum, and the last vector of live states."""
    rates = equation.constant_rates(0.0, times[-1])
    refusal = MethodError(
        f"{equation.chain.model.source}: a probability of extinction by t={times[-1]:g} is below 1e-280, "
        "which the exact method reaches only at early times with constant rates"
    )
    if rates is None:
        raise refusal
    total = np.append(rates.sum(axis=1), np.zeros(equation.size - equation.live))
    means = total.max() * times
    matrix = equation.matrix(rates / total.max(), diagonal=1 - total / total.max())
    # Each state's inflows as a column of a padded table. The few sinks have many more, and are kept apart.
    lengths = np.diff(matrix.indptr)
    tables = []
    for rows in (slice(0, equation.live), slice(equation.live, None)):
        slots = np.arange(lengths[rows].max())[:, None]
        places = np.minimum(matrix.indptr[:-1][rows] + slots, matrix.nnz - 1)
        tables.append((matrix.indices[places], ln(matrix.data[places] * (slots < lengths[rows]))))
    cost = tables[0][0].size + OVERHEAD
    most = MAX_WORK / cost
    if means[-1] > most:
        raise refusal
    work.spend(means[-1] * cost / JUMPS_PER_UNIT)
    vector = np.full(equation.size, -np.inf)
    vector[equation.chain.start] = 0.0
    sinks = np.full((len(times), equation.size - equation.live), -np.inf)
    with progress("summing tiny probabilities", total=round(means[-1]), unit="jump") as bar:
        for k in range(1, int(2 * most)):
            vector = np.concatenate([LOG.sum(vector[index] + weights, 0) for index, weights in tables])
            poisson = xlogy(k, means) - means - gammaln(k + 1)
            sinks = np.logaddexp(sinks, poisson[:, None] + vector[equation.live :])
            if k > means[-1] and k % 16 == 0:
                least = LOG.sum(sinks[:, None, :-1] + ln(watched), 2).min(axis=1)
                if (poisson + np.log(k) < least + np.log(rtol / 10)).all():
                    return sinks, least, vector[: equation.live]
            bar.update()
    raise refusal
