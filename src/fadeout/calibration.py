"""How far to trust WKB's mean time, measured against another method at smaller sizes.

The formula is asymptotic: ln T - ln T_WKB = c/N + O(1/N^2). So that gap is measured at two sizes N1 < N2
which the master equation or splitting can afford, and c/N is added at the size that was asked for. Two things
make up the error: how much c changes from N1 to N2, and the constant a of a fit a + c/N, which should vanish.
Where a is not small, the sizes are not yet in the asymptotic range, and nothing is corrected or claimed.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from fadeout.errors import FadeoutError
from fadeout.model import Model
from fadeout.model.expressions.conditions import Condition, Inequality
from fadeout.model.expressions.tree import evaluate
from fadeout.model.reachability import nearest_state
from fadeout.model.routes import Route
from fadeout.model.variants import with_start
from fadeout.results import Extinction
from fadeout.wkb import Barrier, instantons

# N2 times the action. Much below this the 1/N^2 term shows, and above it the other methods get dear. N1 is
# half of N2, which is at most half of N; and N1 times the action must be at least SHALLOWEST.
DEPTH, SHALLOWEST = 16.0, 3.0
# The largest a, and the largest gap at N2, that still count as asymptotic.
MOST_OFFSET, MOST_GAP = 0.15, 0.7
# The accuracy of the other methods, which is well below those two.
RTOL, REL_ERROR = 1e-3, 0.03
# The prefactor's own accuracy.
PREFACTOR_ERROR = 1e-3


def calibrated_instantons(model: Model, *, sensitivity: bool, patience: float, seed: int) -> Barrier:
    """`instantons`, with the 1/N term and an error if measuring them takes under `patience` seconds."""
    barrier = instantons(model, sensitivity=sensitivity)
    if barrier.ln_mean_time is None:
        return barrier
    size = model.parameters[model.size or ""]
    margin = max(barrier.escapes, key=lambda escape: escape.ln_rate(size)).margin
    # Both are even, so that a start of N/2 is whole.
    larger = 4 * round(min(DEPTH / margin, size / 2) / 4)
    if larger / 2 * margin < SHALLOWEST:
        return barrier
    try:
        models = [_resized(model, barrier, n) for n in (larger / 2, larger)]
        if (solve := _reference(models[1], patience, seed)) is None:
            return barrier
        formulas = [instantons(small) for small in models]
        if any(formula.ln_mean_time is None for formula in formulas):
            return barrier
        answers = [solve(small) for small in models]
    except FadeoutError:
        return barrier

    first, second = (a.ln_mean_time - (f.ln_mean_time or 0.0) for a, f in zip(answers, formulas, strict=True))
    noises = [answer.ln_mean_time_se or RTOL for answer in answers]
    offset, offset_noise, shrink = 2 * second - first, math.hypot(2 * noises[1], noises[0]), larger / size
    if abs(offset) > MOST_OFFSET + 2 * offset_noise or abs(second) > MOST_GAP:
        doubt = (
            f"At {model.size} = {larger / 2:g} and {larger:g} the mean time is {math.exp(first):.3g} and "
            f"{math.exp(second):.3g} times the formula's, which does not yet tend to 1 like 1/{model.size}."
        )
        return replace(barrier, warnings=(*barrier.warnings, doubt))
    # The offset may be a term that fades more slowly than 1/N does.
    terms = abs(offset) * math.sqrt(shrink), noises[1] * shrink, size * barrier.error, PREFACTOR_ERROR
    routes = dict(barrier.routes)
    for name, route in routes.items():
        smaller, measured = formulas[1].routes[name].ln_probability, answers[1].routes[name]
        if route.ln_probability is not None and smaller is not None and smaller > -math.inf:
            # The whole gap of a route's share counts as its error.
            gap = math.hypot(
                measured.ln_probability - smaller, measured.ln_probability_se or RTOL
            ) * math.sqrt(shrink)
            share = -math.expm1(route.ln_probability) / max(-math.expm1(smaller), np.finfo(float).tiny)
            routes[name] = replace(
                route, ln_probability_se=min(share, 1.0) * math.hypot(gap, size * route.error)
            )
    return replace(
        barrier,
        ln_mean_time=barrier.ln_mean_time + second * shrink,
        ln_mean_time_se=math.hypot(*terms),
        correction=second * shrink,
        routes=routes,
    )


def _reference(model: Model, patience: float, seed: int) -> Callable[[Model], Extinction] | None:
    """The master equation if it is quick enough for `model`, or else splitting if that is."""
    from fadeout.master import estimate_cost, first_passage

    try:
        estimate = estimate_cost(model, rtol=RTOL)
        if estimate.comfortable and estimate.seconds < patience:
            return partial(first_passage, rtol=RTOL)
    except FadeoutError:
        pass
    from fadeout.sampling import SECONDS_PER_EVENT, forward_flux, forward_flux_cost

    affordable = 2 * SECONDS_PER_EVENT * forward_flux_cost(model, rel_error=REL_ERROR) < patience
    return partial(forward_flux, rel_error=REL_ERROR, seed=seed) if affordable else None


def _resized(model: Model, barrier: Barrier, size: float) -> Model:
    """The same densities at another size, starting at the attractor."""
    factor = size / model.parameters[model.size or ""]
    routes = {name: _scaled(route, model, factor) for name, route in model.routes.items()}
    small = replace(model.with_parameters({model.size or "": size}), routes=routes)
    centre = next(route.chain[0].density for route in barrier.routes.values() if route.chain) * size
    # A count that is written in terms of the size keeps its conserved totals exact. Others are scaled.
    given, scaled = small.given_start(), model.start * factor
    start = np.rint(np.where(np.abs(given - scaled) <= 1, given, scaled)).astype(np.int64)
    state = nearest_state(small, start, centre)
    return with_start(
        small, dict(zip(model.species, (start if state is None else state).tolist(), strict=True))
    )


def _scaled(route: Route, model: Model, factor: float) -> Route:
    if not isinstance(route, Condition):
        return route

    def scale(inequality: Inequality) -> Inequality:
        weights = tuple((name, float(evaluate(w, model.parameters))) for name, w in inequality.weights)
        return Inequality(
            weights, factor * float(evaluate(inequality.limit, model.parameters)), inequality.strict
        )

    return replace(route, clauses=tuple(tuple(map(scale, clause)) for clause in route.clauses))
