"""Networks from YAML, SBML and Python values, and back to text."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from fadeout.errors import InputError
from fadeout.io.document import parse_document
from fadeout.io.mistakes import quote
from fadeout.io.text import read_text
from fadeout.model.formats.sbml import read_sbml
from fadeout.model.formats.yaml import parse_route, read_yaml
from fadeout.model.network import MAX_SPECIES, Network
from fadeout.model.routes import Route

MAX_SBML_BYTES = 8 * 2**20
SBML_SUFFIXES = (".xml", ".sbml")

AnyNetwork = TypeVar("AnyNetwork", bound=Network)

# Routes as a user writes them, by name: species that must all be zero, or a condition.
Routes = Mapping[str, str | Sequence[str]]


def read_network(path: str | Path, parameters: Mapping[str, float], scale: float | None) -> Network:
    """The network in a YAML or SBML file. See `load_model`."""
    text = read_text(path, limit=MAX_SBML_BYTES)
    if text.lstrip().startswith("<") or Path(path).suffix.lower() in SBML_SUFFIXES:
        return read_sbml(text, str(path), parameters, scale)
    if scale is not None:
        raise InputError(f"{path}: scale: this is only for SBML; a YAML model is written in counts already")
    return read_yaml(parse_document(text, str(path))).with_parameters(parameters)


def with_routes(model: AnyNetwork, routes: Routes) -> AnyNetwork:
    """A copy of `model` with `routes` in place of its own."""
    if not isinstance(routes, Mapping) or not 0 < len(routes) <= MAX_SPECIES:
        raise InputError(f"{model.source}: routes: expected 1 to {MAX_SPECIES} names, each with its route")
    parsed: dict[str, Route] = {}
    for name, value in routes.items():
        try:
            if not (
                isinstance(value, Sequence) and value and all(isinstance(v, str) for v in (name, *value))
            ):
                raise InputError("expected a species, several of them or a condition, as text")
            parsed[name] = parse_route(name, value, model.species, model.parameters, earlier=parsed)
        except InputError as error:
            raise InputError(f"{model.source}: route {quote(name)}: {error}") from None
    lines = {keys: line for keys, line in model.lines.items() if keys[0] != "extinction"}
    return replace(
        model,
        routes=parsed,
        own_routes=(model.own_routes or model.routes) if None in model.initial else None,
        lines=lines,
    )
