"""The Levenberg-Marquardt method for an action that is a sum over the elements of a path.

Each element depends only on its own nodes, so the Hessian is banded. A step solves

    (Hessian + damping * metric) step = -gradient

with a positive definite metric. The damping rises until the step lowers the action, and falls afterwards
(Nocedal and Wright, Numerical Optimization, ch. 4). So the method converges from any start, and near a
minimum it is Newton's. All matrices are symmetric, and in LAPACK's lower band storage.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from scipy.linalg.blas import dsbmv
from scipy.linalg.lapack import dpbsv, dpbtrf, dpbtrs

from fadeout.io.caching import cached_property
from fadeout.model import Floats, Mask

# The metric is of the size of the Hessian. So with the least damping a step is Newton's, and with the
# greatest it is too short to matter. Between them the damping changes by DAMPING_FACTOR.
LEAST_DAMPING, MOST_DAMPING, DAMPING_FACTOR = 1e-6, 1e6, 5
# The shift of the inverse iteration is within a factor 2 of the negative eigenvalue, so each iteration at
# least halves the components along directions of positive curvature.
INVERSE_ITERATIONS = 20


class HasAction(Protocol):
    @property
    def action(self) -> float: ...


P = TypeVar("P", bound=HasAction)


class Step(NamedTuple):
    """The `move` of the unknowns, the `gain` in action that the quadratic predicts, and the damping."""

    move: Floats
    gain: float
    damping: float


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The action to second order in the unknowns of a path. Only those that are `free` may move."""

    gradient: Floats
    hessian: Floats
    metric: Floats
    free: Mask

    @staticmethod
    def summed(gradients: Floats, hessians: Floats, metrics: Floats, stride: int) -> "Quadratic":
        """From the terms of n elements, of shapes (n, m) and (n, m, m).

        The m unknowns of each element begin `stride` after those of the one before. An unknown whose terms
        are all zero is held fixed.
        """
        (n, m), blocks = gradients.shape, np.stack([hessians, metrics])
        size = (n - 1) * stride + m
        gradient, bands = np.zeros(size), np.zeros((2, m, size))
        for j in range(m):
            gradient[j : j + n * stride : stride] += gradients[:, j]
            bands[:, : m - j, j : j + n * stride : stride] += blocks[:, :, j:, j].transpose(0, 2, 1)
        free = bands[1, 0] != 0
        bands[:, 0, ~free] = 1.0
        return Quadratic(gradient, bands[0], bands[1], free)

    def step(self, damping: float) -> Step | None:
        """The step with this `damping`, or with as much more as makes the matrix positive definite."""
        while damping < MOST_DAMPING:
            if found := self._minimum(self.hessian + damping * self.metric):
                return Step(*found, damping)
            damping *= DAMPING_FACTOR
        return None

    @cached_property
    def newton(self) -> Step | None:
        """The least damped step. Its gain estimates how far the action is above its minimum."""
        return self.step(LEAST_DAMPING)

    def negative_curvature(self) -> tuple[Floats, float] | None:
        """The direction of most negative curvature, with its largest entry 1, and that curvature.

        It is the lowest eigenvector of the Hessian relative to the metric, found by inverse iteration from a
        fixed vector that has no symmetry. `None` if the Hessian is positive definite.
        """
        shift, width = LEAST_DAMPING, len(self.metric) - 1
        while (cholesky := dpbtrf(self.hessian + shift * self.metric, lower=True))[
            1
        ] and shift < MOST_DAMPING:
            shift *= 2
        if not LEAST_DAMPING < shift < MOST_DAMPING:
            return None
        move = np.random.default_rng(0).normal(size=len(self.gradient)) * self.free
        for _ in range(INVERSE_ITERATIONS):
            move = dpbtrs(cholesky[0], dsbmv(width, 1.0, self.metric, move, lower=True), lower=True)[0]
            move /= np.abs(move).max()
        return move, float(move @ dsbmv(width, 1.0, self.hessian, move, lower=True))

    def _minimum(self, matrix: Floats) -> tuple[Floats, float] | None:
        return minimum(self.gradient, matrix)


def minimum(gradient: Floats, matrix: Floats) -> tuple[Floats, float] | None:
    """The move to the minimum of a quadratic, and the gain. `None` unless `matrix` is positive definite."""
    _, move, info = dpbsv(matrix, -gradient, lower=True)
    return (move, -float(gradient @ move) / 2) if info == 0 and np.isfinite(move).all() else None


def lowered(
    action: float, quadratic: Quadratic, moved: Callable[[Step], P], damping: float
) -> tuple[P, float] | None:
    """One iteration: a path whose action is below `action`, and the damping for the next iteration.

    `moved` gives the path to which a step leads. The result is `None` if no step lowers the action.
    """
    while step := quadratic.newton if damping <= LEAST_DAMPING else quadratic.step(damping):
        if (trial := moved(step)).action < action:
            return trial, step.damping / DAMPING_FACTOR
        damping = step.damping * DAMPING_FACTOR
    return None
