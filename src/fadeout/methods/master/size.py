"""A lower estimate of the number of states, by which a model that plainly cannot fit is refused at once.

To a relative error e, a region must hold the ellipsoid (x - n) C^-1 (x - n) < 2 ln(1/e) round each point of
the typical path, with n and C from `moments`. For a risk P it is 2 ln(1/(e P)). The Gaussian is taken in the
roots of the counts, where it has the long upper tail of a branching process. The living states in the largest
such ellipsoid are a lower estimate, and a model is refused only if those are well past the memory.
"""

import math

import numpy as np

from fadeout.methods.master import memory
from fadeout.methods.master.limits import COPIES_IN_TIME, WORK_PER_BYTE, OutOfMemory, chain_bytes, reserve
from fadeout.methods.master.linear.dissection import box_cost, elimination_work
from fadeout.methods.master.moments import Moments, linear_noise
from fadeout.methods.master.states.lattice import Lattice
from fadeout.model import Counts, Floats, Mask, Model
from fadeout.passage.budget import expect

# A Gaussian is not trusted further from the mean than the mean itself, plus this many individuals.
FEW = 5
# The root is that of a count plus this (Anscombe, Biometrika 35, 246, 1948), which holds down to zero.
ROOT_SHIFT = 3 / 8
# The true exponent of a risk is seldom less than this share of the Gaussian's.
SURE_DEPTH = 0.5
# The living share of an ellipsoid is measured on this many points, always the same ones.
SAMPLES = 400
# The lower estimate is divided by this before it may refuse, to allow for the approximation and parity.
MARGIN = 1.5
# In an evolution it is multiplied by this instead. That region grows by whole boxes, and was measured at 1.5
# to 11 times the estimate.
BOXED = 1.4
# An evolution to vanishing species starts on the whole first box, of which at least this share is reachable.
REACHABLE = 0.25
# A flow that passes this many times the model's own counts runs away, and the solvers judge it.
RUNAWAY = 4.0
# A model whose counts span fewer states surely fits.
SMALL = 20_000
# Beyond e^-DEPTH, a Gaussian says nothing of a probability.
DEPTH = 200.0


def refuse_if_too_large(lattice: Lattice, rtol: float, *, until: float | None = None) -> None:
    """Raise `TooLarge` now, rather than after a long search."""
    if np.prod(2.0 * (_largest_counts(lattice) + FEW)) > SMALL:
        _require_least(lattice, _flow(lattice, lattice.origin, until), rtol, until)


def typical_path(lattice: Lattice) -> Floats:
    """Points that the mean field passes on its way from the start, unless it runs away."""
    flow = _flow(lattice, lattice.origin, None)
    return flow.means[: 1 if flow.runaway else None]


def _largest_counts(lattice: Lattice) -> Floats:
    return np.max(
        [lattice.first_box()[1], *(point.counts[lattice.free] for point in lattice.rest_points)], axis=0
    )


def _flow(lattice: Lattice, start: Floats | Counts, until: float | None) -> Moments:
    ceiling = RUNAWAY * _largest_counts(lattice).max()
    return linear_noise(lattice, start.astype(float), np.inf if until is None else until, ceiling)


def _require_least(lattice: Lattice, flow: Moments, rtol: float, until: float | None) -> None:
    low, high = lattice.first_box()
    box = np.maximum(high - np.maximum(low, lattice.reach.low[lattice.free]), 1.0) / lattice.longest
    candidates = []
    if not flow.runaway:
        # On a line, `evolution.chernoff` spares the states that are likelier than the answer.
        depth = SURE_DEPTH * min(_barrier(lattice, flow), DEPTH) if until and len(box) > 1 else 0.0
        extents = _ellipsoid(lattice, flow, np.log(rtol) - depth)
        candidates.append(extents * (BOXED if until and len(box) > 1 else 1 / MARGIN) ** (1 / len(box)))
    if until is None and len(box) == 1:
        low, high = lattice.first_box(*lattice.attractors)
        reserve(chain_bytes(lattice.model, states := float((high - low)[0])), states)
    if until is not None and not lattice.has_conditions:
        candidates.append(box * REACHABLE ** (1 / len(box)))
    for extents in candidates:
        require_memory(lattice.model, extents, in_time=until is not None)


