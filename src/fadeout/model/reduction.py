"""Leave out the species on which extinction cannot depend, such as the recovered or a tally of the dead."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from fadeout.model.model import Model
from fadeout.model.routes import route_species


def relevant_species(model: Model, keep: Iterable[str] = ()) -> list[str]:
    """The routes' species, then `keep`, then every species that acts on the counts of earlier ones."""
    needed = list(
        dict.fromkeys([*(s for route in model.routes.values() for s in route_species(route)), *keep])
    )
    for name in needed:
        for used in model.rate_species[model.changes[:, model.species.index(name)] != 0]:
            needed += [model.species[i] for i in np.flatnonzero(used) if model.species[i] not in needed]
    return needed


def essential(model: Model, keep: Iterable[str] = ()) -> Model:
    """The model of the `relevant_species` alone.

    These form a Markov process by themselves, so times and routes of extinction are exactly the same. The
    state space is smaller, though, and has an attractor even if a tally grows for ever.
    """
    own = (name for route in (model.own_routes or {}).values() for name in route_species(route))
    # A species that is used up regardless of its count may go below zero, which the solvers should report.
    overdrawn = (model.species[i] for i in np.nonzero((model.changes < 0) & ~model.rate_species)[1])
    needed = relevant_species(model, [name for name in (*keep, *overdrawn, *own) if name in model.species])
    columns = [i for i, name in enumerate(model.species) if name in needed]
    rows = [j for j, reaction in enumerate(model.reactions) if any(reaction.change[i] for i in columns)]
    if len(columns) == len(model.species) or not rows:
        return model
    return replace(
        model,
        species=tuple(model.species[i] for i in columns),
        initial=tuple(model.initial[i] for i in columns),
        reactions=tuple(
            replace(model.reactions[j], change=tuple(model.reactions[j].change[i] for i in columns))
            for j in rows
        ),
    )
