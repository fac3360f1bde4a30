"""A total count above which the population tends to fall, proved from the rates by interval arithmetic.

Let V(n) be the sum of the free counts. Its drift is D(n) = sum_j w_j(n) V(v_j). If D <= -d < 0 wherever V
exceeds some level, then a run at n gets back to that level, or ends, within the mean time V(n)/d (Foster's
criterion; Meyn and Tweedie, Adv. Appl. Probab. 25, 518, 1993). No state above the level is then long-lived.

The level is found by branch and bound: the counts up to 2^53 are covered by boxes, and a box is halved until
its drift is shown to be negative, or until it lies below a state whose drift is not.
"""

from dataclasses import dataclass

import numpy as np

from fadeout.methods.master.states.lattice import Lattice
from fadeout.model import Floats, Mask
from fadeout.model.expressions.intervals import enclose
from fadeout.model.expressions.tree import TIME
from fadeout.model.network import MAX_COUNT

# NumPy bounds the rates in FIRST_BOXES boxes at once almost as fast as in one. The search gives up after
# MAX_BOXES, which take some tens of milliseconds.
FIRST_BOXES, MAX_BOXES = 1000, 100_000
# The drift passes through zero at the least possible level, so d is taken from this factor further out.
MARGIN = 1.1


@dataclass(frozen=True)
class Confinement:
    """Wherever the sum of the free counts exceeds `level`, it falls at a mean rate of `drift` or more."""

    level: float
    drift: float

    def ln_return_time(self, total: float) -> float:
        """A bound on the mean time to get back to the level, from a state whose counts add up to `total`."""
        return float(np.log(total) - np.log(self.drift))


def confinement(lattice: Lattice) -> Confinement | None:
    """None if there is no such level, or if the bounds on the rates are too loose to show one."""
    low, high = _first_boxes(lattice)
    level, boxes = float(lattice.origin.sum() + lattice.longest.sum()), 0
    totals, drifts = [], []
    while len(low):
        if (boxes := boxes + len(low)) > MAX_BOXES:
            return None
        both = _largest_drift(lattice, np.vstack([low, high]), np.vstack([high, high]))
        (in_box, at_corner), total = both.reshape(2, -1), high.sum(axis=1)
        totals.append(total[in_box < 0])
        drifts.append(-in_box[in_box < 0])
        level = total[~(at_corner < 0)].max(initial=level)
        if level >= MAX_COUNT:
            return None
        undecided = ~(in_box < 0) & (total > MARGIN * level)
        low, high = _halved(low[undecided], high[undecided])
    outside = np.concatenate(totals) > MARGIN * level
    return Confinement(MARGIN * level, float(np.concatenate(drifts)[outside].min(initial=np.inf)))


def _first_boxes(lattice: Lattice) -> tuple[Floats, Floats]:
    """The lowest and the highest corner of each box. Their edges are spaced evenly in the logarithm."""
    per_axis = max(int(FIRST_BOXES ** (1 / len(lattice.free))), 1)
    edges = [
        np.unique(np.geomspace(least + 1, most + 2, per_axis + 1).round() - 1)
        for least, most in zip(*lattice.count_limits, strict=True)
    ]
    index = np.indices([len(axis) - 1 for axis in edges]).reshape(len(edges), -1)
    low, after = (np.stack([axis[i + k] for axis, i in zip(edges, index, strict=True)], 1) for k in (0, 1))
    return low, np.where(after < MAX_COUNT, after - 1, MAX_COUNT)


def _halved(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Each box is cut across the axis on which its counts span the largest ratio."""
    cut = np.eye(low.shape[1], dtype=bool)[((high + 1) / (low + 1)).argmax(axis=1)]
    middle = np.clip(np.floor(np.sqrt((low + 1) * (high + 1)) - 1), low, high - 1)
    return np.vstack([low, np.where(cut, middle + 1, low)]), np.vstack([np.where(cut, middle, high), high])


def _largest_drift(lattice: Lattice, low: Floats, high: Floats) -> Floats:
    """An upper bound on D in each box. It is -inf if the box holds no living state."""
    model, basis, offset = lattice.model, lattice.coordinates.basis, lattice.coordinates.offset
    least, most = (offset + corner for corner in _extremes(basis, low, high))
    least = np.maximum(least, 0.0)
    ranges = dict(zip(model.species, zip(least.T, most.T, strict=True), strict=True))
    drift = np.zeros(len(low))
    for rate, jump in zip(model.rates, lattice.jumps.sum(axis=1), strict=True):
        if jump:
            ends = enclose(rate, model.parameters, ranges | {TIME: (0.0, lattice.until)})
            # Clipped so that the sum stays finite. A negative rate is an error wherever a run can meet it.
            drift += jump * ends[int(jump > 0)].clip(0.0, 1e290 if jump > 0 else 1e280)
    return np.where((most < 0).any(axis=1) | _ended(lattice, least, most), -np.inf, drift)


def _ended(lattice: Lattice, least: Floats, most: Floats) -> Mask:
    """The boxes in which every state meets a route."""
    polytopes = (polytope for target in lattice.model.targets for polytope in target.polytopes)
    covered = [(_extremes(p.weights, least, most)[1] <= p.limits).all(axis=1) for p in polytopes]
    return np.logical_or.reduce(covered)


def _extremes(weights: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The least and the largest value of `weights @ x` in each box."""
    up, down = np.maximum(weights, 0).T, np.minimum(weights, 0).T
    return low @ up + high @ down, high @ up + low @ down
