"""A coarse copy of a model: the same process in units of k individuals.

With m = n/k, reaction j takes m to m + v_j at the rate w_j(k m)/k. The copy has the same mean field and the
same optimal paths. In the WKB form P ~ exp(-N S) it has N/k in place of N, so its probabilities are about the
k-th roots of the true ones, on k^d times fewer states.
"""

from dataclasses import replace

import numpy as np

from fadeout.model import Model
from fadeout.model.expressions.tree import Expression, call, substitute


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
    start = np.maximum(np.rint(model.start / k), model.start > 0)
    return replace(model, reactions=tuple(reactions), initial=tuple(map(float, start)))
