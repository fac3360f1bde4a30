"""Checks that share no numerics with WKB: the backward master equation in a box, and the cost of a path."""

import numpy as np
from scipy import sparse
from scipy.interpolate import make_interp_spline
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import splu


def generator(model, box):
    """The generator among the living counts below `box`, each state's rate into each route, and the start."""
    states = np.indices(box).reshape(len(box), -1).T
    states = states[model.route_met(states) < 0]
    index = np.full(box, -1)
    index[tuple(states.T)] = np.arange(len(states))
    rates = np.maximum(model.evaluate([reaction.rate for reaction in model.reactions], states), 0)
    matrix, exits = sparse.csc_array((len(states),) * 2), np.zeros((len(states), len(model.routes)))
    for rate, change in zip(rates.T, model.changes, strict=True):
        after = states + change
        route = np.where((after >= 0).all(axis=1), model.route_met(after), -1)
        stays = np.flatnonzero(((after >= 0) & (after < box)).all(axis=1) & (route < 0))
        moves = sparse.csc_array((rate[stays], (stays, index[tuple(after[stays].T)])), shape=matrix.shape)
        exits[route >= 0, route[route >= 0]] += rate[route >= 0]
        matrix = matrix + moves - sparse.diags_array(moves.sum(axis=1) + rate * (route >= 0))
    return matrix.tocsc(), exits, index[tuple(model.start)]


def first_passage(model, box):
    """The logarithms of the mean time and of each route's probability.

    Paths are cut at each return to the start, and pivots stay on the diagonal, so no digits are lost.
    """
    matrix, exits, start = generator(model, box)
    rest = breadth_first_order(matrix > 0, start, return_predecessors=False)[1:]
    gains = np.column_stack([np.ones(len(exits)), exits])
    excursions = splu(
        -matrix[rest][:, rest].tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    ).solve(gains[rest])
    time, *ends = gains[start] + matrix[[start]].toarray()[0, rest] @ excursions
    with np.errstate(divide="ignore"):
        return np.log(time / sum(ends)), dict(zip(model.routes, np.log(ends / sum(ends)), strict=True))


def path_cost(model, leg):
    """The large-deviation cost of a leg, from the propensities alone, and how far it is from being a path.

    Multiplying each rate w by exp(z) costs the relative entropy w (z exp(z) - exp(z) + 1) per unit of time.
    With z = p . change, those rates must carry the densities along the leg. The second value is the largest
    miss of that, relative to the range of each density.
    """
    size = 1e12
    rates = model.with_parameters({"N": size}).evaluate([r.rate for r in model.reactions], size * leg.density)
    rates, z = rates / size, leg.momentum @ model.changes.T

    def integral(values):
        return make_interp_spline(leg.time, values, 5).antiderivative()(leg.time)

    cost = integral((rates * (z * np.exp(z) - np.expm1(z))).sum(axis=1))[-1]
    miss = integral(rates * np.exp(z) @ model.changes) - (leg.density - leg.density[0])
    return cost, (np.abs(miss).max(axis=0) / (np.ptp(leg.density, axis=0) + 1e-300)).max()
