"""The probability of extinction by a deadline."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, overload

from fadeout.io import printing
from fadeout.io.record import Result, by_route
from fadeout.methods.registry import AUTO
from fadeout.model import Model
from fadeout.passage.distribution import FirstPassage, Interval
from fadeout.passage.target import Target
from fadeout.questions.asking import answering, deadline, inquire, require_model, sampling_options
from fadeout.questions.route import Route
from fadeout.questions.survival import Survival

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from fadeout.methods.wkb.driven.instanton import DrivenInstanton


@dataclass(frozen=True, kw_only=True, repr=False)
class Risk(Result):
    """The probability of extinction by the time `until`, the part of it that each route takes, and the rest.

    `error` estimates the relative error of the probability. A field that ends in `_interval` holds the limits
    of a probability, and the other fields are as in `Extinction`.
    """

    method: str
    until: float
    ln_probability: float
    ln_probability_se: float | None = None
    ln_probability_interval: Interval | None = None
    error: float | None = None
    ln_survival: float | None = None
    ln_survival_se: float | None = None
    ln_survival_interval: Interval | None = None
    routes: Mapping[str, Route] = field(default_factory=dict)
    assumption: str | None = None
    choice: str | None = field(default=None, compare=False)
    curve: Survival | None = field(default=None, compare=False)

    UNRECORDED = ("curve",)

    @classmethod
    def read(cls, passage: FirstPassage) -> Risk:
        curve = passage.curve
        assert curve is not None
        ended, alive = curve.ended.last, curve.alive.last
        return cls(
            method=passage.method,
            until=float(curve.times[-1]),
            ln_probability=ended.ln,
            ln_probability_se=ended.se,
            ln_probability_interval=ended.interval,
            error=ended.bound,
            ln_survival=alive.ln,
            ln_survival_se=alive.se,
            ln_survival_interval=alive.interval,
            routes={name: Route.read(route.last) for name, route in curve.routes.items()},
            assumption=passage.assumption,
            choice=passage.choice,
            curve=Survival.read(passage) if len(curve.times) > 1 and ended.ln > -math.inf else None,
        )

    def summary(self) -> list[tuple[str, str]]:
        ended = printing.probability(
            self.ln_probability, self.ln_probability_se, self.ln_probability_interval
        )
        rows = [(f"probability of {self.event} by t = {self.until:g}", ended)]
        if len(self.routes) > 1:
            rows += [(f"  by {name}", route.probability()) for name, route in self.routes.items()]
        if self.ln_survival is not None and self.ln_survival < self.ln_probability:
            left = printing.probability(self.ln_survival, self.ln_survival_se, self.ln_survival_interval)
            rows.append((self._no_event(), left))
        return rows + printing.error(self.error, self.assumption)

    def columns(self) -> Mapping[str, Any]:
        overall = self.record()
        overall.pop("choice", None)
        return by_route(overall, overall["routes"])

    def draw(self, ax: Axes) -> None:
        from fadeout.io import pictures

        if self.curve is not None:
            pictures.survival(ax, replace(self.curve, event=self.event))
        else:
            pictures.routes(ax, self.routes, f"probability by t = {self.until:g}")


@overload
def risk(
    model: Model, *, until: float, method: Literal["wkb"], time_limit: float | None = ...
) -> DrivenInstanton: ...
@overload
def risk(
    model: Model,
    *,
    until: float,
    method: Literal["auto", "exact", "ffs", "ssa"] = ...,
    rel_error: float = ...,
    seed: int = ...,
    threads: int = ...,
    time_limit: float | None = ...,
) -> Risk: ...
@overload
def risk(model: Model, *, until: float, method: str, **options: Any) -> Risk | DrivenInstanton: ...
def risk(  # type: ignore[misc]
    model: Model,
    *,
    until: float,
    method: str = AUTO,
    rel_error: float = 0.05,
    seed: int = 0,
    threads: int = 1,
    time_limit: float | None = None,
) -> Risk | DrivenInstanton:
    """The probability of extinction by the time `until`, in all and by route. Rates may depend on the time.

    The method `wkb` gives the action per unit of size instead. The options and errors are those of
    `extinction`.
    """
    require_model(model)
    target = Target(wanted="probability", until=deadline(until), **sampling_options(rel_error, seed, threads))
    return inquire(model, answering(model, method, target, Risk.read), time_limit)
