"""The condition that a path ends beyond a threshold, as a cost of its last state.

Each inequality, g = ln(left / right) <= 0, adds to the action the term of an augmented Lagrangian,

    (max(0, lambda + kappa g)^2 - lambda^2) / (2 kappa)

and between descents its multiplier becomes max(0, lambda + kappa g) (Nocedal and Wright, Numerical
Optimization, ch. 17). The path then finds its own face or corner, and meets it with p normal to it.
"""

from dataclasses import dataclass, replace

import numpy as np

from fadeout.model import Floats
from fadeout.wkb.driven.lagrangian import Lagrangian

# Kappa over the density at the threshold, which is about the action's own curvature in g. Each update gains
# about this factor in lambda, and a stiffer term would hold back the steps along a curved face.
STIFFNESS = 1e3


@dataclass(frozen=True, eq=False)
class TerminalCost:
    """Its methods take the log densities `u` of the free species at the end of the path."""

    lagrangian: Lagrangian
    stiffness: Floats
    multipliers: Floats

    @staticmethod
    def near(lagrangian: Lagrangian, density: Floats) -> "TerminalCost":
        stiffness = STIFFNESS * lagrangian.region.sides(density)[1]
        return TerminalCost(lagrangian, stiffness, 0 * stiffness)

    def __call__(self, u: Floats) -> float:
        return float(((self._forces(u) ** 2 - self.multipliers**2) / (2 * self.stiffness)).sum())

    def error(self, u: Floats) -> float:
        """By about how much the least action falls short, while the multipliers are not yet right."""
        return float(((self._forces(u) - self.multipliers) ** 2 / self.stiffness).sum())

    def updated(self, u: Floats) -> "TerminalCost":
        return replace(self, multipliers=self._forces(u))

    def derivatives(self, u: Floats) -> tuple[Floats, Floats]:
        """The gradient and the Hessian."""
        x, forces, lagrangian = np.exp(u), self._forces(u), self.lagrangian
        left, right = (side @ lagrangian.basis * x for side in lagrangian.region.slopes(lagrangian.lift(x)))
        slopes = left - right
        gradient = forces @ slopes
        curvature = np.diag(gradient) - left.T * forces @ left + right.T * forces @ right
        return gradient, slopes.T * (self.stiffness * (forces > 0)) @ slopes + curvature

    def _forces(self, u: Floats) -> Floats:
        excess = self.lagrangian.region.excess(self.lagrangian.lift(np.exp(u)))
        return np.maximum(self.multipliers + self.stiffness * excess, 0.0)
