"""The mean time to extinction, 1 / (sum of the rates of all escapes), and when that formula holds.

It needs one long-lived state, which the start relaxes to, and from which a single orbit leads to a route with
no return. So each orbit out of the attractor is assigned to the route that it ends by, or else gets a reason
why it has no rate.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fadeout.methods.wkb.hamiltonian import TRACE
from fadeout.methods.wkb.points import Equilibrium, ZeroEnergyPoint, growth_rates
from fadeout.methods.wkb.routes import ON_FACE, Region
from fadeout.methods.wkb.stationary.graph import Graph
from fadeout.methods.wkb.stationary.landscape import Exit, Landscape, Place
from fadeout.methods.wkb.stationary.orbits.candidates import SAME_ACTION
from fadeout.methods.wkb.stationary.orbits.ends import FixedPointEnd
from fadeout.methods.wkb.stationary.orbits.orbit import Orbit
from fadeout.methods.wkb.stationary.prefactor import NoPrefactor, NotLeast, prefactor
from fadeout.methods.wkb.stationary.results import Barrier, Escape, OptimalPath
from fadeout.methods.wkb.stationary.settling import early_endings, other_long_lived_state

# A rate that is exp(-NEGLIGIBLE) of the total, or under 1% of it, needs no prefactor. Prefactors can differ
# by the ratio of the attractor's time scales, so the logarithm of that is added to this and to OMITTED.
NEGLIGIBLE = 5.0
# An orbit whose rate is exp(-OMITTED) of the largest for its route is left out.
OMITTED = 12.0
# Of two species on their way to zero, the one that decays this many times faster is taken to get there first.
FASTER = 1.5
# In random networks the next term was up to 6 over N S, so below this N S the user is warned.
SMALL_BARRIER = 20.0
# Likewise for a mean time below this many relaxation times, as the distribution never becomes
# quasi-stationary.
SHORT_LIFE = 20.0
# Below this N S the event is not rare, and the formula may be off by any factor.
NO_BARRIER = 1.0
# How the warning on a small size opens.
ASYMPTOTIC = "The mean time is exact only for large"


def with_mean_time(
    graph: Graph, barrier: Barrier, objection: str | None
) -> tuple[Barrier, list[tuple[float, Orbit]]]:
    """Add the escapes, the mean time and the routes' probabilities, or the reasons why there are none.

    With a mean time come the orbits that make it up, each with its share of the rate. An `objection` is a
    reason against a mean time that the caller already knows.
    """
    landscape, size = graph.landscape, graph.landscape.hamiltonian.size
    if reason := objection or _obstacle(graph, barrier):
        return _without(barrier, reason), []
    escapes, reasons = _escapes(graph, barrier.routes)
    barrier = replace(barrier, escapes=tuple(escape for escape, _ in escapes))
    for name, reason in reasons.items():
        if size * (barrier.routes[name].action - barrier.action) < NEGLIGIBLE + graph.spread:
            return _without(barrier, f"the route '{name}' has no prefactor, as {reason}"), []
    near, mostly_early = early_endings(graph, escapes)
    if near:
        return _without(barrier, f"the start is so near to '{near}' that many runs may end early"), []
    reasons = (
        dict.fromkeys(mostly_early, "runs that end early may outnumber those from the attractor") | reasons
    )

    if (height := size * barrier.action) < NO_BARRIER:
        return _without(
            barrier, f"{landscape.model.size} times the action is only {height:.2g}: no barrier"
        ), []

    ln_time, routes = barrier.ln_mean_time_at(size), {}
    for name, path in barrier.routes.items():
        rates = [escape.ln_rate(size) for escape in barrier.escapes if escape.route == name]
        if name in reasons:
            routes[name] = replace(path, reason=reasons[name])
        else:
            routes[name] = replace(path, ln_probability=min(float(np.logaddexp.reduce(rates)) + ln_time, 0.0))
    main = max(barrier.escapes, key=lambda escape: escape.ln_rate(size))
    relaxation, warnings = -graph.attractor.slowest.real, barrier.warnings
    if size * main.margin < SMALL_BARRIER or ln_time < math.log(SHORT_LIFE / relaxation):
        warnings += (
            f"{ASYMPTOTIC} {landscape.model.size}, and {size:g} is small for this "
            "model: it may be off by tens of per cent, or more.",
        )
    shares = [(math.exp(escape.ln_rate(size) + ln_time), orbit) for escape, orbit in escapes]
    return replace(barrier, ln_mean_time=ln_time, routes=routes, warnings=warnings), shares


def _without(barrier: Barrier, reason: str) -> Barrier:
    routes = {name: replace(path, reason=reason) for name, path in barrier.routes.items()}
    return replace(barrier, routes=routes, reason=reason)


def _obstacle(graph: Graph, barrier: Barrier) -> str | None:
    """Why the attractor alone does not set the mean time, if it does not."""
    if not barrier.start_in_basin:
        return "the start is not in the attractor's basin"
    if subleading := graph.landscape.subleading:
        return f"a reaction whose rate does not grow with the size leads to '{subleading[0]}'"
    return other_long_lived_state(graph)


def _escapes(
    graph: Graph, paths: Mapping[str, OptimalPath]
) -> tuple[list[tuple[Escape, Orbit]], dict[str, str]]:
    """The escapes of the routes that have a prefactor, and the reason for each that has none."""
    landscape, size = graph.landscape, graph.landscape.hamiltonian.size
    escapes, reasons = [], dict[str, str]()
    omitted, negligible = OMITTED + graph.spread, NEGLIGIBLE + graph.spread
    for place, action, orbit in graph.departures:
        excess = {name: size * (action * (1 - SAME_ACTION) - paths[name].action) for name in landscape.routes}
        if min(excess.values()) > omitted:
            continue
        concerned = [region.route for region in landscape.met_at(place)] or landscape.routes
        try:
            if min(excess[name] for name in concerned) > omitted or not (
                ending := _ending(graph, place, orbit)
            ):
                continue
            route, margin = ending
            for later in {region.route for region in landscape.met_at(place)} - {route}:
                if excess[later] < 0:
                    reasons.setdefault(later, f"the species of '{route}' usually vanish before its own")
            if excess[route] > omitted:
                continue
            concerned = [route]
            if not (fine := graph.refined(orbit)):
                raise NoPrefactor("one of its orbits did not converge")
            ln_value, power, own_margin = prefactor(fine.orbit)
            escape = Escape(
                route=route,
                action=fine.action,
                ln_prefactor=ln_value,
                power=power,
                margin=min(margin, own_margin),
            )
            escapes.append((escape, fine.orbit))
        except NoPrefactor as cause:
            matters = 0.0 if isinstance(cause, NotLeast) else negligible
            reasons |= {n: str(cause) for n in concerned if excess[n] < matters and n not in reasons}
    for name in landscape.routes:
        least = min((escape.action for escape, _ in escapes if escape.route == name), default=math.inf)
        if least > paths[name].action + 2 * paths[name].error:
            chain = sum(leg.action > 0 for leg in paths[name].legs) > 1
            reasons.setdefault(
                name, "its path is a chain of orbits" if chain else "its path meets another route first"
            )
    return [pair for pair in escapes if pair[0].route not in reasons], reasons


def _ending(graph: Graph, place: Place, orbit: Orbit) -> tuple[str, float] | None:
    """The route by which an orbit to `place` ends, and the action of a return from there.

    Gives `None` if it ends by none, or is counted with another.
    """
    landscape, connection = graph.landscape, orbit.connection
    density = np.maximum(connection.lift(connection.split(orbit.state)[0]), 0.0)
    if any(region.encloses(density).any() for region in landscape.thresholds if region is not place):
        return None
    if isinstance(place, Region):
        earlier = landscape.thresholds[: landscape.thresholds.index(place)]
        if any(region.excess(density[-1]).max() < ON_FACE for region in earlier):
            return None
        assert connection.face is not None
        if len(connection.face.limits) > 1:
            raise NoPrefactor("its orbit ends in a corner of the condition")
        hamiltonian, changes = landscape.hamiltonian, landscape.model.changes
        half_a_jump_on = hamiltonian.rates(np.maximum(density[-1] + changes / (2 * hamiltonian.size), 0.0))
        inward = (changes @ connection.face.weights[0] < 0) & (hamiltonian.rates(density[-1]) > 0)
        if not (half_a_jump_on.diagonal() > 0)[inward].all():
            raise NoPrefactor("a reaction that leads to its threshold stops within one jump of it")
        return place.route, math.inf
    if isinstance(place, Exit):
        raise NoPrefactor("its orbit does not end at a fixed point")
    if landscape.met_at(place):
        if (
            place.unstable
            or not connection.end.fluctuational
            or any(r.threshold for r in landscape.met_at(place))
        ):
            raise NoPrefactor("its orbit ends at a saddle on the boundary of the route")
        return _first_gone(landscape, place, connection.end), math.inf
    if connection.end.fluctuational or place.unstable != 1:
        return None
    return _beyond_saddle(graph, place, orbit)


def _beyond_saddle(graph: Graph, saddle: Equilibrium, orbit: Orbit) -> tuple[str, float] | None:
    landscape, connection, endings = graph.landscape, orbit.connection, []
    for path in graph.relaxations(saddle, ~saddle.absent, whole=True):
        parts = [(part, region) for region in landscape.thresholds if (part := path.into(region))]
        if parts:
            part, region = min(parts, key=lambda pair: pair[0].time[-1])
            last = connection.ends[1]
            assert isinstance(last, FixedPointEnd)
            offset = connection.reduce(part.density[-1]) - last.x
            endings.append((region.route, float(-offset @ last.hessian() @ offset / 2)))
        elif path.end and landscape.met_at(path.end):
            endings.append((_first_gone(landscape, path.end, path.end.rest), math.inf))
        elif path.end is not landscape.start:
            raise NoPrefactor(f"beyond the {saddle.rest.label} runs neither end nor come back")
    if len(endings) > 1:
        raise NoPrefactor(f"runs end on both sides of the {saddle.rest.label}")
    return endings[0] if endings else None


def _first_gone(landscape: Landscape, place: Equilibrium, point: ZeroEnergyPoint) -> str:
    """The route whose species are the first to vanish on the way into `point`."""
    absent = place.absent & ~landscape.start.absent
    h = landscape.hamiltonian.derivatives(np.maximum(point.density, TRACE)[None], point.momentum[None])
    decay = np.full(len(absent), np.inf)
    decay[absent] = -growth_rates(h.px[0][np.ix_(absent, absent)])
    first, *others = sorted(landscape.met_at(place), key=lambda region: -decay[region.vanishing].min())
    rate = decay[first.vanishing].min()
    close = any(
        FASTER * decay[region.vanishing].min() > rate for region in others if region.route != first.route
    )
    # The action includes the loss of every species with a momentum. The route needs that only if they go
    # earlier.
    if close or (decay[(point.momentum != 0) & ~first.vanishing] < FASTER * rate).any():
        raise NoPrefactor("several species vanish at nearly the same rate")
    return first.route
