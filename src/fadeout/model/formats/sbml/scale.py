"""Turn a formula in amounts x = n/K into K times that formula, in the counts n.

The powers of K are gathered, and not left beside each count. 1 - I/K - R/K can round to either side of zero
where I + R = K, and so give a negative rate; (K - I - R)/K cannot.
"""

from collections.abc import Collection

from fadeout.model.expressions.tree import Call, Expression, call

# These commute with a positive factor that all their arguments share.
HOMOGENEOUS = ("+", "-", "neg", "abs", "min", "max")


def scaled(formula: Expression, species: Collection[str], size: str | None) -> Expression:
    """An amount as a count, or a kinetic law as a propensity. Without a `size`, they are the same."""
    if size is None:
        return formula

    def times(expression: Expression, power: int) -> Expression:
        if power == 0 or expression == 0:
            return expression
        factor = size if abs(power) == 1 else call("**", size, float(abs(power)))
        if power < 0:
            return call("/", expression, factor)
        return factor if expression == 1 else call("*", expression, factor)

    def gather(node: Expression) -> tuple[Expression, int]:
        """An expression in the counts, and the power of K by which it exceeds `node`."""
        if not isinstance(node, Call):
            return node, int(node in species)
        function, parts = node.function, [gather(argument) for argument in node.arguments]
        (a, j), (b, k) = parts[0], parts[-1]
        if function in ("*", "/"):
            return call(function, a, b), j + k if function == "*" else j - k
        if function == "step":
            return call(function, a), 0
        common = max(j, k) if function in HOMOGENEOUS else 0
        return call(function, *(times(part, common - power) for part, power in parts)), common

    expression, power = gather(formula)
    return times(expression, 1 - power)
