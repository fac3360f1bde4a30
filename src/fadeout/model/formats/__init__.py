"""Models from files, in YAML or SBML."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from fadeout.errors import InputError
from fadeout.io.document import parse_document
from fadeout.io.mistakes import quote
from fadeout.io.text import read_text
from fadeout.model.expressions.parser import canonical
from fadeout.model.formats.yaml import parse_route, read_yaml
from fadeout.model.model import Model
from fadeout.model.network import MAX_SPECIES
from fadeout.model.routes import Route

MAX_SBML_BYTES = 8 * 2**20

# Routes as a user writes them, by name: species that must all be zero, or a condition.
Routes = Mapping[str, str | Sequence[str]]


def load_model(
    path: str | Path, parameters: Mapping[str, float] | None = None, *, routes: Routes | None = None
) -> Model:
    """Read and check the YAML or SBML model at `path`, with `parameters` in place of the file's values.

    `routes` replaces the file's routes, as in `{"lost": "E, I", "outbreak": "E + I >= 100"}`.

    A rate is the whole propensity, with no hidden factor: for `2 A -> 0` at the rate k for each pair,
    write `k*A*(A - 1)/2`, not `k` or `k*A^2`.

    Raises `InputError`, which names the file, the line, the key and the cause.
    """
    text = read_text(path, limit=MAX_SBML_BYTES)
    if text.lstrip().startswith("<") or Path(path).suffix.lower() in (".xml", ".sbml"):
        from fadeout.model.formats.sbml import read_sbml

        model = read_sbml(text, str(path))
    else:
        model = read_yaml(parse_document(text, str(path)))
    spellings = {canonical(name): name for name in model.parameters}
    model = model.with_parameters({spellings.get(canonical(k), k): v for k, v in (parameters or {}).items()})
    if routes is not None:
        model = with_routes(model, routes)
    # The attractor takes a search, so it waits until a solver asks for it.
    if None in model.initial:
        model.given_start()
    else:
        model.propensities(model.start)
    return model


def with_routes(model: Model, routes: Routes) -> Model:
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
    return replace(model, routes=parsed, lines=lines)
