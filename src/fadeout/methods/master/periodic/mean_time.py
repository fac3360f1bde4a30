"""The mean time to extinction with periodic rates, the odds and the mean time of each route, and the season.

With P_r and E[time; route r] from `settling`, the mean time is the sum of the second over the routes, and a
route's own mean time is their ratio.
"""

from dataclasses import replace

import numpy as np

from fadeout.methods.master.limits import require_accuracy
from fadeout.methods.master.linear.arithmetic import ln_sum
from fadeout.methods.master.periodic.search import Goal, solve
from fadeout.methods.master.periodic.sensitivity import elasticities, require_lasting_period
from fadeout.model import Model
from fadeout.passage.distribution import FirstPassage, Mean, Season


def periodic_passage(model: Model, period: float, rtol: float, *, sensitivity: bool) -> FirstPassage:
    if sensitivity:
        require_lasting_period(model)
    solution = solve(model, period, Goal(rtol))
    require_accuracy(model, error := solution.error, rtol)
    total = solution.last.total
    ended = ln_sum(total.probability[:-1])
    odds, timed = ((x[:-1] - ended).tolist() for x in (total.probability, total.timed))
    times = {name: time - p for name, p, time in zip(model.routes, odds, timed, strict=True) if p > -np.inf}
    mean = replace(
        Mean.bounded(solution.last.ln_mean_time, dict(zip(model.routes, odds, strict=True)), times, error),
        sensitivity=elasticities(solution) if sensitivity else None,
        season=Season.of(period, np.exp(total.parts - ln_sum(total.parts))),
    )
    return FirstPassage(method="exact", mean=mean, assumption=solution.assumption)
