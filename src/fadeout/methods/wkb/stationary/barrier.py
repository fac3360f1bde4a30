"""The barrier to extinction of a model with constant rates, at one set of parameters or along many.

A route is met at a rate of about exp(-N S). S is the least of the integral of p . dx over chains of orbits of

    dx/dt = H_p,    dp/dt = -H_x,    H = 0

that lead from the attractor to the route (Freidlin and Wentzell, Random Perturbations of Dynamical Systems).
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fadeout.errors import ConvergenceError, FadeoutError, InputError
from fadeout.io.quiet import quietly
from fadeout.methods.wkb.stationary.equal_fluxes import from_equal_fluxes
from fadeout.methods.wkb.stationary.graph import Graph, Memory
from fadeout.methods.wkb.stationary.landscape import Landscape
from fadeout.methods.wkb.stationary.legs import dominant_subleading_reaction, optimal_path, route_warnings
from fadeout.methods.wkb.stationary.mean_time import with_mean_time
from fadeout.methods.wkb.stationary.orbits.newton import Refined
from fadeout.methods.wkb.stationary.results import Barrier, OptimalPath
from fadeout.methods.wkb.stationary.sensitivity import sensitivities
from fadeout.model import Floats, Model
from fadeout.passage.budget import progress

# A sweep searches from scratch once in this number of points, and continues known orbits in between.
SEARCH_EVERY = 12


def instantons(
    model: Model,
    *,
    rtol: float = 1e-6,
    without: Sequence[str] = (),
    prefactor: bool = True,
    sensitivity: bool = False,
) -> Barrier:
    """Find the optimal path from the attractor of `model` to each of its extinction routes.

    The mesh is refined until its relative error in each action is below `rtol`, or for as long as the
    orbit settles; the reported errors add that of cutting off the orbits' tails. `without` names species
    that are gone from the outset: paths then start from the attractor of the others, and routes already met
    are left out. With `prefactor` the result has the mean time, and with `sensitivity` its elasticities.

    Raises `MethodError` if the model has no size, no attractor or rates that depend on time, or if its
    mean field crosses a threshold by itself. Raises `NoMeanTime` if it has no way to extinction, `InputError`
    if it starts extinct, and `ConvergenceError` if an orbit that matters cannot be computed.
    """
    _check_tolerance(rtol)
    with quietly():
        graph = Graph(Landscape(model, [without] if isinstance(without, str) else without), rtol)
        _search_afresh(graph, [])
        return _barrier(graph, prefactor=prefactor, sensitivity=sensitivity)


def _search_afresh(graph: Graph, memories: list[Memory]) -> None:
    """Search from scratch, and if that fails, once more with orbits continued from equal fluxes."""
    try:
        graph.search(memories, afresh="all")
    except ConvergenceError:
        if not (continued := from_equal_fluxes(graph)):
            raise
        graph.search([*memories, continued], afresh="all")


def sweep(
    model: Model, points: Sequence[Mapping[str, float]], *, rtol: float = 1e-6, prefactor: bool = False
) -> list[Barrier]:
    """Return `instantons` for each set of parameter values in `points`, faster than one at a time.

    Orbits are continued from point to point, so neighbours in the list should be alike. A fresh search
    is made at regular intervals, at the last point, and wherever an orbit is lost or the fixed points
    change. An orbit of less action that it finds is followed back.
    If any point fails, the error names it.
    """
    _check_tolerance(rtol)
    graphs: list[Graph] = []

    def search(k: int, neighbour: int, *, afresh: bool) -> None:
        graph, near = graphs[k], graphs[neighbour]
        memories: list[Memory] = [dict(graph.memory)] if graph.memory else []
        if near.structure == graph.structure and near.memory:
            memories.append(near.memory)
        if not afresh:
            with suppress(ConvergenceError):
                graph.search(memories, afresh="lost")
                return
        _search_afresh(graph, memories)

    def actions(graph: Graph) -> Floats:
        return np.array([graph.paths[graph.reached[name]].action for name in graph.landscape.routes])

    with (
        quietly(),
        progress("following the instantons through the parameters", total=len(points)) as bar,
    ):
        for k, point in enumerate(points):
            try:
                graphs.append(Graph(Landscape(model.with_parameters(point)), rtol))
                search(k, max(k - 1, 0), afresh=k % SEARCH_EVERY == 0 or k == len(points) - 1)
                for j in reversed(range(k)):
                    if not graphs[k].found_new_orbit or graphs[j].structure != graphs[k].structure:
                        break
                    before = actions(graphs[j])
                    search(j, j + 1, afresh=False)
                    if not (actions(graphs[j]) < before * (1 - rtol)).any():
                        break
            except FadeoutError as error:
                where = ", ".join(f"{name}={value:g}" for name, value in point.items())
                error.args = (f"{error} (at {where})",)
                raise
            bar.update()
        return [_barrier(graph, prefactor=prefactor) for graph in graphs]


def _check_tolerance(rtol: float) -> None:
    if not 1e-9 <= rtol <= 1e-2:
        raise InputError(f"rtol: {rtol:g} is not between 1e-9 and 0.01")


def _barrier(graph: Graph, *, prefactor: bool, sensitivity: bool = False) -> Barrier:
    landscape = graph.landscape
    routes = dict.fromkeys(landscape.model.routes, OptimalPath(action=math.inf, error=0.0, chain=(), legs=()))
    routes |= {name: optimal_path(landscape, graph.paths[end]) for name, end in graph.reached.items()}
    least = min(routes.values(), key=lambda route: route.action)
    traps, warnings = tuple(trap.rest for trap in graph.traps), []
    if outside := landscape.outside_basin():
        warnings.append(
            f"The barrier is that of the {landscape.start.rest.label}, which runs may seldom reach: "
            f"{outside}."
        )
    if traps:
        warnings.append(
            f"The population can linger at the {' or the '.join(trap.label for trap in traps)} "
            "on its way, so the action need not give the mean time."
        )
    warnings += route_warnings(landscape.model, routes, landscape.regions, landscape.subleading)
    if neglected := dominant_subleading_reaction(landscape.hamiltonian, least):
        warnings.append(f"The barrier need not set the mean time: {neglected}.")
    barrier = Barrier(
        action=least.action,
        error=least.error,
        routes=routes,
        traps=traps,
        species=landscape.model.species,
        start_in_basin=not outside,
        warnings=tuple(warnings),
    )
    barrier, shares = (
        with_mean_time(graph, barrier, neglected)
        if prefactor
        else (replace(barrier, reason="no prefactor was asked for"), [])
    )
    if not sensitivity:
        return barrier
    steps = graph.paths[next(iter(graph.reached.values()))].steps
    shares = shares or [(1.0, leg.orbit) for _, leg in steps if isinstance(leg, Refined)]
    return replace(barrier, sensitivity=sensitivities(landscape.hamiltonian, shares))
