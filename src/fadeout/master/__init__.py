"""Exact answers from the master equation: first passage, the quasi-stationary law and evolution in time."""

from fadeout.master.admission import Estimate, estimate_cost
from fadeout.master.evolution.distribution import Evolution, evolve
from fadeout.master.evolution.risk import exact_risk
from fadeout.master.passage.mean_time import first_passage
from fadeout.master.passage.stationary import QuasiStationary, quasi_stationary
from fadeout.master.survival import exact_survival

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
