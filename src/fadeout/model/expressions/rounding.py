"""Sums that cancel to within rounding are exactly zero.

In floating point 0.07*100 is 7.000000000000001. Taken literally, `step(I - 0.07*N)` would switch one
individual late, and `1 - I/(0.07*N)` would let a population pass its capacity. So wherever a rate is
evaluated at whole counts, each sum is regrouped as (its positive terms) - (its negative terms), and that
difference is taken by `tree.gap`. A logarithm of the counts, as in Gompertz growth, is rounded likewise.
"""

from collections.abc import Iterator, Mapping, Set
from functools import partial, reduce

from fadeout.model.expressions.intervals import Interval, enclose
from fadeout.model.expressions.tree import TIME, Call, Expression, call, names, walk


def with_exact_zeros(expression: Expression, ranges: Mapping[str, Interval], species: Set[str]) -> Expression:
    """`expression` with its sums regrouped. `ranges` bounds each name, and so tells the signs of terms."""
    if not isinstance(expression, Call) or _is_whole(expression, ranges, species):
        return expression
    if expression.function not in ("+", "-") or _stays_as_written(expression, species):
        whole = call(
            expression.function, *(with_exact_zeros(x, ranges, species) for x in expression.arguments)
        )
        of_counts = expression.function == "log" and names(expression) & species
        return call("gap", call("+", whole, 1.0), 1.0) if of_counts else whole
    sides: dict[int, list[Expression]] = {1: [], -1: []}
    for sign, term in _terms(expression, 1):
        low, high = enclose(term, {}, {name: ranges[name] for name in names(term)})
        rounded = with_exact_zeros(term, ranges, species)
        if low < 0 and high <= 0:
            sign, rounded = -sign, call("neg", rounded)
        sides[sign].append(rounded)
    added, subtracted = (reduce(partial(call, "+"), terms or [0.0]) for terms in sides.values())
    return call("gap", added, subtracted) if sides[-1] else added


def _is_whole(node: Expression, ranges: Mapping[str, Interval], species: Set[str]) -> bool:
    """Sums and products of whole numbers, such as N - I, are exact already, and quicker as they are."""
    if isinstance(node, Call):
        exact = node.function in ("+", "-", "*", "neg")
        return exact and all(_is_whole(part, ranges, species) for part in node.arguments)
    if isinstance(node, str):
        return node in species or (node != TIME and float(ranges[node][0]).is_integer())
    return float(node).is_integer()


def _stays_as_written(total: Expression, species: Set[str]) -> bool:
    """Rounding t - T would move a jump in time, and 1 - exp(-x) is meant to be tiny where x is.

    Neither reason holds if the sum compares a count with something, as I - K*exp(-t) does.
    """
    return (TIME in names(total) or any(map(_saturates, walk(total)))) and not _compares(total, species)


def _saturates(node: Expression) -> bool:
    return isinstance(node, Call) and node.function in ("exp", "tanh")


def _compares(node: Expression, species: Set[str]) -> bool:
    """Whether a count appears outside exp and tanh."""
    if isinstance(node, Call):
        return not _saturates(node) and any(_compares(part, species) for part in node.arguments)
    return node in species


def _terms(expression: Expression, sign: int) -> Iterator[tuple[int, Expression]]:
    """The terms of a sum, each with the sign that is written before it."""
    if isinstance(expression, Call) and expression.function in ("+", "-", "neg"):
        *first, last = expression.arguments
        for argument in first:
            yield from _terms(argument, sign)
        yield from _terms(last, sign if expression.function == "+" else -sign)
    else:
        yield sign, expression
