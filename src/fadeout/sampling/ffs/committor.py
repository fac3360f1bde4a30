"""An order parameter for two or three dimensions: a rough chart of the cost of dying out by one route.

Trials must be steered along the likeliest path, which may wind round a focus or skirt another route, and no
sum of counts does that. The ideal guide is -ln P(the route is met soon). That is the least cost of tilting
the rates so that it is met (Fleming, 1977), and policy iteration finds it on a coarse grid. The chart only
places the interfaces: the sampling is unbiased whatever it says.
"""

import math
from collections.abc import Callable

import numpy as np

from fadeout.model import Counts, Floats, Model
from fadeout.sampling.kernel.batch import Order

NODES = {2: 64, 3: 16}  # along each axis
MAX_SPAN = 2**20  # whole values on an axis
MAX_ITERATIONS = 40


def line(weights: Floats) -> Order:
    """The order parameter that is just a weighted sum of the counts."""
    return Order(1, np.append(weights, np.zeros(3)))


def chart(
    model: Model,
    route: int,
    *,
    axes: Floats,
    low: Floats,
    high: Floats,
    lift: Callable[[Floats], Floats],
    hurry: float,
) -> Order:
    """Chart the weighted sums of counts that are the rows of `axes`, each from `low` to `high`.

    `lift` gives the likely counts at given values of the sums. Each unit of time costs `hurry`.
    """
    scale = np.minimum(MAX_SPAN / (high - low + 1), 1.0)
    axes, nodes = axes * scale[:, None], []
    for first, last in zip(np.floor(low * scale), np.ceil(high * scale) + 2, strict=True):
        # Demographic noise is even in the square root of a count. The last steps to zero are kept whole.
        if first >= 0:
            spaced = np.square(np.linspace(math.sqrt(first), math.sqrt(last), NODES[len(axes)]))
        else:
            spaced = np.linspace(first, last, NODES[len(axes)])
        nodes.append(
            np.unique(np.floor(np.append(spaced, [] if first else [1, 2]) + 0.4863).astype(np.int64))
        )
    points = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1).reshape(-1, len(axes))
    states = np.maximum(lift(points / scale), 0).round(6)
    value, slopes = _solve(model, route, nodes, states, model.changes @ axes.T, hurry)

    # Rounding sheds the last digits of the linear algebra, and keeps the nearly flat top at the attractor.
    value, slopes = (np.floor(part * 2.0**22 + 0.4863) / 2.0**22 for part in (value, slopes))
    forms = np.column_stack([value - (slopes * points).sum(axis=1), slopes])
    header, lists = np.pad(axes, [(0, 0), (0, 3)]), []
    place = header.size + forms.size
    for n, axis in enumerate(nodes):
        header[n, -3:-1], header.view(np.int64)[n, -1] = axis[[0, -1]], place
        nearest = np.searchsorted((axis[:-1] + axis[1:]) / 2, np.arange(axis[0], axis[-1] + 1))
        stride = forms.shape[1] * math.prod(map(len, nodes[n + 1 :]))
        lists.append((nearest * stride + header.size * (n == 0)).view(np.float64))
        place += len(nearest)
    return Order(len(axes), np.concatenate([header.ravel(), forms.ravel(), *lists]))


def _solve(
    model: Model, route: int, nodes: list[Counts], states: Floats, jumps: Floats, hurry: float
) -> tuple[Floats, Floats]:
    """The cost at each node, and its gradient. Arrays run over the nodes, then over axes or reactions."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    rates = np.clip(np.nan_to_num(model.evaluate((r.rate for r in model.reactions), states)), 0, 1e100)
    met = model.route_met(states)
    alive = met < 0
    shape = tuple(map(len, nodes))
    index = np.indices(shape).reshape(len(shape), -1).T
    strides = [math.prod(shape[n + 1 :]) for n in range(len(shape))]
    top, bottom = index == np.array(shape) - 1, index == 0
    up, down = (np.arange(len(states))[:, None] + step * strides for step in (1 * ~top, -1 * ~bottom))
    gaps = [np.pad(np.diff(axis), 1, mode="edge") for axis in nodes]
    below, above = (
        np.column_stack([g[i + side] for g, i in zip(gaps, index.T, strict=True)]) for side in (0, 1)
    )

    # A small chance of giving up keeps the matrix regular where the route is out of reach.
    leak, penalty, value = 1e-4 * hurry, 0.0, np.zeros(len(states))
    tilt = -np.sign(model.changes[:, model.route_masks[route]].sum(axis=1)) * np.ones_like(rates)
    for _ in range(MAX_ITERATIONS):
        tilted = rates * np.exp(tilt)
        cost = (tilted * (tilt - 1) + rates).sum(axis=1) + hurry
        # A walk on the nodes with the same drift and, as far as rates stay positive, the same diffusion.
        drift = tilted @ jumps
        spread = np.maximum(tilted @ jumps**2, np.maximum(drift * above, -drift * below))
        rise = (spread + drift * below) / (above * (above + below)) * (alive[:, None] & ~top)
        fall = (spread - drift * above) / (below * (above + below)) * (alive[:, None] & ~bottom)
        bands = {0: np.where(alive, (rise + fall).sum(axis=1) + leak, 1.0)}
        for n, stride in enumerate(strides):
            bands[stride], bands[-stride] = -rise[:-stride, n], -fall[stride:, n]
        matrix = diags_array(list(bands.values()), offsets=list(bands), format="csc")
        factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        spent, lost = factors.solve(cost * alive), factors.solve(np.where(alive, leak, met != route))
        # Ending by another route must never look like a bargain.
        penalty = max(penalty, spent.max() + 10)
        previous, value = value, spent + penalty * lost

        forward, backward = (value[up] - value[:, None]) / above, (value[:, None] - value[down]) / below
        forward, backward = np.where(top, backward, forward), np.where(bottom, forward, backward)
        slopes = (forward * below + backward * above) / (above + below)
        if np.abs(value - previous).max() < 0.1:
            break
        best = -(slopes @ jumps.T + (forward - backward) / (above + below) @ (jumps**2).T)
        # Newton's method is slow to come back down an exponential, so tilts rise by small steps.
        tilt = np.clip(best, np.maximum(tilt - 3, -20), np.minimum(np.maximum(tilt, 0) + 1, 20))
    return value, slopes
