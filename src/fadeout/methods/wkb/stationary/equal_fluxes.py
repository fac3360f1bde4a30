"""Find the orbits of a model whose fluxes lie decades apart, by continuation from one with equal fluxes.

A rare stage with a great many offspring gives the action a narrow valley, although no species need be fast.
Let the reaction r have the flux f_r at the attractor x*. The rescaled model has the rates c_r w_r(x/s), with

    s_i = (x*_i)^-theta,    c_r f_r = f_r^(1 - theta) exp(lambda . change_r).

lambda is such that the new fluxes balance, so the attractor lies at s x*. At theta = 1 all its densities are
1 and its fluxes are as even as they can be, and theta = 0 is the model itself.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from fadeout.errors import FadeoutError
from fadeout.methods.wkb.stationary.continuation import continued
from fadeout.methods.wkb.stationary.graph import Graph, Memory
from fadeout.methods.wkb.stationary.landscape import Landscape
from fadeout.model import Counts, Floats, Model
from fadeout.model.expressions.tree import call, substitute
from fadeout.passage.budget import progress

# The most that a logarithm of a flux or a density changes from one model to the next.
STEP = 0.35
# A search from scratch takes far longer than a step, so it is made at most this many times.
MAX_SEARCHES = 3
# The tolerance for an orbit that is only a guess at the next.
LOOSE = 1e-2
# Newton's method for lambda changes no flux by more than a factor e in a step, and ends at this size of step.
MAX_STEPS, BALANCED = 100, 1e-10


def from_equal_fluxes(graph: Graph) -> Memory | None:
    """The orbits of `graph`, continued from theta = 1, or `None` if that fails.

    It applies only if all species are present at the attractor, and each route is that some of them vanish.
    """
    landscape, density = graph.landscape, graph.landscape.start.rest.density
    if landscape.thresholds or not (density > 0).all():
        return None
    fluxes = landscape.hamiltonian.rates(density)
    step, searches = STEP / max(np.ptp(np.log([*fluxes[fluxes > 0], *density])), STEP), 0

    def solve(known: Memory, theta: float, _: float = 0.0, *, afresh: bool = False) -> Memory | None:
        nonlocal searches
        with suppress(FadeoutError):
            rescaled = Graph(Landscape(rescaled_model(landscape, theta)), LOOSE)
            if rescaled.structure == graph.structure:
                searches += afresh
                rescaled.search([known], afresh="lost" if afresh else "none")
                return rescaled.memory
        return None

    theta = 1.0
    memory: Memory = {}
    with progress("continuing the orbits from a model with equal fluxes"):
        while theta > 0 and searches < MAX_SEARCHES:
            if found := solve(memory, theta, afresh=True):
                memory, theta = continued(found, theta, solve, first=step, longest=step)
                if not theta:
                    return memory
            theta -= step
    return None


def rescaled_model(landscape: Landscape, theta: float) -> Model:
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
    """The fluxes times exp(lambda . change). They balance at the lambda that minimises their sum."""
    tilt = np.zeros(changes.shape[1])
    for _ in range(MAX_STEPS):
        fluxes = np.exp(ln_fluxes + changes @ tilt)
        step = np.linalg.lstsq(changes.T @ (fluxes[:, None] * changes), fluxes @ changes)[0]
        tilt -= step / max(np.abs(changes @ step).max(), 1.0)
        if np.abs(step).max() < BALANCED:
            break
    return fluxes
