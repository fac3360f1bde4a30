"""Rate expressions as small immutable trees, and the ways to turn one into a value or into code."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

TIME = "t"


@dataclass(frozen=True)
class Call:
    """An operator or function, by its key in `NUMPY`, applied to one or two expressions."""

    function: str
    arguments: tuple["Expression", ...]


# A number, the name of a species, a parameter or the time, or a call.
Expression = float | str | Call

# In routes and in rates, two numbers count as equal if they differ by less than ROUNDING of themselves, and
# by less than FRACTION. The second limit keeps neighbouring counts of 1e15 distinct.
ROUNDING, FRACTION = 1e-12, 1e-3


def gap(a: Any, b: Any) -> Any:
    """a - b, but exactly 0 if the two count as equal. Model files cannot name it; see `rounding`."""
    difference = np.subtract(a, b)
    return np.where(np.abs(difference) <= np.minimum(ROUNDING * np.abs(b), FRACTION), 0.0, difference)


NUMPY: Mapping[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "gap": gap,
    "*": np.multiply,
    "/": np.divide,
    "**": np.float_power,
    "neg": np.negative,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "step": lambda x: np.heaviside(x, 1.0),
}


# The same, but zero times anything is zero, and so is zero over anything.
VANISHING: Mapping[str, Callable[..., Any]] = {
    **NUMPY,
    "*": lambda a, b: np.where((a == 0) | (b == 0), 0.0, np.multiply(a, b)),
    "/": lambda a, b: np.where(a == 0, 0.0, np.divide(a, b)),
}


def call(function: str, *arguments: Expression) -> Call:
    return Call(function, arguments)


def fold(
    expression: Expression,
    number: Callable[[float], T],
    name: Callable[[str], T],
    functions: Mapping[str, Callable[..., T]],
) -> T:
    """Reduce a tree from the leaves up. Evaluation, code generation and sympy forms are all folds."""
    if isinstance(expression, Call):
        arguments = (fold(argument, number, name, functions) for argument in expression.arguments)
        return functions[expression.function](*arguments)
    return name(expression) if isinstance(expression, str) else number(expression)


def evaluate(expression: Expression, values: Mapping[str, Any]) -> Any:
    """Evaluate on floats or float arrays. Overflow and 0/0 give inf and nan, for the caller to judge."""
    with np.errstate(all="ignore"):
        return fold(expression, float, values.__getitem__, NUMPY)


def evaluate_rate(expression: Expression, values: Mapping[str, Any], species: Collection[str]) -> Any:
    """`evaluate`, but a rate such as S*I/(S + I) is 0 in an empty population, where it would be 0/0."""
    result = evaluate(expression, values)
    if np.isnan(result).any() and may_be_undefined(expression, species):
        with np.errstate(all="ignore"):
            return fold(expression, float, values.__getitem__, VANISHING)
    return result


def may_be_undefined(expression: Expression, species: Collection[str]) -> bool:
    """Whether a rate may come to 0/0, or to zero times no number, where its author means zero.

    That is so if it is singular where a count vanishes, as S*I/(S + I) and n*log(n) are, or if a step turns
    off a factor that need not exist then, as in step(t - T)*sqrt(t - T).
    """

    def calls(node: Expression, *functions: str) -> Iterator[Call]:
        return (part for part in walk(node) if isinstance(part, Call) and part.function in functions)

    def singular(node: Expression, *functions: str) -> set[str]:
        """The names in a denominator, under a power that is not a whole number, or in one of `functions`."""
        powers = (part.arguments for part in calls(node, "**"))
        bases = (base for base, power in powers if not (isinstance(power, float) and power.is_integer()))
        others = (part.arguments[-1] for part in calls(node, "/", *functions))
        return {name for part in (*bases, *others) for name in names(part)}

    def turns_off(node: Call) -> bool:
        a, b = node.arguments
        if node.function == "/":
            return TIME in names(b) and any(calls(a, "step"))
        return any(any(calls(x, "step")) and singular(y, "log", "sqrt", "exp") for x, y in ((a, b), (b, a)))

    stepped = calls(expression, "*", "/") if any(calls(expression, "step")) else ()
    return not singular(expression, "log").isdisjoint(species) or any(map(turns_off, stepped))


def overflows(expression: Expression, values: Mapping[str, Any]) -> bool:
    """Whether a part of the expression is infinite for being too large, and not through a zero."""
    for node in walk(expression):
        if isinstance(node, Call) and np.isinf(evaluate(node, values)):
            arguments = np.array([evaluate(argument, values) for argument in node.arguments])
            if np.isfinite(arguments).all() and arguments.all():
                return True
    return False


def walk(expression: Expression) -> Iterator[Expression]:
    """Yield every subexpression, the whole one first."""
    yield expression
    if isinstance(expression, Call):
        for argument in expression.arguments:
            yield from walk(argument)


def names(expression: Expression) -> set[str]:
    return {node for node in walk(expression) if isinstance(node, str)}


def substitute(expression: Expression, values: Mapping[str, Expression]) -> Expression:
    """Replace names by expressions, and work out every call whose arguments are then all numbers."""
    if not isinstance(expression, Call):
        return values.get(expression, expression) if isinstance(expression, str) else expression
    result = call(expression.function, *(substitute(argument, values) for argument in expression.arguments))
    if all(isinstance(argument, float) for argument in result.arguments):
        value = float(evaluate(result, {}))
        return value if math.isfinite(value) else result
    return result
