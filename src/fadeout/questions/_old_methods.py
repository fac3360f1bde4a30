"""The table of methods: for each question, who answers it and at what cost. And `auto`, which reads it.

A solver's refusal gives only its own cause. The advice on what to use instead is added here, and names only
methods that have been checked on the model. Solvers are imported on first use.
"""

from __future__ import annotations

import logging
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

from fadeout.errors import ConvergenceError, FadeoutError, FadeoutWarning, InputError, MethodError, NoMeanTime

if TYPE_CHECKING:
    from fadeout.model import Model

AUTO = "auto"
# Says which method `auto` is about to try, and why.
LOG = logging.getLogger("fadeout")

# Costs are in the seconds of a typical core. They come from counts, never from a clock, so that every machine
# makes the same choice. `auto` turns to other methods first if `exact` would take longer than this.
PATIENT = 120.0
# Plain runs assume least, so they are preferred to splitting for as long as they take less than this.
QUICK = 3.0
# Past this, `auto` first sees whether WKB meets the wanted error.
SLOW = 60.0
# A method is not recommended if it would take longer than this.
WORTH_NAMING = 3600.0
# An instanton takes about this long, whatever the size. Past so many species it grows as their cube.
INSTANTON, FEW_SPECIES = 1.0, 5
# Rates that use t are simulated by thinning, which makes an event this many times dearer.
THINNING = 4.0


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


class Cost(NamedTuple):
    """The forecast time, or inf if a quick look cannot tell. If not `sure`, the method may yet refuse."""

    seconds: float
    sure: bool = True


@dataclass(frozen=True)
class Solver:
    """`function`, as "module:name", takes a model and the fields of a request that `options` lists.

    `cost` raises `MethodError` if the function would, or if it would give only the answer's exponent.
    """

    function: str
    options: tuple[str, ...]
    cost: Callable[[Model, Request], Cost]

    def solve(self, model: Model, request: Request) -> Any:
        return _call(self.function, self.options, model, request)


@dataclass(frozen=True)
class Method:
    """`solvers` are by question. A `sampled` method uses the seed. A `dear_check` may itself take seconds."""

    summary: str
    solvers: Mapping[str, Solver] = field(repr=False)
    sampled: bool = False
    dear_check: bool = False


def _call(function: str, options: tuple[str, ...], model: Model, request: Request) -> Any:
    module, _, name = function.partition(":")
    return getattr(import_module(module), name)(model, **{key: getattr(request, key) for key in options})


def _exact_cost(model: Model, request: Request) -> Cost:
    if request.question == "survival" and request.until is None and model.time_dependent and not model.season:
        return Cost(0.0, sure=False)  # only the solution itself tells how far it must go
    estimate = _call("fadeout.methods.master:estimate_cost", ("until",), model, request)
    return Cost(float(estimate.seconds), estimate.comfortable)


def _events(function: str, *options: str) -> Callable[[Model, Request], Cost]:
    def cost(model: Model, request: Request) -> Cost:
        from fadeout.methods.sampling import SECONDS_PER_EVENT, as_costly

        each = SECONDS_PER_EVENT * (THINNING if model.time_dependent else 1.0) / as_costly(model, 1.0)
        return Cost(each * float(_call(function, (*options, "rel_error"), model, request)))

    return cost


def _barrier_cost(model: Model, request: Request) -> Cost:
    from fadeout.methods.wkb.periodic.barrier import check_cyclic_instantons, lingers_on_cycle
    from fadeout.methods.wkb.stationary.barrier import check_instantons

    if lingers_on_cycle(model):
        check_cyclic_instantons(model)
        raise MethodError(
            f"{model.source}: from a cycle there is only the exponent, which --method wkb gives"
        )
    check_instantons(model)
    return Cost(INSTANTON * max(len(model.species) / FEW_SPECIES, 1) ** 3)


