"""The value of a parameter that gives a wanted mean time or risk."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from fadeout.errors import InputError
from fadeout.io import printing
from fadeout.io.record import Result
from fadeout.methods.registry import AUTO, EXACT, named
from fadeout.model import Model
from fadeout.model.reduction import essential
from fadeout.passage.distribution import FirstPassage
from fadeout.passage.target import Target
from fadeout.questions.asking import (
    Inquiry,
    deadline,
    inquire,
    number,
    require_method,
    require_model,
    sampling_options,
)
from fadeout.questions.roots import quantity, solve_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    time_limit: float | None = None,
) -> Critical:
    """The value of `parameter`, `between` two others, that gives a `mean_time`, or a `risk` by `until`.

    The starting counts and the routes follow the parameter. If the method samples, `rel_error` is the error
    of the time or the risk at that value, and `value_se` what it makes of the value.
    """
    require_model(model)
    if (mean_time is None) == (risk is None) or (risk is None) != (until is None):
        raise InputError("give either a mean time, or a risk and the time `until` by which it applies")
    options: dict[str, Any] = {**sampling_options(rel_error, seed, threads), "each_route": False, "points": 1}
    if risk is None:
        target, wanted = Target(wanted="mean", **options), number("mean_time", mean_time)
    else:
        target, wanted = Target(wanted="probability", until=deadline(until), **options), number("risk", risk)
    if not 0 < wanted < (math.inf if risk is None else 1):
        cause = "mean_time: must be positive" if risk is None else "risk: must lie between 0 and 1"
        raise InputError(f"{cause}, not {wanted:g}")
    if np.shape(between) != (2,) or len(ends := sorted({number("between", end) for end in between})) < 2:
        raise InputError("between: expected two different numbers")
    require_method(method, target)

    if method != AUTO:
        named(method).check(essential(model), target)

    def work(inquiry: Inquiry) -> Critical:
        root = solve_for(model, parameter, (ends[0], ends[1]), target, wanted, inquiry, method)
        passage = root.passage or FirstPassage(method=EXACT.name)
        return Critical(
            method=passage.method,
            parameter=parameter,
            value=root.value,
            value_se=root.se,
            error=root.error,
            answer=quantity(target),
            wanted=wanted,
            trials=root.trials,
            assumption=passage.assumption,
            choice=passage.choice,
        )

    return inquire(model, work, time_limit)
