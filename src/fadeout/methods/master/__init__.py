"""Exact answers from the master equation: first passage, the quasi-stationary distribution, and evolution.

    dp(n)/dt = sum_j w_j(n - v_j, t) p(n - v_j) - w_j(n, t) p(n)

Start at `mean_time`, `risk` or `survival`. `states` builds a finite piece of the chain, `linear` solves with
its generator, and `widening` enlarges it until a solution is accurate. On those rest `passage`, for constant
rates and all time; `periodic`, the same for rates that repeat; and `evolution`, for any rates up to a
deadline. `tail` continues a solution to late times. `size` refuses a model whose states plainly cannot fit in
the `memory`, and `limits` holds the other refusals.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from fadeout.methods.protocol import Method

if TYPE_CHECKING:
    from fadeout.model import Model
    from fadeout.passage.budget import Budget
    from fadeout.passage.distribution import FirstPassage
    from fadeout.passage.target import Target


class MasterEquation(Method):
    name, summary = "exact", "solves the master equation"
    gives, error = ("mean", "probability", "curve"), "bound"
    # An answer to six digits justifies a wait of some seconds, even where a sample would come sooner.
    head_start = 10.0

    def check(self, model: Model, target: Target) -> None:
        from fadeout.methods.master.limits import require_few_species, require_timed_steps

        if target.wanted == "mean":
            model.require_repeating_rates("the exact mean time")
        require_timed_steps(model)
        require_few_species(model)

    def solve(self, model: Model, target: Target, budget: Budget) -> FirstPassage:
        from fadeout.methods.master import mean_time, risk, survival

        with budget:
            if target.wanted == "mean":
                return mean_time.first_passage(model, sensitivity=target.sensitivity)
            if target.wanted == "probability":
                return risk.exact_risk(model, until=target.until or 0.0)
            return survival.exact_survival(model, until=target.until, points=target.points)
