"""A rough table of -ln P(a route is met soon), in two or three dimensions, to serve as an order parameter.

Trials must be steered along the likeliest path, which may wind round a focus or skirt another route, and no
sum of counts does that. Let q(n) = E[exp(-s T); the route is met first], with T the time until then and s a
small discount rate. Its backward equation turns, for V = -ln q, into a problem of optimal control (Fleming,
Appl. Math. Optim. 4, 329, 1978). Multiply each rate w_r by a factor exp(a_r) of your choice; then

    0 = min over a of  s + sum_r w_r [exp(a_r) (a_r - 1) + 1 + exp(a_r) (V(n + change_r) - V(n))],

with V = 0 on the route. Policy iteration solves it: for fixed tilts a it is linear in V, and for fixed V the
best tilt is a_r = V(n) - V(n + change_r). The jumps are replaced by a walk on a coarse grid with the same
drift and diffusion.

On another route V is infinite, which no finite difference can hold. The best tilt forbids a step onto it, at
the cost of that step's rate, and the slopes of V next to it are taken from the living side alone.

The table only places the interfaces, so no expectation depends on it. But where it is far too high, trials
count as back in the basin, and the paths through there are left to the few flux runs, which miss them.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fadeout.methods.sampling.kernel.batch import Order
from fadeout.model import Counts, Floats, Mask, Model
from fadeout.model.reachability import NEARLY_HALF

NODES = {2: 64, 3: 16}  # along each axis: 4,096 in all, which solve in milliseconds
MAX_SPAN = 2**20  # whole values on an axis, each of which has an entry in the kernel's table
MAX_ITERATIONS = 40
# Interfaces are about one unit of V apart, so it need not be known better than this.
ACCURACY = 0.1
# Paths are given up at this share of the discount rate, which keeps the matrix regular where the route is out
# of reach. Giving up costs this much more than the dearest path.
GIVING_UP, PENALTY = 1e-4, 10
# Newton's method is slow to come back down an exponential, so tilts rise by small steps and fall by large
# ones.
TILT_RISE, TILT_FALL, MAX_TILT = 1, 3, 20
# Rounding to this step sheds the last digits of the linear algebra, and keeps V's flat top at the attractor.
RESOLUTION = 2.0**-22


class Grid(NamedTuple):
    """Weighted sums of counts, the rows of `axes`, each from `low` to `high`.

    `lift` gives the likely counts at given values of the sums.
    """

    axes: Floats
    low: Floats
    high: Floats
    lift: Callable[[Floats], Floats]


def linear_order(weights: Floats) -> Order:
    """The order parameter that is just a weighted sum of the counts."""
    return Order(1, np.append(weights, np.zeros(3)))


def tabulated_order(
    model: Model, route: int, grid: Grid, *, centre: Floats, toward: Floats, discount: float
) -> Order:
    """V on `grid`, for paths from the attractor `centre`. The sum of counts `toward` falls on the way."""
    scale = np.minimum(MAX_SPAN / (grid.high - grid.low + 1), 1.0)
    axes = grid.axes * scale[:, None]
    nodes = [
        _nodes(first, last, NODES[len(axes)])
        for first, last in zip(np.floor(grid.low * scale), np.ceil(grid.high * scale) + 2, strict=True)
    ]
    points = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1).reshape(-1, len(axes))
    states = np.maximum(grid.lift(points / scale), 0).round(6)
    # The nodes may miss a thin polytope, but not the space behind the faces that it turns to the attractor.
    met, polytope = model.route_met(states), model.targets[route].polytopes[0]
    facing = polytope.weights @ centre > polytope.limits
    met[(met < 0) & (states @ polytope.weights.T <= polytope.limits)[:, facing].all(axis=1)] = route

    rates = np.clip(np.nan_to_num(model.evaluate(model.rates, states)), 0, 1e100)
    tilt = -np.sign(model.changes @ toward) * np.ones_like(rates)
    value, slopes = _policy_iteration(nodes, rates, model.changes @ axes.T, tilt, met, route, discount)
    value, slopes = (np.floor(part / RESOLUTION + NEARLY_HALF) * RESOLUTION for part in (value, slopes))
    planes = np.column_stack([value - (slopes * points).sum(axis=1), slopes])
    return _pack(axes, nodes, planes[_nearest_outside(nodes, (met >= 0) & (met != route))])


def _nodes(first: float, last: float, count: int) -> Counts:
    """Demographic noise is even in the square root of a count. The last steps to zero are kept whole."""
    if first >= 0:
        spaced = np.square(np.linspace(math.sqrt(first), math.sqrt(last), count))
    else:
        spaced = np.linspace(first, last, count)
    return np.unique(np.floor(np.append(spaced, [] if first else [1, 2]) + NEARLY_HALF).astype(np.int64))


def _nearest_outside(nodes: list[Counts], barred: Mask) -> Counts:
    """For each node, the nearest that is not `barred`. Living states may lie closest to one that is."""
    if barred.all() or not barred.any():
        return np.arange(len(barred))
    from scipy.ndimage import distance_transform_edt

    shape = tuple(map(len, nodes))
    nearest = distance_transform_edt(barred.reshape(shape), return_distances=False, return_indices=True)
    return np.ravel_multi_index(tuple(nearest), shape).ravel()


def _pack(axes: Floats, nodes: list[Counts], planes: Floats) -> Order:
    """Lay out each node's tangent plane as the kernel reads it; see `structure.Level`."""
    header, lists = np.pad(axes, [(0, 0), (0, 3)]), []
    place = header.size + planes.size
    for n, axis in enumerate(nodes):
        header[n, -3:-1], header.view(np.int64)[n, -1] = axis[[0, -1]], place
        nearest = np.searchsorted((axis[:-1] + axis[1:]) / 2, np.arange(axis[0], axis[-1] + 1))
        stride = planes.shape[1] * math.prod(map(len, nodes[n + 1 :]))
        lists.append((nearest * stride + header.size * (n == 0)).view(np.float64))
        place += len(nearest)
    return Order(len(axes), np.concatenate([header.ravel(), planes.ravel(), *lists]))


