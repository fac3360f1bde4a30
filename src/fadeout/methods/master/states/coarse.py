"""A coarse copy of a model: the same process in units of k individuals.

With m = n/k, reaction j takes m to m + v_j at the rate w_j(k m)/k. The copy has the same mean field and the
same optimal paths. In the WKB form P ~ exp(-N S) it has N/k in place of N, so its probabilities are about the
k-th roots of the true ones, on k^d times fewer states.
"""

from dataclasses import replace

import numpy as np

from fadeout.model import Model
from fadeout.model.expressions.conditions import Condition, Inequality
from fadeout.model.expressions.tree import Expression, call, substitute
from fadeout.model.routes import Route


def coarse_copy(model: Model, k: int) -> Model:
    if k == 1:
        return model
    counts = {name: call("*", float(k), name) for name in model.species}
    reactions = []
    for reaction in model.reactions:
        rate: Expression = call("/", call("max", substitute(reaction.rate, counts), 0.0), float(k))
        for name, change in zip(model.species, reaction.change, strict=True):
            if change < 0:
                rate = call("*", rate, call("step", call("+", name, float(change))))
        reactions.append(replace(reaction, rate=rate))
    routes = {name: _coarse_route(route, k) for name, route in model.routes.items()}
    # Rounding may carry a start across a threshold, and then a neighbour stands in for it.
    start = np.maximum(np.rint(model.start / k), model.start > 0)
    starts = np.vstack([start, start + np.eye(len(start)), start - np.eye(len(start))]).clip(0)
    start = starts[(model.route_met(k * starts) < 0).argmax()]
    return replace(model, reactions=tuple(reactions), routes=routes, initial=tuple(map(float, start)))


def _coarse_route(route: Route, k: int) -> Route:
    def scaled(inequality: Inequality) -> Inequality:
        return replace(inequality, limit=call("/", inequality.limit, float(k)))

    if not isinstance(route, Condition):
        return route
    return replace(route, clauses=tuple(tuple(map(scaled, clause)) for clause in route.clauses))
