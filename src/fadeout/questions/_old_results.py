"""The answers that several methods share. Times and probabilities are natural logarithms.

A field that ends in `_se` is the standard error of a sampled value, and `None` for the exact method, which
sets `error` instead. Near 0 or 1 the error of a probability is lopsided, so a field that ends in `_interval`
holds the two ends of its 95% confidence interval. Where `auto` passed over the exact method, `choice` says
which method it took, and why. Where the exact method cannot bound the effect of the states that it left out,
`assumption` says what its `error` takes for granted.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fadeout.io import printing
from fadeout.io.record import EXTINCTION, Result, by_route

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Interval = tuple[float, float]

# The quantiles of the time to extinction that a survival curve states.
QUANTILES = {"p05": 0.05, "p50": 0.5, "p95": 0.95}
# A period is divided into this many parts: half months, if it is a year.
SEASON_PARTS = 24


@dataclass(frozen=True, kw_only=True)
class Route:
    """How likely one route is to be the first one met, and the mean time of the runs that end by it.

    `ln_probability` is `-inf` for a route that cannot happen, or that no sample took. Such a route has no
    `ln_mean_time`, and nor has a route of a `Risk`.
    """

    ln_probability: float
    ln_probability_se: float | None = None
    ln_probability_interval: Interval | None = None
    ln_mean_time: float | None = None
    ln_mean_time_se: float | None = None

    def probability(self) -> str:
        return printing.probability(self.ln_probability, self.ln_probability_se, self.ln_probability_interval)


def certain_route(taken: bool) -> dict[str, Any]:
    """A sampled `Route`'s probability if there is no doubt: it is the only one, or it is impossible."""
    value, error = (0.0, 0.0) if taken else (-math.inf, math.inf)
    return {"ln_probability": value, "ln_probability_se": error, "ln_probability_interval": (value, value)}


@dataclass(frozen=True, kw_only=True)
class Season:
    """When in the `period` of the rates runs end: the `probability` of each of its equal parts.

    The middles of the parts are the `phases`, which are times from the start of a period. `probability_se`
    holds absolute standard errors.
    """

    period: float
    phases: tuple[float, ...]
    probability: tuple[float, ...]
    probability_se: tuple[float, ...] | None = None

    @classmethod
    def of(cls, period: float, probability: Iterable[float], errors: Iterable[float] | None = None) -> Season:
        phases = tuple(period * (k + 0.5) / SEASON_PARTS for k in range(SEASON_PARTS))
        se = None if errors is None else tuple(map(float, errors))
        return cls(
            period=period, phases=phases, probability=tuple(map(float, probability)), probability_se=se
        )

    def summary(self, event: str = EXTINCTION) -> list[tuple[str, str]]:
        """The quarter of the period in which most runs end."""
        parts = SEASON_PARTS // 4
        shares = [math.fsum((2 * self.probability)[k : k + parts]) for k in range(SEASON_PARTS)]
        first = int(np.argmax(shares))
        start, end = (self.period * k / SEASON_PARTS for k in (first, (first + parts - 1) % SEASON_PARTS + 1))
        share = f"{shares[first]:.0%} between t = {start:.3g} and {end:.3g} of each period"
        return [(f"season of {event}", share)]


