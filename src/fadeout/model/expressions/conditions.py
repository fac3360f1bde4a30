"""Conditions on the counts: comparisons of weighted sums, joined by `and` and `or`.

A condition is kept in disjunctive normal form: it holds if all the inequalities of any one clause do.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import NoReturn

from fadeout.errors import InputError
from fadeout.io.mistakes import quote
from fadeout.model.expressions.parser import MAX_LENGTH, MAX_NESTING, Parser, check_size, parse
from fadeout.model.expressions.tree import TIME, Call, Expression, call, names

# Kernels test every inequality at every event.
MAX_INEQUALITIES = 200

COMPARISON = re.compile("[<>=≤≥⩽⩾≠]")
SPELLINGS = {"≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "≠": "!=", "=": "=="}
RELATIONS = ("<", "<=", ">", ">=", "==", "!=", *SPELLINGS)

# The weight of each species in a sum, and under the key None its constant term. All use only parameters.
Linear = dict[str | None, Expression]


@dataclass(frozen=True)
class Inequality:
    """The sum of weight times count is at most `limit`, or below it if `strict`."""

    weights: tuple[tuple[str, Expression], ...]
    limit: Expression
    strict: bool


Clauses = list[tuple[Inequality, ...]]


@dataclass(frozen=True)
class Condition:
    """`text` is as the user wrote it."""

    clauses: tuple[tuple[Inequality, ...], ...]
    text: str = field(compare=False)

    @property
    def species(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for clause in self.clauses for i in clause for name, _ in i.weights))


def parse_condition(text: str, species: Sequence[str], parameters: Collection[str]) -> Condition:
    """Read a condition such as `E + I >= 0.1*N or S < 5`, or raise an `InputError` that says why not."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the condition is longer than the limit of {MAX_LENGTH} characters")
    parser = _ConditionParser(text, species, parameters)
    clauses = parser.disjunction()
    if parser.next:
        parser.unexpected()
    return Condition(tuple(clauses), " ".join(text.split()))


def parse_sum(text: str, species: Sequence[str], parameters: Collection[str]) -> dict[str, Expression]:
    """The weight of each species in a weighted sum of counts, such as `E + 2*I`. A constant is dropped."""
    try:
        form = linear_form(parse(text, [*species, *parameters]), species)
    except NotLinear:
        raise InputError(f"{quote(text)} must be a weighted sum of counts, like E + 2*I") from None
    return {name: weight for name, weight in form.items() if name is not None}


class NotLinear(Exception):
    """Its text says what the expression does instead."""


def linear_form(expression: Expression, species: Collection[str]) -> Linear:
    """`expression` as a weighted sum of the names in `species`. Raises `NotLinear` if it is none."""
    if not names(expression) & set(species):
        return {None: expression}
    if not isinstance(expression, Call):
        return {str(expression): 1.0}
    function = expression.function
    forms = [linear_form(argument, species) for argument in expression.arguments]
    left, right = forms[0], forms[-1]
    if function == "neg":
        return {name: call("neg", weight) for name, weight in left.items()}
    if function in ("+", "-"):
        return {name: call(function, left.get(name, 0.0), right.get(name, 0.0)) for name in left | right}
    if function == "*" and list(left) == [None]:
        left, right = right, left
    if function in ("*", "/") and list(right) == [None]:
        return {name: call(function, weight, right[None]) for name, weight in left.items()}
    causes = {
        "*": "it has a product of counts",
        "/": "it divides by a count; multiply that out, as in I >= 0.1*(S + I)",
        "**": "it has a power of a count",
    }
    raise NotLinear(causes.get(function, f"it takes {function} of a count"))


class _ConditionParser(Parser):
    """`and` binds more tightly than `or`, and `a < b < c` is `a < b and b < c`, as in Python."""

    def __init__(self, text: str, species: Sequence[str], parameters: Collection[str]) -> None:
        super().__init__(text, [*species, *parameters, TIME])
        self.species = species

    def disjunction(self) -> Clauses:
        clauses = self.conjunction()
        while self.take("or", "OR"):
            clauses = self.checked(clauses + self.conjunction())
        return clauses

    def conjunction(self) -> Clauses:
        clauses = self.term()
        while self.take("and", "AND"):
            clauses = self.both(clauses, self.term())
        return clauses

    def unexpected(self) -> NoReturn:
        if self.next in ("&", "|") or (self.next == "," and not self.between_digits()):
            self.fail(f"unexpected {quote(self.next)}; join comparisons with `and` or `or`")
        super().unexpected()

    def term(self) -> Clauses:
        if self.next in ("not", "NOT", "!") and self.next not in (self.known or ()):
            self.fail("a condition has no `not`; turn the comparison round")
        if not self.opens_condition():
            return self.comparison()
        if self.nesting > MAX_NESTING:
            raise InputError(f"the condition is nested deeper than the limit of {MAX_NESTING} levels")
        self.take("(")
        self.nesting += 1
        clauses = self.disjunction()
        self.nesting -= 1
        self.close()
        return clauses

    def opens_condition(self) -> bool:
        """Whether the next token is a bracket round a comparison, and not round a part of a sum."""
        depth = 0
        for token in self.tokens[self.position :]:
            depth += (token[0] == "(") - (token[0] == ")")
            if depth <= 0 or token[0] in RELATIONS:
                return depth > 0
        return False

    def comparison(self) -> Clauses:
        left = self.total()
        if self.next not in RELATIONS:
            self.fail("expected a comparison such as I >= 100 on each side of `and` and `or`")
        clauses: Clauses = [()]
        while written := self.take(*RELATIONS):
            if self.next in RELATIONS:
                self.fail(f"there is no comparison {written}{self.next}; write <, <=, >, >=, == or !=")
            right, relation = self.total(), SPELLINGS.get(written, written)
            strict = relation in ("<", ">", "!=")
            below, above = self.inequality(left, right, strict), self.inequality(right, left, strict)
            meanings: dict[str, Clauses] = {
                "<": [(below,)],
                ">": [(above,)],
                "=": [(below, above)],
                "!": [(below,), (above,)],
            }
            clauses, left = self.both(clauses, meanings[relation[0]]), right
        return clauses

    def inequality(self, smaller: Expression, larger: Expression, strict: bool) -> Inequality:
        difference = call("-", smaller, larger)
        check_size(difference)
        if TIME in names(difference):
            self.fail("a condition cannot use t; for a deadline, use `fadeout risk --until`")
        try:
            form = linear_form(difference, self.species)
        except NotLinear as cause:
            self.fail(f"a condition compares weighted sums of counts, but {cause}")
        weights = tuple((name, weight) for name, weight in form.items() if name is not None)
        if not weights:
            self.fail(f"a comparison needs a species; the species are {', '.join(self.species[:20])}")
        return Inequality(weights, call("neg", form.get(None, 0.0)), strict)

    def both(self, first: Clauses, second: Clauses) -> Clauses:
        return self.checked([a + b for a, b in product(first, second)])

    def checked(self, clauses: Clauses) -> Clauses:
        if sum(map(len, clauses)) > MAX_INEQUALITIES:
            self.fail(f"multiplied out, it has more than the limit of {MAX_INEQUALITIES} comparisons")
        return clauses
