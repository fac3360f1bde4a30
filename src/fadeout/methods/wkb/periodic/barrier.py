"""The barrier to extinction of a population that stays near a cycle of its mean field.

A route is met at a rate of about exp(-N S), averaged over the cycle. S is the least of

    S = integral of (p . dx/dt - H) dt

over all paths that leave the cycle, at any phase, and meet the route at any later time (Assaf, Kamenev and
Meerson, arXiv:0807.4812, 2008). That is the problem of `driven` with no start and no deadline. So its
search is given the cycle as the mean field, and widens each path's window until neither end matters.
"""

import math
from dataclasses import replace

import numpy as np

from fadeout.errors import InputError, MethodError
from fadeout.io.quiet import quietly
from fadeout.methods.wkb.driven.instanton import tabulate
from fadeout.methods.wkb.driven.lagrangian import Lagrangian
from fadeout.methods.wkb.driven.mean_path import NEGLIGIBLE, MeanPath
from fadeout.methods.wkb.driven.path import Path
from fadeout.methods.wkb.driven.search import least_path
from fadeout.methods.wkb.hamiltonian import Hamiltonian
from fadeout.methods.wkb.periodic.mean_path import CyclicMeanPath
from fadeout.methods.wkb.periodic.sensitivity import sensitivities
from fadeout.methods.wkb.points import ZeroEnergyPoint, label
from fadeout.methods.wkb.routes import Regions
from fadeout.methods.wkb.stationary.landscape import threshold_point, vanishing_point
from fadeout.methods.wkb.stationary.legs import route_warnings
from fadeout.methods.wkb.stationary.results import Barrier, Instanton, OptimalPath
from fadeout.model import Model
from fadeout.model.meanfield.attractors import typical_start
from fadeout.model.meanfield.cycles import Cycle
from fadeout.model.meanfield.fate import fate
from fadeout.model.reachability import require_alive
from fadeout.passage.budget import progress

REASON = "no prefactor is computed for escape from a cycle"
# The mean field from the starting counts is followed for this many periods, since its deepest trough is
# early.
APPROACH_TURNS = 4


def lingers_on_cycle(model: Model) -> bool:
    """Whether `model` is one for `cyclic_instantons` and not for `instantons`.

    It is if its rates depend on time, or if it has a limit cycle and no stable fixed point to rest on.
    """
    return model.time_dependent or model.lingering_cycle is not None


def cyclic_instantons(model: Model, *, rtol: float = 1e-4, sensitivity: bool = False) -> Barrier:
    """Find the optimal path from the periodic attractor of `model` to each of its extinction routes.

    Each path has one leg, whose `time` is the model's own, up to whole periods of the cycle. A limit cycle
    is at `model.cycle.path[0]` at t = 0. The error of an action is a few times `rtol` of it. With
    `sensitivity` the result has the elasticity of the mean time in every parameter. It has no mean time.

    Raises `MethodError` if the model has no size or no cycle, or if its mean field meets a route by itself.
    Raises `NoMeanTime` if it has no way to extinction, `InputError` if it starts extinct, and
    `ConvergenceError` if a path that could be the least does not converge.
    """
    if not 1e-7 <= rtol <= 1e-2:
        raise InputError(f"rtol: {rtol:g} is not between 1e-7 and 0.01")
    with quietly():
        with progress("following the mean field round its cycle"):
            escape = _Escape(model)
        routes, paths = (
            dict.fromkeys(model.routes, OptimalPath(action=math.inf, error=0.0, chain=(), legs=())),
            {},
        )
        for name in model.routes:
            lagrangians = [lagrangian for lagrangian in escape.lagrangians if lagrangian.region.route == name]
            if found := least_path(lagrangians, rtol):
                paths[name], routes[name] = found[0], _optimal_path(*found, escape.cycle.period)
        if not paths:
            raise MethodError(
                f"{model.source}: no path leads to extinction through the reactions that matter at large "
                f"{model.size}, so there is no action"
            )
        best = min(paths, key=lambda name: routes[name].action)
        return Barrier(
            action=routes[best].action,
            error=routes[best].error,
            routes={name: replace(route, reason=REASON) for name, route in routes.items()},
            traps=(),
            species=model.species,
            start_in_basin=not escape.near_on_approach,
            warnings=tuple(escape.warnings(routes)),
            sensitivity=sensitivities(paths[best], escape.cycle.period) if sensitivity else None,
            reason=REASON,
        )


