"""Rates that use `t`: their jumps and kinks, and a grid that misses no pulse, and their period.

Sampling a rate can step over a short pulse. Interval arithmetic cannot, so everything here rests on `bounds`.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fadeout.errors import InputError, MethodError
from fadeout.model.expressions.intervals import bounds
from fadeout.model.expressions.tree import TIME, Call, Expression, call, evaluate, names, walk
from fadeout.model.network import Floats, Network

MAX_PIECES = 500_000
# A period is checked over the first SEARCHED periods, and as far as FARTHEST, which shows any drift. Rates
# are the same to within SAME_RATE of their size, and jumps to within JUMP_BLUR of a period.
SEARCHED, FARTHEST, SAME_RATE, JUMP_BLUR = 100, 1e4, 1e-4, 1e-6
_CURVED = ("/", "**", "exp", "log", "sqrt", "sin", "cos", "tanh")


def breakpoints(model: Network, start: float, end: float) -> Floats:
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


def partition(model: Network, start: float, end: float, *, variation: float = 0.25) -> Floats:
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
        values.update(zip(model.species, _typical_counts(model), strict=True))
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


def checked_period(model: Network) -> float | None:
    """The value of the model's `period`. Raises `InputError`, with a time, if the rates do not have it."""
    if model.period is None:
        return None
    period, place = float(evaluate(model.period, model.parameters)), f"{model.place('period')}: period"
    if not 0 < period < np.inf:
        raise InputError(f"{place}: must be a positive time, not {period:g}")
    # A pulse that comes later than the periods that are searched has its time written in the model.
    numbers = {
        *model.parameters.values(),
        *(n for r in model.reactions for n in walk(r.rate) if isinstance(n, float)),
    }
    starts = [
        0.0,
        *(period * np.floor(x / period - 1) for x in sorted(numbers) if SEARCHED < x / period < FARTHEST),
    ]
    rates = [reaction.rate for reaction in model.reactions]
    states = np.outer([1.0, 0.5, 0.1], _typical_counts(model))[:, None]
    for start in (*starts, period * FARTHEST):
        edges = partition(model, start, start + period * (3 if start else SEARCHED))
        # Inside the pieces, and not at their middles, where a symmetry could hide a difference.
        wide = np.diff(edges) > JUMP_BLUR * period
        times = (edges[:-1, None] + np.diff(edges)[:, None] * [0.31, 0.77])[wide].ravel()
        now, first = model.evaluate(rates, states, times), model.evaluate(rates, states, times % period)
        scale = np.nanmax(np.abs(first), axis=1, keepdims=True, initial=0.0)
        if (differs := np.abs(now - first) > SAME_RATE * scale).any():
            when, j = np.argwhere(differs.any(axis=0))[0]
            raise InputError(
                f"{place}: the rates do not repeat after {period:g}: that of reaction "
                f"{model.reactions[j].index + 1} ({model.reactions[j].label}) differs between "
                f"t={times[when] % period:.6g} and t={times[when]:.6g}"
            )
    return period


def _typical_counts(model: Network) -> Floats:
    """The starting counts, at least 1, and the size where they say `attractor`."""
    return np.maximum(
        np.nan_to_num(model.given_start(), nan=model.parameters.get(model.size or "", 1.0)), 1.0
    )


def _timed_calls(model: Network) -> Iterator[Call]:
    nodes = dict.fromkeys(node for reaction in model.reactions for node in walk(reaction.rate))
    return (node for node in nodes if isinstance(node, Call) and TIME in names(node))


def _is_curved(node: Call) -> bool:
    return node.function != "/" or TIME in names(node.arguments[1])


def _sign_changes(switch: Expression, model: Network, start: float, end: float) -> Floats:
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


def _too_busy(model: Network, start: float, end: float) -> MethodError:
    return MethodError(
        f"{model.source}: the rates switch or turn too often between t={start:g} and t={end:g} to follow "
        f"(the limit is {MAX_PIECES:,} pieces); ask for a shorter time"
    )
