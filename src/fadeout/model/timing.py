"""Rates that use `t`: their jumps and kinks, and a grid that misses no pulse, and their period.

Sampling a rate can step over a short pulse. Interval arithmetic cannot, so everything here rests on `bounds`.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fadeout.errors import InputError, MethodError
from fadeout.model.expressions.intervals import bounds
from fadeout.model.expressions.tree import (
    TIME,
    Call,
    Expression,
    call,
    evaluate,
    evaluate_rate,
    names,
    substitute,
    walk,
)
from fadeout.model.network import Floats, Network

MAX_PIECES = 500_000
# In periods: waves are compared throughout the first SEARCHED and again at FARTHEST, which shows any drift.
# Trends and events are sought up to HORIZON, where a double still tells the seasons apart.
SEARCHED, FARTHEST, HORIZON = 100, 1e4, 1e12
# Rates are the same to within SAME_RATE of their largest value, and jumps to within JUMP_BLUR of a period.
SAME_RATE, JUMP_BLUR = 1e-4, 1e-6
# They are compared at these shares of the starting counts, and of each piece of time: not at its middle,
# where a symmetry could hide a difference.
DILUTIONS, OFF_CENTRE = (1.0, 0.5, 0.1), (0.31, 0.77)
_WAVE_TIME = "t in a wave"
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
            # Where a curve does not exist, a step has turned it off.
            nowhere = np.isnan([seen[: len(left)], seen[1 : len(edges)], seen[len(edges) :]]).all(axis=0)
            if len(seen := seen[np.isfinite(seen)]):
                low, high = bounds(curve, values, np.nextafter(left, right), np.nextafter(right, left))
                with np.errstate(all="ignore"):
                    moved = np.where((low == high) | nowhere, 0.0, high - low)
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
    phases, waves, times = _trial_times(model, period)
    states = np.outer(_typical_counts(model), DILUTIONS)[..., None]
    values = {**model.parameters, **dict(zip(model.species, states, strict=True))}
    for reaction in (reaction for reaction in model.reactions if TIME in names(reaction.rate)):
        rate = _in_waves(reaction.rate, lambda wave: substitute(wave, {TIME: _WAVE_TIME}))
        first = evaluate_rate(rate, {**values, _WAVE_TIME: phases, TIME: phases}, model.species)
        later = evaluate_rate(rate, {**values, _WAVE_TIME: waves, TIME: times}, model.species)
        scale = np.nanmax(np.abs(first), axis=-1, keepdims=True, initial=0.0)
        if (differs := np.atleast_2d(np.abs(later - first) > SAME_RATE * scale).any(axis=0)).any():
            when = np.where(differs, times, np.inf).argmin()
            raise InputError(
                f"{place}: the rates do not repeat after {period:g}: that of reaction {reaction.index + 1} "
                f"({reaction.label}) differs between t={phases[when]:.6g} and t={times[when]:.12g}"
            )
    return period


def _trial_times(model: Network, period: float) -> tuple[Floats, Floats, Floats]:
    """Times in the first period, and a later one for each: as sin and cos get it, and as the rest does.

    A wave whose own period is off drifts out of step, which shows by FARTHEST periods. Beyond that it is held
    in step, so that only a trend or an event can differ, and no rounding of the phase.
    """

    def inside(edges: Floats) -> Floats:
        wide = np.diff(edges) > JUMP_BLUR * period
        times = (edges[:-1, None] + np.diff(edges)[:, None] * OFF_CENTRE)[wide].ravel()
        return times[times % period > JUMP_BLUR * period]

    # A pulse may come in the first period alone, or in a later one alone.
    spans = ((0, 1), (1, SEARCHED), (FARTHEST, FARTHEST + 1))
    season, *later = (inside(partition(model, first * period, last * period)) for first, last in spans)
    near = np.concatenate([*later, season + period, season + period * FARTHEST])
    calm = tuple(replace(r, rate=_in_waves(r.rate, lambda _: 0.5)) for r in model.reactions)
    edges = partition(replace(model, reactions=calm), period, period * HORIZON)
    # An event may last less than a period, or matter in one season only.
    events, starts = inside(edges), period * np.unique(np.ceil(edges / period))
    far = np.concatenate([events, np.add.outer(starts, season).ravel()])
    far_phases = np.concatenate([events % period, np.tile(season, len(starts))])
    return np.append(near % period, far_phases), np.append(near, far_phases), np.append(near, far)


def _in_waves(expression: Expression, change: Callable[[Call], Expression]) -> Expression:
    """`expression` with each sine or cosine of the time replaced by what `change` makes of it."""
    if not isinstance(expression, Call):
        return expression
    if expression.function in ("sin", "cos") and TIME in names(expression):
        return change(expression)
    return call(expression.function, *(_in_waves(argument, change) for argument in expression.arguments))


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
