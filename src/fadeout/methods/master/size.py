"""A lower estimate of the number of states, by which a model that plainly cannot fit is refused at once.

To a relative error e, a region must hold the ellipsoid (x - n) C^-1 (x - n) < 2 ln(1/e) round each point of
the typical path, with n and C from `moments`. For a risk P it is 2 ln(1/(e P)). The Gaussian is taken in the
roots of the counts, where it has the long upper tail of a branching process. The living states in the largest
such ellipsoid are a lower estimate, and a model is refused only if that is well past a limit.
"""

import math

import numpy as np

from fadeout.methods.master import limits, memory
from fadeout.methods.master.limits import TooLarge, smooth_pieces
from fadeout.methods.master.linear.dissection import elimination_work, forecast
from fadeout.methods.master.moments import Moments, linear_noise
from fadeout.methods.master.states.lattice import Lattice
from fadeout.model import Counts, Floats, Mask, Model
from fadeout.model.expressions.intervals import bounds
from fadeout.passage.budget import expect

# A Gaussian is not trusted further from the mean than the mean itself, plus this many individuals.
FEW = 5
# The root is that of a count plus this (Anscombe, Biometrika 35, 246, 1948), which serves down to zero.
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


def refuse_if_hopeless(lattice: Lattice, rtol: float, *, until: float | None = None) -> None:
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
    candidates, counts = [], lattice.coordinates.lift(flow.means[-1:])
    if not flow.runaway:
        # On a line, `evolution.chernoff` spares the states that are likelier than the answer.
        depth = SURE_DEPTH * min(_barrier(lattice, flow), DEPTH) if until and len(box) > 1 else 0.0
        extents, living = _ellipsoid(lattice, flow, np.log(rtol) - depth)
        candidates.append(extents * (BOXED if until and len(box) > 1 else 1 / MARGIN) ** (1 / len(box)))
        counts = np.vstack([counts, living])
    if until is None and len(box) == 1:
        low, high = lattice.first_box(*lattice.wells)
        limits.require_room(lattice.model, float((high - low)[0]))
    if until is not None and not lattice.has_conditions:
        candidates.append(box * REACHABLE ** (1 / len(box)))
    for extents in candidates:
        if limit := _excess(lattice, counts, extents, until):
            raise TooLarge(f"it needs over {extents.prod():.0e} states, {limit}")
        # In a race there is no point in starting before that many states could be solved once.
        expect(elimination_work(float(extents.prod()), 0.0))


def _excess(lattice: Lattice, counts: Floats, extents: Floats, until: float | None) -> str | None:
    """The limit that a box of states would pass, in words. It holds the `counts`."""
    model, states = lattice.model, float(extents.prod())
    needed, operations = forecast(extents, len(model.reactions))
    if until is not None:
        if states > limits.MAX_STATES:
            return f"and the limit for following it in time is {limits.MAX_STATES:,}"
        if states > limits.MAX_STATES_IF_VARYING and _never_constant(model, counts[0], until):
            return f"and the limit for following rates that vary is {limits.MAX_STATES_IF_VARYING:,}"
        if _products(lattice, counts, states, until) <= limits.MAX_PRODUCTS:
            return None
    if shortage := memory.shortage(needed) if len(extents) > 1 else None:
        return f"or {shortage}"
    if operations > limits.MAX_OPERATIONS:
        return f"and {operations:.0e} operations to eliminate them; the limit is {limits.MAX_OPERATIONS:.0e}"
    return None


def _never_constant(model: Model, counts: Floats, until: float) -> bool:
    """Whether some rate varies within every smooth piece of time."""
    edges = smooth_pieces(model, until)
    first, last = np.nextafter(edges[:-1], np.inf), np.nextafter(edges[1:], 0.0)
    values = {**model.parameters, **dict(zip(model.species, counts, strict=True))}
    varies = np.zeros(len(first), dtype=bool)
    for reaction in model.reactions:
        varies |= ~np.isclose(*bounds(reaction.rate, values, first, np.maximum(first, last)), atol=0)
    return bool(varies[first < last].all())


def _products(lattice: Lattice, counts: Floats, states: float, until: float) -> float:
    """The work of uniformisation, at the pace of the fastest of `counts`."""
    return until * _fastest(lattice, counts) * states * len(lattice.model.reactions)


def _fastest(lattice: Lattice, counts: Floats) -> float:
    return float(np.nansum(lattice.model.mean_field.rates(counts.clip(0)).clip(0), axis=1).max())


def _radii(flow: Moments, ln_least: float) -> Floats:
    """How far the Gaussian reaches along each axis before it falls by e^`ln_least`, at each point."""
    return np.sqrt(-2 * ln_least * np.einsum("kii->ki", flow.covariances).clip(0))


def _ellipsoid(lattice: Lattice, flow: Moments, ln_least: float) -> tuple[Floats, Floats]:
    """The extents of a box with the shape of the largest ellipsoid, and with its number of living states; and
    the counts of some of those."""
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
    return axes[k] * math.sqrt(math.pi) * share ** (1 / d) / math.exp(math.lgamma(d / 2 + 1) / d), states[
        living
    ]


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
