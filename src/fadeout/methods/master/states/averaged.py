"""The model whose rates are the means of periodic ones, w_j(n) = (1/period) * integral of w_j(n, t) dt.

Its fixed points show where runs may stay for long, and are quicker to find than cycles. No answer is taken
from it, so the midpoint rule is accurate enough.
"""

from dataclasses import replace

import numpy as np

from fadeout.errors import FadeoutError
from fadeout.model import Floats, Model
from fadeout.model.expressions.tree import TIME, Expression, call, names, substitute
from fadeout.model.timing import partition

# More pieces of the period than this are joined, which keeps the expressions short.
MAX_PIECES = 32


def averaged(model: Model, period: float) -> Model:
    """A start at `attractor` becomes that of the mean rates, if they have one."""
    edges = partition(model, 0.0, period)
    edges = edges[np.linspace(0, len(edges) - 1, min(len(edges), MAX_PIECES + 1)).round().astype(int)]
    reactions = tuple(
        replace(r, rate=_share(r.rate, edges, period)) if TIME in names(r.rate) else r
        for r in model.reactions
    )
    mean = replace(model, reactions=reactions, period=None)
    try:
        if mean.route_met(mean.start) < 0:
            return mean
    except FadeoutError:
        pass
    return replace(mean, initial=tuple(map(float, model.start)))


def _share(rate: Expression, edges: Floats, period: float) -> Expression:
    if len(edges) > 2:
        half = len(edges) // 2
        return call("+", _share(rate, edges[: half + 1], period), _share(rate, edges[half:], period))
    return call("*", float(np.ptp(edges)) / period, substitute(rate, {TIME: float(edges.mean())}))
