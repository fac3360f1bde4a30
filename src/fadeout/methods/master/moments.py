"""Where typical runs go and how widely they scatter, by the linear noise approximation.

The mean n and the covariance C of the counts obey (van Kampen, Stochastic Processes in Physics and Chemistry)

    dn/dt = sum_j v_j w_j(n),        dC/dt = J C + C J^T + sum_j v_j v_j^T w_j(n),

with J the Jacobian of the first equation. They serve only to foresee how many states are needed, so they are
integrated roughly, by the linearly implicit Euler method. Where the flow is unstable its growth is reversed,
as nonlinear terms would limit it, so C errs on the small side.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from fadeout.methods.master.states.lattice import Lattice
from fadeout.model import Floats

# Enough for counts to change by e^50, in about a tenth of a second.
MAX_STEPS = 200
# A step may change a count by this share of itself and of one individual, and an unstable mode by as much.
CHANGE = 0.3
# Varying rates are sampled at least this often.
SAMPLES = 50
# Below this mean count, too few runs are left for the mean field to speak for them.
TRACE = 0.01
# The flow is at rest once a step is this many times the slowest relaxation time, or NEUTRAL times the
# fastest.
AT_REST, NEUTRAL = 10.0, 1e9


@dataclass(frozen=True, eq=False)
class Moments:
    """Along the flow, in free coordinates. `runaway` tells that it was stopped at the ceiling."""

    means: Floats
    covariances: Floats
    runaway: bool


def linear_noise(lattice: Lattice, start: Floats, until: float, ceiling: float) -> Moments:
    """From the point `start` until a route is met, the flow rests, or it passes `until` or `ceiling`."""
    model, field, jumps = lattice.model, lattice.model.mean_field, lattice.jumps
    unit = np.eye(len(start))
    means, covariances = [start], [0 * unit]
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
        damped = jacobian - (2 * growth + 0.5 / step) * unit
        covariances.append(
            solve_continuous_lyapunov(damped, -covariances[-1] / step - jumps.T * rates @ jumps)
        )
        means.append(np.maximum(means[-1] + change, 0.0))
        time += step
        if not model.time_dependent and (step * np.abs(modes).min() > AT_REST or step * fastest > NEUTRAL):
            break
    return Moments(np.array(means), np.array(covariances), bool(means[-1].max() > ceiling))
