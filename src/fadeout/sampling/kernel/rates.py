"""Rates as straight-line code: their values, and their bounds over a window of time.

Every name in the code is made from an index and every number is a float's repr, so no text of the user's
reaches it.
"""

from collections.abc import Iterator, Mapping
from functools import partial, reduce

from fadeout.model.expression import NUMPY, TIME, Call, Expression, fold, names

# The lower and upper bound of a value. They are the same name if the value does not vary in the window.
Bounds = tuple[str, str]

TEMPLATES = {
    **{operator: f"{{0}} {operator} {{1}}" for operator in ("+", "-", "*", "/")},
    **{function: f"math.{function}({{0}})" for function in ("log", "sqrt", "sin", "cos", "tanh")},
    "**": "math.pow({0}, {1})",
    "neg": "-{0}",
    "exp": "exp({0})",
    "abs": "abs({0})",
    # These three pass a nan on, as NumPy does.
    "min": "pick(({0} < {1}) | ({0} != {0}), {0}, {1})",
    "max": "pick(({0} > {1}) | ({0} != {0}), {0}, {1})",
    "step": "pick({0} >= 0.0, 1.0, pick({0} < 0.0, 0.0, nan))",
}
WHOLE_POWERS = {f"({float(n)})": n for n in range(1, 17)}


class Code:
    """A list of assignments, in which no value is worked out twice."""

    def __init__(self) -> None:
        self._names: dict[str, str] = {}

    def let(self, text: str) -> str:
        return self._names.setdefault(text, f"v{len(self._names)}")

    def lines(self) -> list[str]:
        return [f"{name} = {text}" for text, name in self._names.items()]

    def apply(self, function: str, *arguments: str) -> str:
        if function == "**" and arguments[1] in WHOLE_POWERS:
            return reduce(partial(self.apply, "*"), [arguments[0]] * WHOLE_POWERS[arguments[1]])
        return self.let(TEMPLATES[function].format(*arguments))

    def value(self, expression: Expression, variables: Mapping[str, str]) -> str:
        return fold(expression, _number, variables.__getitem__, {f: partial(self.apply, f) for f in NUMPY})

    def upper_bound(self, expression: Expression, variables: Mapping[str, str], window: Bounds) -> str:
        """By interval arithmetic. It is inf or nan where the window is too wide to give one."""
        return fold(
            expression,
            lambda number: (_number(number), _number(number)),
            lambda name: window if name == TIME else (variables[name], variables[name]),
            {f: partial(self._bound, f) for f in NUMPY},
        )[1]

    def _bound(self, function: str, *arguments: Bounds) -> Bounds:
        apply = partial(self.apply, function)
        (a, b), (c, d) = arguments[0], arguments[-1]
        if a == b and c == d:
            return self._hull(apply(*(low for low, _ in arguments)))
        if function == "neg":
            return apply(b), apply(a)
        if function == "-":
            return apply(a, d), apply(b, c)
        if function in ("sin", "cos"):
            # Neither has a slope above 1.
            middle, reach = apply(self.let(f"0.5 * ({a} + {b})")), self.let(f"0.5 * ({b} - {a})")
            return self.let(f"max({middle} - {reach}, -1.0)"), self.let(f"min({middle} + {reach}, 1.0)")
        if function in ("log", "sqrt"):
            return apply(self.apply("max", a, "0.0")), apply(b)
        if function not in ("abs", "*", "/", "**"):
            return apply(*(low for low, _ in arguments)), apply(*(high for _, high in arguments))
        nearest_zero = self.let(f"pick(({a} < 0.0) & ({b} > 0.0), 0.0, {a})") if a != b else a
        if function == "abs":
            return self._hull(apply(a), apply(b), apply(nearest_zero))
        firsts = (a, b, nearest_zero) if function == "**" else (a, b)
        low, high = self._hull(*(apply(x, y) for x in firsts for y in (c, d)))
        if function == "*":
            return low, high
        pole = f"({c} <= 0.0) & ({d} >= 0.0)" if function == "/" else f"({a} <= 0.0) & ({c} < 0.0)"
        return self.let(f"pick({pole}, -inf, {low})"), self.let(f"pick({pole}, inf, {high})")

    def _hull(self, *values: str) -> Bounds:
        distinct = list(dict.fromkeys(values))
        return reduce(partial(self.apply, "min"), distinct), reduce(partial(self.apply, "max"), distinct)


def constants_first(rate: Expression, parameters: set[str]) -> Expression:
    """Reorder the outermost product so that the compiler can lift its constant part out of the loop.

    That saves a division in most rates. Inner products stay as written: n*(1/N) need not be 1 at n = N.
    """

    def rank(item: tuple[str, Expression]) -> tuple[bool, ...]:
        operator, factor = item
        return not names(factor) <= parameters, operator == "/", isinstance(factor, Call)

    product: Expression = 1.0
    for operator, factor in sorted(_factors(rate, "*"), key=rank):
        product = factor if product == 1.0 and operator == "*" else Call(operator, (product, factor))
    return product


def has_factor(rate: Expression, name: str) -> bool:
    return ("*", name) in _factors(rate, "*")


def _factors(expression: Expression, operator: str) -> Iterator[tuple[str, Expression]]:
    if operator == "*" and isinstance(expression, Call) and expression.function in ("*", "/"):
        yield from _factors(expression.arguments[0], "*")
        yield from _factors(expression.arguments[1], expression.function)
    else:
        yield operator, expression


def _number(value: float) -> str:
    return f"({float(value)!r})"
