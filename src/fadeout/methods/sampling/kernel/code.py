"""Rates as straight-line code: their values, and their bounds while the time or the counts vary.

Every name in the code is made from an index and every number is a float's repr, so no text of the user's
reaches it.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial, partialmethod, reduce

from fadeout.model.expressions.intervals import Interval, Intervals
from fadeout.model.expressions.tree import (
    FRACTION,
    NUMPY,
    ROUNDING,
    Call,
    Expression,
    fold,
    may_be_undefined,
    names,
)

HEADER = """\
import math
from math import inf, nan

from numba import types

from fadeout.methods.sampling.kernel.primitives import *

SIGNATURE = types.void(*[types.CPointer(types.float64)] * 3)


"""

DRAW = "word, s0, s1, s2, s3 = draw(s0, s1, s2, s3)"

TEMPLATES = {
    **{operator: f"{{0}} {operator} {{1}}" for operator in ("+", "-", "*", "/")},
    **{function: f"math.{function}({{0}})" for function in ("log", "sqrt", "tanh")},
    "gap": f"pick(abs({{0}} - {{1}}) <= min({ROUNDING} * abs({{1}}), {FRACTION}), 0.0, {{0}} - {{1}})",
    "sin": "wave({0}, 0.0)",
    "cos": "wave({0}, 0.5)",
    "**": "math.pow({0}, {1})",
    "neg": "-{0}",
    "exp": "exp({0})",
    "abs": "abs({0})",
    # These three pass a nan on, as NumPy does.
    "min": "pick(({0} < {1}) | ({0} != {0}), {0}, {1})",
    "max": "pick(({0} > {1}) | ({0} != {0}), {0}, {1})",
    "step": "pick({0} >= 0.0, 1.0, pick({0} < 0.0, 0.0, nan))",
}
# For a rate that may be undefined where it means zero: see `tree.VANISHING`.
VANISHING_TEMPLATES = TEMPLATES | {
    "*": "pick(({0} == 0.0) | ({1} == 0.0), 0.0, {0} * {1})",
    "/": "pick({0} == 0.0, 0.0, {0} / {1})",
}
WHOLE_POWERS = {f"({float(n)})": n for n in range(1, 17)}


class Code:
    """A list of assignments, in which no value is worked out twice."""

    def __init__(self, species: Collection[str] = ()) -> None:
        self._names: dict[str, str] = {}
        self._species, self._templates = species, TEMPLATES

    def let(self, text: str) -> str:
        return self._names.setdefault(text, f"v{len(self._names)}")

    def lines(self) -> list[str]:
        return [f"{name} = {text}" for text, name in self._names.items()]

    def apply(self, function: str, *arguments: str) -> str:
        if function == "**" and arguments[1] in WHOLE_POWERS:
            return reduce(partial(self.apply, "*"), [arguments[0]] * WHOLE_POWERS[arguments[1]])
        return self.let(self._templates[function].format(*arguments))

    def least(self, values: Sequence[str]) -> str:
        return reduce(lambda a, b: self.let(f"pick({a} < {b}, {a}, {b})"), values)

    def value(self, expression: Expression, variables: Mapping[str, str]) -> str:
        with self._rules_for(expression):
            return fold(
                expression, _number, variables.__getitem__, {f: partial(self.apply, f) for f in NUMPY}
            )

    @contextmanager
    def _rules_for(self, rate: Expression) -> Iterator[None]:
        """Only the rates that can be 0/0 pay for the test."""
        self._templates = VANISHING_TEMPLATES if may_be_undefined(rate, self._species) else TEMPLATES
        yield
        self._templates = TEMPLATES

    def bounds(
        self,
        expression: Expression,
        variables: Mapping[str, str],
        ranges: Mapping[str, Sequence[str]],
        *,
        strict: bool = False,
    ) -> tuple[str, str]:
        """By interval arithmetic. They are infinite or nan where the `ranges` are too wide to give any."""
        terms: dict[str, Interval] = {name: (_Term(self, text),) * 2 for name, text in variables.items()}
        terms |= {name: (_Term(self, low), _Term(self, high)) for name, (low, high) in ranges.items()}
        with self._rules_for(expression):
            low, high = _CodeIntervals(self, strict).enclose(expression, terms)
        return low.name, high.name


@dataclass(frozen=True, eq=False)
class _Term:
    """A name in the code. Comparing two writes the comparison."""

    code: Code
    name: str

    def _with(self, operator: str, other: "_Term") -> "_Term":
        return _Term(self.code, self.code.let(f"{self.name} {operator} {other.name}"))

    __lt__, __le__, __gt__, __ge__ = (
        partialmethod(_with, "<"),
        partialmethod(_with, "<="),
        partialmethod(_with, ">"),
        partialmethod(_with, ">="),
    )
    __and__, __or__ = partialmethod(_with, "&"), partialmethod(_with, "|")


class _CodeIntervals(Intervals):
    """Interval arithmetic whose every operation appends a line to `code`."""

    def __init__(self, code: Code, strict: bool) -> None:
        self.code, self.strict = code, strict

    def number(self, value: float) -> _Term:
        return _Term(self.code, _number(value))

    def apply(self, function: str, *arguments: _Term) -> _Term:
        return _Term(self.code, self.code.apply(function, *(argument.name for argument in arguments)))

    def where(self, condition: _Term, yes: _Term, no: _Term) -> _Term:
        return _Term(self.code, self.code.let(f"pick({condition.name}, {yes.name}, {no.name})"))

    def hull(self, *values: _Term) -> Interval:
        """A nan is passed on, and makes the kernel try a narrower window."""
        return reduce(partial(self.apply, "min"), values), reduce(partial(self.apply, "max"), values)

    def wave(self, function: str, a: _Term, b: _Term) -> Interval:
        """Neither sin nor cos has a slope above 1, which bounds it with one evaluation in place of two."""
        middle = self.code.apply(function, self.code.let(f"0.5 * ({a.name} + {b.name})"))
        reach = self.code.let(f"0.5 * ({b.name} - {a.name})")
        ends = f"max({middle} - {reach}, -1.0)", f"min({middle} + {reach}, 1.0)"
        return _Term(self.code, self.code.let(ends[0])), _Term(self.code, self.code.let(ends[1]))


def nest(opening: str, *body: str) -> list[str]:
    return [opening, *(f"    {line}" for line in body)]


def level_lookup(axes: int, species: int, y: str, q: str) -> tuple[list[str], str]:
    """Lines that find a level, and its value; see `structure.Level`.

    `y` and `q` are the formats that name the weighted sum of an axis, and an entry at the top of the table.
    """
    if axes < 2:
        return [], y.format(0) if axes else "0.0"
    lines, offsets, terms = [], [], []
    for n in range(axes):
        low, high, start = (q.format((n + 1) * (species + 3) - m) for m in (3, 2, 1))
        lines.append(f"z = pick({y.format(n)} > {low}, {y.format(n)}, {low})")
        lines.append(f"z{n} = int(pick(z < {high}, z, {high}) - {low})")
        offsets.append(f"whole(q[whole({start}) + z{n}])")
        terms.append(f"q[c + {n + 1}] * {y.format(n)}")
    return [*lines, f"c = {' + '.join(offsets)}"], f"q[c] + {' + '.join(terms)}"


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
