"""The routes at large size: each clause of a condition is a polytope of densities, W x <= b."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fadeout.errors import MethodError
from fadeout.model import Floats, Mask, Model
from fadeout.model.conservation import subspaces
from fadeout.model.expressions.conditions import Condition
from fadeout.model.reachability import Reach
from fadeout.model.routes import Route, Target

# In a threshold, "this species is zero" means below this density x. The action left out is about x ln(1/x).
NONE_LEFT = 1e-10
# Two sides of an inequality whose logarithms differ by less than this are equal.
ON_FACE = 1e-6
# A projection takes steps of at most 1 in ln x, and may have to reach NONE_LEFT.
PROJECTION_STEPS = 80


@dataclass(frozen=True, eq=False)
class Region:
    """One clause of the `route`: the densities with `weights @ x <= limits`.

    If that only says that some species are at zero, they are `vanishing`. Else it is a threshold.
    """

    route: str
    weights: Floats
    limits: Floats
    vanishing: Mask

    @staticmethod
    def of(route: str, target: Target, size: float) -> "Region":
        weights, limits = target.polytopes[0].weights, target.polytopes[0].limits
        # An inequality that a single individual would break says that its species are at zero.
        zero = ((weights == 0) | (weights > limits[:, None])).all(axis=1) & (limits >= 0)
        limits = np.where(zero, NONE_LEFT * weights.max(axis=1) * (not target.vanishing), limits / size)
        return Region(route, weights, limits, target.species & target.vanishing)

    @property
    def threshold(self) -> bool:
        return not self.vanishing.any()

    def face(self, rows: Sequence[int]) -> "Region":
        """The region of some of the inequalities."""
        return replace(self, weights=self.weights[list(rows)], limits=self.limits[list(rows)])

    def sides(self, density: Floats) -> tuple[Floats, Floats]:
        """The inequalities as left <= right, with no negative term on either side."""
        left = density @ np.maximum(self.weights, 0).T + np.maximum(-self.limits, 0)
        right = density @ np.maximum(-self.weights, 0).T + np.maximum(self.limits, 0)
        return left + 1e-300, right + 1e-300

    def excess(self, density: Floats) -> Floats:
        """ln(left / right): positive where an inequality fails, and for one species linear in ln x."""
        left, right = self.sides(density)
        return np.log(left / right)

    def slopes(self, density: Floats) -> tuple[Floats, Floats]:
        """The derivatives of ln(left) and ln(right) by the densities of one state, a row an inequality."""
        left, right = self.sides(density)
        return np.maximum(self.weights, 0) / left[:, None], np.maximum(-self.weights, 0) / right[:, None]

    def encloses(self, density: Floats) -> Mask:
        """Whether states lie strictly inside a threshold."""
        return np.asarray((self.excess(density) < -ON_FACE).all(axis=-1))

    def entry(self, path: Floats) -> float | None:
        """The fractional index at which the polygon `path`, of shape (points, species), first enters."""
        gap = path @ self.weights.T - self.limits
        before, after = gap[:-1], gap[1:]
        crossing = before / np.where(before == after, 1.0, before - after)
        enters = np.where(before > 0, np.where(after > 0, np.inf, crossing), 0.0).max(axis=1, initial=0.0)
        leaves = np.where(after > 0, crossing, 1.0).min(axis=1, initial=1.0)
        hits = np.flatnonzero(enters <= np.minimum(leaves, 1.0))
        return float(hits[0] + enters[hits[0]]) if len(hits) else None

    def project(self, density: Floats, moves: Floats) -> Floats | None:
        """The state on all faces at once that `moves` can lead to from `density`, if there is one.

        It is the nearest in relative entropy, ln x = ln(density) + A^T lambda for the constraints A x = a,
        which keeps every density positive. Newton's method finds lambda.
        """
        totals = subspaces(moves)[1]
        matrix, wanted = np.vstack([self.weights, totals]), np.append(self.limits, totals @ density)
        # A species that is yet to invade starts from a small density.
        x = np.where(moves.any(axis=0) & (density == 0), 1e-3 * (density.max() or 1.0), density)
        for _ in range(PROJECTION_STEPS):
            miss, scale = wanted - matrix @ x, np.abs(matrix) @ x + 1e-300
            if (np.abs(miss) <= 1e-12 * scale + 1e-15 * np.abs(matrix) @ density * (wanted == 0)).all():
                return x
            rows = matrix / np.sqrt(scale)[:, None]
            step = rows.T @ np.linalg.lstsq(rows * x @ rows.T, miss / np.sqrt(scale))[0]
            x = x * np.exp(step / max(1.0, np.abs(step[x > 0]).max(initial=0)))
        return None


class Regions:
    """The `regions` of all routes of `model`, in order of precedence."""

    def __init__(self, model: Model) -> None:
        clauses: dict[str, Route] = {}
        names: list[str] = []
        for name, route in model.routes.items():
            if isinstance(route, Condition) and len(route.clauses) > 1:
                for k, clause in enumerate(route.clauses, start=1):
                    clauses[f"{name}, clause {k}"] = Condition((clause,), route.text)
            else:
                clauses[name] = route
            names += [name] * (len(clauses) - len(names))
        # With a route for each clause, the model tells which of them vanish and which can be met.
        self._model, size = replace(model, routes=clauses), model.parameters[model.size or ""]
        self.regions = [Region.of(*pair, size) for pair in zip(names, self._model.targets, strict=True)]

    def reach(self, start: Floats, leading: Mask, until: float = math.inf) -> tuple[Reach, list[str]]:
        """What the `leading` reactions can do from the counts `start`, and the routes that need the others.

        The routes of that `Reach` are the `regions`. Raises `MethodError` if only the others lead to any.
        """
        # However small the size, a species that starts with a positive density is there.
        model, counts = self._model, np.maximum(np.floor(start + 0.5), start > 0)
        reach = Reach(model, counts, until=until, among=leading)
        if leading.all():
            return reach, []
        possible = reach.routes()
        subleading = Reach(model, counts, until=until).routes() & ~possible
        if subleading.any() and not possible.any():
            raise MethodError(
                f"{model.source}: every route needs a reaction whose rate does not grow with {model.size}, "
                "so there is no action"
            )
        return reach, list(dict.fromkeys(self.regions[k].route for k in np.flatnonzero(subleading)))
