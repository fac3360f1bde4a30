"""The set of states in which a route is met, as numbers: a union of polytopes in the space of counts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fadeout.errors import InputError
from fadeout.io.mistakes import quote
from fadeout.model.expressions.conditions import Condition, Inequality
from fadeout.model.expressions.tree import FRACTION, ROUNDING, evaluate

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

# A route as a model states it: the species that must all be zero, or a condition.
Route = tuple[str, ...] | Condition


@dataclass(frozen=True, eq=False)
class Polytope:
    """The counts n with `weights @ n <= limits`. `weights` has the shape (inequalities, species)."""

    weights: Floats
    limits: Floats

    def holds(self, counts: ArrayLike) -> Mask:
        return np.asarray((np.asarray(counts) @ self.weights.T <= self.limits).all(axis=-1))


@dataclass(frozen=True, eq=False)
class Target:
    """The states that meet a route, with the `species` on which that depends.

    A `vanishing` target is just those species at zero, however it was written. Its only polytope is then
    "their sum is at most 0".
    """

    polytopes: tuple[Polytope, ...]
    species: Mask
    vanishing: bool

    @classmethod
    def zero(cls, species: Mask) -> "Target":
        return cls((Polytope(species[None].astype(float), np.zeros(1)),), species, vanishing=True)

    @classmethod
    def of(cls, route: Route, species: Sequence[str], parameters: Mapping[str, float]) -> "Target":
        if not isinstance(route, Condition):
            return cls.zero(np.isin(species, route))
        polytopes = tuple(_polytope(clause, species, parameters) for clause in route.clauses)
        if not all(np.isfinite(p.weights).all() and np.isfinite(p.limits).all() for p in polytopes):
            raise InputError(f"a weight or a limit in {quote(route.text)} is not finite")
        weights, limits = polytopes[0].weights, polytopes[0].limits[:, None]
        forbids = (weights == 0) | ((weights > limits) & (limits >= 0))
        if len(polytopes) == 1 and weights.any() and weights.any(axis=1).all() and forbids.all():
            return cls.zero(np.asarray(weights.any(axis=0)))
        return cls(polytopes, np.isin(species, route.species), vanishing=False)

    def holds(self, counts: ArrayLike) -> Mask:
        """For counts of shape (..., species)."""
        if self.vanishing:
            return np.asarray(~np.asarray(counts)[..., self.species].any(axis=-1))
        return np.logical_or.reduce([polytope.holds(counts) for polytope in self.polytopes])


def route_species(route: Route) -> tuple[str, ...]:
    return route.species if isinstance(route, Condition) else route


def _polytope(
    clause: Sequence[Inequality], species: Sequence[str], parameters: Mapping[str, float]
) -> Polytope:
    weights, limits = np.zeros((len(clause), len(species))), np.zeros(len(clause))
    for k, inequality in enumerate(clause):
        for name, weight in inequality.weights:
            weights[k, species.index(name)] = evaluate(weight, parameters)
        limit = float(evaluate(inequality.limit, parameters))
        # In units of the weightiest individual, I/N >= x is the same row as I >= x*N.
        unit = np.abs(weights[k]).max() or 1.0
        with np.errstate(all="ignore"):
            weights[k], limit = weights[k] / unit, limit / unit
        # 0.1*30 is a little more than 3, and yet I = 3 must meet I >= 0.1*30. So a limit moves outward, or
        # inward if it is strict. The 1000 allows for rounding in a weighted sum whose limit is near zero.
        margin = max(
            min(ROUNDING * (abs(limit) + 1000), FRACTION), np.spacing(abs(limit)) * inequality.strict
        )
        limits[k] = limit - margin if inequality.strict else limit + margin
    # No count is negative, so an inequality such as I >= 0 says nothing.
    trivial = (weights <= 0).all(axis=1) & (limits >= 0)
    return Polytope(weights[~trivial], limits[~trivial])
