"""A lower estimate of the number of states, by which a model that plainly cannot fit is refused at once.

To a relative error e, a region must hold the ellipsoid (x - n) C^-1 (x - n) < 2 ln(1/e) round each point of
the typical path, with n and C from `moments`. The Gaussian is taken in the roots of the counts, where it has
the long upper tail of a branching process. The living states in the largest such ellipsoid are a lower
estimate, and a model is refused only if those are well past the memory.
"""

import math

import numpy as np

from fadeout.methods.master import memory
from fadeout.methods.master.limits import COPIES_IN_TIME, WORK_PER_BYTE, OutOfMemory, chain_bytes
from fadeout.methods.master.linear.dissection import box_cost, elimination_work
from fadeout.methods.master.moments import Moments, linear_noise
from fadeout.methods.master.states.lattice import Lattice
from fadeout.model import Floats, Mask, Model
from fadeout.passage.budget import expect

# A Gaussian is not trusted further from the mean than the mean itself, plus this many individuals.
FEW = 5
# The root is that of a count plus this (Anscombe, Biometrika 35, 246, 1948), which holds down to zero.
ROOT_SHIFT = 3 / 8
# The living share of an ellipsoid is measured on this many points, always the same ones.
SAMPLES = 400
# The lower estimate is divided by this before it may refuse, to allow for the approximation and parity.
MARGIN = 1.5
# A flow that passes this many times the model's own counts runs away, and the solvers judge it.
RUNAWAY = 4.0
# A model whose counts span fewer states surely fits.
SMALL = 20_000


def refuse_if_too_large(lattice: Lattice, rtol: float, *, until: float | None = None) -> None:
    """Raise `OutOfMemory` now, rather than after a long search."""
    if (
        np.prod(2.0 * (_largest_counts(lattice) + FEW)) > SMALL
        and not (flow := _flow(lattice, until)).runaway
    ):
        extents = _ellipsoid(lattice, flow, np.log(rtol)) / MARGIN ** (1 / len(lattice.free))
        require_memory(lattice.model, extents, in_time=until is not None)


def typical_path(lattice: Lattice) -> Floats:
    """Points that the mean field passes on its way from the start, unless it runs away."""
    flow = _flow(lattice, None)
    return flow.means[: 1 if flow.runaway else None]


def _largest_counts(lattice: Lattice) -> Floats:
    return np.max(
        [lattice.first_box()[1], *(point.counts[lattice.free] for point in lattice.rest_points)], axis=0
    )


def _flow(lattice: Lattice, until: float | None) -> Moments:
    ceiling = RUNAWAY * _largest_counts(lattice).max()
    return linear_noise(lattice, lattice.origin.astype(float), np.inf if until is None else until, ceiling)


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
