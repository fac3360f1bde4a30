"""The condition that a path ends beyond a threshold, as a cost of its last state.

Each inequality, g = ln(left / right) <= 0, adds to the action the term of an augmented Lagrangian,

    (max(0, lambda + kappa g)^2 - lambda^2) / (2 kappa)

and between descents its multiplier becomes max(0, lambda + kappa g) (Nocedal and Wright, Numerical
Optimization, ch. 17). The path then finds its own face or corner, and meets it with p normal to it.
"""

from dataclasses import dataclass, replace

import numpy as np

from fadeout.methods.wkb.driven.lagrangian import Lagrangian
from fadeout.methods.wkb.routes import ON_FACE
from fadeout.model import Floats, Mask

# The first kappa over the larger of the densities at the threshold and on the mean field. Both the action and
# its curvature in g are about that density, so no path gains by staying far from the threshold, and each
# update gains about this factor in lambda. A stiffer term would hold back the steps along a curved face.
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
    def between(lagrangian: Lagrangian, usual: Floats, wanted: Floats) -> "TerminalCost":
        """For a path from the `usual` densities of the mean field to the `wanted` ones on the threshold."""
        sides = lagrangian.region.sides
        stiffness = STIFFNESS * np.maximum(sides(usual)[0], sides(wanted)[1])
        return TerminalCost(lagrangian, stiffness, 0 * stiffness)

    def __call__(self, u: Floats) -> float:
        return float(((self._forces(u) ** 2 - self.multipliers**2) / (2 * self.stiffness)).sum())

    def error(self, u: Floats) -> float:
        """By about how much the least action falls short, while the multipliers are not yet right."""
        return float(((self._forces(u) - self.multipliers) ** 2 / self.stiffness).sum())

    def updated(self, u: Floats, curvatures: Floats) -> "TerminalCost":
        """With new multipliers, and no less stiff than the `curvatures` of the action in each g."""
        return replace(self, multipliers=self._forces(u), stiffness=np.maximum(self.stiffness, curvatures))

    def expansion(self, u: Floats) -> "Expansion":
        x, lagrangian = np.exp(u), self.lagrangian
        left, right = (side @ lagrangian.basis * x for side in lagrangian.region.slopes(lagrangian.lift(x)))
        forces = self._forces(u)
        # Like the Hessian of the integral, this is the one in x, scaled to steps in ln x. The terms that the
        # logarithm would add to the two are their gradients, which cancel at the minimum.
        curvature = right.T * forces @ right - left.T * forces @ left
        return Expansion(self._signed_forces(u), left - right, self.stiffness, curvature)

    def _signed_forces(self, u: Floats) -> Floats:
        excess = self.lagrangian.region.excess(self.lagrangian.lift(np.exp(u)))
        return self.multipliers + self.stiffness * excess

    def _forces(self, u: Floats) -> Floats:
        return np.maximum(self._signed_forces(u), 0.0)


@dataclass(frozen=True, eq=False)
class Expansion:
    """The terminal cost near one state, with each g linear in the step: a piecewise quadratic.

    An inequality is active where its force, lambda + kappa g, is positive. `slopes` has the gradient of
    each g as a row, and `curvature` is the part of the Hessian that comes from the bending of the faces.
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
