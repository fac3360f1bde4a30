"""The table of methods: for each question, who answers it and at what cost. And `auto`, which reads it.

A solver's refusal gives only its own cause. The advice on what to use instead is added here, and names only
methods that have been checked on the model. Solvers are imported on first use.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import TYPE_CHECKING, Any

from fadeout.errors import ConvergenceError, FadeoutError, InputError, MethodError, NoMeanTime

if TYPE_CHECKING:
    from fadeout.model import Model

AUTO = "auto"
# Costs are in the seconds of a typical core. They come from counts, never from a clock, so that every machine
# makes the same choice.
#
# `auto` turns to other methods first if `exact` would take longer than this.
PATIENT = 120.0
# Plain runs assume least, so they are preferred to splitting for as long as they take less than this.
QUICK = 3.0
# Past this, `auto` first sees whether WKB meets the wanted error.
SLOW = 60.0
# A method is not recommended if it would take longer than this.
WORTH_NAMING = 3600.0


@dataclass(frozen=True, kw_only=True)
class Request:
    """A question, `extinction`, `risk` or `survival`, with every option that any method may take."""

    question: str
    until: float | None = None
    points: int = 101
    rel_error: float = 0.05
    seed: int = 0
    threads: int = 1
    order_parameter: Mapping[str, float] | None = None
    sensitivity: bool = False
    patience: float = QUICK  # the seconds that WKB may spend on measuring its own error


@dataclass(frozen=True)
class Solver:
    """`function`, as "module:name", takes a model and the fields of a request that `options` lists.

    `cost` gives the seconds that it will take, or inf if a quick check cannot tell whether it will answer. It
    raises `MethodError` if it surely will not.
    """

    function: str
    options: tuple[str, ...]
    cost: Callable[[Model, Request], float]

    def solve(self, model: Model, request: Request) -> Any:
        return _call(self.function, self.options, model, request)


@dataclass(frozen=True)
class Method:
    """`solvers` are by question. A `sampled` method uses the seed."""

    summary: str
    solvers: Mapping[str, Solver] = field(repr=False)
    sampled: bool = False


def _call(function: str, options: tuple[str, ...], model: Model, request: Request) -> Any:
    module, _, name = function.partition(":")
    return getattr(import_module(module), name)(model, **{key: getattr(request, key) for key in options})


def _exact_cost(model: Model, request: Request) -> float:
    if request.question == "survival" and request.until is None and model.time_dependent and not model.season:
        return math.inf
    estimate = _call("fadeout.master:estimate_cost", ("until",), model, request)
    return float(estimate.seconds) if estimate.comfortable or estimate.seconds > PATIENT else math.inf


def _events(function: str, *options: str) -> Callable[[Model, Request], float]:
    def cost(model: Model, request: Request) -> float:
        from fadeout.sampling import SECONDS_PER_EVENT

        return SECONDS_PER_EVENT * float(_call(function, (*options, "rel_error"), model, request))

    return cost


def _checked(function: str, *options: str) -> Callable[[Model, Request], float]:
    """An instanton takes about a second, whatever the size."""
    return lambda model, request: _call(function, options, model, request) or 1.0


_SAMPLING, _CURVE = ("rel_error", "seed", "threads"), ("until", "points")
_DIRECT_RISK = _events("fadeout.sampling:direct_risk_cost", "until")
_SPLIT_RISK = _events("fadeout.sampling:split_risk_cost", "until")

METHODS: Mapping[str, Method] = {
    "exact": Method(
        "solves the master equation",
        {
            "extinction": Solver("fadeout.master:first_passage", ("sensitivity",), _exact_cost),
            "risk": Solver("fadeout.master:exact_risk", ("until",), _exact_cost),
            "survival": Solver("fadeout.master:exact_survival", _CURVE, _exact_cost),
        },
    ),
    "wkb": Method(
        "finds instantons, for a large size",
        {
            "extinction": Solver(
                "fadeout.calibration:calibrated_instantons",
                ("sensitivity", "patience", "seed"),
                _checked("fadeout.wkb:check_instantons"),
            ),
            "risk": Solver(
                "fadeout.wkb:driven_instanton",
                ("until",),
                _checked("fadeout.wkb:check_driven_instanton", "until"),
            ),
        },
    ),
    "ffs": Method(
        "splits runs, for rare events",
        {
            "extinction": Solver(
                "fadeout.sampling:forward_flux",
                (*_SAMPLING, "order_parameter"),
                _events("fadeout.sampling:forward_flux_cost"),
            ),
            "risk": Solver("fadeout.sampling:split_risk", (*_SAMPLING, "until"), _SPLIT_RISK),
            "survival": Solver("fadeout.sampling:split_survival", (*_SAMPLING, *_CURVE), _SPLIT_RISK),
        },
        sampled=True,
    ),
    "ssa": Method(
        "averages Gillespie runs",
        {
            "extinction": Solver(
                "fadeout.sampling:direct_extinction",
                _SAMPLING,
                _events("fadeout.sampling:direct_extinction_cost"),
            ),
            "risk": Solver("fadeout.sampling:direct_risk", (*_SAMPLING, "until"), _DIRECT_RISK),
            "survival": Solver("fadeout.sampling:direct_survival", (*_SAMPLING, *_CURVE), _DIRECT_RISK),
        },
        sampled=True,
    ),
}


def choices(question: str) -> tuple[str, ...]:
    return (AUTO, *(name for name, method in METHODS.items() if question in method.solvers))


def may_sample(method: str) -> bool:
    return method == AUTO or METHODS[method].sampled


def answer(model: Model, method: str, request: Request) -> Any:
    """Put `request` to `method`, or with `auto` to the best method that can answer it."""
    if method not in choices(request.question):
        raise InputError(f"method: must be one of {', '.join(choices(request.question))}, not {method!r:.60}")
    if request.order_parameter is not None and method != "ffs":
        raise InputError(f"an order parameter is for the method ffs, not {method}")
    if method == AUTO:
        return _Choice(model, request).answer()
    try:
        return _solver(model, method, request).solve(model, request)
    except NoMeanTime:
        raise
    except (MethodError, ConvergenceError) as error:
        error.args = (f"{error}. {_advice(model, request, method)}",)
        raise


def _solver(model: Model, method: str, request: Request) -> Solver:
    solver = METHODS[method].solvers[request.question]
    if request.sensitivity and "sensitivity" not in solver.options:
        raise MethodError(f"{model.source}: the method {method} cannot give sensitivities")
    return solver


def _advice(model: Model, request: Request, refusing: str) -> str:
    accepting, doubtful = [], False
    for name in choices(request.question)[1:]:
        with suppress(FadeoutError):
            if name != refusing:
                cost = _solver(model, name, request).cost(model, request)
                accepting += [name] * (cost < WORTH_NAMING)
                doubtful |= cost == math.inf
    if accepting:
        return f"Use --method {' or '.join(accepting)}, which a check shows to accept this model"
    return "No other method is sure to accept this model" + "; with no --method, each is tried" * doubtful


class _Choice:
    """`auto`: tries the methods in order of merit, and keeps each one's reason for not serving."""

    def __init__(self, model: Model, request: Request) -> None:
        self.model, self.request = model, replace(request, patience=SLOW)
        self.reasons: dict[str, str] = {}

    def answer(self) -> Any:
        for name, worst_error in self._candidates():
            try:
                result = _solver(self.model, name, self.request).solve(self.model, self.request)
                if name == "wkb":
                    result = result.as_extinction(worst_error)
            except NoMeanTime:
                raise
            except (MethodError, ConvergenceError) as error:
                self._note(name, error)
                continue
            if name == "exact":
                return result
            others = "; ".join(
                f"{other}: {reason}" for other, reason in self.reasons.items() if other != name
            )
            return replace(result, choice=f"{name}, which {METHODS[name].summary} ({others})")
        listed = "".join(f"\n  {name}: {self.reasons[name]}" for name in METHODS if name in self.reasons)
        raise MethodError(f"{self.model.source}: no method can answer this:{listed}")

    def _candidates(self) -> Iterator[tuple[str, float]]:
        """The methods to try, with the error that each may have. Each is costed only when its turn comes."""
        wanted, exact = self.request.rel_error, self._cost("exact")
        if exact is not None and not PATIENT < exact < math.inf:
            yield "exact", wanted
            exact = None
        direct = self._cost("ssa")
        if direct is not None and direct < QUICK:
            yield "ssa", wanted
            direct = None
        costs = {"ffs": self._cost("ffs"), "ssa": direct, "exact": exact}
        ranked = sorted((cost, name) for name, cost in costs.items() if cost is not None)
        # Only its mean time comes with an error estimate.
        asymptotic = self.request.question == "extinction" and self._cost("wkb") is not None
        if asymptotic:
            del self.reasons["wkb"]
        elif self.request.question == "risk":
            self.reasons["wkb"] = "it gives only the exponent of a risk"
        if asymptotic and ranked and ranked[0][0] > SLOW:
            yield "wkb", wanted
        yield from ((name, wanted) for _, name in ranked)
        if asymptotic:
            yield "wkb", math.inf

    def _cost(self, name: str) -> float | None:
        """None if the method cannot serve. Until it is tried, its cost is why it was passed over."""
        try:
            cost = _solver(self.model, name, self.request).cost(self.model, self.request)
        except NoMeanTime:
            raise
        except (MethodError, ConvergenceError) as error:
            self._note(name, error)
            return None
        self.reasons[name] = (
            f"it would take about {float(f'{cost:.1g}'):g} s"
            if cost < math.inf
            else "a quick look saw too few runs end"
        )
        return cost

    def _note(self, name: str, error: FadeoutError) -> None:
        self.reasons[name] = str(error).removeprefix(f"{self.model.source}: ")
