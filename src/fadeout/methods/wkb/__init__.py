"""Extinction at large size N, where a probability is about exp(-N S) and S the action of a Hamiltonian orbit.

`stationary` finds the escape from a fixed point of constant rates, `periodic` that from a cycle, and `driven`
that by a given time, for any rates. See Assaf and Meerson, J. Phys. A 50, 263001 (2017), for a review.
`calibration` measures the error of the mean time against other methods, at smaller sizes.

Start at `stationary.barrier`. There `landscape` lists the points at which an orbit can start or end, `orbits`
finds the orbits between two of them, and `graph` the chain of least action. `prefactor` turns an orbit into a
rate, and `mean_time` adds the rates.

A reaction is called subleading if its rate grows more slowly than N, so that it is absent from H.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from fadeout.errors import MethodError
from fadeout.methods.protocol import Method

if TYPE_CHECKING:
    from fadeout.model import Model
    from fadeout.passage.budget import Budget
    from fadeout.passage.distribution import FirstPassage
    from fadeout.passage.target import Target


class Instantons(Method):
    name, summary = "wkb", "finds instantons, for a large size"
    gives, error = ("mean", "probability"), "asymptotic"
    counts_individuals, finds_paths = False, True

    def __init__(self, measured_by: tuple[Method, ...]) -> None:
        self._references = measured_by

    def check(self, model: Model, target: Target) -> None:
        if target.exponent_suffices:
            return
        if target.wanted != "mean" or model.time_dependent:
            what = "a risk" if target.wanted != "mean" else "a mean time under rates that vary"
            raise MethodError(f"{model.source}: WKB gives only the exponent of {what}")
        if model.size is None:
            raise MethodError(f"{model.source}: WKB needs `size:` in the model, the parameter that is large")

    def solve(self, model: Model, target: Target, budget: Budget) -> FirstPassage:
        from fadeout.methods.wkb.passage import by_deadline, mean_time

        with budget:
            if target.wanted == "mean":
                return mean_time(model, target, self._references)
            return by_deadline(model, target.until or 0.0)
