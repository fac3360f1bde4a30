"""Plain runs by Gillespie's method. Start at `paths`; `mean_time` and `risk` average such runs."""

from __future__ import annotations

from typing import TYPE_CHECKING

from fadeout.errors import MethodError
from fadeout.methods.protocol import Method

if TYPE_CHECKING:
    from fadeout.model import Model
    from fadeout.passage.budget import Budget
    from fadeout.passage.distribution import FirstPassage
    from fadeout.passage.target import Target


class Gillespie(Method):
    name, summary = "ssa", "averages Gillespie runs"
    gives, error = ("mean", "probability", "curve"), "standard"

    def check(self, model: Model, target: Target) -> None:
        if target.sensitivity:
            raise MethodError(f"{model.source}: sampling cannot give sensitivities")

    def solve(self, model: Model, target: Target, budget: Budget) -> FirstPassage:
        from fadeout.methods.sampling.gillespie import mean_time, risk

        with budget:
            return (mean_time.direct_extinction if target.wanted == "mean" else risk.direct_curve)(
                model, target
            )