def _policy_iteration(
    nodes: list[Counts], rates: Floats, jumps: Floats, tilt: Floats, met: Counts, route: int, discount: float
) -> tuple[Floats, Floats]:
    """V at each node, and its gradient. Arrays run over the nodes, then over axes or reactions."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    # Each node's neighbours `up` and `down` along each axis, at the distances `above` and `below`.
    alive, shape = met < 0, tuple(map(len, nodes))
    index = np.indices(shape).reshape(len(shape), -1).T
    strides = [math.prod(shape[n + 1 :]) for n in range(len(shape))]
    top, bottom = index == np.array(shape) - 1, index == 0
    up, down = (np.arange(len(met))[:, None] + step * strides for step in (1 * ~top, -1 * ~bottom))
    gaps = [np.pad(np.diff(axis), 1, mode="edge") for axis in nodes]
    below, above = (
        np.column_stack([g[i + side] for g, i in zip(gaps, index.T, strict=True)]) for side in (0, 1)
    )

    barred = ~alive & (met != route)
    bar_above, bar_below = barred[up], barred[down]
    top, bottom = top | bar_above, bottom | bar_below

    giving_up, penalty = GIVING_UP * discount, 0.0
    value, slopes = np.zeros(len(met)), np.zeros(index.shape)
    for _ in range(MAX_ITERATIONS):
        tilted = rates * np.exp(tilt)
        cost = (tilted * (tilt - 1) + rates).sum(axis=1) + discount
        # A walk on the nodes with the same drift and, as far as rates stay positive, the same diffusion.
        drift = tilted @ jumps
        spread = np.maximum(tilted @ jumps**2, np.maximum(drift * above, -drift * below))
        rise = (spread + drift * below) / (above * (above + below))
        fall = (spread - drift * above) / (below * (above + below))
        # To forbid a step that already has the tilt a costs 1 - a times its tilted rate.
        cost += (bar_above * rise * np.maximum(1 + slopes * above, 0)).sum(axis=1)
        cost += (bar_below * fall * np.maximum(1 - slopes * below, 0)).sum(axis=1)
        rise, fall = rise * (alive[:, None] & ~top), fall * (alive[:, None] & ~bottom)
        bands = {0: np.where(alive, (rise + fall).sum(axis=1) + giving_up, 1.0)}
        for n, stride in enumerate(strides):
            bands[stride], bands[-stride] = -rise[:-stride, n], -fall[stride:, n]
        matrix = diags_array(list(bands.values()), offsets=list(bands), format="csc")
        factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        # The walk's expected cost, and its probability of being given up.
        spent, failing = factors.solve(cost * alive), factors.solve(giving_up * alive)
        penalty = max(penalty, spent.max() + PENALTY)
        previous, value = value, spent + penalty * failing

        forward, backward = (value[up] - value[:, None]) / above, (value[:, None] - value[down]) / below
        forward, backward = forward * ~top, backward * ~bottom
        forward, backward = np.where(top, backward, forward), np.where(bottom, forward, backward)
        slopes = (forward * below + backward * above) / (above + below)
        if np.abs(value - previous).max() < ACCURACY:
            break
        # V(n) - V(n + change), to second order in the jump.
        best = -(slopes @ jumps.T + (forward - backward) / (above + below) @ (jumps**2).T)
        lowest = np.maximum(tilt - TILT_FALL, -MAX_TILT)
        tilt = np.clip(best, lowest, np.minimum(np.maximum(tilt, 0) + TILT_RISE, MAX_TILT))
    return value, slopes
