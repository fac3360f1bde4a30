"""Write a network as the YAML that a person would."""

import re
import warnings
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

from fadeout.errors import FadeoutWarning, InputError
from fadeout.io.document import parse_document
from fadeout.io.files import atomic
from fadeout.io.text import TYPOGRAPHY
from fadeout.model.expressions.parser import parse
from fadeout.model.expressions.tree import Call, Expression, call
from fadeout.model.formats import SBML_SUFFIXES
from fadeout.model.formats.description import describe, to_text
from fadeout.model.formats.yaml import read_yaml
from fadeout.model.network import Network

PLAIN = re.compile(r"[\w(](?:[\w .+*/^()<>=-]*[\w)])?")
# Other readers of YAML take these for truth values or for nothing.
KEYWORDS = ("yes", "no", "on", "off", "true", "false", "null")
RELATIONS = {-1: "<", 0: "=", 1: ">"}
# From here through `Model.save` to the user's own line.
CALLER = 3


def write_yaml(model: Network, path: str | Path) -> None:
    if Path(path).suffix.lower() in SBML_SUFFIXES:
        raise InputError(f"{path}: a model is saved as YAML, so end the file's name in .yaml")
    text = "".join(f"{line}\n" for line in _lines(model))
    try:
        read_yaml(parse_document(text, str(path)))
    except InputError as error:
        raise InputError(f"{model.source}: cannot be saved, since it would not load again: {error}") from None
    try:
        with atomic(path) as scratch:
            scratch.write_text(text, encoding="utf-8")
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be written: {getattr(error, 'strerror', error)}") from None
    if model.premises:
        warnings.warn(
            f"{path}: it holds only for parameter values that keep {model.premises[0].subject}, and whatever "
            f"else its first lines say. Nothing checks that; for other values, use {model.source}",
            FadeoutWarning,
            stacklevel=CALLER,
        )


def _lines(model: Network) -> Iterator[str]:
    parts = _Parts(model)
    keys = describe(model, parts.text)
    reactions, routes = keys.pop("reactions"), keys.pop("extinction")
    for premise in model.premises:
        relation = f"{to_text(premise.expression)} {RELATIONS[premise.sign]} 0"
        yield f"# The model holds while {relation}, which settles {_escape(premise.subject)}."
    for key, value in (keys | {"definitions": parts.definitions}).items():
        yield from _entry(key, value)
    yield "reactions:"
    for entry, reaction in zip(reactions, model.reactions, strict=True):
        label = "" if reaction.label == entry["reaction"] else f"  # {_escape(reaction.label)}"
        yield f"  - {{reaction: {_scalar(entry['reaction'])}, rate: {_scalar(entry['rate'])}}}{label}"
    yield from _entry("extinction", routes)


def _entry(key: str, value: Any) -> Iterator[str]:
    if value and isinstance(value, dict):
        yield f"{key}:"
        yield from (f"  {_scalar(name)}: {_scalar(item)}" for name, item in value.items())
    elif value:
        yield f"{key}: {_scalar(value)}"


def _scalar(value: str | float | list[str]) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_scalar, value))}]"
    if not isinstance(value, str):
        return repr(float(value)).removesuffix(".0")
    return value if PLAIN.fullmatch(value) and value.lower() not in KEYWORDS else f'"{_escape(value)}"'


def _escape(text: str) -> str:
    """For double quotes. The reader would replace or refuse some characters if they stood as they are."""
    text = text.replace("\\", "\\\\").replace('"', '\\"')
    return "".join(c if c.isprintable() and ord(c) not in TYPOGRAPHY else f"\\U{ord(c):08x}" for c in text)


class _Parts:
    """Splits an expression that is too long or too deep for one line into named `definitions`."""

    def __init__(self, model: Network) -> None:
        taken = {*model.species, *model.parameters}
        self.names = (name for i in count(1) if (name := f"part{i}") not in taken)
        self.definitions: dict[str, str] = {}

    def text(self, expression: Expression) -> str:
        text = to_text(expression)
        try:
            parse(text)
        except InputError:
            if isinstance(expression, Call):
                return to_text(call(expression.function, *map(self.name, expression.arguments)))
        return text

    def name(self, expression: Expression) -> Expression:
        if not isinstance(expression, Call):
            return expression
        text, name = self.text(expression), next(self.names)
        self.definitions[name] = text
        return name
