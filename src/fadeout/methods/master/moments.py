"""Where typical runs go and how widely they scatter, from which the number of states is estimated.

The rate equations are integrated roughly, by the linearly implicit Euler method, whose long steps damp any
oscillation. The covariance about that path is a lower estimate, by the linear noise approximation.
"""

from dataclasses import dataclass

import numpy as np

from fadeout.io.caching import cached_property
from fadeout.methods.master.states.lattice import Lattice
from fadeout.model import Floats
from fadeout.model.meanfield.noise import Fluctuations

# Enough for counts to change by e^50, in about a tenth of a second.
MAX_STEPS = 200
# In one step an unstable mode grows by at most this fraction, and a count n by this fraction of n + 1.
CHANGE = 0.3
# Varying rates are sampled at least this often.
SAMPLES = 50
# Below this mean count, a species counts as extinct.
TRACE = 0.01
# The flow is at rest once a step is this many times the slowest relaxation time, or NEUTRAL times the
# fastest.
AT_REST, NEUTRAL = 10.0, 1e9


@dataclass(frozen=True, eq=False)
class Moments:
    """Along the flow, in free coordinates. `runaway` tells that it was stopped at the ceiling."""

    lattice: Lattice
    times: Floats
    means: Floats
    runaway: bool

    @cached_property
    def covariances(self) -> Floats:
        free, counts = self.lattice.free, np.maximum(self.lattice.coordinates.lift(self.means), 0.0)
        noise = Fluctuations(self.lattice.model.mean_field, self.times, counts, saturating=True)
        return noise.covariance()[:, free][:, :, free]


def linear_noise(lattice: Lattice, start: Floats, until: float, ceiling: float) -> Moments:
    """From the point `start` until a route is met, the flow rests, or it passes `until` or `ceiling`."""
    model, field, jumps = lattice.model, lattice.model.mean_field, lattice.jumps
    unit = np.eye(len(start))
    times, means = [0.0], [start]
    time, step = 0.0, np.inf
    for _ in range(MAX_STEPS):
        counts = np.maximum(lattice.coordinates.lift(means[-1]), 0.0)
        if time >= until or means[-1].max() > ceiling or model.route_met(counts * (counts > TRACE)) >= 0:
            break
        with np.errstate(all="ignore"):
            rates = np.maximum(field.rates(counts, time), 0.0)
            jacobian = field.jacobian(counts, time)[lattice.free] @ lattice.coordinates.basis
        if not (np.isfinite(rates).all() and np.isfinite(jacobian).all()):
            break
        modes = np.linalg.eigvals(jacobian).real
        growth, fastest = max(modes.max(), 0.0), max(np.abs(jacobian).max(), rates.sum() / (counts.sum() + 1))
        longest = until / SAMPLES if model.time_dependent else until - time
        with np.errstate(divide="ignore"):
            step = min(2 * step if time else 1 / np.float64(fastest), CHANGE / np.float64(growth), longest)
        if step == np.inf:
            break
        while (
            np.abs(change := np.linalg.solve(unit / step - jacobian, rates @ jumps))
            > CHANGE * (means[-1] + 1)
        ).any():
            step /= 2
        means.append(np.maximum(means[-1] + change, 0.0))
        times.append(time := time + step)
        if not model.time_dependent and (step * np.abs(modes).min() > AT_REST or step * fastest > NEUTRAL):
            break
    return Moments(lattice, np.array(times), np.array(means), bool(means[-1].max() > ceiling))
