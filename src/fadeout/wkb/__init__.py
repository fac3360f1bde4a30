"""Extinction at large size N, where a probability is about exp(-N S) and S the action of a Hamiltonian orbit.

`stationary` solves constant rates, and `driven` rates that depend on time. See Assaf and Meerson,
J. Phys. A 50, 263001 (2017), for a review.
"""

from fadeout.wkb.driven.instanton import DrivenInstanton, check_driven_instanton, driven_instanton
from fadeout.wkb.hamiltonian import Hamiltonian
from fadeout.wkb.points import ZeroEnergyPoint, fixed_points
from fadeout.wkb.stationary.barrier import check_instantons, instantons, sweep
from fadeout.wkb.stationary.response import PoissonFactor, Susceptibility, susceptibility
from fadeout.wkb.stationary.results import Barrier, Escape, Instanton, OptimalPath

__all__ = [
    "Barrier",
    "DrivenInstanton",
    "Escape",
    "Hamiltonian",
    "Instanton",
    "OptimalPath",
    "PoissonFactor",
    "Susceptibility",
    "ZeroEnergyPoint",
    "check_driven_instanton",
    "check_instantons",
    "driven_instanton",
    "fixed_points",
    "instantons",
    "susceptibility",
    "sweep",
]
