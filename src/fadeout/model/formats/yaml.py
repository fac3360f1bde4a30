"""Check the keys of a YAML model file, and build the model."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, Field, ValidationError

from fadeout.errors import InputError
from fadeout.io.document import Document
from fadeout.io.mistakes import explain, located, quote
from fadeout.model.expressions.conditions import COMPARISON, parse_condition
from fadeout.model.expressions.parser import (
    FUNCTIONS,
    NAME,
    canonical,
    parse,
    parse_constant,
    parse_equation,
    resolve,
)
from fadeout.model.expressions.tree import TIME, Expression, names
from fadeout.model.model import Model
from fadeout.model.network import MAX_REACTIONS, MAX_SPECIES, Reaction
from fadeout.model.routes import Route

MAX_PARAMETERS = 1000
MAX_NAME = 64

RESERVED = {
    TIME: "the time",
    "pi": "the number pi",
    "attractor": "starting at the attractor",
    **dict.fromkeys(FUNCTIONS, "a function"),
}


def _split(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return [value] if COMPARISON.search(value) else [name.strip() for name in value.split(",")]


class _Reaction(BaseModel, extra="forbid"):
    reaction: str
    rate: str


class _File(BaseModel, extra="forbid"):
    name: str | None = Field(default=None, max_length=200)
    size: str | None = None
    parameters: dict[str, Annotated[float, BeforeValidator(parse_constant)]] | None = Field(
        default=None, max_length=MAX_PARAMETERS
    )
    species: dict[str, str] = Field(min_length=1, max_length=MAX_SPECIES)
    reactions: list[_Reaction] = Field(min_length=1, max_length=MAX_REACTIONS)
    extinction: dict[str, Annotated[list[str], Field(min_length=1), BeforeValidator(_split)]] | None = Field(
        default=None, min_length=1, max_length=MAX_SPECIES
    )


@contextmanager
def _at(document: Document, *keys: str | int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise located(document.place(keys), keys, str(error)) from None


def read_yaml(document: Document) -> Model:
    try:
        file = _File.model_validate(document.data)
    except ValidationError as error:
        raise explain(error, _File, document.place) from None
    species, parameters = tuple(file.species), file.parameters or {}
    _check_names(document, {"parameters": list(parameters), "species": list(species)})
    known = [*species, *parameters, TIME]

    initial = []
    for name, text in file.species.items():
        with _at(document, "species", name):
            initial.append(_starting_count(text, known, parameters))
    reactions = []
    for j, entry in enumerate(file.reactions):
        with _at(document, "reactions", j, "reaction"):
            change = parse_equation(entry.reaction, species)
        with _at(document, "reactions", j, "rate"):
            reactions.append(Reaction(" ".join(entry.reaction.split()), change, parse(entry.rate, known), j))
    with _at(document, "size"):
        if file.size is not None and not NAME.fullmatch(file.size):
            raise InputError(f"expected the name of a parameter, such as N, not {quote(file.size)}")
        size = file.size and resolve(file.size, parameters, "parameter")
    if size and parameters[size] <= 0:
        with _at(document, "parameters", size):
            raise InputError(f"the size must be positive, not {parameters[size]:g}")
    return Model(
        name=file.name or Path(document.source).stem,
        source=document.source,
        species=species,
        parameters=parameters,
        initial=tuple(initial),
        reactions=tuple(reactions),
        routes=_routes(document, file.extinction or {"all": list(species)}, species, parameters),
        size=size,
        lines={keys: line for keys, line in document.lines.items() if len(keys) == 2},
    )


def _check_names(document: Document, sections: Mapping[str, list[str]]) -> None:
    taken: dict[str, str] = {}
    for section, declared in sections.items():
        for name in declared:
            form = canonical(name)
            with _at(document, section, name):
                if not (NAME.fullmatch(name) and name.isidentifier()) or len(name) > MAX_NAME:
                    raise InputError(
                        f"a name has up to {MAX_NAME} letters, digits and underscores, and no digit first"
                    )
                if form in RESERVED:
                    raise InputError(f"{quote(name)} is reserved for {RESERVED[form]}; choose another name")
                if form in taken:
                    raise InputError(f"this name is already taken by {taken[form]}")
            taken[form] = f"{section}.{name} on line {document.lines.get((section, name), '?')}"


def _starting_count(text: str, known: list[str], parameters: Mapping[str, float]) -> Expression | None:
    if text.lower() == "attractor" and text not in parameters:
        return None
    expression = parse(text, [*known, "attractor"])
    if others := names(expression) - set(parameters):
        raise InputError(
            f"a starting count is `attractor`, or uses only parameters, not {quote(min(others))}"
        )
    return expression


def _routes(
    document: Document, listed: Mapping[str, list[str]], species: Sequence[str], parameters: Collection[str]
) -> dict[str, Route]:
    routes: dict[str, Route] = {}
    for name, members in listed.items():
        with _at(document, "extinction", name):
            routes[name] = parse_route(name, members, species, parameters, earlier=routes)
    return routes


def parse_route(
    name: str,
    value: str | Sequence[str],
    species: Sequence[str],
    parameters: Collection[str],
    *,
    earlier: Mapping[str, Route],
) -> Route:
    """The route that `value` states: species that must all be zero, or a condition."""
    if not (name.isprintable() and 0 < len(name) <= MAX_NAME):
        raise InputError(f"a route's name has 1 to {MAX_NAME} printable characters")
    members = _split(value)
    route: Route
    if any(COMPARISON.search(member) for member in members):
        if len(members) > 1:
            raise InputError("a list holds only species; join conditions with `and` or `or`")
        route = parse_condition(members[0], species, parameters)
        same = [other for other in earlier if earlier[other] == route]
    else:
        if formula := [member for member in members if re.search(r"[-+*/^]", member)]:
            raise InputError(f"{quote(formula[0])} is no species; list them with commas, or add a comparison")
        route = tuple(resolve(member, species, "species") for member in members)
        if len(set(route)) < len(route):
            raise InputError(f"lists {quote(max(route, key=route.count))} twice")
        same = [
            key for key, other in earlier.items() if isinstance(other, tuple) and set(other) == set(route)
        ]
    if same:
        what = "species" if isinstance(route, tuple) else "condition"
        raise InputError(f"has the same {what} as the route {quote(same[0])}")
    return route
