"""Extinction at large size: the Hamiltonian, its zero-energy fixed points and the instantons between them."""

from fadeout.wkb.barrier import Barrier, Instanton, OptimalPath, instantons, sweep
from fadeout.wkb.hamiltonian import Hamiltonian
from fadeout.wkb.points import ZeroEnergyPoint, fixed_points

__all__ = [
    "Barrier",
    "Hamiltonian",
    "Instanton",
    "OptimalPath",
    "ZeroEnergyPoint",
    "fixed_points",
    "instantons",
    "sweep",
]
