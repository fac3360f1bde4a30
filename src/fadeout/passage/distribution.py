"""The distribution of the time and the route of first passage, as far as a method has worked it out.

Times and probabilities are natural logarithms, so that a mean time of e^4000 is an ordinary number.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from fadeout.io.record import Result
from fadeout.passage.target import LIKELY_ROUTE

Floats = NDArray[np.float64]
Interval = tuple[float, float]
# A numerical bound, the standard error of a sample, or the measured size of an expansion's next order.
Kind = Literal["bound", "standard", "asymptotic"]

# The quantiles of the time to extinction that a survival curve states.
QUANTILES = {"p05": 0.05, "p50": 0.5, "p95": 0.95}
# A period is divided into this many parts: half months, if it is a year.
SEASON_PARTS = 24


@dataclass(frozen=True)
class Estimate:
    """The logarithm of a time or a probability, and its `error`, which is the relative error of the number.

    Near 0 or 1 the error of a probability is lopsided. `interval` then has its two limits, which for a sample
    are those of 95% confidence.
    """

    ln: float
    error: float
    kind: Kind = "standard"
    interval: Interval | None = None

    @classmethod
    def certain(cls, happens: bool) -> Estimate:
        """A sampled probability that is beyond doubt, as that of the only route, or of an impossible one."""
        return (
            cls(0.0, 0.0, interval=(0.0, 0.0))
            if happens
            else cls(-math.inf, math.inf, interval=(-math.inf,) * 2)
        )

    @property
    def se(self) -> float | None:
        return None if self.kind == "bound" else self.error

    @property
    def bound(self) -> float | None:
        return self.error if self.kind == "bound" else None

    @property
    def is_likely(self) -> bool:
        """Whether this probability may be above `LIKELY_ROUTE`."""
        return bool((self.interval[1] if self.interval else self.ln) > math.log(LIKELY_ROUTE))


@dataclass(frozen=True, eq=False)
class Estimates:
    """A probability at each time of a curve. Only the `last` has an interval."""

    ln: Floats
    error: Floats
    last: Estimate

    @classmethod
    def of(cls, each: Sequence[Estimate], times: Floats) -> Estimates:
        errors = np.where(times == 0, 0.0, [estimate.error for estimate in each])
        return cls(np.array([estimate.ln for estimate in each]), errors, each[-1])

    @classmethod
    def bounded(cls, ln: Floats, error: float, interval: Interval | None = None) -> Estimates:
        return cls(ln, np.full(len(ln), error), Estimate(float(ln[-1]), error, "bound", interval))

    @property
    def se(self) -> Floats | None:
        return None if self.last.kind == "bound" else self.error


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

    def summary(self, event: str) -> list[tuple[str, str]]:
        """The quarter of the period in which most runs end."""
        parts = SEASON_PARTS // 4
        shares = [math.fsum((2 * self.probability)[k : k + parts]) for k in range(SEASON_PARTS)]
        first = int(np.argmax(shares))
        start, end = (self.period * k / SEASON_PARTS for k in (first, (first + parts - 1) % SEASON_PARTS + 1))
        share = f"{shares[first]:.0%} between t = {start:.3g} and {end:.3g} of each period"
        return [(f"season of {event}", share)]


@dataclass(frozen=True, kw_only=True)
class Mean:
    """The mean `time`, the probability that each of the `routes` comes first, and the mean time of the runs
    that take it. A route that no run takes is not in `route_times`."""

    time: Estimate
    routes: Mapping[str, Estimate]
    route_times: Mapping[str, Estimate]
    sensitivity: Mapping[str, float] | None = None
    season: Season | None = None

    @classmethod
    def bounded(
        cls, time: float, routes: Mapping[str, float], times: Mapping[str, float], error: float
    ) -> Mean:
        """From logarithms that all have the same bound on their `error`."""

        def each(values: Mapping[str, float]) -> dict[str, Estimate]:
            return {name: Estimate(ln, error, "bound") for name, ln in values.items()}

        return cls(time=Estimate(time, error, "bound"), routes=each(routes), route_times=each(times))

    @property
    def largest_error(self) -> float:
        """Of the time, and of the probability and the time of each likely route."""
        likely = [name for name, route in self.routes.items() if route.is_likely]
        parts = (part[name] for part in (self.routes, self.route_times) for name in likely if name in part)
        return max(estimate.error for estimate in (self.time, *parts))


@dataclass(frozen=True, kw_only=True, eq=False)
class Curve:
    """By each of the `times`: the probability that a run has `ended`, by each of the `routes`, or is `alive`.

    `quantiles` has those of `QUANTILES` that are reached by the last time.
    """

    times: Floats  # inf where a double cannot hold them
    ln_times: Floats
    ended: Estimates
    alive: Estimates
    routes: Mapping[str, Estimates]
    quantiles: Mapping[str, Estimate] = field(default_factory=dict)

    @classmethod
    def never(cls, routes: Iterable[str], times: Floats, ln_times: Floats, kind: Kind) -> Curve:
        """The curve if it is proved that no run can end by the last of the `times`."""

        def constant(ln: float) -> Estimates:
            last = Estimate(ln, 0.0, kind, None if kind == "bound" else (ln, ln))
            return Estimates(np.full(len(times), ln), np.zeros(len(times)), last)

        none = constant(-math.inf)
        return cls(
            times=times,
            ln_times=ln_times,
            ended=none,
            alive=constant(0.0),
            routes=dict.fromkeys(routes, none),
        )

    @property
    def largest_error(self) -> float:
        """At the last time, of the probability of any route and of each likely one."""
        likely = (route.last for route in self.routes.values() if route.last.is_likely)
        return max(estimate.error for estimate in (self.ended.last, *likely))


@dataclass(frozen=True, kw_only=True, eq=False)
class FirstPassage:
    """What the `method` found. It has the `mean` or the `curve` that was asked for, and the other one too if
    that cost nothing more. `paths` are the likeliest ways to the routes, with their actions.

    `assumption` says what a bound on the error takes for granted, and `warnings` why to doubt the answer.
    `choice` says why `auto` took this method. `statistics` are the method's own.
    """

    method: str
    mean: Mean | None = None
    curve: Curve | None = None
    paths: Result | None = None
    assumption: str | None = None
    warnings: tuple[str, ...] = ()
    choice: str | None = None
    statistics: Mapping[str, Any] = field(default_factory=dict)

    @property
    def time(self) -> Estimate:
        """The mean time, if that was asked for."""
        assert self.mean is not None
        return self.mean.time

    @property
    def odds(self) -> Mapping[str, Estimate]:
        """With a mean time, the probability that each route comes first."""
        assert self.mean is not None
        return self.mean.routes

    @property
    def risk(self) -> Estimate:
        """The probability of any route by the last time of the curve, if that was asked for."""
        assert self.curve is not None
        return self.curve.ended.last

    @property
    def largest_error(self) -> float:
        """What `Target.rel_error` applies to. It is infinite if there are only paths."""
        answer = self.mean or self.curve
        return answer.largest_error if answer else math.inf
