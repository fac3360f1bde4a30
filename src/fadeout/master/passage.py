"""The mean time to extinction and the odds of each route."""

import numpy as np

from fadeout.errors import ConvergenceError, InputError
from fadeout.master import truncation
from fadeout.master.arithmetic import ln, ln_sum
from fadeout.master.region import TooLarge
from fadeout.model import Model
from fadeout.results import Extinction, Route


def first_passage(model: Model, *, rtol: float = 1e-6) -> Extinction:
    """The mean time to extinction from `model.start`, and the probability that each route is met first.

    The states are chosen automatically. The result's `error` estimates the largest relative error in the time
    and the probabilities, from truncation and rounding, and is below `rtol`.

    Raises `MethodError` if the rates use `t`, if extinction is not certain, or if the states are too many.
    """
    model.require_constant_rates("the exact mean time")
    solution, error = checked_solution(model, rtol, truncation.from_start)
    routes = solution.passage.routes - ln_sum(solution.passage.routes)
    return Extinction(
        method="exact",
        ln_mean_time=solution.passage.time,
        routes={name: Route(ln_probability=float(p)) for name, p in zip(model.routes, routes, strict=True)},
        error=error,
    )


def check_tolerance(rtol: float) -> None:
    if not 1e-12 <= rtol <= 0.1:
        raise InputError(f"rtol must lie between 1e-12 and 0.1, not {rtol:g}")


def checked_solution(
    model: Model, rtol: float, source: truncation.Source
) -> tuple[truncation.Solution, float]:
    """Solve, then test the answer against the equations themselves. Returns it with its relative error."""
    check_tolerance(rtol)
    try:
        solution = truncation.solve(model, tolerance=0.7 * rtol, source=source)
    except TooLarge as cause:
        raise cause.refusal(model, "--method ffs or wkb, or ssa if extinction is quick") from None
    error = solution.error + _rounding(solution)
    if not error <= rtol:
        raise ConvergenceError(
            f"{model.source}: the exact solution is good only to {error:.1e}, not {rtol:g}; raise rtol"
        )
    return solution, error


def _rounding(solution: truncation.Solution) -> float:
    """The worst imbalance of flow at any state, and how far the probabilities are from summing to one."""
    chain, passage = solution.renewal.chain, solution.passage
    x = passage.occupation
    alive = x > -np.inf
    with np.errstate(all="ignore"):
        inflow = np.exp(solution.source - x)
        for rates, targets in zip(chain.rates.T, chain.targets.T, strict=True):
            jumps = np.flatnonzero(alive & (rates > 0) & (targets >= 0))
            np.add.at(inflow, targets[jumps], rates[jumps] * np.exp(x[jumps] - x[targets[jumps]]))
        imbalance = np.abs(inflow / chain.rates.sum(axis=1) - 1)
    imbalance[solution.renewal.anchor] = 0.0  # it also receives the excursions that were discarded
    total = np.logaddexp(ln_sum(passage.routes), ln_sum(passage.before + ln(chain.overflow)))
    # Each rate is itself rounded, and a path to extinction multiplies one for each step that it climbs.
    inherited = np.finfo(float).eps * chain.extent.sum()
    return float(imbalance[alive].max() + abs(total) + inherited)
