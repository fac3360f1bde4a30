"""Exact answers from the master equation: first passage, the quasi-stationary law and evolution in time."""

from fadeout.master.evolution.distribution import Evolution, evolve
from fadeout.master.evolution.risk import exact_risk
from fadeout.master.passage.mean_time import first_passage
from fadeout.master.passage.stationary import QuasiStationary, quasi_stationary

__all__ = ["Evolution", "QuasiStationary", "evolve", "exact_risk", "first_passage", "quasi_stationary"]
