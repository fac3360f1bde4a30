"""Foreseeing, in a fraction of a second, whether the exact method can answer and at what cost.

To a relative error e, a region must hold the ellipsoid (x - n) C^-1 (x - n) < 2 ln(1/e) round each point of
the typical path, with n and C from `moments`. For a risk P it is 2 ln(1/(e P)). The Gaussian is taken in the
roots of the counts, where it has the long upper tail of a branching process. The living states in the largest
such ellipsoid are a lower estimate, and a model is refused only if that is well past a limit. The likely size
adds the way to the routes.
"""

import math
from dataclasses import dataclass

import numpy as np

from fadeout.errors import MethodError
from fadeout.methods.master import limits, memory
from fadeout.methods.master.limits import TooLarge, within_limits
from fadeout.methods.master.linear.dissection import forecast
from fadeout.methods.master.moments import Moments, linear_noise
from fadeout.methods.master.states.averaged import averaged
from fadeout.methods.master.states.lattice import Lattice
from fadeout.model import Counts, Floats, Mask, Model
from fadeout.model.expressions.intervals import bounds
from fadeout.model.expressions.tree import TIME, Call, names, walk
from fadeout.model.reachability import Reach
from fadeout.model.timing import partition
from fadeout.passage.distribution import SEASON_PARTS

# Within one piece of time a rate may move by this much of its range. The steps' own control does the rest.
VARIATION = 0.6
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
# A model whose counts span fewer states is not worth a forecast.
SMALL = 20_000
# With three or more species, the likely region spans this share of the first box along each axis.
BOX_SHARE = 0.6
# Seconds on one core, on a line and otherwise: for each state in first passage and in an evolution.
PASSAGE_SECONDS, EVOLUTION_SECONDS = (1e-6, 1e-5), (2e-5, 1e-4)
# Operations a second in an elimination, and products of a rate a second in uniformisation.
FLOPS, PRODUCTS = 2e10, 4e8
# The eliminations of an evolution. A piece of varying rates costs this share of a whole evolution, and
# PIECE_SECONDS besides.
ELIMINATIONS, PIECE_SHARE, PIECE_SECONDS = 20, 0.1, 2e-3
# Comfort means at most these seconds, this share of the limits, and no probability far below e^-DEPTH.
COMFORT_SECONDS, COMFORT_SHARE, DEPTH = 20.0, 0.25, 200.0
# With periodic rates the law settles by a factor e in each relaxation time. This many more go to its tails,
# and to regions that prove too small. Where the mean field has no such time, it is one period.
RELAXATIONS = 20.0
# The region reaches further, and to faster states, than the Gaussian says. That was measured to take 0.8 to
# 2.3 times the work.
LONG_TAILS = 2.0


@dataclass(frozen=True)
class Estimate:
    """The likely `states` and `seconds`, each good to a factor of several.

    If it is not `comfortable`, the exact method may answer, perhaps slowly, or may still refuse.
    """

    states: float
    seconds: float
    comfortable: bool


def estimate_cost(model: Model, *, until: float | None = None, rtol: float = 1e-6) -> Estimate:
    """What `first_passage` would cost, or with `until`, `exact_risk`.

    Raises `MethodError`, with the cause and the size that would be needed, if the exact method surely cannot
    answer, and `NoMeanTime` if a mean time is asked for and no route can be met.
    """
    if until is None:
        model.require_repeating_rates("the exact mean time")
    require_timed_steps(model)
    if model.season and (until is None or until >= limits.FEWEST_PERIODS_FOR_A_SERIES * model.season):
        try:
            with within_limits(model):
                return periodic_cost(model, model.season, rtol, limits.MAX_PERIODIC_WORK)
        except MethodError:
            if until is None:  # a deadline may still be reached by integration
                raise
    lattice = Lattice(model, until=until or 0.0)
    if until is None:
        lattice.reach.require_routes()
    with within_limits(model):
        pieces = len(smooth_pieces(model, until)) - 1 if until else 1
        flows = [_flow(lattice, lattice.origin, until)]
        _require_least(lattice, flows[0], rtol, until)
        if until is None:
            flows += [_flow(lattice, well, None) for well in lattice.wells]
        # An evolution must hold all that is likelier than its answer. A line gets that from its box.
        depth = _barrier(lattice, flows[0]) if until else 0.0
        ln_least = np.log(rtol) - (min(depth, DEPTH) if len(lattice.free) > 1 else 0.0)
        low, high = lattice.first_box(*(mean for flow in flows for mean in flow.means))
        radii = np.max([_radii(flow, ln_least).max(axis=0) for flow in flows], axis=0)
        extents = np.maximum(high - low, 1) * (1 if len(low) < 3 else BOX_SHARE) + radii
        states, beyond_line = float(extents.prod()), len(extents) > 1
        operations = forecast(extents, len(model.reactions))[1]
        typical = lattice.coordinates.lift(flows[0].means[-1:])
        if until is None:
            seconds = states * PASSAGE_SECONDS[beyond_line] + operations / FLOPS
        else:
            dense = min(
                ELIMINATIONS * operations / FLOPS, _products(lattice, typical, states, until) / PRODUCTS
            )
            seconds = (states * EVOLUTION_SECONDS[beyond_line] + dense) * (1 + PIECE_SHARE * (pieces - 1))
            seconds += PIECE_SECONDS * pieces
        roomy = not _excess(lattice, typical, extents / COMFORT_SHARE ** (1 / len(extents)), until)
    sure = roomy and depth < DEPTH and not flows[0].runaway
    return Estimate(states, float(seconds), bool(sure and seconds < COMFORT_SECONDS))


