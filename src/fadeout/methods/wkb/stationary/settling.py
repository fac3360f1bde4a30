"""Whether runs from the starting counts settle at the attractor, and nowhere else for long.

Only then is the mean time one over the rate of escape. It is shorter if many runs end on their way to the
attractor, and longer by any factor if a few of them reach another long-lived state.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from fadeout.errors import FadeoutError
from fadeout.methods.wkb.driven.instanton import driven_instanton
from fadeout.methods.wkb.driven.mean_path import MeanPath
from fadeout.methods.wkb.points import Equilibrium, running
from fadeout.methods.wkb.routes import Region
from fadeout.methods.wkb.stationary.graph import Graph
from fadeout.methods.wkb.stationary.orbits.ends import FixedPointEnd
from fadeout.methods.wkb.stationary.orbits.newton import Refined
from fadeout.methods.wkb.stationary.orbits.orbit import Orbit
from fadeout.methods.wkb.stationary.results import Escape
from fadeout.model import Floats
from fadeout.model.meanfield.fate import fate

# Runs that end early may be left out below the probability exp(-RARE), or 0.1%, the accuracy of the
# prefactor.
RARE = 7.0
# A start that lowers N S by less than this counts as the attractor, whose typical fluctuations do as much.
NOISE = 1.0


def other_long_lived_state(graph: Graph) -> str | None:
    """Says where else runs can stay without meeting a route, if anywhere."""
    landscape = graph.landscape
    living = [
        point
        for point in landscape.equilibria
        if not (landscape.met_at(point) or any(r.encloses(point.rest.density) for r in landscape.thresholds))
    ]
    for point in living:
        if point is not landscape.start and not point.unstable:
            return f"runs can also linger at the {point.rest.label}, which meets no route"
    for where, density in _unsettled_starts(graph, living):
        flow = fate(landscape.model.mean_field, density * landscape.hamiltonian.size)
        if flow.kind not in ("settles", "ends", "stalls"):
            return f"{where} {flow}, and meets no route"
    return None


def _unsettled_starts(graph: Graph, living: list[Equilibrium]) -> Iterator[tuple[str, Floats]]:
    """Densities that runs can reach, and from which the mean field may never come to rest."""
    landscape = graph.landscape
    for point in (point for point in living if point.unstable):
        for path in graph.relaxations(point, ~point.absent, whole=True):
            if path.end is None and not any(map(path.into, landscape.thresholds)):
                yield f"beyond the {point.rest.label}", path.density[-1]
    model, density = landscape.model, landscape.start.rest.density
    for lost in np.flatnonzero((density > 0) & (model.changes < 0).any(axis=0)):
        rest = np.where(np.arange(len(density)) == lost, 0.0, density)
        returns = model.changes[running(landscape.hamiltonian, rest > 0, density), lost].any()
        if not returns and model.route_met(rest * landscape.hamiltonian.size) < 0:
            yield f"without {model.species[lost]}", rest


def early_endings(graph: Graph, escapes: list[tuple[Escape, Orbit]]) -> tuple[str | None, list[str]]:
    """A route that many runs may meet before they settle, if any, and those met mostly by such runs."""
    landscape, size = graph.landscape, graph.landscape.hamiltonian.size
    if not landscape.approach_time:
        return None, []
    actions = {name: graph.paths[graph.reached[name]].action for name in landscape.routes}
    early = _early_actions(graph, actions, escapes)

    def likely() -> str | None:
        rare = RARE + graph.spread
        return next((n for n in early if size * early[n] < min(rare, size * actions[n] - NOISE)), None)

    # The estimate is far too low for a few founders, so the time-dependent instanton decides.
    if likely():
        with suppress(FadeoutError):
            least = driven_instanton(landscape.model, until=landscape.approach_time).action
            early = {name: max(action, least) for name, action in early.items()}
    return likely(), [name for name in early if early[name] < actions[name] - min(actions.values())]


def _early_actions(
    graph: Graph, actions: dict[str, float], escapes: list[tuple[Escape, Orbit]]
) -> dict[str, float]:
    """For each route, a low estimate of the action of meeting it on the way from the starting counts.

    That is its action from the attractor, times the least fraction of the barrier that remains on the way.
    The linear noise approximation gives that fraction, but does not account for a saddle.
    """
    landscape, early = graph.landscape, dict(actions)
    attractor, basis = graph.attractor, graph.attractor.space.basis
    settled = landscape.start.rest.density[None], basis @ np.linalg.solve(attractor.hessian(), basis.T)[None]
    mean = MeanPath(landscape.hamiltonian, [], landscape.approach_time, landscape.approach[0])
    on_the_way = mean.density[1:], mean.covariance[1:]
    for region in landscape.regions:
        left = _gaussian_action(region, *on_the_way) / _gaussian_action(region, *settled)
        early[region.route] = float(np.fmin(early[region.route], actions[region.route] * left))
    for name in landscape.routes:
        # The first leg of the route's own path, and any other that is known to end by it.
        (_, leg), *_ = graph.paths[graph.reached[name]].steps
        assert isinstance(leg, Refined)
        for orbit in {leg.orbit, *(orbit for escape, orbit in escapes if escape.route == name)}:
            early[name] = min(early[name], actions[name] * _left_before_saddle(orbit, landscape.approach))
    return early


def _gaussian_action(region: Region, density: Floats, covariance: Floats) -> np.floating:
    """The least, over some Gaussian distributions, of gap^2 / (2 variance) for the hardest inequality."""
    gaps = np.maximum(density @ region.weights.T - region.limits, 0.0)
    variances = np.einsum("ki,nij,kj->nk", region.weights, covariance, region.weights)
    return np.min((gaps**2 / (2 * np.maximum(variances, 1e-300))).max(axis=1))


def _left_before_saddle(orbit: Orbit, density: Floats) -> float:
    """The action is quadratic in the distance from a saddle's stable manifold, if the orbit has one."""
    first, last = orbit.connection.ends
    if not isinstance(last, FixedPointEnd) or orbit.connection.end.fluctuational:
        return 1.0
    normal = np.linalg.eigh(last.hessian())[1][:, 0]
    part = ((orbit.connection.reduce(density) - last.x) @ normal / ((first.x - last.x) @ normal)).min()
    return float(max(part, 0.0) ** 2)
