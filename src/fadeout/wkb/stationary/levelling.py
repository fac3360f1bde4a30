"""Like models that lead to a model whose fluxes lie decades apart, from one in which they are about equal.

A rare stage with a great many offspring makes the action a ravine, although no species need be fast. Let the
reaction r have the flux f_r at the attractor x*. The like model has the rates c_r w_r(x/s), with

    s_i = (x*_i)^-theta,    c_r f_r = f_r^(1 - theta) exp(lambda . change_r).

lambda is such that the new fluxes balance, so the attractor lies at s x*. At theta = 1 all its densities are
1 and its fluxes are as even as they can be, and theta = 0 is the model itself.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fadeout.model import Counts, Floats, Model
from fadeout.model.expressions.tree import call, substitute
from fadeout.wkb.stationary.landscape import Landscape

# The most that a logarithm of a flux or a density changes from one model to the next.
STEP = 0.35
# Newton's method for lambda changes no flux by more than a factor e in a step, and ends at this size of step.
MAX_STEPS, BALANCED = 100, 1e-10


def like_models(landscape: Landscape) -> Iterator[Model]:
    """From theta = 1 to just above 0. There are none unless all species are present and routes vanish."""
    model, density = landscape.model, landscape.start.rest.density
    if landscape.thresholds or not (density > 0).all():
        return
    fluxes = landscape.hamiltonian.rates(density)
    live = fluxes > 0
    ln_fluxes, ln_density = np.log(fluxes[live]), np.log(density)
    for theta in np.linspace(1, 0, 1 + math.ceil(np.ptp([*ln_fluxes, *ln_density]) / STEP))[:-1]:
        factors = np.ones(len(fluxes))
        factors[live] = _balanced((1 - theta) * ln_fluxes, model.changes[live]) / fluxes[live]
        scales = np.exp(-theta * ln_density)
        counts = {name: call("/", name, float(s)) for name, s in zip(model.species, scales, strict=True)}
        reactions = tuple(
            replace(reaction, rate=call("*", float(factor), substitute(reaction.rate, counts)))
            for reaction, factor in zip(model.reactions, factors, strict=True)
        )
        start = scales * density * landscape.hamiltonian.size
        yield replace(model, reactions=reactions, initial=tuple(map(float, start)))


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
