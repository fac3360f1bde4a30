"""Read expressions and reaction equations against a whitelist. The text is never evaluated."""

import math
import re
import unicodedata
from collections.abc import Collection, Sequence
from functools import reduce
from typing import NoReturn

from fadeout.errors import InputError
from fadeout.io.mistakes import quote, suggest
from fadeout.io.numbers import to_number
from fadeout.io.text import TYPOGRAPHY
from fadeout.model.expressions.tree import Call, Expression, call, evaluate, names

MAX_LENGTH = 20_000
MAX_NODES = 5000
# In all of a model. Definitions that use one another can multiply the work in a short file.
MAX_WRITTEN_OUT = 200_000
MAX_NESTING = 20
# Trees are handled by recursion, and a long sum is a deep tree.
MAX_DEPTH = 200
MAX_EXPONENT = 1000
MAX_COEFFICIENT = 10**6

UNARY = ("exp", "log", "sqrt", "sin", "cos", "tanh", "abs", "step")
FUNCTIONS = (*UNARY, "min", "max")

NAME = re.compile(r"[^\W\d](?:\w|[\u0300-\u036f])*")
TOKEN = re.compile(
    rf"(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|{NAME.pattern}|\*\*|[<>=!]=|\S"
)
OPERATORS = TYPOGRAPHY | str.maketrans("×·⋅∗∙÷∕", "*****//")
SUPERSCRIPT = re.compile("⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")

ARROW = re.compile(r"-+>|=+>|[→⟶⇒⟹➔➝➞⭢]")
TERM = re.compile(rf"(?:([0-9][0-9.,/]*)\s*\*?\s*)?({NAME.pattern})")
NOTHING = ("", "0", "∅", "Ø", "ø", "⌀")


def canonical(name: str) -> str:
    """The form in which look-alikes agree, such as the micro sign and mu, or R₀ and R0."""
    return unicodedata.normalize("NFKC", name)


def resolve(name: str, known: Collection[str], kind: str = "name") -> str:
    """Return the spelling under which `name` was declared."""
    if name in known:
        return name
    spellings = {canonical(option): option for option in known}
    if canonical(name) not in spellings:
        raise InputError(f"unknown {kind} {quote(name)}{suggest(name, spellings.values())}")
    return spellings[canonical(name)]


def parse(text: str, known: Sequence[str] | None = None) -> Expression:
    """Parse `text`, or raise an `InputError` that says what is wrong with it.

    With `known`, no other name may appear.
    """
    if len(text) > MAX_LENGTH:
        raise InputError(f"the expression is longer than the limit of {MAX_LENGTH} characters")
    parser = Parser(text, known)
    expression = parser.total()
    if parser.next:
        parser.unexpected()
    check_size(expression)
    _constant_value(expression)
    return expression


def parse_constant(value: object) -> float:
    """A number, or the value of an expression without names such as `1/3`."""
    if not isinstance(value, str):
        return to_number(value)
    expression = parse(value)
    if used := names(expression):
        raise InputError(
            f"expected a number or a constant such as 1/3, but {quote(value)} uses the name "
            f"{quote(min(used))}; a formula in other parameters belongs in the rate, or under `definitions`"
        )
    return float(evaluate(expression, {}))


def check_size(expression: Expression) -> int:
    """The nodes of a tree. One that is too large is refused in a time that does not depend on its size."""
    level, nodes = [expression], 0
    for _ in range(MAX_DEPTH + 1):
        nodes += len(level)
        if nodes > MAX_NODES:
            raise InputError(f"the expression has more than the limit of {MAX_NODES} values and operations")
        level = [argument for node in level if isinstance(node, Call) for argument in node.arguments]
        if not level:
            return nodes
    raise InputError(f"the expression chains more than the limit of {MAX_DEPTH} operations")


def _constant_value(expression: Expression) -> float | None:
    """The value if there are no names. Any constant part must be finite, and any exponent moderate."""
    if not isinstance(expression, Call):
        return None if isinstance(expression, str) else expression
    values = [_constant_value(argument) for argument in expression.arguments]
    known = [value for value in values if value is not None]
    if expression.function == "/" and values[1] == 0:
        raise InputError("the expression divides by zero")
    if len(known) < len(values):
        if expression.function == "**" and abs(values[1] or 0) > MAX_EXPONENT:
            raise InputError(f"the exponent {values[1]:g} is larger than the limit of {MAX_EXPONENT}")
        return None
    value = float(evaluate(call(expression.function, *known), {}))
    if not math.isfinite(value):
        shown = f" {expression.function} ".join(f"{number:g}" for number in known)
        shown = shown if len(known) > 1 else f"{expression.function}({shown})"
        cause = (
            "is not a real number" if math.isnan(value) else "is infinite or too large; the limit is 1.8e308"
        )
        raise InputError(f"{shown} {cause}")
    return value


