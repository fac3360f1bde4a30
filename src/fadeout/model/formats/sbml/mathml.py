"""Turn libsbml's formulas into expressions. A condition becomes a number, 0 or 1, made of steps."""

import math
from collections.abc import Callable, Mapping
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import libsbml

from fadeout.errors import InputError
from fadeout.model.expressions.parser import MAX_DEPTH, MAX_WRITTEN_OUT, check_size
from fadeout.model.expressions.tree import Expression, call
from fadeout.model.formats.sbml.file import File
from fadeout.model.formats.sbml.premises import Premises, tidy

# How COPASI and others mark a function that draws a random number. Its body is only a stand-in.
DISTRIBUTION = "http://sbml.org/annotations/distribution"


def _not(condition: Expression) -> Expression:
    return call("-", 1.0, condition)


def _at_least(a: Expression, b: Expression) -> Expression:
    return call("step", call("-", a, b))


def _equal(a: Expression, b: Expression) -> Expression:
    return call("*", _at_least(a, b), _at_least(b, a))


def truth(number: Expression) -> Expression:
    """Where SBML expects a condition, any number but zero is true, as Level 3 Version 2 has it."""
    return _not(call("step", call("neg", call("abs", number))))


def _chain(function: str, empty: float, *arguments: Expression) -> Expression:
    return reduce(partial(call, function), arguments) if arguments else empty


def _compare(relation: Callable[[Expression, Expression], Expression], *arguments: Expression) -> Expression:
    return _chain("*", 1.0, *(relation(a, b) for a, b in pairwise(arguments)))


def _piecewise(*arguments: Expression) -> Expression:
    result = arguments[-1] if len(arguments) % 2 else 0.0
    for value, condition in reversed(list(zip(arguments[:-1:2], arguments[1::2], strict=True))):
        result = tidy("+", tidy("*", condition, value), tidy("*", _not(condition), result))
    return result


def _odd(*conditions: Expression) -> Expression:
    result: Expression = 0.0
    for condition in conditions:
        result = call("abs", call("-", result, condition))
    return result


def _hyperbolic(sign: str, x: Expression) -> Expression:
    return call("/", call(sign, call("exp", x), call("exp", call("neg", x))), 2.0)


FUNCTIONS: Mapping[int, Callable[..., Expression]] = {
    libsbml.AST_PLUS: partial(_chain, "+", 0.0),
    libsbml.AST_TIMES: partial(_chain, "*", 1.0),
    libsbml.AST_MINUS: lambda *x: call("-" if len(x) == 2 else "neg", *x),
    libsbml.AST_DIVIDE: partial(call, "/"),
    libsbml.AST_POWER: partial(call, "**"),
    libsbml.AST_FUNCTION_POWER: partial(call, "**"),
    libsbml.AST_FUNCTION_ROOT: lambda n, x: call("sqrt", x) if n == 2 else call("**", x, call("/", 1.0, n)),
    libsbml.AST_FUNCTION_EXP: partial(call, "exp"),
    libsbml.AST_FUNCTION_LN: partial(call, "log"),
    libsbml.AST_FUNCTION_LOG: lambda base, x: call("/", call("log", x), call("log", base)),
    libsbml.AST_FUNCTION_ABS: partial(call, "abs"),
    libsbml.AST_FUNCTION_SIN: partial(call, "sin"),
    libsbml.AST_FUNCTION_COS: partial(call, "cos"),
    libsbml.AST_FUNCTION_TAN: lambda x: call("/", call("sin", x), call("cos", x)),
    libsbml.AST_FUNCTION_SINH: partial(_hyperbolic, "-"),
    libsbml.AST_FUNCTION_COSH: partial(_hyperbolic, "+"),
    libsbml.AST_FUNCTION_TANH: partial(call, "tanh"),
    libsbml.AST_FUNCTION_MIN: partial(_chain, "min", math.nan),
    libsbml.AST_FUNCTION_MAX: partial(_chain, "max", math.nan),
    libsbml.AST_FUNCTION_PIECEWISE: _piecewise,
    libsbml.AST_RELATIONAL_GEQ: partial(_compare, _at_least),
    libsbml.AST_RELATIONAL_LEQ: partial(_compare, lambda a, b: _at_least(b, a)),
    libsbml.AST_RELATIONAL_LT: partial(_compare, lambda a, b: _not(_at_least(a, b))),
    libsbml.AST_RELATIONAL_GT: partial(_compare, lambda a, b: _not(_at_least(b, a))),
    libsbml.AST_RELATIONAL_EQ: partial(_compare, _equal),
    libsbml.AST_RELATIONAL_NEQ: lambda a, b: _not(_equal(a, b)),
    libsbml.AST_LOGICAL_AND: partial(_chain, "*", 1.0),
    libsbml.AST_LOGICAL_OR: lambda *x: _not(_chain("*", 1.0, *map(_not, x))),
    libsbml.AST_LOGICAL_XOR: _odd,
    libsbml.AST_LOGICAL_IMPLIES: lambda a, b: _not(call("*", a, _not(b))),
    libsbml.AST_LOGICAL_NOT: _not,
    libsbml.AST_CONSTANT_TRUE: lambda: 1.0,
    libsbml.AST_CONSTANT_FALSE: lambda: 0.0,
    libsbml.AST_CONSTANT_PI: lambda: math.pi,
    libsbml.AST_CONSTANT_E: lambda: math.e,
    # The value that the SBML Level 3 specification fixes.
    libsbml.AST_NAME_AVOGADRO: lambda: 6.02214179e23,
}
SYMBOLS = {libsbml.AST_FUNCTION_DELAY: "delay", libsbml.AST_FUNCTION_RATE_OF: "rateOf"}


