"""A model as plain data in the shape of its file, for tables to embed."""

from typing import Any

from fadeout.model.expressions.tree import Call, Expression
from fadeout.model.model import Model

PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "neg": 3, "**": 4}


def to_text(expression: Expression, context: int = 0) -> str:
    """Text that parses back to the same value, bracketed if it binds more loosely than `context`."""
    if isinstance(expression, str):
        return expression
    if not isinstance(expression, Call):
        text = repr(expression).removesuffix(".0")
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


def describe(model: Model) -> dict[str, Any]:
    starts = ("attractor" if start is None else to_text(start) for start in model.initial)
    return {
        "name": model.name,
        "size": model.size,
        "parameters": dict(model.parameters),
        "species": dict(zip(model.species, starts, strict=True)),
        "reactions": [{"reaction": r.label, "rate": to_text(r.rate)} for r in model.reactions],
        "extinction": {name: list(r) if isinstance(r, tuple) else r.text for name, r in model.routes.items()},
    }
