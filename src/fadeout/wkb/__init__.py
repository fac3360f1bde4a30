"""Extinction at large size: the Hamiltonian, its zero-energy fixed points and the instantons between them."""

from fadeout.wkb.barrier import Barrier, Instanton, OptimalPath, instantons, sweep
from fadeout.wkb.driven import DrivenInstanton, driven_instanton
from fadeout.wkb.hamiltonian import Hamiltonian
from fadeout.wkb.points import ZeroEnergyPoint, fixed_points
from fadeout.wkb.response import PoissonFactor, Susceptibility, susceptibility

__all__ = [
    "Barrier",
    "DrivenInstanton",
    "Hamiltonian",
    "Instanton",
    "OptimalPath",
    "PoissonFactor",
    "Susceptibility",
    "ZeroEnergyPoint",
    "driven_instanton",
    "fixed_points",
    "instantons",
    "susceptibility",
    "sweep",
]
