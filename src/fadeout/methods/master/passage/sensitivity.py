"""The elasticity of the mean time in each parameter, by the adjoint.

With x the occupation time and u(n) the mean time from n, a change dw_j in the rates changes T by

    dT = sum_n x(n) sum_j dw_j(n) (u(n + v_j) - u(n)).

Neighbouring u agree to as many digits as T is long, so their difference is taken from `renewal` instead:

    u = a + q u_anchor = a - e u_anchor + u_anchor.

Here a is the mean time to the anchor or a route, q the probability that the anchor comes first, and e = 1 -
q. Each is solved for by itself, and whichever of q and e is small has all its digits.

In a second long-lived state, a itself is long. If that costs too many digits, T is solved for again on the
same states with the parameter moved either way, which subtracts only logarithms.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fadeout.methods.master.linear.arithmetic import ln, ln_sum
from fadeout.methods.master.passage.renewal import Passage, Renewal
from fadeout.methods.master.passage.truncation import from_start
from fadeout.methods.master.states.chain import OUTSIDE, Chain
from fadeout.model import Floats
from fadeout.model.expressions.tree import NUMPY, fold, names

# A central difference then loses about 1e-10 to its curvature, and 1e-11 ln T to rounding.
DIFFERENCE = 1e-5

# The derivatives of y = f(a) or f(a, b) in each argument. At a kink they are the mean of both sides.
PARTIALS: Mapping[str, Callable[..., tuple[Any, ...]]] = {
    "+": lambda y, a, b: (1.0, 1.0),
    "-": lambda y, a, b: (1.0, -1.0),
    "gap": lambda y, a, b: (1.0, -1.0),
    "*": lambda y, a, b: (b, a),
    "/": lambda y, a, b: (np.divide(1, b), -y / b),
    "**": lambda y, a, b: (b * np.float_power(a, b - 1), np.where(y == 0, 0.0, y * np.log(a))),
    "neg": lambda y, a: (-1.0,),
    "exp": lambda y, a: (y,),
    "log": lambda y, a: (np.divide(1, a),),
    "sqrt": lambda y, a: (0.5 / y,),
    "sin": lambda y, a: (np.cos(a),),
    "cos": lambda y, a: (-np.sin(a),),
    "tanh": lambda y, a: (np.cosh(a) ** -2,),
    "abs": lambda y, a: (np.sign(a),),
    "min": lambda y, a, b: (np.heaviside(b - a, 0.5), np.heaviside(a - b, 0.5)),
    "max": lambda y, a, b: (np.heaviside(a - b, 0.5), np.heaviside(b - a, 0.5)),
    "step": lambda y, a: (0.0,),
}


def elasticities(renewal: Renewal, passage: Passage, rtol: float) -> dict[str, float]:
    """d ln T / d ln(parameter), with rounding errors below `rtol` of each, or of 1 if that is more."""
    result = {}
    with np.errstate(all="ignore"):
        gradient, rounding = _gradient(renewal, passage)
        for name in renewal.chain.model.parameters:
            slopes = _rate_slopes(renewal.chain, name)
            used = slopes != 0
            value = float(gradient[used] @ slopes[used])
            if not rounding[used] @ np.abs(slopes[used]) <= rtol * max(abs(value), 1.0) < np.inf:
                value = _central_difference(renewal, slopes)
            result[name] = value
    return result


def _gradient(renewal: Renewal, passage: Passage) -> tuple[Floats, Floats]:
    """d ln T / d w_j(n), of shape (states, reactions), and its rounding error."""
    chain, count = renewal.chain, len(renewal.chain)
    # As in `renewal`, a jump out of the region counts as one to the anchor. The routes are one more state.
    targets = np.where(
        chain.targets == OUTSIDE, renewal.anchor, np.where(chain.targets < 0, count, chain.targets)
    )

    def until_anchor(rates: Floats, at_anchor: float, at_route: float) -> Floats:
        values = np.append(renewal.green.solve("right", ln(rates)), ln(at_route))
        values[renewal.anchor] = ln(at_anchor)
        return values

    a = until_anchor(np.ones(count), 0.0, 0.0)
    q = until_anchor(chain.rate_into(renewal.anchor) + chain.overflow, 1.0, 0.0)
    e = until_anchor(chain.exits.sum(axis=0), 0.0, 1.0)
    u_anchor = ln_sum(renewal.excursion) - renewal.escape
    share = (passage.occupation - passage.time)[:, None]
    q_is_small = (q < e)[:-1, None]
    a_after, a_before = np.exp(share + a[targets]), np.exp(share + a[:-1, None])
    after = np.exp(share + u_anchor + np.where(q_is_small, q[targets], e[targets]))
    before = np.exp(share + u_anchor + np.minimum(q, e)[:-1, None])
    gradient = a_after - a_before + np.where(q_is_small, after - before, before - after)
    # A number that is held as a logarithm has the rounding error of that logarithm.
    digits = np.finfo(float).eps * (1 + abs(u_anchor))
    return gradient, digits * (a_after + a_before + after + before)


def _rate_slopes(chain: Chain, parameter: str) -> Floats:
    """d w_j(n) / d ln(parameter) for the jumps that can happen, by forward differentiation."""
    model = chain.model
    values = {**model.parameters, **dict(zip(model.species, chain.states.T.astype(float), strict=True))}

    def leaf(name: str) -> tuple[Any, Any]:
        return values[name], values[name] if name == parameter else 0.0

    rules = {function: partial(_chain_rule, function) for function in NUMPY}
    slopes = np.zeros(chain.rates.shape)
    for j, rate in enumerate(model.rates):
        if parameter in names(rate):
            slopes[:, j] = fold(rate, lambda number: (number, 0.0), leaf, rules)[1]
    return np.where(chain.rates > 0, slopes, 0.0)


def _chain_rule(function: str, *arguments: tuple[Any, Any]) -> tuple[Any, Any]:
    values, slopes = zip(*arguments, strict=True)
    y = NUMPY[function](*values)
    terms = zip(PARTIALS[function](y, *values), slopes, strict=True)
    return y, sum(np.where((slope == 0) | (factor == 0), 0.0, factor * slope) for factor, slope in terms)


def _central_difference(renewal: Renewal, slopes: Floats) -> float:
    chain = renewal.chain
    relative = np.where(chain.rates > 0, slopes / chain.rates, 0.0)

    def ln_time(step: float) -> float:
        # A rate that is all but zero, at the edge of its range, may have any relative slope.
        moved = replace(chain, rates=chain.rates * np.exp(np.clip(step * relative, -1.0, 1.0)))
        other = Renewal(moved, renewal.anchor, logarithmic=renewal.green.logarithmic)
        return other.passage(from_start(other)).time

    return (ln_time(DIFFERENCE) - ln_time(-DIFFERENCE)) / (2 * DIFFERENCE)
