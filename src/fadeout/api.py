"""The questions that one can ask of a model. Each method imports only its own solver."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np

from fadeout.errors import InputError
from fadeout.io.mistakes import quote
from fadeout.io.numbers import to_number
from fadeout.model import Model
from fadeout.model.expressions.parser import parse
from fadeout.model.reduction import essential
from fadeout.results import Extinction, Risk

if TYPE_CHECKING:
    from fadeout.master import QuasiStationary
    from fadeout.model.meanfield import FixedPoint
    from fadeout.sampling import Ensemble
    from fadeout.wkb import Barrier, DrivenInstanton

OrderParameter = str | Mapping[str, float]


@overload
def extinction(model: Model, *, method: Literal["wkb"]) -> Barrier: ...
@overload
def extinction(
    model: Model,
    *,
    method: Literal["exact", "ffs", "ssa"] = ...,
    rel_error: float = ...,
    seed: int = ...,
    threads: int = ...,
    order_parameter: OrderParameter | None = ...,
) -> Extinction: ...
@overload
def extinction(
    model: Model,
    *,
    method: str,
    rel_error: float = ...,
    seed: int = ...,
    threads: int = ...,
    order_parameter: OrderParameter | None = ...,
) -> Extinction | Barrier: ...
def extinction(
    model: Model,
    *,
    method: str = "exact",
    rel_error: float = 0.05,
    seed: int = 0,
    threads: int = 1,
    order_parameter: OrderParameter | None = None,
) -> Extinction | Barrier:
    """The mean time to extinction from the starting counts, and the odds of each route.

    `method` is `exact` (the master equation), `ffs` (forward flux sampling), `ssa` (Gillespie runs) or `wkb`,
    which gives the action per unit of size instead. The sampling methods use `seed` and `threads`, and run
    until the time's relative standard error is `rel_error`. For `ffs`, `order_parameter` replaces the
    automatic one by a weighted sum of counts, as `"E + 2*I"` or `{"E": 1, "I": 2}`.

    Raises `MethodError` if the method cannot serve this model, and `ConvergenceError` if it fails to.
    """
    _check(model)
    _check_method(method, ("exact", "wkb", "ffs", "ssa"))
    if order_parameter is not None and method != "ffs":
        raise InputError(f"an order parameter is for the method ffs, not {method}")
    weights = _weights(order_parameter, model) if isinstance(order_parameter, str) else order_parameter
    species, model = model.species, essential(model, keep=weights or ())
    if method == "exact":
        from fadeout.master import first_passage

        return first_passage(model)
    if method == "wkb":
        from fadeout.wkb import instantons

        return _widen(instantons(model), model.species, species)
    from fadeout.sampling import direct_extinction, forward_flux

    if method == "ssa":
        return direct_extinction(model, rel_error=rel_error, seed=seed, threads=threads)
    return forward_flux(model, rel_error=rel_error, seed=seed, threads=threads, order_parameter=weights)


@overload
def risk(model: Model, *, until: float, method: Literal["wkb"]) -> DrivenInstanton: ...
@overload
def risk(
    model: Model,
    *,
    until: float,
    method: Literal["exact", "ssa"] = ...,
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
    method: str = "exact",
    rel_error: float = 0.05,
    seed: int = 0,
    threads: int = 1,
) -> Risk | DrivenInstanton:
    """The probability of extinction by the time `until`. Rates may depend on the time.

    `method` is `exact`, `ssa` or `wkb`, which gives the action per unit of size instead. The other options
    and the errors are those of `extinction`.
    """
    _check(model)
    _check_method(method, ("exact", "wkb", "ssa"))
    try:
        if (until := to_number(until)) < 0:
            raise InputError(f"must be a time of 0 or more, not {until:g}")
    except InputError as error:
        raise InputError(f"until: {error}") from None
    species, model = model.species, essential(model)
    if method == "exact":
        from fadeout.master import exact_risk

        return exact_risk(model, until=until)
    if method == "wkb":
        from fadeout.wkb import driven_instanton

        return _widen(driven_instanton(model, until=until), model.species, species)
    from fadeout.sampling import direct_risk

    return direct_risk(model, until=until, rel_error=rel_error, seed=seed, threads=threads)


def simulate(
    model: Model, *, until: float, points: int = 101, runs: int = 1, seed: int = 0, threads: int = 1
) -> Ensemble:
    """Exact Gillespie runs, sampled at `points` evenly spaced times from 0 to `until`, both included.

    Runs go on past extinction routes. The result depends on `seed`, and not on `threads`.
    """
    _check(model)
    from fadeout.sampling import simulate

    return simulate(model, until=until, points=points, runs=runs, seed=seed, threads=threads)


def quasi_stationary(model: Model) -> QuasiStationary:
    """The long-time law of the counts among the runs that are not yet extinct, and its rate of decay."""
    _check(model)
    from fadeout.master import quasi_stationary

    return quasi_stationary(model)


def fixed_points(model: Model) -> list[FixedPoint]:
    """The rest points of the mean field that a wide search finds, with the rates as they are at time 0."""
    _check(model)
    from fadeout.model.meanfield import MeanField

    return MeanField(model).fixed_points()


def _check(model: object) -> None:
    if not isinstance(model, Model):
        raise TypeError(f"expected a model made by fadeout.load_model, not {type(model).__name__}")


def _check_method(method: str, methods: tuple[str, ...]) -> None:
    if method not in methods:
        raise InputError(f"method: must be one of {', '.join(methods)}, not {quote(method)}")


def _weights(text: str, model: Model) -> dict[str, float]:
    """The coefficient of each species in `text`, which must be linear in the counts."""
    try:
        expression = parse(text, [*model.species, *model.parameters])
    except InputError as error:
        raise InputError(f"{model.source}: order parameter: {error}") from None
    count = len(model.species)
    probes = 10 ** np.random.default_rng(0).uniform(0, 6, (32, count))
    origin, units, values = (
        model.evaluate([expression], states)[..., 0] for states in (np.zeros(count), np.eye(count), probes)
    )
    with np.errstate(all="ignore"):
        weights = units - origin
        linear = np.abs(origin + probes @ weights - values) <= 1e-6 * (probes @ np.abs(weights))
    if not linear.all():
        raise InputError(
            f"{model.source}: order parameter: {quote(text)} must be a weighted sum of counts, like E + 2*I"
        )
    return {name: float(weight) for name, weight in zip(model.species, weights, strict=True) if weight}


def _widen(result: Any, kept: tuple[str, ...], species: tuple[str, ...]) -> Any:
    """Give every path in a WKB result all of `species`: those left out have no momentum and a nan density."""
    if kept == species:
        return result
    if isinstance(result, tuple):
        return tuple(_widen(item, kept, species) for item in result)
    if isinstance(result, Mapping):
        return MappingProxyType({key: _widen(item, kept, species) for key, item in result.items()})
    if not is_dataclass(result) or isinstance(result, type):
        return result
    values = {field.name: _widen(getattr(result, field.name), kept, species) for field in fields(result)}
    for name, blank in (("density", np.nan), ("momentum", 0.0)):
        if name in values:
            narrow, values[name] = values[name], np.full((*values[name].shape[:-1], len(species)), blank)
            values[name][..., [species.index(s) for s in kept]] = narrow
    return replace(result, **values)
