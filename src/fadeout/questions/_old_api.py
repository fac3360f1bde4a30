"""The questions that one can ask of a model. The table in `methods` says who answers them."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np

from fadeout.errors import FadeoutWarning, InputError, MethodError
from fadeout.io.numbers import to_number, to_whole
from fadeout.io.quiet import quietly
from fadeout.methods.registry import AUTO, METHODS, Request, answer, check_method
from fadeout.model import Model
from fadeout.model.expressions.conditions import parse_sum
from fadeout.model.expressions.tree import evaluate
from fadeout.model.reachability import END_OF_TIME, Reach, require_alive
from fadeout.model.reduction import essential
from fadeout.model.variants import with_start
from fadeout.io.record import EXTINCTION
from fadeout.questions.critical import Critical
from fadeout.questions.extinction import Extinction
from fadeout.questions.risk import Risk
from fadeout.questions.route import Route
from fadeout.questions.survival import Survival
from fadeout.passage.times import MAX_POINTS, even_times

if TYPE_CHECKING:
    from fadeout.methods.master.passage.stationary import QuasiStationary
    from fadeout.model.meanfield import FixedPoint
    from fadeout.methods.sampling.gillespie.paths import Ensemble
    from fadeout.methods.wkb.stationary.results import Barrier
    from fadeout.methods.wkb.driven.instanton import DrivenInstanton

OrderParameter = str | Mapping[str, float]
Numeric = Literal["auto", "exact", "ffs", "ssa"]

# A label lists the names of so many routes at most.
MOST_NAMED = 3


@overload
def extinction(model: Model, *, method: Literal["wkb"], sensitivity: bool = ...) -> Barrier: ...
@overload
def extinction(
    model: Model,
    *,
    method: Numeric = ...,
    rel_error: float = ...,
    seed: int = ...,
    threads: int = ...,
    order_parameter: OrderParameter | None = ...,
    sensitivity: bool = ...,
) -> Extinction: ...
@overload
def extinction(model: Model, *, method: str, **options: Any) -> Extinction | Barrier: ...
def extinction(  # type: ignore[misc]
    model: Model,
    *,
    method: str = AUTO,
    rel_error: float = 0.05,
    seed: int = 0,
    threads: int = 1,
    order_parameter: OrderParameter | None = None,
    sensitivity: bool = False,
) -> Extinction | Barrier:
    """The mean time to extinction from the starting counts, and each route's probability and mean time.

    `method` is `exact` (the master equation), `ffs` (splitting), `ssa` (Gillespie runs) or `wkb`
    (instantons), which gives a `Barrier`. `auto` is `exact` wherever that can answer, and else the best that
    can; the result's `choice` then says why. The sampling methods use `seed` and `threads`, and run until the
    time's relative standard error is `rel_error`. For `ffs`, `order_parameter` replaces the automatic one by
    a weighted sum of counts, as `"E + 2*I"` or `{"E": 1, "I": 2}`. `sensitivity` adds the time's elasticity
    in each parameter.

    Raises `MethodError` if the method cannot serve this model, and `ConvergenceError` if it fails to.
    """
    _check(model)
    weights = _weights(order_parameter, model) if isinstance(order_parameter, str) else order_parameter
    options = _sampling(rel_error, seed, threads)
    request = Request(question="extinction", order_parameter=weights, sensitivity=sensitivity, **options)
    return _ask(model, method, request)


@overload
def risk(model: Model, *, until: float, method: Literal["wkb"]) -> DrivenInstanton: ...
@overload
def risk(
    model: Model,
    *,
    until: float,
    method: Numeric = ...,
    rel_error: float = ...,
    seed: int = ...,
    threads: int = ...,
) -> Risk: ...
@overload
def risk(
    model: Model, *, until: float, method: str, rel_error: float = ..., seed: int = ..., threads: int = ...
) -> Risk | DrivenInstanton: ...
def risk(
    model: Model,
    *,
    until: float,
    method: str = AUTO,
    rel_error: float = 0.05,
    seed: int = 0,
    threads: int = 1,
) -> Risk | DrivenInstanton:
    """The probability of extinction by the time `until`, in all and by route. Rates may depend on the time.

    The method `wkb` gives the action per unit of size instead. The options and errors are those of
    `extinction`.
    """
    _check(model)
    return _ask(
        model, method, Request(question="risk", until=_time(until), **_sampling(rel_error, seed, threads))
    )


def survival(
    model: Model,
    *,
    until: float | None = None,
    points: int = 101,
    method: str = AUTO,
    rel_error: float = 0.05,
    seed: int = 0,
    threads: int = 1,
) -> Survival:
    """The probability of extinction by each of `points` times up to `until`, and the quantiles of its time.

    With no `until`, the times cover the whole distribution. `method` is `auto`, `exact`, `ffs` or `ssa`, and
    the other options and the errors are those of `extinction`.
    """
    _check(model)
    if not 1 <= (points := _number("points", points, to_whole)) <= MAX_POINTS:
        raise InputError(f"points: must lie between 1 and {MAX_POINTS:,}, not {points}")
    options = _sampling(rel_error, seed, threads)
    options["until"] = None if until is None else _time(until)
    return _ask(model, method, Request(question="survival", points=points, **options))


def critical(
    model: Model,
    *,
    parameter: str,
    between: tuple[float, float],
    mean_time: float | None = None,
    risk: float | None = None,
    until: float | None = None,
    method: str = AUTO,
    rel_error: float = 0.05,
    seed: int = 0,
    threads: int = 1,
) -> Critical:
    """The value of `parameter`, `between` two others, that gives a `mean_time`, or a `risk` by `until`.

    The starting counts and the routes follow the parameter. If the method samples, `rel_error` is the error
    of the time or the risk at that value, and `value_se` what it makes of the value.
    """
    from fadeout.roots import solve_for

    _check(model)
    if (mean_time is None) == (risk is None) or (risk is None) != (until is None):
        raise InputError("give either a mean time, or a risk and the time `until` by which it applies")
    if risk is not None and method == "wkb":
        raise MethodError(f"{model.source}: the method wkb gives only the exponent of a risk")
    options = _sampling(rel_error, seed, threads)
    if risk is None:
        request, wanted = Request(question="extinction", **options), _number("mean_time", mean_time)
    else:
        request, wanted = Request(question="risk", until=_time(until), **options), _number("risk", risk)
    if not 0 < wanted < (math.inf if risk is None else 1):
        cause = "mean_time: must be positive" if risk is None else "risk: must lie between 0 and 1"
        raise InputError(f"{cause}, not {wanted:g}")
    if np.shape(between) != (2,) or len(ends := sorted({_number("between", end) for end in between})) < 2:
        raise InputError("between: expected two different numbers")

    def ask(model: Model, request: Request) -> Any:
        result = _ask(model, method, request)
        return result.as_extinction(model.source) if method == "wkb" else result

    return solve_for(model, parameter, (ends[0], ends[1]), request, wanted, ask)


@quietly()
def simulate(
    model: Model, *, until: float, points: int = 101, runs: int = 1, seed: int = 0, threads: int = 1
) -> Ensemble:
    """Exact Gillespie runs, sampled at `points` evenly spaced times from 0 to `until`, both included.

    Runs go on past extinction routes. The result depends on `seed`, and not on `threads`.
    """
    _check(model)
    from fadeout.methods.sampling.gillespie.paths import simulate

    return simulate(model, until=until, points=points, runs=runs, seed=seed, threads=threads)


@quietly()
def quasi_stationary(model: Model) -> QuasiStationary:
    """The long-time law of the counts among the runs that are not yet extinct, and its rate of decay."""
    _check(model)
    from fadeout.methods.master.passage.stationary import quasi_stationary

    return replace(quasi_stationary(model), event=_event(model))


@quietly()
def fixed_points(model: Model) -> list[FixedPoint]:
    """The rest points of the mean field that a wide search finds, with the rates as they are at time 0."""
    _check(model)
    return model.mean_field.fixed_points()


def _ask(model: Model, method: str, request: Request) -> Any:
    """Answer, and warn of whatever makes the answer misleading."""
    check_method(method, request)
    given = model.rounded_start()
    if method != "wkb" and not np.isnan(given).any():
        require_alive(model, given)
    reach = Reach(model, given)
    possible = reach.routes()
    if request.until is None:
        reach.require_routes()
    in_time = possible.any()
    if in_time and request.until and model.time_dependent:
        in_time = Reach(model, given, until=request.until).routes().any()
    result = (_solve if in_time or method == "wkb" else _never)(model, method, request)
    notes = list(getattr(result, "warnings", ()))
    # The master equation may prove what the bounds on the rates could not.
    nil = isinstance(result, Risk | Survival) and result.method == "exact" and _is_nil(result)
    if not possible.all():
        notes.append(reach.explain_closed_routes())
    elif request.until and (nil or not in_time):
        notes.append(f"no sequence of reactions meets any route by t={request.until:g}")
    for note in notes:
        warnings.warn(f"{model.source}: {note}", FadeoutWarning, stacklevel=3)
    return replace(result, event=_event(model))


def _is_nil(result: Risk | Survival) -> bool:
    return bool(np.all(result.ln_probability == -math.inf))


@quietly()
def _solve(model: Model, method: str, request: Request) -> Any:
    """On the species that matter."""
    core = essential(model, keep=request.order_parameter or ())
    # A start at an attractor that does not exist is the model's fault, and not that of each method in turn.
    if method != "wkb" or core.own_routes is not None:
        require_alive(core, core.start)
    if core.own_routes is not None:
        # The solvers would seek the attractor short of the new routes, which may be another one.
        core = with_start(
            replace(core, own_routes=None), dict(zip(core.species, core.start.tolist(), strict=True))
        )
    return _widen(answer(core, method, request), core.species, model.species)


def _never(model: Model, method: str, request: Request) -> Risk | Survival:
    """A risk that is proved to be 0, with the fields that `method` gives. No sample could show that."""
    method, until = "exact" if method == AUTO else method, request.until or 0.0
    sampled = METHODS[method].sampled
    if request.question == "survival":
        return Survival.never(method, model.routes, *even_times(until, request.points), sampled=sampled)
    ended = _certain("ln_probability", -math.inf, sampled)
    return Risk(
        method=method,
        until=until,
        routes=dict.fromkeys(model.routes, Route(**ended)),
        error=None if sampled else 0.0,
        **ended,
        **_certain("ln_survival", 0.0, sampled),
    )


def _certain(key: str, value: float, sampled: bool) -> dict[str, Any]:
    return {key: value} | ({f"{key}_se": 0.0, f"{key}_interval": (value, value)} if sampled else {})


def _event(model: Model) -> str:
    if all(target.vanishing for target in model.targets):
        return EXTINCTION
    return " or ".join(model.routes) if len(model.routes) <= MOST_NAMED else "end by any route"


def _check(model: object) -> None:
    if not isinstance(model, Model):
        raise TypeError(f"expected a model made by fadeout.load_model, not {type(model).__name__}")


def _number(name: str, value: object, read: Any = to_number) -> Any:
    try:
        return read(value)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _time(until: object) -> float:
    if (time := _number("until", until)) < 0:
        raise InputError(f"until: must be a time of 0 or more, not {time:g}")
    if 0 < time < 1 / END_OF_TIME:
        raise InputError(f"until: must be 0 or at least {1 / END_OF_TIME:g}; use a smaller unit of time")
    return float(time)


def _sampling(rel_error: float, seed: int, threads: int) -> dict[str, Any]:
    """Checked for every method, so that a mistake shows before the day when `auto` first samples."""
    if not 0 < (rel_error := _number("rel_error", rel_error)) < 1:
        raise InputError(f"rel_error: must lie between 0 and 1, not {rel_error:g}")
    options = {"seed": _number("seed", seed, to_whole), "threads": _number("threads", threads, to_whole)}
    for name, least in ("seed", 0), ("threads", 1):
        if options[name] < least:
            raise InputError(f"{name}: must be at least {least}, not {options[name]}")
    return options | {"rel_error": rel_error}


def _weights(text: str, model: Model) -> dict[str, float]:
    try:
        weights = parse_sum(text, model.species, model.parameters)
    except InputError as error:
        raise InputError(f"{model.source}: order parameter: {error}") from None
    return {
        name: value
        for name, weight in weights.items()
        if (value := float(evaluate(weight, model.parameters)))
    }


def _widen(result: Any, kept: tuple[str, ...], species: tuple[str, ...]) -> Any:
    """Give every path in a WKB result all of `species`: those left out have no momentum and a nan density."""
    if kept == species or isinstance(result, Extinction | Risk | Survival):
        return result
    if isinstance(result, tuple):
        return tuple(_widen(item, kept, species) for item in result)
    if isinstance(result, Mapping):
        return MappingProxyType({key: _widen(item, kept, species) for key, item in result.items()})
    if not is_dataclass(result) or isinstance(result, type):
        return result
    values = {field.name: _widen(getattr(result, field.name), kept, species) for field in fields(result)}
    if "species" in values:
        values["species"] = species
    for name, blank in (("density", np.nan), ("momentum", 0.0)):
        if name in values:
            narrow, values[name] = values[name], np.full((*values[name].shape[:-1], len(species)), blank)
            values[name][..., [species.index(s) for s in kept]] = narrow
    return replace(result, **values)
