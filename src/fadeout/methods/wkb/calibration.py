"""The 1/N term and the error of WKB's mean time, measured against another method at smaller sizes.

The formula is asymptotic: ln T - ln T_WKB = c/N + O(1/N^2). So that gap is measured at two sizes N1 < N2
which the master equation or splitting can solve quickly, and c/N is added at the size that was asked for. The
offset a of a fit a + c/N should vanish. Where it is not small, the sizes are not yet in the asymptotic range,
and larger ones are tried. If none is, no correction is made.

A small offset may be the 1/N^2 term, which falls fourfold when the sizes double, or a factor that the formula
lacks, which stays at any N. So whatever part of it was not seen to fall counts fully in the error.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fadeout.errors import FadeoutError, MethodError
from fadeout.methods.protocol import Method
from fadeout.methods.race import race
from fadeout.methods.wkb.stationary.barrier import instantons
from fadeout.methods.wkb.stationary.mean_time import ASYMPTOTIC
from fadeout.methods.wkb.stationary.results import Barrier
from fadeout.model import Model
from fadeout.model.expressions.conditions import Condition, Inequality
from fadeout.model.expressions.tree import evaluate
from fadeout.model.reachability import nearest_state
from fadeout.model.routes import Route
from fadeout.model.variants import with_start
from fadeout.passage.budget import Stopped, current, progress
from fadeout.passage.distribution import Mean
from fadeout.passage.target import Target

# N2 times the action S. Much below this the 1/N^2 term shows, and above it the other methods become slow. N1
# is half of N2, which is at most half of N. Below the second value of N1 S, extinction is not rare.
BARRIER, LEAST_BARRIER = 16.0, 3.0
# The largest a, and the largest gap at N2, that still count as asymptotic.
MOST_OFFSET, MOST_GAP = 0.15, 0.7
# If either is larger, both sizes are doubled, up to this many times.
MAX_DOUBLINGS = 4
# They are also doubled to see whether an offset above this persists. It is well within the default error, 5%.
PERSISTENT = 0.02
# The numerical error of the formula's prefactor, and so the least error of any gap.
PREFACTOR_ERROR = 1e-3
# The relative error that is asked of a sampled reference, which is small compared with MOST_OFFSET.
REL_ERROR = 0.03


class _Gap(NamedTuple):
    """ln T minus the formula's value at one `size`, with its standard error, and the two answers."""

    size: float
    value: float
    noise: float
    answer: Mean
    formula: Barrier


def calibrated(
    model: Model, barrier: Barrier, references: Sequence[Method], work: float, target: Target
) -> Barrier:
    """`barrier` with its 1/N term and an error, if `references` solve each smaller size within `work`."""
    wanted = Target(
        wanted="mean", rel_error=REL_ERROR, each_route=False, seed=target.seed, threads=target.threads
    )

    def gap_at(size: float) -> _Gap:
        small = _resized(model, barrier, size)
        with progress(f"measuring the error at {model.size} = {size:g}"):
            if (formula := instantons(small)).ln_mean_time is None:
                raise MethodError("no prefactor at this size")
            answer = race(references, small, wanted, current(), limit=work).mean
        assert answer is not None
        return _Gap(
            size, answer.time.ln - formula.ln_mean_time, answer.time.se or PREFACTOR_ERROR, answer, formula
        )

    if barrier.ln_mean_time is None:
        return barrier
    size = model.parameters[model.size or ""]
    margin = max(barrier.escapes, key=lambda escape: escape.ln_rate(size)).margin
    smaller = min(BARRIER / margin, size / 2) / 2
    # N1 is even if it can be, so that a start of N/2 is whole.
    smaller = 2 * math.floor(smaller / 2) or smaller
    if smaller * margin < LEAST_BARRIER:
        return barrier
    gaps: list[_Gap] = []
    corrected = None
    with suppress(FadeoutError, Stopped):
        while 2 * smaller <= size / 2 and len(gaps) <= MAX_DOUBLINGS and not current().stopped:
            # The larger comes first, since it may take too much work.
            larger = gap_at(2 * smaller)
            gaps += [larger] if gaps else [gap_at(smaller), larger]
            offset, noise = _constant(gaps[-2:])
            corrected = None
            if offset <= MOST_OFFSET + 2 * noise and abs(larger.value) <= MOST_GAP:
                persistent = min(max(a - 2 * e, 0.0) for a, e in ((offset, noise), _constant(gaps[-3:])))
                corrected = _corrected(barrier, size, larger, offset, persistent)
                if persistent < PERSISTENT:
                    break
            smaller *= 2
    if corrected is not None or not gaps:
        return barrier if corrected is None else corrected
    first, second = gaps[-2:]
    warning = (
        f"At {model.size} = {first.size:g} and {second.size:g} the mean time is {math.exp(first.value):.3g} "
        f"and {math.exp(second.value):.3g} times the formula's, which does not yet tend to 1 like "
        f"1/{model.size}."
    )
    return replace(barrier, warnings=(*barrier.warnings, warning))


def _constant(gaps: list[_Gap]) -> tuple[float, float]:
    """|a| and its standard error. Two gaps at doubling sizes fit a + c/N, and three add d/N^2."""
    weights = np.array([-1, 2] if len(gaps) == 2 else [1 / 3, -2, 8 / 3])
    values, noises = np.transpose([(gap.value, gap.noise) for gap in gaps])
    return abs(float(weights @ values)), float(np.linalg.norm(weights * noises))


def _corrected(barrier: Barrier, size: float, gap: _Gap, offset: float, persistent: float) -> Barrier:
    shrink = gap.size / size
    # The offset may be a term that falls more slowly than 1/N does.
    terms = (
        max(offset * math.sqrt(shrink), persistent),
        gap.noise * shrink,
        size * barrier.error,
        PREFACTOR_ERROR,
    )
    routes = dict(barrier.routes)
    for name, route in barrier.routes.items():
        formula, measured = gap.formula.routes[name].ln_probability, gap.answer.routes[name]
        if route.ln_probability is not None and formula is not None and formula > -math.inf:
            # A route's whole gap counts as its error. An error e in its rate changes ln P by (1 - P) e.
            missed = math.hypot(measured.ln - formula, measured.se or PREFACTOR_ERROR)
            weight = min(abs(math.expm1(route.ln_probability)) / max(-math.expm1(formula), 1e-300), 1.0)
            routes[name] = replace(
                route, ln_probability_se=weight * math.hypot(missed * math.sqrt(shrink), size * route.error)
            )
    return replace(
        barrier,
        ln_mean_time=(barrier.ln_mean_time or 0.0) + gap.value * shrink,
        ln_mean_time_se=math.hypot(*terms),
        correction=gap.value * shrink,
        routes=routes,
        warnings=tuple(note for note in barrier.warnings if not note.startswith(ASYMPTOTIC)),
    )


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
