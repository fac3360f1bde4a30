"""Leave out the species on which extinction cannot depend, such as the recovered or a tally of the dead."""

from collections.abc import Iterable
from dataclasses import replace

from fadeout.model.expression import names
from fadeout.model.network import Model


def essential(model: Model, keep: Iterable[str] = ()) -> Model:
    """The model of the routes' species, of `keep`, and of every species that acts on their counts.

    These form a Markov process by themselves, so times and routes of extinction are exactly the same. The
    state space is smaller, though, and has an attractor even if a tally grows for ever.
    """
    needed = {*keep, *(name for route in model.routes.values() for name in route)}
    effects = [
        (
            {s: jump for s, jump in zip(model.species, reaction.change, strict=True) if jump},
            names(reaction.rate),
        )
        for reaction in model.reactions
    ]
    # A species that is used up regardless of its count may go below zero, which the solvers should report.
    needed.update(s for jumps, used in effects for s, jump in jumps.items() if jump < 0 and s not in used)
    while more := {name for jumps, used in effects if needed & jumps.keys() for name in used} - needed:
        needed |= more
    columns = [i for i, name in enumerate(model.species) if name in needed]
    rows = [j for j, (jumps, _) in enumerate(effects) if needed & jumps.keys()]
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
