"""How much of the first-passage distribution is wanted, and how well."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

# `rel_error` also holds for each route whose probability is above this.
LIKELY_ROUTE = 0.01


@dataclass(frozen=True, kw_only=True)
class Target:
    """What is `wanted`: the mean time, the probability of an end by the time `until`, or a curve.

    A curve has `points` times from 0 to `until`, or covers the whole distribution if that is None. Methods
    that sample use `seed` and `threads`, and stop at the relative standard error `rel_error`. With
    `each_route` that holds for each likely route too.

    `sensitivity` asks for d ln(mean time) / d ln(parameter). `order_parameter` gives splitting the weight of
    each species. With `exponent_suffices`, a method may return only the paths and their action.
    """

    wanted: Literal["mean", "probability", "curve"]
    until: float | None = None
    points: int = 101
    rel_error: float = 0.05
    each_route: bool = True
    seed: int = 0
    threads: int = 1
    sensitivity: bool = False
    order_parameter: Mapping[str, float] | None = None
    exponent_suffices: bool = False