def _driven_cost(model: Model, request: Request) -> Cost:
    _call("fadeout.methods.wkb:check_driven_instanton", ("until",), model, request)
    raise MethodError(f"{model.source}: of a risk there is only the exponent, which --method wkb gives")


_SAMPLING, _CURVE = ("rel_error", "seed", "threads"), ("until", "points")
_DIRECT_RISK = _events("fadeout.methods.sampling:direct_risk_cost", "until")
_SPLIT_RISK = _events("fadeout.methods.sampling:split_risk_cost", "until")

METHODS: Mapping[str, Method] = {
    "exact": Method(
        "solves the master equation",
        {
            "extinction": Solver("fadeout.methods.master:first_passage", ("sensitivity",), _exact_cost),
            "risk": Solver("fadeout.methods.master:exact_risk", ("until",), _exact_cost),
            "survival": Solver("fadeout.methods.master:exact_survival", _CURVE, _exact_cost),
        },
    ),
    "wkb": Method(
        "finds instantons, for a large size",
        {
            "extinction": Solver(
                "fadeout.calibration:calibrated_instantons",
                ("sensitivity", "patience", "seed"),
                _barrier_cost,
            ),
            "risk": Solver("fadeout.methods.wkb:driven_instanton", ("until",), _driven_cost),
        },
        dear_check=True,
    ),
    "ffs": Method(
        "splits runs, for rare events",
        {
            "extinction": Solver(
                "fadeout.methods.sampling:forward_flux",
                (*_SAMPLING, "order_parameter"),
                _events("fadeout.methods.sampling:forward_flux_cost"),
            ),
            "risk": Solver("fadeout.methods.sampling:split_risk", (*_SAMPLING, "until"), _SPLIT_RISK),
            "survival": Solver("fadeout.methods.sampling:split_survival", (*_SAMPLING, *_CURVE), _SPLIT_RISK),
        },
        sampled=True,
    ),
    "ssa": Method(
        "averages Gillespie runs",
        {
            "extinction": Solver(
                "fadeout.methods.sampling:direct_extinction",
                _SAMPLING,
                _events("fadeout.methods.sampling:direct_extinction_cost"),
            ),
            "risk": Solver("fadeout.methods.sampling:direct_risk", (*_SAMPLING, "until"), _DIRECT_RISK),
            "survival": Solver("fadeout.methods.sampling:direct_survival", (*_SAMPLING, *_CURVE), _DIRECT_RISK),
        },
        sampled=True,
        dear_check=True,
    ),
}


def choices(question: str) -> tuple[str, ...]:
    return (AUTO, *(name for name, method in METHODS.items() if question in method.solvers))


def may_sample(method: str) -> bool:
    return method == AUTO or METHODS[method].sampled


def check_method(method: str, request: Request) -> None:
    if method not in choices(request.question):
        raise InputError(f"method: must be one of {', '.join(choices(request.question))}, not {method!r:.60}")
    if request.order_parameter is not None and method != "ffs":
        raise InputError(f"an order parameter is for the method ffs, not {method}")


def forecast(model: Model, method: str, request: Request) -> Cost:
    """The cost of `method`, which is inf if it would refuse."""
    try:
        return _solver(model, method, request).cost(model, request)
    except FadeoutError:
        return Cost(math.inf, sure=False)


def answer(model: Model, method: str, request: Request) -> Any:
    """Put `request` to a checked `method`, or with `auto` to the best method that can answer it."""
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
    """A refusal should be prompt, so the dear checks are made only if the others find no method."""
    others = [name for name in choices(request.question)[1:] if name != refusing]
    for dear in (False, True):
        costs = {name: forecast(model, name, request) for name in others if METHODS[name].dear_check == dear}
        if accepting := [name for name, cost in costs.items() if cost.sure and cost.seconds < WORTH_NAMING]:
            return (
                f"Use --method {' or '.join(accepting)}, which a check shows to accept this model, "
                "or leave --method out to have the best one chosen"
            )
    return "No other method is sure to accept this model; with no --method, each is tried or gives its reason"


