"""Exact answers from the master equation: first passage, the quasi-stationary law and evolution in time.

    dp(n)/dt = sum_j w_j(n - v_j, t) p(n - v_j) - w_j(n, t) p(n)

`states` builds a finite piece of the chain, and `linear` solves with its generator. On those rest `passage`,
for constant rates and all time; `periodic`, the same for rates that repeat; and `evolution`, for any rates up
to a deadline. `mean_time`, `risk` and `survival` put each question to those that serve it. `admission`
foresees the cost, from `moments`, and compares it with `limits` and `memory`.
"""

from fadeout.methods.master.admission import Estimate, estimate_cost
from fadeout.methods.master.evolution.distribution import Evolution, evolve
from fadeout.methods.master.mean_time import first_passage
from fadeout.methods.master.passage.stationary import QuasiStationary, quasi_stationary
from fadeout.methods.master.risk import exact_risk
from fadeout.methods.master.survival import exact_survival

__all__ = [
    "Estimate",
    "Evolution",
    "QuasiStationary",
    "estimate_cost",
    "evolve",
    "exact_risk",
    "exact_survival",
    "first_passage",
    "quasi_stationary",
]
