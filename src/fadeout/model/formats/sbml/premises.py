"""Decisions that the reader takes from the values of the parameters, such as the order of two events.

Each comparison that decides something is kept as a `Premise`, so that other values cannot undo it unseen.
"""

import math
from collections.abc import Mapping

from fadeout.errors import InputError
from fadeout.model.expressions.tree import Expression, call, evaluate, names
from fadeout.model.network import Premise


class Premises:
    """`kept` has the comparisons that were made at the parameters' `values`."""

    def __init__(self, values: Mapping[str, float]) -> None:
        self.values = values
        self.kept: dict[Expression, Premise] = {}

    def sign(self, a: Expression, b: Expression, subject: str) -> int:
        """The sign of a - b, on which the model relies from now on."""
        difference = tidy("-", a, b)
        value = self._value(difference, subject)
        sign = (value > 0) - (value < 0)
        if names(difference) and tidy("-", b, a) not in self.kept:
            self.kept.setdefault(difference, Premise(difference, sign, subject))
        return sign

    def whole(self, function: str, argument: Expression) -> Expression:
        """The `floor` or `ceiling` of a formula in the parameters, as a number."""
        if varying := names(argument) - self.values.keys():
            raise InputError(
                f"the function '{function}' is not supported of {min(varying)!r}, or of anything else that "
                "changes in a run; write its steps with <piecewise>, or a season with sin or cos"
            )
        if function == "ceiling":
            return tidy("neg", self._floor(tidy("neg", argument), "the value of a ceiling"))
        return self._floor(argument, "the value of a floor")

    def _floor(self, argument: Expression, subject: str) -> Expression:
        floor = _number(math.floor(self._value(argument, subject)))
        self.sign(tidy("min", argument, floor), floor, subject)
        self.sign(argument, tidy("+", floor, 1.0), subject)
        return floor

    def _value(self, expression: Expression, subject: str) -> float:
        if not math.isfinite(value := float(evaluate(expression, self.values))):
            raise InputError(f"{subject} depends on a value that is not finite")
        return value


def tidy(function: str, *arguments: Expression) -> Expression:
    """A call, worked out as far as its numbers allow."""
    result, a, b = call(function, *arguments), arguments[0], arguments[-1]
    if not names(result) and math.isfinite(value := float(evaluate(result, {}))):
        return _number(value)
    if (function == "*" and 0 in arguments) or (function == "-" and a == b):
        return 0.0
    if (function, b) in (("+", 0), ("-", 0), ("*", 1), ("/", 1)):
        return a
    return b if (function, a) in (("+", 0), ("*", 1)) else result


def _number(value: float) -> Expression:
    """As in a parsed text, no number is negative."""
    return float(abs(value)) if value >= 0 else call("neg", float(-value))
