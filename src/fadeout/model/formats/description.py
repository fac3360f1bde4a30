"""A model as plain data in the shape of its file, to be saved, printed or embedded in a table."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from fadeout.errors import InputError
from fadeout.model.expressions.parser import parse_equation
from fadeout.model.expressions.tree import Call, Expression
from fadeout.model.network import Network, Reaction

PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "neg": 3, "**": 4}


def to_text(expression: Expression, context: int = 0) -> str:
    """Text that parses back to the same value, bracketed if it binds more loosely than `context`."""
    if isinstance(expression, str):
        return expression
    if not isinstance(expression, Call):
        text = "pi" if expression == math.pi else repr(float(expression)).removesuffix(".0")
        return f"({text})" if text.startswith("-") else text
    function, arguments = expression.function, expression.arguments
    if function not in PRECEDENCE:
        return f"{function}({', '.join(to_text(argument) for argument in arguments)})"
    level = PRECEDENCE[function]
    right = to_text(arguments[-1], level + 1)
    if function == "neg":
        text = f"-{right}"
    else:
        left = to_text(arguments[0], level + (function == "**"))
        text = f"{left} {function} {right}" if level == 1 else f"{left}{function}{right}"
    return f"({text})" if level < context else text


def equation(reaction: Reaction, species: Sequence[str]) -> str:
    """The reaction's label if that is its equation, and otherwise, as for an SBML id, its net change."""
    with suppress(InputError):
        if parse_equation(reaction.label, species) == reaction.change:
            return reaction.label

    def side(sign: int) -> str:
        terms = ((sign * jump, name) for jump, name in zip(reaction.change, species, strict=True))
        return " + ".join(name if n == 1 else f"{n} {name}" for n, name in terms if n > 0) or "0"

    return f"{side(-1)} -> {side(1)}"


def describe(model: Network, text: Callable[[Expression], str] = to_text) -> dict[str, Any]:
    """The keys of the model's file, with each expression as `text` writes it."""
    starts = ("attractor" if start is None else text(start) for start in model.initial)
    return {
        "name": model.name,
        "size": model.size,
        **({} if model.period is None else {"period": text(model.period)}),
        "parameters": dict(model.parameters),
        "species": dict(zip(model.species, starts, strict=True)),
        **({"held": {name: text(amount) for name, amount in model.held.items()}} if model.held else {}),
        "reactions": [
            {"reaction": equation(r, model.species), "rate": text(r.rate)} for r in model.reactions
        ],
        "extinction": {name: list(r) if isinstance(r, tuple) else r.text for name, r in model.routes.items()},
    }
