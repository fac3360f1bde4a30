"""The barrier to extinction of a model with constant rates, at one set of parameters or along many."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fadeout.errors import ConvergenceError, FadeoutError, InputError
from fadeout.io.progress import progress
from fadeout.model import Floats, Model
from fadeout.wkb.free import Drift, relaxation
from fadeout.wkb.graph import Graph, Memory, Path
from fadeout.wkb.orbit import Refined
from fadeout.wkb.points import Site, ZeroEnergyPoint
from fadeout.wkb.routes import open_end

# A sweep searches from scratch at every so many points, and continues known orbits in between.
SURVEY_EVERY = 12


@dataclass(frozen=True, eq=False, kw_only=True)
class Instanton:
    """One leg of an optimal path: a zero-energy orbit from the fixed point `start` to `end`.

    `time` has the shape (points,) and an arbitrary origin; `density` and `momentum` have the shape
    (points, species). The orbit takes for ever, so it is given up to a small distance from each end.
    `action` is the integral of p dx along the whole of it, `error` an estimate of that action's absolute
    error, and `energy_residual` the largest |H| found. A free leg has zero action.
    Where totals are conserved, only differences of momenta matter, and the most plentiful species has zero.
    """

    start: ZeroEnergyPoint
    end: ZeroEnergyPoint
    time: Floats
    density: Floats
    momentum: Floats
    action: float
    error: float
    energy_residual: float


@dataclass(frozen=True, eq=False, kw_only=True)
class OptimalPath:
    """The cheapest way to one extinction route: `legs[k]` joins `chain[k]` to `chain[k + 1]`.

    A route that can never be the first one met has an infinite action, and no chain or legs.
    """

    action: float
    error: float
    chain: tuple[ZeroEnergyPoint, ...]
    legs: tuple[Instanton, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class Barrier:
    """The least action of any route, per unit of size, with its absolute `error`, and the path to each.

    Extinction by a route happens at a rate of about exp(-size * action). The least action is also the
    slope of ln(mean time) against size, unless there are `traps`: other states, reached at less cost
    and short of extinction, where the population would linger.
    """

    action: float
    error: float
    routes: Mapping[str, OptimalPath]
    traps: tuple[ZeroEnergyPoint, ...]


def instantons(model: Model, *, rtol: float = 1e-6, without: Sequence[str] = ()) -> Barrier:
    """Find the optimal path from the attractor of `model` to each of its extinction routes.

    The mesh is refined until its relative error in each action is below `rtol`; the reported errors
    add that of cutting off the orbits' tails. `without` names species that are gone from the outset:
    paths then start from the attractor of the others, and routes already met are left out.

    Raises `MethodError` if the model has no size, no attractor, no way to extinction, or rates that
    depend on time, `InputError` if it starts extinct, and `ConvergenceError` if an orbit that matters
    cannot be computed.
    """
    _check(rtol)
    with np.errstate(all="ignore"), progress("instantons", unit="connection") as bar:
        graph = Graph(model, rtol=rtol, without=[without] if isinstance(without, str) else without)
        graph.search([], survey=True, tick=bar.update)
        return _barrier(graph)


def sweep(model: Model, points: Sequence[Mapping[str, float]], *, rtol: float = 1e-6) -> list[Barrier]:
    """Return `instantons` for each set of parameter values in `points`, faster than one at a time.

    Orbits are continued from point to point, so neighbours in the list should be alike. A fresh search
    is made at regular intervals, at the last point, and wherever an orbit is lost or the fixed points
    change. Anything cheaper that it finds is followed back. Errors name the point, and no gap is left.
    """
    _check(rtol)
    graphs: list[Graph] = []

    def search(k: int, neighbour: int, *, survey: bool) -> None:
        graph, near = graphs[k], graphs[neighbour]
        memories: list[Memory] = [dict(graph.memory)] if graph.memory else []
        if near.structure == graph.structure and near.memory:
            memories.append(near.memory)
        try:
            graph.search(memories, survey=survey, tick=lambda: None)
        except ConvergenceError:
            if survey:
                raise
            graph.search(memories, survey=True, tick=lambda: None)

    def actions(graph: Graph) -> Floats:
        return np.array([graph.paths[graph.reached[name]].action for name in graph.routes])

    with np.errstate(all="ignore"), progress("instantons", total=len(points), unit="point") as bar:
        for k, point in enumerate(points):
            try:
                graphs.append(Graph(model.with_parameters(point), rtol=rtol))
                search(k, max(k - 1, 0), survey=k % SURVEY_EVERY == 0 or k == len(points) - 1)
                for j in reversed(range(k)):
                    if not graphs[k].has_news or graphs[j].structure != graphs[k].structure:
                        break
                    before = actions(graphs[j])
                    search(j, j + 1, survey=False)
                    if not (actions(graphs[j]) < before * (1 - rtol)).any():
                        break
            except FadeoutError as error:
                where = ", ".join(f"{name}={value:g}" for name, value in point.items())
                error.args = (f"{error} (at {where})",)
                raise
            bar.update()
        return [_barrier(graph) for graph in graphs]


def _check(rtol: float) -> None:
    if not 1e-9 <= rtol <= 1e-2:
        raise InputError(f"rtol: {rtol:g} is not between 1e-9 and 0.01")


def _barrier(graph: Graph) -> Barrier:
    model, routes = graph.model, {}
    for name, mask in zip(model.routes, model.route_masks, strict=True):
        if name in graph.reached:
            routes[name] = _optimal_path(graph, graph.paths[graph.reached[name]])
        elif not graph.start.absent[mask].all():
            routes[name] = OptimalPath(action=math.inf, error=0.0, chain=(), legs=())
    least = min(routes.values(), key=lambda route: route.action)
    first = graph.settled.index(next(iter(graph.reached.values())))
    traps = tuple(site.rest for site in graph.settled[1:first] if not site.unstable)
    return Barrier(action=least.action, error=least.error, routes=routes, traps=traps)


def _optimal_path(graph: Graph, path: Path) -> OptimalPath:
    legs: list[Instanton] = []
    here = graph.start
    for site, step in path.steps:
        if legs and legs[-1].end is not here.rest:
            time, momentum = relaxation(graph.hamiltonian, here)
            density = np.tile(here.rest.density, (len(time), 1))
            legs.append(_free_leg(graph, legs[-1].end, here.rest, time, density, momentum))
        if isinstance(step, Drift):
            legs.append(_free_leg(graph, here.rest, site.rest, step.time, step.density, 0 * step.density))
        else:
            assert isinstance(step, Refined)
            legs.append(_costly_leg(graph, site, step))
        here = site
    return OptimalPath(
        action=path.action,
        error=sum(leg.error for leg in legs),
        chain=(graph.start.rest, *(leg.end for leg in legs)),
        legs=tuple(legs),
    )


def _costly_leg(graph: Graph, site: Site, step: Refined) -> Instanton:
    problem = step.orbit.problem
    u, p = np.hsplit(step.orbit.state, 2)
    density = np.maximum(problem.density(np.exp(u)), 0.0)
    return Instanton(
        start=problem.start,
        end=open_end(graph.model, density[-1], np.isinf(site.rest.momentum)) if site.open else problem.end,
        time=step.orbit.time,
        density=density,
        momentum=problem.momentum(p),
        action=step.action,
        error=step.error,
        energy_residual=step.energy,
    )


def _free_leg(
    graph: Graph,
    start: ZeroEnergyPoint,
    end: ZeroEnergyPoint,
    time: Floats,
    density: Floats,
    momentum: Floats,
) -> Instanton:
    energy = float(np.abs(graph.hamiltonian(density, momentum)).max())
    return Instanton(
        start=start,
        end=end,
        time=time,
        density=density,
        momentum=momentum,
        action=0.0,
        error=0.0,
        energy_residual=energy,
    )
