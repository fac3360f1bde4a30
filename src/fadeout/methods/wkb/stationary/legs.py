"""Turn a path through the graph into the result that users see, with all species in every leg."""

from collections.abc import Mapping, Sequence

import numpy as np

from fadeout.methods.wkb.hamiltonian import Hamiltonian
from fadeout.methods.wkb.points import Equilibrium, ZeroEnergyPoint
from fadeout.methods.wkb.routes import Region
from fadeout.methods.wkb.stationary.graph import Chain
from fadeout.methods.wkb.stationary.landscape import Landscape, threshold_point, vanishing_point
from fadeout.methods.wkb.stationary.orbits.newton import Refined
from fadeout.methods.wkb.stationary.relaxation import Relaxation, momentum_decay
from fadeout.methods.wkb.stationary.results import Instanton, OptimalPath
from fadeout.model import Floats, Model


def optimal_path(landscape: Landscape, path: Chain) -> OptimalPath:
    legs: list[Instanton] = []
    here = landscape.start
    for place, step in path.steps:
        if legs and legs[-1].end is not here.rest:
            time, momentum = momentum_decay(landscape.hamiltonian, here)
            density = np.tile(here.rest.density, (len(time), 1))
            legs.append(_relaxation_leg(landscape, legs[-1].end, here.rest, time, density, momentum))
        if isinstance(step, Relaxation):
            last = step.density[-1]
            end = step.end.rest if step.end else threshold_point(landscape.model, last, 0 * last)
            legs.append(_relaxation_leg(landscape, here.rest, end, step.time, step.density, 0 * step.density))
        else:
            assert isinstance(step, Refined)
            legs.append(_fluctuation_leg(landscape, step))
        if isinstance(place, Equilibrium):
            here = place
    return OptimalPath(
        action=path.action,
        error=sum(leg.error for leg in legs),
        chain=(landscape.start.rest, *(leg.end for leg in legs)),
        legs=tuple(legs),
    )


def route_warnings(
    model: Model, routes: Mapping[str, OptimalPath], regions: Sequence[Region], subleading: Sequence[str]
) -> list[str]:
    """Warnings for the routes whose action is not that of meeting them first."""
    found = [
        f"'{name}' can be met by a reaction whose rate does not grow with {model.size}, which the action "
        "leaves out."
        for name in subleading
    ]
    found += [
        f"The path to '{name}' meets '{region.route}' first, so its action is only a lower bound."
        for name, route in routes.items()
        for region in regions
        if region.threshold and region.route != name
        if any(region.encloses(leg.density).any() for leg in route.legs)
    ]
    return list(dict.fromkeys(found))


def dominant_subleading_reaction(hamiltonian: Hamiltonian, path: OptimalPath) -> str | None:
    """Names a subleading reaction that outweighs the barrier at the model's own size.

    To first order, one with the propensity u multiplies the rate of escape by the exponential of the integral
    of u (exp(N dS) - 1) dt, where dS is the action that its jump saves. The expansion in 1/N fails if that
    integral exceeds N S.
    """
    model, size = hamiltonian.model, hamiltonian.size
    for k in np.flatnonzero(~hamiltonian.leading):
        reaction, integral = model.reactions[k], 0.0
        for leg in (leg for leg in path.legs if leg.action > 0):
            rate = model.evaluate([reaction.rate], size * leg.density)[:, 0]
            gain = np.expm1(size * _action_saved(leg, model.changes[k] / size))
            integral += np.trapezoid(np.where(rate > 0, rate * gain, 0.0), leg.time)
        if integral > max(size * path.action, 1.0):
            return (
                f"the action leaves out reaction {reaction.index + 1} ({reaction.label}), whose rate does "
                f"not grow with {model.size}, but at {model.size} = {size:g} it may be the likelier cause "
                "of extinction"
            )
    return None


def _action_saved(leg: Instanton, jump: Floats) -> Floats:
    """S(x + jump) - S(x) along a leg, with S expanded to first order about the point nearest to x + jump.

    That is p . jump for a short jump. For one that removes much of the population it can be far more.
    """
    from scipy.spatial import KDTree

    x, p = leg.density, leg.momentum
    accumulated = np.append(0.0, np.cumsum(np.vecdot(p[1:] + p[:-1], np.diff(x, axis=0))) / 2)
    landing = np.maximum(x + jump, 0.0)
    nearest = KDTree(x).query(landing)[1]
    return accumulated[nearest] + np.vecdot(p[nearest], landing - x[nearest]) - accumulated


def _fluctuation_leg(landscape: Landscape, step: Refined) -> Instanton:
    connection = step.orbit.connection
    u, p = np.hsplit(step.orbit.state, 2)
    density, end = np.maximum(connection.lift(np.exp(u)), 0.0), connection.end
    if connection.face:
        end = threshold_point(landscape.model, density[-1], connection.lift_momentum(p[-1]))
    elif connection.ends[1].open:
        end = vanishing_point(landscape.model, density[-1], np.isinf(end.momentum))
    return Instanton(
        start=connection.start,
        end=end,
        time=step.orbit.time,
        density=density,
        momentum=connection.lift_momentum(p),
        action=step.action,
        error=step.error,
        energy_residual=step.energy,
    )


def _relaxation_leg(
    landscape: Landscape,
    start: ZeroEnergyPoint,
    end: ZeroEnergyPoint,
    time: Floats,
    density: Floats,
    momentum: Floats,
) -> Instanton:
    return Instanton(
        start=start,
        end=end,
        time=time,
        density=density,
        momentum=momentum,
        action=0.0,
        error=0.0,
        energy_residual=float(np.abs(landscape.hamiltonian(density, momentum)).max()),
    )
