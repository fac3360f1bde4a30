"""The rates per unit of size in the limit of a large system: w(x) = lim W(N x)/N."""

import math

import numpy as np

from fadeout.errors import MethodError
from fadeout.model.expressions.tree import TIME, Expression, call, evaluate, names, substitute
from fadeout.model.network import Network

# A leading term c N^k, as (c, k). Zero has the order -inf.
Leading = tuple[Expression, float]
ZERO: Leading = (0.0, -math.inf)


class _NoLimit(Exception):
    """Its text, if any, is the function whose argument grows with the size."""


def scaled_rates(model: Network) -> tuple[Expression, ...]:
    """Return w for each reaction. In these expressions a species' name stands for its density n/N.

    Raises `MethodError` if the model has no `size`, or a rate has no such limit.
    """
    if model.size is None:
        raise MethodError(
            f"{model.source}: size: WKB needs the name of the large parameter, as `size: N` in a YAML model"
        )
    rates = []
    for reaction in model.reactions:
        try:
            coefficient, order = _leading(reaction.rate, model)
            rate = coefficient if order > 1 - 1e-9 else 0.0
            if order > 1 + 1e-9 or not _is_limit(rate, reaction.rate, model):
                raise _NoLimit
        except _NoLimit as cause:
            reason = _no_limit(reaction.rate, model, str(cause))
            raise MethodError(f"{model.cite(reaction)}: {reason}") from None
        rates.append(rate)
    return tuple(rates)


def _no_limit(rate: Expression, model: Network, function: str) -> str:
    """Why a rate has no limit. A switch is the usual reason, and then no rewriting helps."""
    counts = dict(zip(model.species, model.given_start(), strict=True))
    few = [name for name in model.species if name in names(rate) and counts[name] <= 1]
    made = (r.rate for r in model.reactions for name in few if r.change[model.species.index(name)] > 0)
    if few and not any((names(source) - set(few)) & {*model.species, model.size} for source in made):
        return (
            f"the count {few[0]} stays of order one however large {model.size} is, so there is no WKB limit"
        )
    if function:
        return (
            f"the rate has a term that grows with {model.size} inside '{function}', which WKB cannot expand; "
            f"write it as a density, count/{model.size}"
        )
    return (
        f"the rate does not grow in proportion to {model.size} when every count does, so it has no WKB "
        f"limit; write its dependence on {model.size} into the rate"
    )


def _leading(expression: Expression, model: Network) -> Leading:
    if expression == model.size:
        return 1.0, 1.0
    if expression == 0.0:
        return ZERO
    if isinstance(expression, float | str):
        return expression, float(expression in model.species)
    function = expression.function
    terms = [_leading(argument, model) for argument in expression.arguments]
    (a, j), (b, k) = terms[0], terms[-1]
    if function in ("+", "-", "min", "max"):
        top = max(j, k)
        if function != "min" and function != "max" and abs(j - k) > 1e-9:
            return (a if j > k else b if function == "+" else call("neg", b)), top
        return call(function, *(c if order > top - 1e-9 else 0.0 for c, order in terms)), top
    if function == "*":
        return call("*", a, b), j + k
    if function == "/" and k > -math.inf:
        return call("/", a, b), j - k
    if function in ("neg", "abs", "sqrt"):
        return call(function, a), j / 2 if function == "sqrt" else j
    if function == "step":
        return call("step", a), 0.0
    if function == "**" and k <= 0 and not names(b) & {*model.species, TIME}:
        power = float(evaluate(b, model.parameters)) if k == 0 else 0.0
        return call("**", a, power if k else b), j * power if power else 0.0
    if all(order <= 0 for _, order in terms):
        if j < 0 and function in ("sin", "tanh"):
            return a, j
        return call(function, *(c if order == 0 else 0.0 for c, order in terms)), 0.0
    raise _NoLimit(function if function != "/" else "")


def _is_limit(scaled: Expression, rate: Expression, model: Network) -> bool:
    """Check the leading term against the rate itself, since leading terms can cancel."""
    assert model.size is not None
    density = np.random.default_rng(0).uniform(0.05, 0.45, (len(model.species), 8))
    limit = evaluate(
        scaled, {**model.parameters, **dict(zip(model.species, density, strict=True)), TIME: 0.0}
    )

    def distance(size: float) -> float:
        counts = dict(zip(model.species, density * size, strict=True))
        value = evaluate(
            substitute(rate, {model.size or "": size}), {**model.parameters, **counts, TIME: 0.0}
        )
        return float(np.nanmax(np.abs(value / size - limit) / (1 + np.abs(limit)), initial=0.0))

    near, far = distance(1e5), distance(1e9)
    return far < 1e-6 or far < near / 3
