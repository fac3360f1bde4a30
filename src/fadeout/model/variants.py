"""Models that differ from a given one in their start or a reaction."""

from collections.abc import Mapping
from dataclasses import replace

from fadeout.model.expressions.parser import parse, parse_equation, resolve
from fadeout.model.expressions.tree import TIME
from fadeout.model.model import Model
from fadeout.model.network import Reaction


def with_fixed_start(model: Model) -> Model:
    """With `attractor` replaced by its counts, if the routes are not the file's own.

    A solver would seek the attractor short of the new routes, which may be another one.
    """
    if model.own_routes is None:
        return model
    start = dict(zip(model.species, model.start.tolist(), strict=True))
    return with_start(replace(model, own_routes=None), start)


def with_start(model: Model, counts: Mapping[str, float | None]) -> Model:
    """Start the named species from other counts. `None` stands for the attractor of the mean field."""
    initial = dict(zip(model.species, model.initial, strict=True))
    for name, count in counts.items():
        initial[resolve(name, model.species, "species")] = None if count is None else float(count)
    return replace(model, initial=tuple(initial.values()))


def with_reaction(model: Model, equation: str, rate: str, *, replacing: str | None = None) -> Model:
    """Add a reaction, written as in a model file, or put it in the place of the one `replacing` spells.

    For example, `with_reaction(model, "0 -> S", "0.9*mu*N", replacing="0 -> S")` changes a rate.
    """
    labels = [reaction.label for reaction in model.reactions]
    place = len(labels) if replacing is None else labels.index(resolve(replacing, labels, "reaction"))
    change = parse_equation(equation, model.species)
    reaction = Reaction(equation, change, parse(rate, [*model.species, *model.parameters, TIME]), place)
    return replace(model, reactions=(*model.reactions[:place], reaction, *model.reactions[place + 1 :]))
