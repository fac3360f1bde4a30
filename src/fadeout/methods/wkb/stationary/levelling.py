"""Like models that lead to a model whose fluxes lie decades apart, from one in which they are about equal.

A rare stage with a great many offspring makes the action a ravine, although no species need be fast. Let the
reaction r have the flux f_r at the attractor x*. The like model has the rates c_r w_r(x/s), with

    s_i = (x*_i)^-theta,    c_r f_r = f_r^(1 - theta) exp(lambda . change_r).

lambda is such that the new fluxes balance, so the attractor lies at s x*. At theta = 1 all its densities are
1 and its fluxes are as even as they can be, and theta = 0 is the model itself.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fadeout.errors import FadeoutError
from fadeout.methods.wkb.stationary.graph import Graph, Memory
from fadeout.methods.wkb.stationary.landscape import Landscape
from fadeout.model import Counts, Floats, Model
from fadeout.model.expressions.tree import call, substitute

# The most that a logarithm of a flux or a density changes from one model to the next.
STEP = 0.35
# An orbit counts as lost below this part of that step, and is sought afresh only so many times in all.
SHORTEST, MAX_SURVEYS = 0.05, 3
# The tolerance for an orbit that is only a guess at the next.
LOOSE = 1e-2
# Newton's method for lambda changes no flux by more than a factor e in a step, and ends at this size of step.
MAX_STEPS, BALANCED = 100, 1e-10


def from_like_models(graph: Graph, tick: Callable[[], object]) -> list[Memory]:
    """The orbits of `graph`, continued from theta = 1, unless they are lost.

    There are no like models unless all species are present, and the routes are that some vanish.
    """
    landscape, density = graph.landscape, graph.landscape.start.rest.density
    if landscape.thresholds or not (density > 0).all():
        return []
    fluxes = landscape.hamiltonian.rates(density)
    longest = STEP / max(np.ptp(np.log([*fluxes[fluxes > 0], *density])), STEP)
    theta, step, surveys = 1 + longest, longest, 0
    memories: list[Memory] = []
    while theta > 0:
        # A lost orbit is tried again with a shorter step. A search from scratch is dear, and comes last.
        afresh = not memories or step < SHORTEST * longest
        trial = max(theta - step, 0.0)
        try:
            like = Graph(Landscape(like_model(landscape, trial)), LOOSE)
            if like.structure != graph.structure:
                theta, step, memories = trial, longest, []
                continue
            if (surveys := surveys + afresh) > MAX_SURVEYS:
                return []
            like.search(memories, survey="lost" if afresh else "none", tick=tick)
        except FadeoutError:
            if afresh:
                return []
            step = min(step, theta) / 3
        else:
            theta, step, memories = trial, min(1.5 * step, longest), [like.memory]
    return memories


def like_model(landscape: Landscape, theta: float) -> Model:
    model, density = landscape.model, landscape.start.rest.density
    fluxes = landscape.hamiltonian.rates(density)
    live, factors, scales = fluxes > 0, np.ones(len(fluxes)), density**-theta
    factors[live] = _balanced((1 - theta) * np.log(fluxes[live]), model.changes[live]) / fluxes[live]
    counts = {name: call("/", name, float(s)) for name, s in zip(model.species, scales, strict=True)}
    reactions = tuple(
        replace(reaction, rate=call("*", float(factor), substitute(reaction.rate, counts)))
        for reaction, factor in zip(model.reactions, factors, strict=True)
    )
    start = scales * density * landscape.hamiltonian.size
    return replace(model, reactions=reactions, initial=tuple(map(float, start)))


def _balanced(ln_fluxes: Floats, changes: Counts) -> Floats:
    """The fluxes times exp(lambda . change). Their sum is least in lambda just where they balance."""
    tilt = np.zeros(changes.shape[1])
    for _ in range(MAX_STEPS):
        fluxes = np.exp(ln_fluxes + changes @ tilt)
        step = np.linalg.lstsq(changes.T @ (fluxes[:, None] * changes), fluxes @ changes)[0]
        tilt -= step / max(np.abs(changes @ step).max(), 1.0)
        if np.abs(step).max() < BALANCED:
            break
    return fluxes