class Parser:
    """Recursive descent with Python's precedence: `-a^b` is `-(a^b)`, and `a^b^c` is `a^(b^c)`."""

    def __init__(self, text: str, known: Sequence[str] | None) -> None:
        self.text, self.known = text, None if known is None else dict.fromkeys(known)
        plain = SUPERSCRIPT.sub(lambda power: f"^{canonical(power[0])} ", text).translate(OPERATORS)
        self.tokens = list(TOKEN.finditer(plain))
        self.position = 0
        self.nesting = 0

    @property
    def next(self) -> str:
        return self.tokens[self.position][0] if self.position < len(self.tokens) else ""

    def take(self, *wanted: str) -> str:
        token = self.next if self.next in wanted else ""
        self.position += bool(token)
        return token

    def fail(self, cause: str) -> NoReturn:
        raise InputError(f"in {quote(self.text)}: {cause}")

    def between_digits(self) -> bool:
        token = self.tokens[self.position]
        return bool(re.match(r"\d,\d", token.string[token.start() - 1 :]))

    def decimal_comma(self) -> NoReturn:
        self.fail("found a decimal comma; write a point, and no thousands separator")

    def unexpected(self) -> NoReturn:
        if not self.tokens:
            raise InputError("the expression is empty")
        if not self.next:
            self.fail("the expression ends too soon; is a ')' or a value missing?")
        if self.next == "," and self.between_digits():
            self.decimal_comma()
        if self.next == "(" or self.next[-1].isalnum():
            self.fail(f"an operator is missing before {quote(self.next)}; write a product with *")
        self.fail(f"unexpected {quote(self.next)}")

    def total(self) -> Expression:
        left = self.product()
        while operator := self.take("+", "-"):
            left = call(operator, left, self.product())
        return left

    def product(self) -> Expression:
        left = self.signed()
        while operator := self.take("*", "/"):
            left = call(operator, left, self.signed())
        return left

    def signed(self) -> Expression:
        if self.nesting > MAX_NESTING:
            raise InputError(f"the expression is nested deeper than the limit of {MAX_NESTING} levels")
        self.nesting += 1
        if sign := self.take("+", "-"):
            result = self.signed() if sign == "+" else call("neg", self.signed())
        else:
            result = self.atom()
            if self.take("**", "^"):
                result = call("**", result, self.signed())
        self.nesting -= 1
        return result

    def close(self) -> None:
        if not self.take(")"):
            self.unexpected()

    def atom(self) -> Expression:
        if self.take("("):
            inner = self.total()
            self.close()
            return inner
        if re.match(r"\.?[0-9]", self.next):
            if not math.isfinite(number := float(self.take(self.next))):
                self.fail("a number is too large; the limit is 1.8e308")
            return number
        if not NAME.fullmatch(self.next):
            self.unexpected()
        name = self.take(self.next)
        if self.take("("):
            return self.function(name)
        # Epidemic models often call a rate π.
        if name == "pi" or (name == "π" and name not in (self.known or ())):
            return math.pi
        if self.known is None:
            return name
        if name in FUNCTIONS and name not in self.known:
            self.fail(f"{name} is a function; write {name}(...)")
        return resolve(name, self.known)

    def function(self, name: str) -> Expression:
        if name in (self.known or ()):
            self.fail(f"{name} is not a function; write a product as {name}*(...)")
        if name not in FUNCTIONS:
            hint = "; the natural logarithm is log" if name == "ln" else suggest(name, FUNCTIONS)
            self.fail(f"unknown function {quote(name)}{hint}")
        arguments, doubtful = [self.total()], False
        while self.next == ",":
            doubtful |= self.tokens[self.position - 1][0].isdigit() and self.between_digits()
            self.take(",")
            arguments.append(self.total())
        self.close()
        # max(0,5) is plain, but max(0,5*x, 1) could mean either thing.
        if doubtful and len(arguments) > (1 if name in UNARY else 2):
            self.decimal_comma()
        if (len(arguments) == 1) != (name in UNARY):
            self.fail(f"{name} takes {'one argument' if name in UNARY else 'two or more arguments'}")
        return call(name, *arguments) if name in UNARY else reduce(lambda a, b: call(name, a, b), arguments)


def parse_equation(text: str, species: Sequence[str]) -> tuple[int, ...]:
    """The jump in each of `species` that a reaction such as `F + R -> 2 F` makes."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the reaction is longer than the limit of {MAX_LENGTH} characters")
    if re.search(r"<[-=]|[←⟵↔⟷⇌⇄⇆⇋⇔]", text):
        raise InputError(
            f"{quote(text)} must run from left to right; write each direction as its own reaction"
        )
    sides = ARROW.split(text.translate(OPERATORS))
    if len(sides) != 2:
        raise InputError(f"{quote(text)} needs exactly one arrow, as in 'A + B -> 2 A'")
    change = dict.fromkeys(species, 0)
    for sign, side in zip((-1, 1), map(str.strip, sides), strict=True):
        if side in NOTHING and side not in species:
            continue
        for term in map(str.strip, side.split("+")):
            if not (match := TERM.fullmatch(term)):
                raise InputError(
                    f"in {quote(text)}: expected a term such as A or 2 A, or 0 for nothing, not {quote(term)}"
                )
            count = (match[1] or "1").removesuffix(".0")
            if not count.isdigit() or int(count) > MAX_COEFFICIENT:
                raise InputError(
                    f"in {quote(text)}: the coefficient {quote(count)} must be a whole number, "
                    f"at most {MAX_COEFFICIENT}"
                )
            change[resolve(match[2], species, "species")] += sign * int(count)
    if not any(change.values()):
        raise InputError(f"{quote(text)} changes no count; correct it or remove it")
    return tuple(change.values())