def require_memory(model: Model, extents: Floats, *, in_time: bool = False) -> None:
    """Raise `OutOfMemory` if a box of states, whose `extents` are an estimate, plainly cannot be solved.

    In a race, wait until it could be solved once. An integration `in_time` can do without an elimination.
    """
    states = float(extents.prod())
    needed, operations = COPIES_IN_TIME * chain_bytes(model, states), 0.0
    if not in_time:
        needed, operations = box_cost(extents, len(model.reactions))
    if needed > (most := memory.plannable()):
        raise OutOfMemory(memory.describe(states, needed, min(most, memory.limit())))
    expect(max(elimination_work(states, operations), WORK_PER_BYTE * needed))


def _radii(flow: Moments, ln_least: float) -> Floats:
    """How far the Gaussian reaches along each axis before it falls by e^`ln_least`, at each point."""
    return np.sqrt(-2 * ln_least * np.einsum("kii->ki", flow.covariances).clip(0))


def _ellipsoid(lattice: Lattice, flow: Moments, ln_least: float) -> Floats:
    """The extents of a box with the shape of the largest ellipsoid, and with its number of living states."""
    # In y = 2 sqrt(n), a unit holds sqrt(n) counts.
    roots, d = np.sqrt(flow.means + ROOT_SHIFT), len(lattice.free)
    trusted = np.minimum(2 * np.sqrt(flow.means + FEW) * roots / np.maximum(_radii(flow, ln_least), 1.0), 1.0)
    values, vectors = np.linalg.eigh(flow.covariances * trusted[:, :, None] * trusted[:, None])
    axes = np.maximum(np.sqrt(-2 * ln_least * values.clip(0)), 0.5)
    k = np.log(axes).sum(axis=1).argmax()
    # Dropping two coordinates of points on a sphere leaves them uniform in a ball.
    sphere = np.random.default_rng(0).normal(size=(SAMPLES, d + 2))
    ball = sphere[:, :d] / np.linalg.norm(sphere, axis=1, keepdims=True)
    stretch = (1 + (ball * axes[k]) @ vectors[k].T / (2 * roots[k] ** 2)).clip(0)
    states = lattice.coordinates.lift(np.rint((stretch * roots[k]) ** 2 - ROOT_SHIFT))
    living = _living(lattice, states, lattice.coordinates.lift(flow.means[k]))
    share = (stretch.prod(axis=1) * living).mean()
    return axes[k] * math.sqrt(math.pi) * share ** (1 / d) / math.exp(math.lgamma(d / 2 + 1) / d)


def _living(lattice: Lattice, states: Floats, mean: Floats) -> Mask:
    """The living `states` to which reactions can carry each count from `mean`."""
    model = lattice.model
    before = states[:, None] - model.changes
    fires = np.stack(
        [model.evaluate([r.rate], before[:, j])[:, 0] > 0 for j, r in enumerate(model.reactions)], axis=1
    )
    rises, falls = (fires @ (sign * model.changes > 0) for sign in (1, -1))
    reached = (rises | (states <= np.ceil(mean))) & (falls | (states >= np.floor(mean)))
    return np.asarray((reached & (states >= 0)).all(axis=1) & (model.route_met(states) < 0))


def _barrier(lattice: Lattice, flow: Moments) -> float:
    """-ln of the probability that the Gaussian gives to the likeliest route, at the likeliest time."""
    counts, least = lattice.coordinates.lift(flow.means), np.inf
    for polytope in lattice.polytopes:
        weights = polytope.weights @ lattice.coordinates.basis
        variances = np.einsum("pi,kij,pj->kp", weights, flow.covariances, weights)
        gaps = np.maximum(counts @ polytope.weights.T - polytope.limits, 0.0)
        least = min(least, (gaps**2 / (2 * variances.clip(0) + 1)).max(axis=1, initial=0.0).min())
    return float(least) if lattice.polytopes else 0.0
