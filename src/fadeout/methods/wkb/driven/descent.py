"""Lower the action of a path on a fixed mesh to a local minimum, with the steps of `marquardt`."""

from dataclasses import replace
from functools import partial

import numpy as np

from fadeout.methods.wkb.driven.path import Path
from fadeout.methods.wkb.marquardt import LEAST_DAMPING, Step, lowered
from fadeout.model import Floats

# A step with this damping returns to the floor of a narrow valley, and hardly moves along it.
CORRECTING = 0.1


def descend(path: Path, goal: float, *, steps: int = 6) -> tuple[Path, float]:
    """Iterate until the action is estimated to be within `goal` of its minimum. Returns that estimate too."""
    damping, left = LEAST_DAMPING, np.inf
    for _ in range(steps):
        quadratic = path.measured.quadratic
        left = quadratic.newton.gain if quadratic.newton else np.inf
        if left < goal or not (lower := lowered(path.action, quadratic, partial(_trial, path), damping)):
            break
        path, damping = lower
    return path, left


def off_saddle(path: Path, gain: float) -> Path | None:
    """A nearby path whose action is less by `gain`, if `path` is a saddle point of the action.

    Newton's method stops at saddle points too. With two equal patches, for example, it keeps a symmetric path
    symmetric, although the action may be less if one patch dies out before the other.
    """
    at = path.measured
    hessian = at.integral.hessian.copy()
    if path.terminal:
        hessian = path.terminal.hessian_with(hessian, path.end)
    # This hides the curvature in species that are too rare to matter, and have therefore not converged.
    hessian[0] += 2 * gain / hessian.shape[1]
    if not (found := replace(at.integral, hessian=hessian).negative_curvature()):
        return None
    move, predicted = found[0], gain - found[1] / 2
    while predicted > gain:
        trials = [_corrected(_moved(path, sign * move), CORRECTING) for sign in (1, -1)]
        if (best := min(trials, key=lambda trial: trial.action)).action < path.action - gain:
            return best
        move, predicted = move / 2, predicted / 4
    return None


def _trial(path: Path, step: Step) -> Path:
    trial = _moved(path, step.move)
    return trial if trial.action < path.action else _corrected(trial, max(step.damping, CORRECTING))


def _corrected(trial: Path, damping: float) -> Path:
    """A straight step leaves a curved threshold or valley, as that of shifts in time. This leads back."""
    step = trial.measured.quadratic.step(damping) if trial.action < np.inf else None
    return _moved(trial, step.move) if step else trial


def _moved(path: Path, move: Floats) -> Path:
    """The `move` is shortened to a change of 1 in ln x, with less weight far below a species' peak."""
    move = move.reshape(path.values.shape)
    weight = np.exp(np.minimum(path.values - path.values.max(axis=0) + 5, 0.0) / 2)
    move = move / max(1.0, float(np.abs(move * weight).max()))
    return replace(path, values=path.values + np.clip(move, -3, 3), guess=path.measured.p)
