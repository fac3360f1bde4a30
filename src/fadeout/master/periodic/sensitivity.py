"""The elasticity of the mean time in each parameter, with periodic rates, by a central difference.

Both sides are solved on the states of the answer itself, and for as many periods. Their errors of truncation
and of settling are then nearly equal and cancel, which leaves about 1e-4 of an elasticity, or of 1 if that is
more. The starting counts and the routes stay fixed with the states, and an impossible jump stays impossible.
"""

import math
from dataclasses import replace

from fadeout.errors import InputError, MethodError
from fadeout.io.progress import progress
from fadeout.master import limits
from fadeout.master.limits import TooLarge, Work
from fadeout.master.periodic.period_map import PeriodMap
from fadeout.master.periodic.search import Solution
from fadeout.master.periodic.settling import iterate
from fadeout.model import Model
from fadeout.model.expressions.tree import names
from fadeout.model.timing import checked_period

# The step in ln(parameter). Its curvature costs about 1e-7, and an error of 5e-8 that fails to cancel 1e-4.
DIFFERENCE = 3e-4


def neighbours(model: Model) -> dict[str, list[Model]]:
    """The model with each parameter of its rates moved down and up."""
    used = set().union(*(names(reaction.rate) for reaction in model.reactions))
    return {
        name: [_moved(model, name, value * math.exp(step)) for step in (-DIFFERENCE, DIFFERENCE)]
        for name, value in model.parameters.items()
        if value and name in used
    }


def elasticities(solution: Solution, pairs: dict[str, list[Model]]) -> dict[str, float]:
    """d ln T / d ln(parameter), from the `neighbours`."""
    chain = solution.period_map.chain
    if (work := 2 * len(pairs) * solution.period_map.cost) > limits.MAX_PERIODIC_WORK:
        raise TooLarge(
            f"its sensitivities need {2 * len(pairs)} more solutions, {limits.periodic_excess(work)}"
        )

    def ln_time(model: Model) -> float:
        assert model.season
        moved = replace(chain, model=model)
        # A rate that was zero, as at a capacity, may now be just below it.
        period_map = PeriodMap(moved, model.season, solution.period_map.accuracy, Work(), checked=False)
        return next(x for x in iterate(period_map) if x.periods >= solution.last.periods).ln_mean_time

    result = dict.fromkeys(chain.model.parameters, 0.0)
    with progress("moving each parameter", total=len(pairs), unit="parameter") as bar:
        for name, (down, up) in pairs.items():
            result[name] = (ln_time(up) - ln_time(down)) / (2 * DIFFERENCE)
            bar.update()
    return result


def _moved(model: Model, name: str, value: float) -> Model:
    moved = replace(
        model, parameters={**model.parameters, name: value}, initial=tuple(map(float, model.start))
    )
    try:
        checked_period(moved)
    except InputError:
        raise MethodError(
            f"{model.source}: there is no sensitivity to {name}, as the rates lose their period when it "
            f"changes; write `period:` in terms of {name}, or write its value in the rates"
        ) from None
    return moved
