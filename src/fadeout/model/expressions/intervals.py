"""Interval arithmetic (Moore, Interval Analysis, 1966): bounds on an expression while its names vary.

Sampling a rate can step over a short pulse, or miss the one state where it is not zero. Bounds cannot. The
rules are written once, on the few operations of `Intervals`. Here those act on arrays; the kernels' compiler
replaces them by ones that write code.
"""

from collections.abc import Mapping
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fadeout.model.expressions.tree import NUMPY, TIME, VANISHING, Expression, fold

# A lower and an upper bound. They are one and the same object if the value does not vary.
Interval = tuple[Any, Any]


class Intervals:
    """The rules, on values that support the comparisons and the operators & and |.

    The bounds on a root or a logarithm are for the part of its range where it exists, unless they are
    `strict`: then the lower one is nan.
    """

    strict = False

    def number(self, value: float) -> Any:
        return value

    def apply(self, function: str, *arguments: Any) -> Any:
        return VANISHING[function](*arguments)

    def where(self, condition: Any, yes: Any, no: Any) -> Any:
        return np.where(condition, yes, no)

    def hull(self, *values: Any) -> Interval:
        """Ignores nan, which stands for inf/inf at one corner."""
        return reduce(np.fmin, values), reduce(np.fmax, values)

    def wave(self, function: str, a: Any, b: Any) -> Interval:
        """The range of sin or cos from a to b: that of the ends, unless a crest or a trough lies between."""
        low, high = self.hull(NUMPY[function](a), NUMPY[function](b))
        first, last = ((end - (function == "sin") * np.pi / 2) / (2 * np.pi) for end in (a, b))
        low = np.where((a != b) & (np.floor(last - 0.5) >= first - 0.5), -1.0, low)
        return low, np.where((a != b) & (np.floor(last) >= first), 1.0, high)

    def enclose(self, expression: Expression, ranges: Mapping[str, Interval]) -> Interval:
        """Bounds on `expression`. They are infinite or nan where the `ranges` are too wide to give any."""
        rules = {function: partial(self._rule, function) for function in NUMPY}
        return fold(expression, lambda value: (self.number(value),) * 2, ranges.__getitem__, rules)

    def _rule(self, function: str, *arguments: Interval) -> Interval:
        apply = partial(self.apply, function)
        (a, b), (c, d) = arguments[0], arguments[-1]
        lows, highs = zip(*arguments, strict=True)
        zero, infinity = self.number(0.0), self.number(np.inf)
        if a is b and c is d:
            return (apply(*lows),) * 2
        if function == "neg":
            return apply(b), apply(a)
        if function in ("-", "gap"):
            return apply(a, d), apply(b, c)
        if function in ("sin", "cos"):
            return self.wave(function, a, b)
        if function in ("log", "sqrt") and not self.strict:
            return apply(self.apply("max", a, zero)), apply(self.apply("max", b, zero))
        if function not in ("abs", "*", "/", "**"):
            return apply(*lows), apply(*highs)  # these rise with every argument

        # The rest are monotonic in each argument on either side of zero, so their extremes are at corners.
        firsts, seconds = [a, b][: 1 + (a is not b)], [c, d][: 1 + (c is not d)]
        if function in ("abs", "**") and a is not b:
            firsts.append(self.where((a < zero) & (b > zero), zero, a))
        if function == "abs":
            return self.hull(*map(apply, firsts))
        low, high = self.hull(*(apply(x, y) for x in firsts for y in seconds))
        if function == "*":
            return low, high
        if function == "/":
            pole = (c <= zero) & (d >= zero) & ((a < zero) | (b > zero))
            floor = self.where((a >= zero) & (c >= zero), zero, self.number(-np.inf))
        else:
            # A negative base has a pole at zero, and is real only for whole exponents.
            pole = (a < zero) & ((c < d) | ((b >= zero) & (c < zero)))
            floor = self.number(-np.inf)
        return self.where(pole, floor, low), self.where(pole, infinity, high)


def enclose(
    expression: Expression, values: Mapping[str, Any], ranges: Mapping[str, Interval]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Bounds on `expression` while some names lie in `ranges` and the others have `values`. Arrays broadcast.

    The bounds are on the values that `evaluate` gives, to the last bit or two of the library's functions.
    They may be loose or infinite, tighten as the ranges shrink, and coincide where nothing varies.
    """
    with np.errstate(all="ignore"):
        low, high = Intervals().enclose(expression, {k: (v, v) for k, v in values.items()} | dict(ranges))
    low, high, *_ = np.broadcast_arrays(low, high, *(end for pair in ranges.values() for end in pair))
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)


def bounds(
    expression: Expression, values: Mapping[str, Any], start: ArrayLike, end: ArrayLike
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """`enclose` for start <= t <= end."""
    return enclose(expression, values, {TIME: (np.asarray(start, dtype=float), np.asarray(end, dtype=float))})
