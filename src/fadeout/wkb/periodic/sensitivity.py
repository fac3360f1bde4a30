"""The elasticity of the mean time in each parameter, to leading order in the size N, for escape from a cycle.

The action is stationary in the path and its phase, and p = 0 on the cycle, so only H's own change counts:

    d ln T / d ln(theta) = -N integral of dH/d ln(theta) dt
    d ln T / d ln(N) = N integral of (x . H_x - H) dt

with every starting count and threshold held fixed. A parameter that moves a jump of the rates adds the jump
of H, times how far it moves.
"""

from dataclasses import replace

import numpy as np

from fadeout.model import Floats, Model
from fadeout.model.timing import breakpoints
from fadeout.wkb.driven.path import Path
from fadeout.wkb.hamiltonian import TRACE

# The relative step of a central difference. It is so small that no jump moves past a Gauss point.
STEP = 1e-7


def sensitivities(path: Path, period: float) -> dict[str, float]:
    """For the `path` of least action from a cycle of this `period`."""
    lagrangian, at = path.lagrangian, path.measured
    hamiltonian, model = lagrangian.hamiltonian, lagrangian.hamiltonian.model
    x, p = np.maximum(lagrangian.lift(at.x), TRACE), lagrangian.lift_momentum(at.p)
    # A change of the period moves each season in proportion to t, so t is counted from the fluctuation.
    origin = period * round(at.time[np.abs(np.vecdot(at.p, at.velocity)).argmax()] / period)
    time = at.time - origin

    def energy(varied: Model, x: Floats, p: Floats, time: Floats) -> Floats:
        return np.vecdot(varied.evaluate(hamiltonian.scaled_rates, x, time), np.expm1(p @ model.changes.T))

    jumps = breakpoints(model, time[0], time[-1])
    edges = path.edges - origin
    ends = path.momenta(np.array([-1.0, 1.0]))[1::2]
    x_jump = lagrangian.lift(np.exp(path.logs(jumps + origin)))
    p_jump = lagrangian.lift_momentum(ends[np.abs(edges[1:] - jumps[:, None]).argmin(axis=1)])

    result = {}
    for name, value in model.parameters.items():
        if name == model.size:
            h = hamiltonian.derivatives(x, p, time)
            result[name] = hamiltonian.size * float(at.weights @ (np.vecdot(x, h.x) - h.value))
            continue
        lower, upper = (
            replace(model, parameters={**model.parameters, name: value * factor})
            for factor in (1 - STEP, 1 + STEP)
        )
        change = at.weights @ (energy(lower, x, p, time) - energy(upper, x, p, time))
        first, second = (breakpoints(varied, time[0], time[-1]) for varied in (lower, upper))
        between = (first + second) / 2
        change += np.abs(second - first) @ (
            energy(lower, x_jump, p_jump, between) - energy(upper, x_jump, p_jump, between)
        )
        result[name] = hamiltonian.size * float(change) / (2 * STEP)
    return result
