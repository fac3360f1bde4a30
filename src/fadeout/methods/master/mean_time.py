"""The mean time to extinction, the odds of each route, and the mean time of the runs that take it.

T and P_r are as in `passage.renewal`. With h_r the committor, the probability that route r is met first,

    E[time; route r] = sum x(n) h_r(n).

That is T times the probability of r from the distribution x/T, so it takes one more solve, and no
subtraction.
"""

from dataclasses import replace

import numpy as np

from fadeout.methods.master.limits import ROUGHEST, within_limits
from fadeout.methods.master.linear.arithmetic import ln_sum
from fadeout.methods.master.passage.renewal import Passage, Renewal
from fadeout.methods.master.passage.search import rounding_error, solve
from fadeout.methods.master.passage.sensitivity import elasticities
from fadeout.methods.master.passage.truncation import Question, Solution
from fadeout.methods.master.periodic.mean_time import periodic_passage
from fadeout.model import Floats, Model
from fadeout.passage.budget import Stopped
from fadeout.passage.distribution import FirstPassage, Mean


def first_passage(model: Model, *, rtol: float = 1e-6, sensitivity: bool = False) -> FirstPassage:
    """The mean time to extinction from `model.start`, and each route's probability and mean time.

    The states are chosen automatically. The result's `error` estimates the largest relative error in the
    times and the probabilities, from truncation and rounding, and is below `rtol`.

    With `sensitivity`, the result has d ln(mean time) / d ln(parameter) for every parameter. The starting
    counts and the routes are held fixed, and a jump whose rate is zero stays impossible.

    Rates with a `period` also give the `season` of extinction. Their sensitivities take two more
    solutions for each parameter, and are good to about 1e-4; see `periodic`.

    Raises `NoMeanTime` if extinction is not certain or takes infinitely long on average, and `MethodError` if
    the rates use `t` without a period or the states are too many.
    """
    model.require_repeating_rates("the exact mean time")
    with within_limits(model):
        if model.season:
            return periodic_passage(model, model.season, rtol, sensitivity=sensitivity)
        return _with_constant_rates(model, rtol, sensitivity)


def _with_constant_rates(model: Model, rtol: float, sensitivity: bool) -> FirstPassage:
    """If the work is stopped, this returns the best answer from a smaller region, with its larger error."""
    rough: list[FirstPassage] = []

    def note(solution: Solution) -> None:
        if solution.error < ROUGHEST:
            rough.append(_answer(model, solution, solution.error + rounding_error(solution)))

    question = Question(
        importance=_importance, anchor_at_mode=sensitivity, every_state=sensitivity, on_round=note
    )
    try:
        solution, error = solve(model, question, rtol)
    except Stopped:
        if sensitivity or not rough:
            raise
        return min(rough, key=lambda answer: answer.largest_error)
    slopes = elasticities(solution.renewal, solution.passage, rtol) if sensitivity else None
    return _answer(model, solution, error, slopes)


def _answer(
    model: Model, solution: Solution, error: float, slopes: dict[str, float] | None = None
) -> FirstPassage:
    passage = solution.passage
    odds, shares = (x - ln_sum(x) for x in (passage.routes, solution.renewal.aged(passage).routes))
    names = list(model.routes)
    times = {
        name: passage.time + float(shares[r] - odds[r]) for r, name in enumerate(names) if odds[r] > -np.inf
    }
    mean = Mean.bounded(passage.time, dict(zip(names, odds.tolist(), strict=True)), times, error)
    return FirstPassage(
        method="exact", mean=replace(mean, sensitivity=slopes), assumption=solution.assumption
    )


def _importance(renewal: Renewal, passage: Passage, *, worst_case: bool) -> Floats:
    """A path may be too rare to matter to a route's probability, yet so long as to carry its mean time."""
    if (aged := renewal.aged(passage)) is passage:
        return renewal.importance(passage, worst_case=worst_case)
    to_committor, value = renewal.adjoint(aged, np.full(len(renewal.chain), -np.inf), worst_case=worst_case)
    to_occupation, _ = renewal.adjoint(passage, np.maximum(value, 0.0) - passage.time, worst_case=worst_case)
    return np.maximum(to_committor, to_occupation)
