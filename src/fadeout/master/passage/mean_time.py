"""The mean time to extinction and the odds of each route: T and P_r of `renewal`."""

from fadeout.master.limits import within_limits
from fadeout.master.linear.arithmetic import ln_sum
from fadeout.master.passage.search import solve
from fadeout.master.passage.truncation import Question
from fadeout.model import Model
from fadeout.results import Extinction, Route


def first_passage(model: Model, *, rtol: float = 1e-6) -> Extinction:
    """The mean time to extinction from `model.start`, and the probability that each route is met first.

    The states are chosen automatically. The result's `error` estimates the largest relative error in the time
    and the probabilities, from truncation and rounding, and is below `rtol`.

    Raises `NoMeanTime` if extinction is not certain or takes infinitely long on average, and `MethodError` if
    the rates use `t` or the states are too many.
    """
    model.require_constant_rates("the exact mean time")
    with within_limits(model):
        solution, error = solve(model, Question(), rtol)
    routes = solution.passage.routes - ln_sum(solution.passage.routes)
    return Extinction(
        method="exact",
        ln_mean_time=solution.passage.time,
        routes={name: Route(ln_probability=float(p)) for name, p in zip(model.routes, routes, strict=True)},
        error=error,
    )
