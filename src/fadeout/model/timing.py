"""Rates that use `t`: their bounds over an interval, their jumps and kinks, and a grid that misses no pulse.

Sampling a rate can step over a short pulse. Interval arithmetic cannot, so everything here rests on `bounds`.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fadeout.errors import MethodError
from fadeout.model.expression import NUMPY, TIME, Call, Expression, call, evaluate, fold, names, walk
from fadeout.model.network import Floats, Model

Interval = tuple[Any, Any]

MAX_PIECES = 500_000
_CURVED = ("/", "**", "exp", "log", "sqrt", "sin", "cos", "tanh")


def bounds(
    expression: Expression, values: Mapping[str, Any], start: ArrayLike, end: ArrayLike
) -> tuple[Floats, Floats]:
    """Enclose the expression for start <= t <= end. `values` holds the other names; all arrays broadcast.

    The bounds are on the values that `evaluate` gives, to the last bit or two of the library's functions.
    They may be loose or infinite, tighten as the interval shrinks, and coincide where nothing varies.
    """
    time = np.asarray(start, dtype=float), np.asarray(end, dtype=float)
    with np.errstate(all="ignore"):
        low, high = fold(
            expression,
            lambda number: (number, number),
            lambda name: time if name == TIME else (values[name], values[name]),
            _INTERVAL,
        )
    low, high, *_ = np.broadcast_arrays(low, high, *time)
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)


def breakpoints(model: Model, start: float, end: float) -> Floats:
    """The sorted times strictly between `start` and `end` at which a rate jumps or has a kink.

    Each is the first float on the new side, so a rate is smooth on [one, the next). A switch that
    also depends on a count, as in step(t - n), has no time of its own and is not listed.
    """
    found = [np.empty(0)]
    for node in _timed_calls(model):
        if node.function in ("step", "abs", "min", "max") and not names(node) & set(model.species):
            switch = call("-", *node.arguments) if len(node.arguments) == 2 else node.arguments[0]
            found.append(_sign_changes(switch, model, start, end))
    times = np.unique(np.concatenate(found))
    return times[(times > start) & (times < end)]


def partition(model: Model, start: float, end: float, *, variation: float = 0.25) -> Floats:
    """Sorted times from `start` to `end`, with every breakpoint, that resolve every pulse.

    Within a piece no curved function of `t` in a rate moves by more than `variation` of its whole range,
    and pieces lengthen gradually away from a pulse, so that its tails are resolved too. A function that
    mixes `t` with counts is judged at the starting counts.
    """
    breaks = breakpoints(model, start, end)
    edges = np.concatenate([[start], breaks, [end]])
    curves = [node for node in _timed_calls(model) if node.function in _CURVED and _is_curved(node)]
    values: dict[str, Any] = dict(model.parameters)
    if any(names(curve) & set(model.species) for curve in curves):
        values.update(zip(model.species, np.maximum(model.start, 1.0), strict=True))
    while curves:
        left, right, width = edges[:-1], edges[1:], np.diff(edges)
        coarse = np.zeros(len(width), dtype=bool)
        for curve in curves:
            seen = evaluate(curve, {**values, TIME: np.append(edges, left + width / 2)})
            if len(seen := seen[np.isfinite(seen)]):
                low, high = bounds(curve, values, np.nextafter(left, right), np.nextafter(right, left))
                with np.errstate(all="ignore"):
                    moved = np.where(low == high, 0.0, high - low)
                coarse |= moved > variation * max(np.ptp(seen), 1e-3 * np.abs(seen).max(), 1e-300)
        smooth = ~np.isin(edges[1:-1], breaks)
        coarse[1:] |= smooth & (width[1:] > 3 * width[:-1])
        coarse[:-1] |= smooth & (width[:-1] > 3 * width[1:])
        coarse &= width > np.maximum(16 * np.spacing(np.abs(right)), 1e-30 * (end - start))
        if not coarse.any():
            break
        edges = np.sort(np.append(edges, (left + width / 2)[coarse]))
        if len(edges) > MAX_PIECES:
            raise _too_busy(model, start, end)
    return edges


def _timed_calls(model: Model) -> Iterator[Call]:
    nodes = dict.fromkeys(node for reaction in model.reactions for node in walk(reaction.rate))
    return (node for node in nodes if isinstance(node, Call) and TIME in names(node))


def _is_curved(node: Call) -> bool:
    return node.function != "/" or TIME in names(node.arguments[1])


def _sign_changes(switch: Expression, model: Model, start: float, end: float) -> Floats:
    """Bisect every interval on which the sign is in doubt, down to neighbouring floats."""
    left, right = np.array([start], dtype=float), np.array([end], dtype=float)
    found = []
    while len(left):
        low, high = bounds(switch, model.parameters, left, right)
        before, after = (evaluate(switch, {**model.parameters, TIME: t}) >= 0 for t in (left, right))
        flips = before != after
        doubt = flips | ((low < 0) & (high >= 0))
        if doubt.sum() > MAX_PIECES and (right - left).max() < 1e-8 * (end - start):
            doubt = flips  # a curve that only touches zero, which loose bounds never rule out
        if doubt.sum() > MAX_PIECES:
            raise _too_busy(model, start, end)
        middle = left + (right - left) / 2
        done = (middle <= left) | (middle >= right) | (right - left < 1e-30 * (end - start))
        found.append(right[flips & done & (left != start)])
        split = doubt & ~done
        left, right = np.append(left[split], middle[split]), np.append(middle[split], right[split])
    return np.concatenate(found)


def _too_busy(model: Model, start: float, end: float) -> MethodError:
    return MethodError(
        f"{model.source}: the rates switch or turn too often between t={start:g} and t={end:g} to follow "
        f"(the limit is {MAX_PIECES:,} pieces); ask for a shorter time"
    )


def _hull(*values: Any) -> Interval:
    """Ignores nan, which stands for 0*inf or 0/0 at one corner."""
    return reduce(np.fmin, values), reduce(np.fmax, values)


def _corners(function: Callable[..., Any], x: Interval, y: Interval) -> Interval:
    return _hull(*(function(a, b) for a in x for b in y))


def _rising(name: str, least: float = -np.inf) -> Callable[..., Interval]:
    def enclose(*arguments: Interval) -> Interval:
        low, high = (NUMPY[name](*(np.maximum(x[side], least) for x in arguments)) for side in (0, 1))
        return low, high

    return enclose


def _divide(x: Interval, y: Interval) -> Interval:
    low, high = _corners(np.divide, x, y)
    pole = (y[0] <= 0) & (y[1] >= 0)
    positive = (x[0] >= 0) & (y[0] >= 0)
    return np.where(pole, np.where(positive, np.fmax(low, 0), -np.inf), low), np.where(pole, np.inf, high)


def _power(x: Interval, y: Interval) -> Interval:
    # x^y is monotonic in each argument on either side of x = 0.
    low, high = _hull(*_corners(np.float_power, x, y), *(np.float_power(np.clip(0.0, *x), b) for b in y))
    wild = (x[0] < 0) & ((y[0] != y[1]) | ((x[1] >= 0) & (y[0] < 0) & (np.mod(y[0], 2) != 0)))
    return np.where(wild, -np.inf, low), np.where(wild, np.inf, high)


def _wave(name: str, crest: float) -> Callable[[Interval], Interval]:
    def enclose(x: Interval) -> Interval:
        low, high = _hull(NUMPY[name](x[0]), NUMPY[name](x[1]))
        first, last = ((end - crest) / (2 * np.pi) for end in x)
        moving = x[0] != x[1]
        low = np.where(moving & (np.floor(last - 0.5) >= first - 0.5), -1.0, low)
        return low, np.where(moving & (np.floor(last) >= first), 1.0, high)

    return enclose


_INTERVAL: Mapping[str, Callable[..., Interval]] = {
    **{name: _rising(name) for name in ("+", "exp", "tanh", "min", "max", "step")},
    **{name: _rising(name, 0.0) for name in ("log", "sqrt")},
    "-": lambda x, y: (x[0] - y[1], x[1] - y[0]),
    "*": lambda x, y: _corners(np.multiply, x, y),
    "/": _divide,
    "**": _power,
    "neg": lambda x: (-x[1], -x[0]),
    "abs": lambda x: (np.abs(np.clip(0.0, *x)), np.maximum(np.abs(x[0]), np.abs(x[1]))),
    "sin": _wave("sin", np.pi / 2),
    "cos": _wave("cos", 0.0),
}
