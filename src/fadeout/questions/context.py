"""The picture for `--plot`. A single number makes a poor one, so it is shown within its distribution.

Where the method did not have that distribution, it is a second calculation, which is given up if it is long.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from fadeout.errors import FadeoutError, FadeoutWarning
from fadeout.io.quiet import quietly
from fadeout.io.record import Result
from fadeout.methods.race import race
from fadeout.methods.registry import METHODS, SSA
from fadeout.model import Model
from fadeout.model.reduction import essential
from fadeout.model.variants import with_fixed_start
from fadeout.passage.budget import Budget, progress
from fadeout.passage.supervision import supervise
from fadeout.passage.target import LIKELY_ROUTE, Target
from fadeout.questions.extinction import Extinction
from fadeout.questions.long_term import survivors
from fadeout.questions.risk import Risk
from fadeout.questions.survival import Survival

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The most work, in seconds, that a second calculation may take.
MOST_WORK = 60.0


def picture(
    model: Model, result: Result, *, seed: int, threads: int, time_limit: float | None
) -> tuple[Callable[["Axes"], Any], str | None]:
    """What draws `result`, and the method behind the curve in it if that is a second calculation."""
    try:
        if isinstance(result, Extinction | Risk) and _lacks_curve(result):
            until = result.until if isinstance(result, Risk) else None
            target = Target(wanted="curve", until=until, each_route=False, seed=seed, threads=threads)
            curve = supervise(partial(_curve, model, result, target), model.source, time_limit)
            return replace(result, curve=curve).draw, curve.method
        if result.is_drawn_over_distribution:
            settled = supervise(partial(_quasi_stationary, model), model.source, time_limit, MOST_WORK)
            return lambda ax: result.draw_over(ax, settled, model.parameters[model.size or ""]), None
    except FadeoutError:
        # Paths make a whole picture by themselves, and the distribution is only their background.
        if not result.is_drawn_over_distribution:
            note = "the survival curve was too slow or impossible to compute, so the picture has only bars"
            warnings.warn(f"{model.source}: {note}", FadeoutWarning, stacklevel=2)
    return result.draw, None


def _lacks_curve(result: Extinction | Risk) -> bool:
    shown = (
        result.ln_probability == -math.inf
        if isinstance(result, Risk)
        else result.season or result.sensitivity
    )
    return result.curve is None and not shown and "curve" in METHODS[result.method].gives


def _curve(model: Model, result: Extinction | Risk, target: Target, budget: Budget) -> Survival:
    """By the answer's own method. Plain runs may be quicker, and serve unless some route is rare."""
    common = all(route.ln_probability > math.log(LIKELY_ROUTE) for route in result.routes.values())
    methods = [METHODS[result.method], *[SSA] * (common and result.error is not None)]
    with budget, quietly(), progress("computing the curve for the picture"):
        return Survival.read(
            race(methods, with_fixed_start(essential(model)), target, budget, limit=MOST_WORK)
        )


def _quasi_stationary(model: Model, budget: Budget) -> Result:
    with budget, quietly(), progress("computing the distribution for the picture"):
        return survivors(with_fixed_start(essential(model)))