def periodic_cost(model: Model, period: float, rtol: float, most_work: float) -> Estimate:
    """From the averaged rates, since finding the mean field's cycle may itself take seconds.

    Raises `TooLarge` if that is well past `most_work`.
    """
    lattice = Lattice(averaged(model, period))
    flows = [_flow(lattice, start, None) for start in (lattice.origin.astype(float), *lattice.wells)]
    _require_least(lattice, flows[0], rtol, period)
    Reach(model, lattice.model.start, until=period).require_routes()
    # The region must hold all that is likelier than extinction.
    depth = min(_barrier(lattice, flows[-1]), DEPTH)
    low, high = lattice.first_box(*(mean for flow in flows for mean in flow.means))
    radii = (flow.means + _radii(flow, np.log(rtol) - depth) for flow in flows)
    high = np.minimum(np.vstack([high, *radii]).max(axis=0), lattice.reach.high[lattice.free])
    states = float((high - low + 1).prod())
    counts = lattice.coordinates.lift(np.array([lattice.origin, flows[-1].means[-1], high]))
    jumps = period * _fastest(lattice, counts)
    steps = SEASON_PARTS + len(smooth_pieces(model, period))
    # The law settles at the slowest rate of relaxation, unless all runs have ended before.
    decays = [np.abs(point.eigenvalues.real) for point in lattice.rest_points if point.stable]
    time = min((min(1 / x.min(), np.exp(depth) / x.max()) for x in decays), default=period)
    periods = limits.FEWEST_PERIODS + (RELAXATIONS - np.log(rtol)) * time / period
    work = float(LONG_TAILS * periods * limits.sweep_work(jumps, steps, states * len(model.reactions)))
    if work > MARGIN * most_work and not flows[0].runaway:
        raise TooLarge(
            f"it needs about {states:.1e} states, with {jumps:.1e} jumps in each of {periods:,.0f} periods, "
            + limits.periodic_excess(work)
        )
    sure = len(lattice.wells) < 2 and not flows[0].runaway
    return Estimate(states, 1e-6 * work, sure and 1e-6 * work < COMFORT_SECONDS)


def refuse_if_hopeless(lattice: Lattice, rtol: float, *, until: float | None = None) -> None:
    """Raise `TooLarge` now, rather than after a long search."""
    if np.prod(2.0 * (_largest_counts(lattice) + FEW)) > SMALL:
        _require_least(lattice, _flow(lattice, lattice.origin, until), rtol, until)


def typical_path(lattice: Lattice) -> Floats:
    """Points that the mean field passes on its way from the start, unless it runs away."""
    flow = _flow(lattice, lattice.origin, None)
    return flow.means[: 1 if flow.runaway else None]


def smooth_pieces(model: Model, until: float) -> Floats:
    """Times from 0 to `until` between which the rates are smooth and hide no pulse."""
    edges = partition(model, 0.0, until, variation=VARIATION)
    if len(edges) > limits.MAX_STEPS:
        raise TooLarge(f"its rates vary so often that it would pass the limit of {limits.MAX_STEPS:,} steps")
    # The pieces shrink towards a pole in a rate, until one of these times is on it.
    for time in edges[np.isinf(model.evaluate(model.rates, model.start, edges)).any(axis=1)][:1]:
        model.propensities(model.start, time)
    return edges


def require_timed_steps(model: Model) -> None:
    for reaction in model.reactions:
        for node in walk(reaction.rate):
            used = names(node) if isinstance(node, Call) and node.function == "step" else set()
            if TIME in used and used & set(model.species):
                raise MethodError(
                    f"{model.cite(reaction)}: a step that depends on both t and a count jumps at another "
                    "time in each state, which the exact method cannot follow; write tanh in place of step"
                )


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
            raise TooLarge(f"it needs over {extents.prod():.1e} states, {limit}")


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
