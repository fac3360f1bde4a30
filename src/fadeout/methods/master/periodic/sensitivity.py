"""The elasticity of the mean time in each parameter, with periodic rates, by a central difference.

Both sides are solved on the states of the answer itself, and for as many periods. Their errors of truncation
and of settling are then nearly equal and cancel, which leaves about 1e-4 of an elasticity, or of 1 if that is
more. The starting counts and the routes stay fixed with the states, and an impossible jump stays impossible.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cache

from fadeout.errors import InputError, MethodError
from fadeout.methods.master.periodic.period_map import PeriodMap
from fadeout.methods.master.periodic.search import Solution
from fadeout.methods.master.periodic.settling import iterate
from fadeout.model import Model
from fadeout.model.expressions.tree import names
from fadeout.model.timing import checked_period
from fadeout.passage.budget import progress

# The step in ln(parameter). Its curvature costs about 1e-7, and an error of 5e-8 that fails to cancel 1e-4.
DIFFERENCE = 3e-4
# The weight of ln T at each number of steps. The one-sided formulas, of the same order, serve a parameter at
# the edge of its range, such as a depth of forcing of 1, past which a rate would be negative.
STENCILS = {-1: -0.5, 1: 0.5}, {-2: 0.5, -1: -2.0, 0: 1.5}, {0: -1.5, 1: 2.0, 2: -0.5}


def require_lasting_period(model: Model) -> None:
    """Refuse before any work if the rates repeat only at the present value of a parameter."""
    for name in _active(model):
        try:
            checked_period(_moved(model, name, 1))
        except InputError:
            raise MethodError(
                f"{model.source}: there is no sensitivity to {name}, as the rates lose their period when it "
                f"changes. Write `period:` in terms of {name}, or write its value in the rates"
            ) from None


def elasticities(solution: Solution) -> dict[str, float]:
    """d ln T / d ln(parameter)."""
    model = solution.period_map.chain.model
    active, result = _active(model), dict.fromkeys(model.parameters, 0.0)
    with progress("moving each parameter", total=len(active), unit="parameter") as bar:
        for name in active:
            result[name] = _elasticity(solution, name)
            bar.update()
    return result


def _elasticity(solution: Solution, name: str) -> float:
    chain, last = solution.period_map.chain, solution.last

    @cache
    def ln_time(steps: int) -> float:
        if not steps:
            return last.ln_mean_time
        model = _moved(chain.model, name, steps)
        assert model.season
        accuracy = solution.period_map.accuracy
        period_map = PeriodMap(replace(chain, model=model), model.season, accuracy, moved=True)
        return next(x for x in iterate(period_map) if x.periods >= last.periods).ln_mean_time

    for stencil in STENCILS:
        with suppress(InputError):
            return sum(weight * ln_time(steps) for steps, weight in stencil.items()) / DIFFERENCE
    raise MethodError(
        f"{chain.model.source}: there is no sensitivity to {name}, as any change makes a rate negative. "
        "Write its value in the rates"
    )


def _active(model: Model) -> list[str]:
    used = set().union(*(names(reaction.rate) for reaction in model.reactions))
    return [name for name, value in model.parameters.items() if value and name in used]


def _moved(model: Model, name: str, steps: int) -> Model:
    parameters = {**model.parameters, name: model.parameters[name] * math.exp(steps * DIFFERENCE)}
    return replace(model, parameters=parameters, initial=tuple(map(float, model.start)))
