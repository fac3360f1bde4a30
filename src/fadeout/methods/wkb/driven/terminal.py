"""The condition that a path ends beyond a threshold, as a cost of its last state.

Each inequality, g = ln(left / right) <= 0, adds to the action the term of an augmented Lagrangian,

    (max(0, lambda + kappa g)^2 - lambda^2) / (2 kappa)

and between descents its multiplier becomes max(0, lambda + kappa g) (Nocedal and Wright, Numerical
Optimization, ch. 17). The path then finds its own face or corner, and meets it with p normal to it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dpbsv

from fadeout.methods.wkb.driven.lagrangian import Lagrangian
from fadeout.methods.wkb.marquardt import Quadratic, minimum
from fadeout.methods.wkb.routes import ON_FACE
from fadeout.model import Floats, Mask

# The first kappa, over the larger of the densities at the threshold and on the mean field. The action and its
# curvature in g are both about that density, so each update reduces the error of lambda by about this factor.
# A larger kappa would shorten the steps along a curved face.
STIFFNESS = 1e3
# A g no larger than this may be rounding.
ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class TerminalCost:
    """Its methods take the log densities `u` of the free species at the end of the path."""

    lagrangian: Lagrangian
    stiffness: Floats
    multipliers: Floats

    @staticmethod
    def between(lagrangian: Lagrangian, typical: Floats, wanted: Floats) -> "TerminalCost":
        """For a path from the `typical` densities of the mean field to the `wanted` ones on the threshold."""
        sides = lagrangian.region.sides
        stiffness = STIFFNESS * np.maximum(sides(typical)[0], sides(wanted)[1])
        return TerminalCost(lagrangian, stiffness, 0 * stiffness)

    def __call__(self, u: Floats) -> float:
        return float(((self._forces(u) ** 2 - self.multipliers**2) / (2 * self.stiffness)).sum())

    def error(self, u: Floats) -> float:
        """An estimate of how much too low the minimum is, because the multipliers have not converged."""
        return float(((self._forces(u) - self.multipliers) ** 2 / self.stiffness).sum())

    def updated(self, integral: Quadratic, u: Floats) -> "TerminalCost":
        """With new multipliers, and each kappa at least the curvature of the `integral` of L in its g."""
        slopes = self._expansion(u).slopes
        loads = np.zeros((len(integral.gradient), len(slopes)))
        loads[-len(u) :] = slopes.T
        _, moves, info = dpbsv(integral.metric, loads, lower=True)
        curvatures = np.nan_to_num(1 / np.vecdot(loads.T, moves.T), posinf=0.0) if info == 0 else 0.0
        return replace(self, multipliers=self._forces(u), stiffness=np.maximum(self.stiffness, curvatures))

    def added_to(self, integral: Quadratic, u: Floats) -> Quadratic:
        """The whole action near a path, from the expansion of its `integral` of L."""
        return _ToThreshold(
            integral.gradient, integral.hessian, integral.metric, integral.free, self._expansion(u)
        )

    def hessian_with(self, hessian: Floats, u: Floats) -> Floats:
        """The banded `hessian` of the integral, plus that of the inequalities that are active now."""
        expansion = self._expansion(u)
        return _with_last_block(hessian, expansion.piece(expansion.touching())[2])

    def _expansion(self, u: Floats) -> "_Expansion":
        x, lagrangian = np.exp(u), self.lagrangian
        left, right = (side @ lagrangian.basis * x for side in lagrangian.region.slopes(lagrangian.lift(x)))
        forces = self._forces(u)
        # Like the Hessian of the integral, this is the one in x, scaled to steps in ln x. The terms that the
        # logarithm would add to the two are their gradients, which cancel at the minimum.
        curvature = right.T * forces @ right - left.T * forces @ left
        return _Expansion(self._signed_forces(u), left - right, self.stiffness, curvature)

    def _signed_forces(self, u: Floats) -> Floats:
        excess = self.lagrangian.region.excess(self.lagrangian.lift(np.exp(u)))
        return self.multipliers + self.stiffness * excess

    def _forces(self, u: Floats) -> Floats:
        return np.maximum(self._signed_forces(u), 0.0)


@dataclass(frozen=True, eq=False)
class _Expansion:
    """The terminal cost near one state, with each g linear in the step: a piecewise quadratic.

    An inequality is active where its force, lambda + kappa g, is positive. `slopes` has the gradient of
    each g as a row, and `curvature` is the part of the Hessian that comes from the curvature of the faces.
    """

    forces: Floats
    slopes: Floats
    stiffness: Floats
    curvature: Floats

    def active(self, step: Floats, assumed: Mask) -> Mask:
        """Which inequalities are active after a `step` in ln x. Within rounding they stay as `assumed`."""
        depth = self.forces / self.stiffness + self.slopes @ step
        return np.where(np.abs(depth) < ROUNDING, assumed, depth > 0)

    def touching(self) -> Mask:
        """Which inequalities are active now, or would be but for rounding."""
        return self.forces > -self.stiffness * ON_FACE

    def piece(self, active: Mask) -> tuple[float, Floats, Floats]:
        """The quadratic in which these are `active`: its excess over the cost here, gradient and Hessian."""
        forces = self.forces * active
        excess = ((forces**2 - np.maximum(self.forces, 0.0) ** 2) / (2 * self.stiffness)).sum()
        hessian = self.slopes.T * (self.stiffness * active) @ self.slopes + self.curvature
        return float(excess), forces @ self.slopes, hessian


@dataclass(frozen=True, eq=False)
class _ToThreshold(Quadratic):
    """The integral of L to second order, plus the piecewise quadratic `terminal` cost."""

    terminal: _Expansion

    def _minimum(self, matrix: Floats) -> tuple[Floats, float] | None:
        """The step uses the inequalities that are active at its end (the primal-dual active set method).

        With those that are active at its start, a path that ends just inside the region would ignore the
        threshold. So the step is repeated until the set that it assumes is the one that it leads to.
        """
        active, d = self.terminal.touching(), len(self.terminal.curvature)
        for _ in range(2 * len(active) + 1):
            excess, slope, curvature = self.terminal.piece(active)
            gradient = np.append(self.gradient[:-d], self.gradient[-d:] + slope)
            if not (found := minimum(gradient, _with_last_block(matrix, curvature))):
                return None
            assumed, active = active, self.terminal.active(found[0][-d:], active)
            if (active == assumed).all():
                return found[0], found[1] - excess
        return None


def _with_last_block(bands: Floats, block: Floats) -> Floats:
    """A symmetric matrix in lower band storage, with `block` added to its last rows and columns."""
    total, (rows, columns) = bands.copy(), np.tril_indices(len(block))
    total[rows - columns, columns - len(block)] += block[rows, columns]
    return total
