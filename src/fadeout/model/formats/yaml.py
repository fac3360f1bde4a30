"""Check the keys of a YAML model file, and build the network."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, Field, ValidationError

from fadeout.errors import InputError
from fadeout.io.document import Document
from fadeout.io.mistakes import explain, located, quote
from fadeout.model.expressions.conditions import COMPARISON, parse_condition
from fadeout.model.expressions.parser import (
    FUNCTIONS,
    MAX_WRITTEN_OUT,
    NAME,
    canonical,
    check_size,
    parse,
    parse_constant,
    parse_equation,
    resolve,
)
from fadeout.model.expressions.tree import NUMPY, TIME, Expression, call, fold, names
from fadeout.model.network import MAX_REACTIONS, MAX_SPECIES, Network, Reaction
from fadeout.model.routes import Route

MAX_PARAMETERS = 5000
MAX_NAME = 200
MAX_ROUTE_NAME = 64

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
    name: str | None = Field(default=None, max_length=MAX_NAME)
    size: str | None = None
    period: str | None = None
    parameters: dict[str, Annotated[float, BeforeValidator(parse_constant)]] | None = Field(
        default=None, max_length=MAX_PARAMETERS
    )
    species: dict[str, str] = Field(min_length=1, max_length=MAX_SPECIES)
    held: dict[str, str] | None = Field(default=None, max_length=MAX_PARAMETERS)
    definitions: dict[str, str] | None = Field(default=None, max_length=MAX_PARAMETERS)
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


def read_yaml(document: Document) -> Network:
    try:
        file = _File.model_validate(document.data)
    except ValidationError as error:
        raise explain(error, _File, document.place) from None
    species, parameters = tuple(file.species), file.parameters or {}
    _check_names(
        document, {"parameters": parameters, "species": species, "definitions": file.definitions or {}}
    )
    # A held species is often a parameter as well.
    _check_names(document, {"species": species, "held": file.held or {}})
    formulas = _Formulas(species, parameters)
    for name, text in (file.definitions or {}).items():
        with _at(document, "definitions", name):
            formulas.meanings[name] = formulas.read(text)

    initial, held = [], {}
    for name, text in file.species.items():
        with _at(document, "species", name):
            initial.append(formulas.starting_count(text))
    for name, text in (file.held or {}).items():
        with _at(document, "held", name):
            held[name] = formulas.constant(text, "a held amount")
    reactions = []
    for j, entry in enumerate(file.reactions):
        with _at(document, "reactions", j, "reaction"):
            change = parse_equation(entry.reaction, species)
        with _at(document, "reactions", j, "rate"):
            reactions.append(Reaction(" ".join(entry.reaction.split()), change, formulas.read(entry.rate), j))
    with _at(document, "size"):
        if file.size is not None and not NAME.fullmatch(file.size):
            raise InputError(f"expected the name of a parameter, such as N, not {quote(file.size)}")
        size = file.size and resolve(file.size, parameters, "parameter")
    if size and parameters[size] <= 0:
        with _at(document, "parameters", size):
            raise InputError(f"the size must be positive, not {parameters[size]:g}")
    with _at(document, "period"):
        period = None if file.period is None else formulas.constant(file.period, "a period")
    return Network(
        name=file.name or Path(document.source).stem,
        source=document.source,
        species=species,
        parameters=parameters,
        initial=tuple(initial),
        reactions=tuple(reactions),
        routes=_routes(document, file.extinction or {"all": list(species)}, species, parameters),
        size=size,
        period=period,
        held=held,
        lines={keys: line for keys, line in document.lines.items() if len(keys) == 2 or keys == ("period",)},
    )


def _check_names(document: Document, sections: Mapping[str, Collection[str]]) -> None:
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
            line = document.lines.get((section, name))
            taken[form] = f"{section}.{name}" + (f" on line {line}" if line else "")


class _Formulas:
    """Reads the file's expressions, writing out its `definitions`."""

    def __init__(self, species: Sequence[str], parameters: Collection[str]) -> None:
        self.parameters, self.nodes = set(parameters), 0
        self.meanings: dict[str, Expression] = {name: name for name in (*species, *parameters, TIME)}

    def read(self, text: str, *also: str) -> Expression:
        calls = {function: partial(call, function) for function in NUMPY}
        written = parse(text, [*self.meanings, *also])
        expression: Expression = fold(written, float, lambda name: self.meanings.get(name, name), calls)
        self.nodes += check_size(expression)
        if self.nodes > MAX_WRITTEN_OUT:
            raise InputError(f"the formulas, written out, pass the limit of {MAX_WRITTEN_OUT:,} operations")
        return expression

    def constant(self, text: str, what: str, *also: str) -> Expression:
        expression = self.read(text, *also)
        if others := names(expression) - self.parameters:
            raise InputError(f"{what} uses only parameters, not {quote(min(others))}")
        return expression

    def starting_count(self, text: str) -> Expression | None:
        if text.lower() == "attractor" and text not in self.meanings:
            return None
        return self.constant(text, "a starting count is `attractor`, or", "attractor")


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
    if not (name.isprintable() and 0 < len(name) <= MAX_ROUTE_NAME):
        raise InputError(f"a route's name has 1 to {MAX_ROUTE_NAME} printable characters")
    members = _split(value)
    route: Route
    if any(COMPARISON.search(member) for member in members):
        if len(members) > 1:
            raise InputError("a list holds only species; join conditions with `and` or `or`")
        route = parse_condition(members[0], species, parameters)
        same = [other for other in earlier if earlier[other] == route]
    else:
        if formula := [member for member in members if re.search(r"[-+*/^\s]", member.strip())]:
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