class _Escape:
    """All that is known before any path is sought: the `cycle`, and a Lagrangian for each open clause.

    `near_on_approach` names a route that the mean field comes within one individual of before the cycle,
    and `near_on_cycle` one that the cycle itself does.
    """

    def __init__(self, model: Model) -> None:
        model.require_repeating_rates("a barrier")
        self.model, hamiltonian, given = model, Hamiltonian(model), model.given_start()
        require_alive(model, given)
        self.cycle, routes = _cycle(model), Regions(model)
        mean = CyclicMeanPath(hamiltonian, routes.regions, self.cycle)
        start = np.where(np.isnan(given), mean.start, given / mean.size)
        approach = MeanPath(hamiltonian, routes.regions, APPROACH_TURNS * mean.period, start)
        if met := mean.met or approach.met:
            how = "meets" if met.threshold else f"falls to a density below {NEGLIGIBLE:g} on"
            raise MethodError(
                f"{model.source}: the mean field itself {how} the route '{met.route}', so that is no rare "
                "event: its action is 0, and there is no barrier"
            )
        self.near_on_cycle = self._nearly_met(mean)
        self.near_on_approach = None if self.near_on_cycle else self._nearly_met(approach)
        reach, self.subleading = routes.reach(given, hamiltonian.leading)
        self.lagrangians = [
            Lagrangian(mean, routes.regions[k], mean.edges[-1]) for k in reach.require_routes()
        ]

    def warnings(self, routes: dict[str, OptimalPath]) -> list[str]:
        size, found = self.model.size, []
        if self.near_on_approach:
            found.append(
                "The barrier is that of the cycle, which runs may seldom reach: on its way from the starting "
                f"counts the mean field passes within one individual of '{self.near_on_approach}'."
            )
        if self.near_on_cycle:
            found.append(
                f"The cycle passes within one individual of '{self.near_on_cycle}', so at this {size} that "
                "is no rare event."
            )
        regions = [lagrangian.region for lagrangian in self.lagrangians]
        return found + route_warnings(self.model, routes, regions, self.subleading)

    def _nearly_met(self, mean: MeanPath) -> str | None:
        met = self.model.route_met((mean.density * mean.size).round())
        return list(self.model.routes)[met[met >= 0][0]] if (met >= 0).any() else None


def _cycle(model: Model) -> Cycle:
    if model.cycle is None:
        flow = fate(model.mean_field, typical_start(model.mean_field))
        raise MethodError(f"{model.source}: no cycle to escape from: {flow}")
    return model.cycle


def _optimal_path(path: Path, error: float, period: float) -> OptimalPath:
    """The path as users see it, moved back by whole periods so that it starts in the first."""
    table, region, model = tabulate(path, math.inf, error), path.lagrangian.region, path.lagrangian.mean.model
    # A window may run on long after the species have gone.
    alive = (table.density @ region.vanishing > NEGLIGIBLE) | region.threshold
    kept = slice(np.flatnonzero(alive)[-1] + 1)
    first, last = table.density[kept][[0, -1]]
    start = ZeroEnergyPoint(density=first, momentum=0 * first, label=label(model, "cycle", first))
    if region.threshold:
        end = threshold_point(model, last, table.momentum[-1])
    else:
        end = vanishing_point(model, last, region.vanishing)
    leg = Instanton(
        start=start,
        end=end,
        time=table.time[kept] - period * (table.time[0] // period),
        density=table.density[kept],
        momentum=table.momentum[kept],
        action=float(table.action),
        error=float(error),
        energy_residual=table.energy_residual,
    )
    return OptimalPath(action=leg.action, error=leg.error, chain=(start, end), legs=(leg,))
