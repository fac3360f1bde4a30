"""The elasticity of the mean time in each parameter, to leading order in the size N, for escape from a cycle.

The action is stationary in the path and its phase, and p = 0 on the cycle, so only H's own change counts:

    d ln T / d ln(theta) = -N integral of dH/d ln(theta) dt
    d ln T / d ln(N) = N integral of (x . H_x - H) dt

with every starting count and threshold held fixed. A parameter that moves a jump of the rates adds the jump
of H, times how far it moves. A path that arrives just at a jump moves with it, and has H = 0 beyond.
"""

from dataclasses import replace

import numpy as np

from fadeout.methods.wkb.driven.path import Path
from fadeout.methods.wkb.hamiltonian import TRACE
from fadeout.model import Floats, Model
from fadeout.model.timing import breakpoints

# The relative step of a central difference. It is so small that no jump moves past a Gauss point.
STEP = 1e-7
# Two jumps within this fraction of a period are one that has moved.
SAME_JUMP = 1e-4


def sensitivities(path: Path, period: float) -> dict[str, float]:
    """For the `path` of least action from a cycle of this `period`."""
    lagrangian, at, near = path.lagrangian, path.measured, SAME_JUMP * period
    hamiltonian, model = lagrangian.hamiltonian, lagrangian.hamiltonian.model
    # A change of the period moves each season in proportion to t, so t is counted from the fluctuation.
    origin = period * round(at.time[np.abs(np.vecdot(at.p, at.velocity)).argmax()] / period)
    time, ends = at.time - origin, path.edges[1:] - origin
    x, p = np.maximum(lagrangian.lift(at.x), TRACE), lagrangian.lift_momentum(at.p)
    # Every jump lies at the end of an element, where the state is continuous.
    x_ends = lagrangian.lift(np.exp(path.logs(path.edges[1:])))
    p_ends = lagrangian.lift_momentum(path.momenta(np.array([-1.0, 1.0]))[1::2])

    def decrease(lower: Model, upper: Model, x: Floats, p: Floats, time: Floats) -> Floats:
        first, second = (varied.evaluate(hamiltonian.scaled_rates, x, time) for varied in (lower, upper))
        return np.vecdot(first - second, np.expm1(p @ model.changes.T))

    def moved_jumps(lower: Model, upper: Model) -> float:
        cuts = np.union1d(*(breakpoints(varied, time[0], ends[-1] - near) for varied in (lower, upper)))
        widths = np.diff(cuts)
        between = (cuts[:-1] + widths / 2)[widths < near]
        k = np.searchsorted((ends[1:] + ends[:-1]) / 2, between)
        change = widths[widths < near] @ decrease(lower, upper, x_ends[k], p_ends[k], between)
        first, second = (breakpoints(varied, ends[-1] - near, ends[-1] + near) for varied in (lower, upper))
        if path.terminal and len(first) and len(second):
            change -= (second[0] - first[0]) * hamiltonian(x_ends[-1], p_ends[-1], ends[-1] - near)
        return float(change)

    result = {}
    for name, value in model.parameters.items():
        if name == model.size:
            h = hamiltonian.derivatives(x, p, time)
            slope = at.weights @ (np.vecdot(x, h.x) - h.value)
        else:
            lower, upper = (
                replace(model, parameters={**model.parameters, name: value * factor})
                for factor in (1 - STEP, 1 + STEP)
            )
            slope = (at.weights @ decrease(lower, upper, x, p, time) + moved_jumps(lower, upper)) / (2 * STEP)
        result[name] = hamiltonian.size * float(slope)
    return result
