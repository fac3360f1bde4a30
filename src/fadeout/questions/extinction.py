"""The mean time to extinction, and the odds of each route."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, overload

from fadeout.errors import InputError
from fadeout.io import printing
from fadeout.io.record import Result, by_route
from fadeout.methods.registry import AUTO
from fadeout.model import Model
from fadeout.model.expressions.conditions import parse_sum
from fadeout.model.expressions.tree import evaluate
from fadeout.passage.distribution import FirstPassage, Season
from fadeout.passage.target import Target
from fadeout.questions.asking import answering, inquire, require_model, sampling_options
from fadeout.questions.route import Route
from fadeout.questions.survival import Survival

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from fadeout.methods.wkb.stationary.results import Barrier


@dataclass(frozen=True, kw_only=True, repr=False)
class Extinction(Result):
    """The mean time to extinction from a model's starting counts, and the odds of each route.

    Times and probabilities are natural logarithms. A field that ends in `_se` is a standard error. The exact
    method sets `error` instead, the largest relative error in the time and the probabilities, and
    `assumption` if that takes something for granted. `choice` says why `auto` passed over the exact method.

    If it was asked for, `sensitivity` holds d ln(mean time) / d ln(parameter) by parameter, with the starting
    counts held fixed. Rates with a period have a `season`. `curve` is the distribution behind the mean, if
    the method had it.
    """

    method: str
    ln_mean_time: float
    routes: Mapping[str, Route]
    ln_mean_time_se: float | None = None
    error: float | None = None
    sensitivity: Mapping[str, float] | None = None
    season: Season | None = None
    assumption: str | None = None
    choice: str | None = field(default=None, compare=False)
    curve: Survival | None = field(default=None, compare=False)

    UNRECORDED = ("curve",)

    @classmethod
    def read(cls, passage: FirstPassage) -> Extinction:
        mean = passage.mean
        assert mean is not None
        return cls(
            method=passage.method,
            ln_mean_time=mean.time.ln,
            ln_mean_time_se=mean.time.se,
            error=mean.time.bound,
            routes={name: Route.read(p, mean.route_times.get(name)) for name, p in mean.routes.items()},
            sensitivity=mean.sensitivity,
            season=mean.season,
            assumption=passage.assumption,
            choice=passage.choice,
            curve=Survival.read(passage) if passage.curve else None,
        )

    def summary(self) -> list[tuple[str, str]]:
        rows = [(f"mean time to {self.event}", printing.estimate(self.ln_mean_time, self.ln_mean_time_se))]
        for name, route in self.routes.items() if len(self.routes) > 1 else ():
            rows.append((f"probability of {name}", route.probability()))
            if route.ln_mean_time is not None:
                rows.append(
                    (
                        "  mean time of those runs",
                        printing.estimate(route.ln_mean_time, route.ln_mean_time_se),
                    )
                )
        rows += self.season.summary(self.event) if self.season else []
        return (
            rows
            + printing.elasticities(self.sensitivity, rough=self.error is None)
            + printing.error(self.error, self.assumption)
        )

    def record(self) -> dict[str, Any]:
        values = super().record()
        for route in values["routes"].values():
            route.setdefault("ln_mean_time", math.nan)
        return values

    def columns(self) -> Mapping[str, Any]:
        overall: dict[str, Any] = {"ln_probability": 0.0} | self.record()
        overall |= {f"sensitivity.{name}": value for name, value in (self.sensitivity or {}).items()}
        overall.pop("choice", None)
        return by_route(overall, overall["routes"])

    def draw(self, ax: Axes) -> None:
        from fadeout.io import pictures

        if self.sensitivity is not None:
            pictures.sensitivities(ax, self.sensitivity)
        elif self.season is not None:
            pictures.season(ax, self.season, self.event)
        elif self.curve is not None:
            pictures.survival(ax, replace(self.curve, event=self.event), ln_mean=self.ln_mean_time)
        else:
            pictures.routes(ax, self.routes, "probability of being the first route met")


@overload
def extinction(
    model: Model, *, method: Literal["wkb"], sensitivity: bool = ..., time_limit: float | None = ...
) -> Barrier: ...
@overload
def extinction(
    model: Model,
    *,
    method: Literal["auto", "exact", "ffs", "ssa"] = ...,
    rel_error: float = ...,
    seed: int = ...,
    threads: int = ...,
    time_limit: float | None = ...,
    order_parameter: str | Mapping[str, float] | None = ...,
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
    time_limit: float | None = None,
    order_parameter: str | Mapping[str, float] | None = None,
    sensitivity: bool = False,
) -> Extinction | Barrier:
    """The mean time to extinction from the starting counts, and each route's probability and mean time.

    `method` is `exact` (the master equation), `ffs` (splitting), `ssa` (Gillespie runs) or `wkb`
    (instantons), which gives a `Barrier`. With `auto` they take turns, and the first to answer wins. The
    sampling methods use `seed` and `threads`, and run until the time, and each route with a probability over
    1%, has the relative standard error `rel_error`. For `ffs`, `order_parameter` replaces the automatic one
    by a weighted sum of counts, as `"E + 2*I"` or `{"E": 1, "I": 2}`. `sensitivity` adds the time's
    elasticity in each parameter.

    After `time_limit` seconds the estimate so far is returned, with a warning.

    Raises `MethodError` if the method cannot serve this model or has no estimate at the time limit, and
    `ConvergenceError` if it misses its tolerance.
    """
    require_model(model)
    weights = _weights(order_parameter, model) if isinstance(order_parameter, str) else order_parameter
    options = sampling_options(rel_error, seed, threads)
    target = Target(wanted="mean", order_parameter=weights, sensitivity=sensitivity, **options)
    return inquire(model, answering(model, method, target, Extinction.read), time_limit)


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