def _conditions(node: Any) -> range:
    """Which of a function's arguments it reads as conditions."""
    if node.getType() == libsbml.AST_FUNCTION_PIECEWISE:
        return range(1, node.getNumChildren(), 2)
    return range(node.getNumChildren() if node.isLogical() else 0)


class Converter:
    """Converts the formulas of one SBML model, writing out its function definitions."""

    def __init__(self, file: File, premises: Premises) -> None:
        self.file = file
        self.functions: Mapping[int, Callable[..., Expression]] = {
            **FUNCTIONS,
            libsbml.AST_FUNCTION_FLOOR: partial(premises.whole, "floor"),
            libsbml.AST_FUNCTION_CEILING: partial(premises.whole, "ceiling"),
        }
        self.steps = 0
        self.depth = 0

    def convert(self, node: Any, lookup: Callable[[str], Expression], time: Expression) -> Expression:
        """`lookup` gives the meaning of an identifier, and `time` that of the time symbol."""
        if node is None:
            raise InputError("the formula is missing")
        self.steps += 1
        if self.steps > MAX_WRITTEN_OUT:
            raise InputError(f"the formulas, written out, pass the limit of {MAX_WRITTEN_OUT:,} operations")
        if self.depth > MAX_DEPTH:
            raise InputError(f"the formula refers to itself, or nests past the limit of {MAX_DEPTH} levels")
        self.depth += 1
        result = self._node(node, lookup, time)
        self.depth -= 1
        check_size(result)
        return result

    def _node(self, node: Any, lookup: Callable[[str], Expression], time: Expression) -> Expression:
        kind = node.getType()
        if node.isNumber():
            if not math.isfinite(value := float(node.getValue())):
                raise InputError(f"{value} is not a finite number")
            return value if value >= 0 else call("neg", -value)
        if kind == libsbml.AST_NAME:
            return lookup(node.getName())
        if kind == libsbml.AST_NAME_TIME:
            return time
        name = SYMBOLS.get(kind) or node.getName() or node.getOperatorName()
        definition = self.file.model.getFunctionDefinition(name) if kind == libsbml.AST_FUNCTION else None
        arguments = [self.convert(node.getChild(i), lookup, time) for i in range(node.getNumChildren())]
        if definition is None and kind not in self.functions:
            raise InputError(f"the function '{name}' is not supported")
        if definition is not None and DISTRIBUTION in definition.getAnnotationString():
            raise InputError(f"the function '{name}' draws a random number, which is not supported")
        wanted = None if definition is None else definition.getNumArguments()
        if not node.hasCorrectNumberArguments() or wanted not in (None, len(arguments)):
            raise InputError(f"the function '{name}' cannot take {len(arguments)} arguments")
        if definition is None:
            for i in _conditions(node):
                arguments[i] = arguments[i] if node.getChild(i).isBoolean() else truth(arguments[i])
            if kind == libsbml.AST_FUNCTION_PIECEWISE and len(arguments) % 2 == 0:
                self.file.notes.append("a piecewise function without <otherwise> is 0 where no piece applies")
            return self.functions[kind](*arguments)
        bound = {definition.getArgument(i).getName(): value for i, value in enumerate(arguments)}

        def argument(identifier: str) -> Expression:
            if identifier not in bound:
                raise InputError(f"the function '{name}' uses '{identifier}', which is not its argument")
            return bound[identifier]

        return self.convert(definition.getBody(), argument, time)
