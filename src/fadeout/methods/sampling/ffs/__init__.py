"""Splitting: runs that make progress toward a rare event are copied, and the copies share their weight.

Start at `mean_time` or `deadline`. From an attractor they use forward flux sampling, which is in `flux` and
`stages`. From anywhere else, and for rates that vary, they use the weighted ensemble of `ensemble`. `rounds`
decides how much of either to sample, and `estimate` carries the errors.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from fadeout.errors import MethodError
from fadeout.methods.protocol import Method

if TYPE_CHECKING:
    from fadeout.model import Model
    from fadeout.passage.budget import Budget
    from fadeout.passage.distribution import FirstPassage
    from fadeout.passage.target import Target


class Splitting(Method):
    name, summary = "ffs", "splits runs, for rare events"
    gives, error = ("mean", "probability", "curve"), "standard"
    takes_order_parameter = True

    def check(self, model: Model, target: Target) -> None:
        if target.sensitivity:
            raise MethodError(f"{model.source}: sampling cannot give sensitivities")
        if target.until is None:
            model.require_repeating_rates("splitting with no last time")

    def solve(self, model: Model, target: Target, budget: Budget) -> FirstPassage:
        from fadeout.methods.sampling.ffs import deadline, mean_time

        with budget:
            return (mean_time.forward_flux if target.wanted == "mean" else deadline.split_curve)(
                model, target
            )