class _Choice:
    """`auto`: tries the methods in order of merit, and keeps each one's reason for not serving."""

    def __init__(self, model: Model, request: Request) -> None:
        self.model, self.request = model, replace(request, patience=SLOW)
        self.reasons: dict[str, str] = {}
        self.costs: dict[str, float] = {}
        self.doubts: tuple[str, ...] = ()  # WKB's, which matter only if its answer is the one given

    def answer(self) -> Any:
        for result in self._attempts():
            if result is not None:
                for note in self.doubts if result.method == "wkb" else ():
                    warnings.warn(f"{self.model.source}: {note}", FadeoutWarning, stacklevel=2)
                return result
        causes: dict[str, list[str]] = {}
        for name in filter(self.reasons.__contains__, METHODS):
            causes.setdefault(self.reasons[name], []).append(name)
        listed = "".join(f"\n  {', '.join(names)}: {cause}" for cause, names in causes.items())
        raise MethodError(f"{self.model.source}: no method can answer this:{listed}")

    def _attempts(self) -> Iterator[Any]:
        """Each method's answer in turn, or None. A method is costed only once those before it have failed."""
        # An exact solution that is not sure to fit is worth a try, where an unsure sample is the last resort.
        if self._cost("exact") and self.costs["exact"] <= PATIENT:
            yield self._try("exact", usual=True)
        if self._cost("ssa") and self.costs["ssa"] < QUICK:
            yield self._try("ssa")
        self._cost("ffs")
        ranked = sorted(self.costs, key=self.costs.__getitem__)
        feasible = [name for name in ranked if self.costs[name] < WORTH_NAMING]
        if feasible and self.costs[feasible[0]] <= SLOW:
            yield self._try(feasible.pop(0))
        asymptotic = None
        if "wkb" in choices(self.request.question) and self._cost("wkb") and self.costs["wkb"] < WORTH_NAMING:
            asymptotic = self._try("wkb")
        if asymptotic and asymptotic.ln_mean_time_se <= self.request.rel_error:
            yield asymptotic
        yield from map(self._try, feasible)
        if asymptotic:
            self.doubts += (
                f"WKB misses --rel-error, but no other method is sure to answer within {WORTH_NAMING:g} s",
            )
            yield asymptotic
        yield from map(self._try, [name for name in ranked if name in self.costs])

    def _cost(self, name: str) -> bool:
        """Whether the method may serve. Until it is tried, its cost is why it was passed over."""
        with self._noting(name):
            cost = _solver(self.model, name, self.request).cost(self.model, self.request).seconds
            self.costs[name] = cost
            self.reasons[name] = (
                f"it {_takes(cost)}" if cost < math.inf else "a quick look saw too few runs end"
            )
        return name in self.costs

    def _try(self, name: str, *, usual: bool = False) -> Any:
        cost = self.costs.pop(name)
        others = "; ".join(f"{other}: {reason}" for other, reason in self.reasons.items() if other != name)
        slow = f" and {_takes(cost)}" if SLOW < cost < math.inf else ""
        choice = None if usual else f"{name}, which {METHODS[name].summary}{slow} ({others})"
        if choice:
            LOG.info("Method: %s.", choice)
        with self._noting(name):
            result = _solver(self.model, name, self.request).solve(self.model, self.request)
            if name == "wkb":
                result, self.doubts = result.as_extinction(self.model.source), result.warnings
                self.reasons[name] = f"its error is {result.ln_mean_time_se:.2g}"
            return replace(result, choice=choice)
        return None

    @contextmanager
    def _noting(self, name: str) -> Iterator[None]:
        """A refusal becomes the method's reason, unless it shows that no method could answer."""
        try:
            yield
        except NoMeanTime:
            raise
        except (MethodError, ConvergenceError) as error:
            self.reasons[name] = str(error).removeprefix(f"{self.model.source}: ")


def _takes(seconds: float) -> str:
    return f"would take about {float(f'{seconds:.1g}'):g} s"
