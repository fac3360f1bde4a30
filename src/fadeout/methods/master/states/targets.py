"""Where the routes lie. Each is a union of convex polytopes, one for each clause of its condition."""

from dataclasses import replace

import numpy as np

from fadeout.model import Floats, Model
from fadeout.model.expressions.conditions import Condition
from fadeout.model.reachability import Reach
from fadeout.model.routes import Polytope, Route


def by_clause(model: Model) -> Model:
    """The same process, with each polytope as a route of its own."""
    routes: list[Route] = []
    for route in model.routes.values():
        if isinstance(route, Condition):
            routes += [replace(route, clauses=(clause,)) for clause in route.clauses]
        else:
            routes.append(route)
    if len(routes) == len(model.routes):
        return model
    return replace(model, routes={str(number): route for number, route in enumerate(routes)})


def nearest(polytope: Polytope, reach: Reach) -> Floats:
    """The counts in `polytope` that are nearest to the start, of those that some numbers of firings lead to.

    A linear programme in the firings f and the distances d: minimise sum d, with -d <= f . changes <= d.
    """
    from scipy.optimize import linprog

    moves, start = reach.model.changes[reach.live].T, reach.start
    unit = np.eye(len(start))
    inside = polytope.weights @ moves, 0 * polytope.weights
    matrix = np.block([[moves, -unit], [-moves, -unit], [-moves, 0 * unit], list(inside)])
    room = np.concatenate([0 * start, 0 * start, start, polytope.limits - polytope.weights @ start])
    best = linprog(np.append(np.zeros(moves.shape[1]), np.ones(len(start))), A_ub=matrix, b_ub=room)
    return np.maximum(start + moves @ best.x[: moves.shape[1]], 0.0) if best.success else start


def is_thick(polytope: Polytope, basis: Floats) -> bool:
    """Whether `polytope` is bounded on one side only along each axis of `basis`, so that no jump skips it."""
    weights = polytope.weights @ basis
    return not ((weights > 0).any(axis=0) & (weights < 0).any(axis=0)).any()
