"""Exact answers from the master equation: first passage, the quasi-stationary law and evolution in time."""

from fadeout.master.evolution import Evolution, evolve, exact_risk
from fadeout.master.passage import first_passage
from fadeout.master.stationary import QuasiStationary, quasi_stationary

__all__ = ["Evolution", "QuasiStationary", "evolve", "exact_risk", "first_passage", "quasi_stationary"]