@dataclass(frozen=True, kw_only=True, repr=False)
class Extinction(Result):
    """The mean time to extinction from a model's starting counts, and the odds of each route.

    `error` estimates the largest relative error in the time and the probabilities. If it was asked for,
    `sensitivity` holds d ln(mean time) / d ln(parameter) by parameter, with the starting counts held fixed.
    Rates with a period have a `season`.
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
            + printing.elasticities(self.sensitivity, rough=self.method == "wkb")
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
        else:
            pictures.routes(ax, self.routes, "probability of being the first route met")


@dataclass(frozen=True, kw_only=True, repr=False)
class Risk(Result):
    """The probability of extinction by the time `until`, the part of it that each route takes, and the rest.

    `error` estimates the relative error of the probability.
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

        pictures.routes(ax, self.routes, f"probability by t = {self.until:g}")

    @classmethod
    def at_the_start(cls, method: str, routes: Mapping[str, Route]) -> Risk:
        """What a sampling method says of the time 0."""
        return cls(
            method=method,
            until=0.0,
            ln_probability=-math.inf,
            ln_probability_se=0.0,
            ln_survival=0.0,
            ln_survival_se=0.0,
            routes=routes,
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Curve:
    """A probability of extinction by each of the times of a `Survival`."""

    ln_probability: NDArray[np.float64]
    ln_probability_se: NDArray[np.float64] | None = None

    def last(self) -> str:
        error = None if self.ln_probability_se is None else float(self.ln_probability_se[-1])
        return printing.probability(float(self.ln_probability[-1]), error, None)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Survival(Result):
    """The distribution of the time to extinction: the probability of it by each time, in all and by route.

    `ln_quantiles` holds the times `p05`, `p50` and `p95` by which 5%, 50% and 95% of all runs have ended. One
    is `None` if it was not reached: it lies past the last time, or too many runs never end. `error` estimates
    the largest relative error of a probability.
    """

    method: str
    ln_times: NDArray[np.float64]
    times: NDArray[np.float64]  # inf where a double cannot hold them
    ln_probability: NDArray[np.float64]
    ln_survival: NDArray[np.float64]
    routes: Mapping[str, Curve]
    ln_quantiles: Mapping[str, float | None]
    ln_probability_se: NDArray[np.float64] | None = None
    ln_survival_se: NDArray[np.float64] | None = None
    ln_quantiles_se: Mapping[str, float | None] | None = None
    error: float | None = None
    assumption: str | None = None
    choice: str | None = field(default=None, compare=False)

    @classmethod
    def never(
        cls,
        method: str,
        routes: Iterable[str],
        times: NDArray[np.float64],
        ln_times: NDArray[np.float64],
        *,
        sampled: bool = True,
    ) -> Survival:
        """The curve if no run can end by the last of the `times`, with the errors that the method has."""
        zeros = np.zeros(len(times))
        se = zeros if sampled else None
        curve = Curve(ln_probability=zeros - math.inf, ln_probability_se=se)
        return cls(
            method=method,
            times=times,
            ln_times=ln_times,
            ln_probability=curve.ln_probability,
            ln_probability_se=se,
            ln_survival=zeros,
            ln_survival_se=se,
            routes=dict.fromkeys(routes, curve),
            ln_quantiles=dict.fromkeys(QUANTILES),
            ln_quantiles_se=dict.fromkeys(QUANTILES) if sampled else None,
            error=None if sampled else 0.0,
        )

    def summary(self) -> list[tuple[str, str]]:
        last, rows = printing.exponential(self.ln_times[-1], 6), []
        for name, level in QUANTILES.items():
            value, error = self.ln_quantiles[name], (self.ln_quantiles_se or {}).get(name)
            text = f"not by t = {last}" if value is None else printing.estimate(value, error)
            rows.append((f"time by which {level:.0%} have ended", text))
        overall = Curve(ln_probability=self.ln_probability, ln_probability_se=self.ln_probability_se)
        rows.append((f"probability of {self.event} by t = {last}", overall.last()))
        if len(self.routes) > 1:
            rows += [(f"  by {name}", curve.last()) for name, curve in self.routes.items()]
        if -math.inf < self.ln_survival[-1] < self.ln_probability[-1]:
            left = Curve(ln_probability=self.ln_survival, ln_probability_se=self.ln_survival_se)
            rows.append((self._no_event(), left.last()))
        return rows + printing.error(self.error, self.assumption)

    def columns(self) -> Mapping[str, Any]:
        table = {"time": self.times, "ln_time": self.ln_times}
        names = ("ln_probability", "ln_probability_se", "ln_survival", "ln_survival_se")
        table |= {name: getattr(self, name) for name in names}
        table |= {
            f"{key}.{name}": getattr(curve, key) for name, curve in self.routes.items() for key in names[:2]
        }
        return {name: values for name, values in table.items() if values is not None}

    def draw(self, ax: Axes) -> None:
        from fadeout.io import pictures

        pictures.survival(ax, self)


@dataclass(frozen=True, kw_only=True, repr=False)
class Critical(Result):
    """The `value` of `parameter` at which the `answer`, a mean time or a risk, is the `wanted` one.

    `value_se` is its standard error if the `method` used there samples, and else `error` estimates its
    relative error. `trials` lists what was tried: a value, the logarithm of the answer there, and its
    standard error.
    """

    method: str
    parameter: str
    value: float
    answer: str
    wanted: float
    trials: tuple[tuple[float, float, float], ...]
    value_se: float | None = None
    error: float | None = None
    assumption: str | None = None
    choice: str | None = field(default=None, compare=False)

    def summary(self) -> list[tuple[str, str]]:
        text = (
            f"{self.value:.7g}" if self.value_se is None else printing.with_error(self.value, self.value_se)
        )
        return [
            (f"{self.parameter} at which the {self.answer} is {self.wanted:g}", text),
            *printing.error(self.error, self.assumption),
        ]

    def columns(self) -> Mapping[str, Any]:
        return dict(
            zip(("value", "ln_answer", "ln_answer_se"), np.transpose(sorted(self.trials)), strict=True)
        )

    def draw(self, ax: Axes) -> None:
        from fadeout.io import pictures

        pictures.critical(ax, self)
