"""Extinction at large size N, where a probability is about exp(-N S) and S the action of a Hamiltonian orbit.

`stationary` finds the escape from a fixed point of constant rates, `periodic` that from a cycle, and `driven`
that by a given time, for any rates. See Assaf and Meerson, J. Phys. A 50, 263001 (2017), for a review.

In `stationary`, `landscape` lists the places that a path can join, `orbits` finds the orbits between two of
them, and `graph` the cheapest chain. `prefactor` turns an orbit into a rate, and `mean_time` adds the rates
if `settling` allows it. `barrier` runs all that.
"""

from fadeout.methods.wkb.driven.instanton import DrivenInstanton, check_driven_instanton, driven_instanton
from fadeout.methods.wkb.hamiltonian import Hamiltonian
from fadeout.methods.wkb.periodic.barrier import check_cyclic_instantons, cyclic_instantons, lingers_on_cycle
from fadeout.methods.wkb.points import ZeroEnergyPoint, fixed_points
from fadeout.methods.wkb.stationary.barrier import check_instantons, instantons, sweep
from fadeout.methods.wkb.stationary.response import PoissonFactor, Susceptibility, susceptibility
from fadeout.methods.wkb.stationary.results import Barrier, Escape, Instanton, OptimalPath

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
    "check_cyclic_instantons",
    "check_driven_instanton",
    "check_instantons",
    "cyclic_instantons",
    "driven_instanton",
    "fixed_points",
    "instantons",
    "lingers_on_cycle",
    "susceptibility",
    "sweep",
]
