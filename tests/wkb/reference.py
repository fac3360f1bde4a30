"""A plain sparse solution of the backward master equation in a box, which shares no numerics with WKB."""

import numpy as np
from scipy import sparse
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
