"""The whole distribution of the time to extinction, and its quantiles."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fadeout.errors import InputError
from fadeout.io import printing
from fadeout.io.numbers import to_whole
from fadeout.io.record import Result
from fadeout.methods.registry import AUTO
from fadeout.model import Model
from fadeout.passage.distribution import QUANTILES, FirstPassage
from fadeout.passage.target import Target
from fadeout.passage.times import MAX_POINTS
from fadeout.questions.asking import answering, deadline, inquire, number, require_model, sampling_options

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, eq=False)
class RouteCurve:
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
    routes: Mapping[str, RouteCurve]
    ln_quantiles: Mapping[str, float | None]
    ln_probability_se: NDArray[np.float64] | None = None
    ln_survival_se: NDArray[np.float64] | None = None
    ln_quantiles_se: Mapping[str, float | None] | None = None
    error: float | None = None
    assumption: str | None = None
    choice: str | None = field(default=None, compare=False)

    @classmethod
    def read(cls, passage: FirstPassage) -> Survival:
        curve = passage.curve
        assert curve is not None
        quantiles = {name: curve.quantiles.get(name) for name in QUANTILES}
        errors = {name: quantile.se if quantile else None for name, quantile in quantiles.items()}
        return cls(
            method=passage.method,
            times=curve.times,
            ln_times=curve.ln_times,
            ln_probability=curve.ended.ln,
            ln_probability_se=curve.ended.se,
            ln_survival=curve.alive.ln,
            ln_survival_se=curve.alive.se,
            routes={
                name: RouteCurve(ln_probability=route.ln, ln_probability_se=route.se)
                for name, route in curve.routes.items()
            },
            ln_quantiles={name: quantile.ln if quantile else None for name, quantile in quantiles.items()},
            ln_quantiles_se=None if curve.ended.se is None else errors,
            error=curve.ended.last.bound,
            assumption=passage.assumption,
            choice=passage.choice,
        )

    def summary(self) -> list[tuple[str, str]]:
        last, rows = printing.exponential(self.ln_times[-1], 6), []
        for name, level in QUANTILES.items():
            value, error = self.ln_quantiles[name], (self.ln_quantiles_se or {}).get(name)
            text = f"not by t = {last}" if value is None else printing.estimate(value, error)
            rows.append((f"time by which {level:.0%} have ended", text))
        overall = RouteCurve(ln_probability=self.ln_probability, ln_probability_se=self.ln_probability_se)
        rows.append((f"probability of {self.event} by t = {last}", overall.last()))
        if len(self.routes) > 1:
            rows += [(f"  by {name}", curve.last()) for name, curve in self.routes.items()]
        if -math.inf < self.ln_survival[-1] < self.ln_probability[-1]:
            left = RouteCurve(ln_probability=self.ln_survival, ln_probability_se=self.ln_survival_se)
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


def survival(
    model: Model,
    *,
    until: float | None = None,
    points: int = 101,
    method: str = AUTO,
    rel_error: float = 0.05,
    seed: int = 0,
    threads: int = 1,
    time_limit: float | None = None,
) -> Survival:
    """The probability of extinction by each of `points` times up to `until`, and the quantiles of its time.

    With no `until`, the times cover the whole distribution. `method` is `auto`, `exact`, `ffs` or `ssa`, and
    the other options and the errors are those of `extinction`.
    """
    require_model(model)
    if not 1 <= (points := number("points", points, to_whole)) <= MAX_POINTS:
        raise InputError(f"points: must lie between 1 and {MAX_POINTS:,}, not {points}")
    options = sampling_options(rel_error, seed, threads)
    options["until"] = None if until is None else deadline(until)
    target = Target(wanted="curve", points=points, **options)
    return inquire(model, answering(model, method, target, Survival.read), time_limit)
