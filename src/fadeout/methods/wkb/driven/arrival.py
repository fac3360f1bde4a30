"""The best time at which to arrive at a threshold.

A population may cross a threshold and come back, so a path's window ends at the time of arrival T itself.
By the Hamilton-Jacobi equation dS/dT = -H, so T moves until H = 0, or to a jump of the rates or the deadline.
"""

from typing import NamedTuple

import numpy as np

from fadeout.methods.wkb.driven.descent import descend
from fadeout.methods.wkb.driven.guesses import ending_at
from fadeout.methods.wkb.driven.path import POINTS, Path
from fadeout.methods.wkb.driven.window import MAX_ROUNDS, adapt, allowed_error, failure

# A relative change of a time that is sure to cross a jump there, whatever the rounding.
BESIDE = 1e-14
# The step of a central difference in time, as a fraction of an element. No Gauss point is that near an edge.
TIME_STEP = 1e-3


class _Energy(NamedTuple):
    """H on arrival, with the rates just `before` that time and just `after` it.

    If H in the last part of a path differs from H in the rest, moving time between them would lower S
    by up to `imbalance`. Descent cannot do so through a stretch in which a density is all but zero.
    """

    before: float
    after: float
    imbalance: float


def minimise(path: Path, tolerance: float) -> tuple[Path, float]:
    """As `window.adapt`, but a path to a threshold also finds its time of arrival.

    Steps in T double until they bracket a minimum, and the secant rule for H = 0 then narrows the bracket.
    """
    path, error = adapt(path, tolerance)
    if not path.terminal or error == np.inf:
        return path, error
    horizon, jumps = path.lagrangian.horizon, path.lagrangian.mean.jumps
    energy, step, bracket = _final_energy(path, tolerance), path.scale, [-np.inf, np.inf]
    for _ in range(MAX_ROUNDS):
        begin, end = path.edges[[0, -1]]
        # The action falls towards earlier (side 0) or later (side 1) times, at the rate |slope|.
        side = int(energy.after > 0 and end < horizon)
        slope = energy.after if side else min(energy.before, 0.0)
        # The window spans many relaxation times, and H does not keep its value for longer than that.
        room = min(abs(bracket[side] - end), end - begin, horizon - end if side else np.inf)
        if (gain := abs(slope) * room) < allowed_error(path, tolerance) / 2:
            return path, error + gain + energy.imbalance
        if step >= abs(bracket[side] - end):
            step = abs(bracket[side] - end) / 2
        stops = np.concatenate([[(begin + end) / 2, horizon], jumps])
        time = end + step if side else end - step
        time = np.clip(time, stops[stops < end].max(), stops[stops > end].min(initial=np.inf))
        trial, trial_error = adapt(ending_at(path, time), tolerance)
        trial_energy, moved = _final_energy(trial, tolerance), abs(time - end)
        fall = 1 - (trial_energy.before if side else trial_energy.after) / slope
        to_zero = moved / fall if fall > 0 else np.inf
        # Near the minimum the actions differ by less than their errors, and only H gives the direction.
        if trial_error == np.inf or trial.action > path.action + error + trial_error:
            bracket[side], step = time, min(to_zero, moved / 2)
        else:
            path, error, energy, bracket[1 - side] = trial, trial_error, trial_energy, end
            step = abs(to_zero - moved) if fall > 1 or np.isfinite(bracket[side]) else 2 * step
    raise failure(path)


def _final_energy(path: Path, tolerance: float) -> _Energy:
    """H at the end of a path, from an integral along it.

    H is a small difference of large terms, and the momentum of the last state is too inaccurate to give it.
    But dH/dt is the partial derivative H_t along the path, so for any w(t) that rises from 0 to 1 at the end,

        H(T) = integral of (H dw/dt + w H_t) dt.

    That is the exact slope of the discretised action when each time t moves by w(t) dT, and so it is as
    accurate as the action. Here w is linear, once from the last jump of the rates or the window's start, and
    once over the last relaxation time. The two agree at a minimum. If not, the search uses the smaller.
    """
    # The slope errs by the square root of the error that descent has left in the action.
    path = descend(path, allowed_error(path, tolerance) * tolerance / 20)[0]
    lagrangian, at, end = path.lagrangian, path.measured, path.edges[-1]
    hamiltonian, jumps = lagrangian.hamiltonian, np.asarray(lagrangian.mean.jumps)
    x, p = lagrangian.lift(at.x), lagrangian.lift_momentum(at.p)
    step = TIME_STEP * np.repeat(at.widths, len(POINTS))
    below, above = at.time - step, at.time + step
    h_t = (hamiltonian(x, p, above) - hamiltonian(x, p, below)) / np.maximum(above - below, np.spacing(end))
    h = np.vecdot(at.p, at.velocity) - at.cost

    def since(begin: float) -> float:
        return float((at.weights * (at.time > begin)) @ (h + (at.time - begin) * h_t) / (end - begin))

    begin = jumps[jumps < at.time[-1]].max(initial=path.edges[0])
    late = path.edges[path.edges <= end - path.scale].max(initial=begin)
    # The momentum of a species that vanishes is infinite at the end, but then the last element is very short.
    last = x[-1], p[-1]
    if not lagrangian.vanishing.any():
        momentum = path.momenta(np.array([-1.0, 1.0]))[-1]
        last = lagrangian.lift(np.exp(path.end)), lagrangian.lift_momentum(momentum)
    jump = np.diff(hamiltonian(*last, end * np.array([1 - BESIDE, 1 + BESIDE])))[0]
    energy, other = sorted([since(begin), since(late)], key=abs)
    return _Energy(energy, energy + jump, abs(energy - other) * (end - begin))
