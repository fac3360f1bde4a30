"""A study's question, put to one method at one point.

Whatever goes wrong at a point, its row keeps the reason in `note`, and the other points are computed.
"""

import json
import traceback
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fadeout.errors import FadeoutError, FadeoutWarning
from fadeout.io.tables import Column
from fadeout.methods.registry import AUTO
from fadeout.methods.wkb.driven.instanton import DrivenInstanton
from fadeout.methods.wkb.stationary.results import Barrier
from fadeout.model import Model
from fadeout.passage.distribution import Estimate, Interval
from fadeout.questions.critical import Critical, critical
from fadeout.questions.extinction import Extinction, extinction
from fadeout.questions.risk import Risk, risk
from fadeout.questions.survival import Survival, survival
from fadeout.workflow.models import check_start
from fadeout.workflow.steps import rows
from fadeout.workflow.steps.compute import Blocks, Point
from fadeout.workflow.steps.paths import along

QUESTIONS: dict[str, Callable[..., Any]] = {q.__name__: q for q in (extinction, risk, survival, critical)}
# Points on each leg of an optimal path.
PATH_POINTS = 150

COLUMNS = rows.COLUMNS | {
    "ln_probability": Column("ln of the probability of the route named after the dot"),
    "ln_probability_se": Column("Its standard error; 0 for the exact method", draws=True),
    "note": Column("Why the method has no answer at this point, or why to doubt it; otherwise empty"),
    "assumption": Column("What the exact method's error takes for granted, if anything", diagnostic=True),
    "used": Column("The method that auto chose"),
    "choice": Column("Why it did, unless that is the exact method", diagnostic=True),
    "sensitivity": Column("d ln(mean time) / d ln(the parameter named after the dot)", rtol=1e-4, atol=1e-4),
    "answer": Column(
        "ln of the risk or of the median time, or the critical value", atol=1e-5, se="answer_se"
    ),
    "answer_se": Column("Its standard error; 0 for the exact method, and empty if unknown", draws=True),
    "ln_survival": Column("ln of the probability that no route has been met", draws=True),
    "ln_survival_se": Column("Its standard error; 0 for the exact method", draws=True),
    "ln_quantile": Column("ln of the time by which the percentage after the dot has ended", draws=True),
    "ln_quantile_se": Column("Its standard error; 0 for the exact method", draws=True),
    "curve": Column("The survival curve, in the columns that `fadeout survival` writes", draws=True),
    "action": Column("Action of the route named after the dot, per unit of size", atol=1e-5),
    "route": Column("Route that this path belongs to"),
    "step": Column("Position along the path"),
    "species": Column("Species that the density and momentum belong to"),
    "density": Column("Count per unit of size", atol=2e-3),
    "momentum": Column("Its conjugate momentum", atol=2e-3),
}
ENDS = "low", "high"
COLUMNS |= {
    f"{name}_{end}": Column(f"The {end} end of the 95% confidence interval of {name}", draws=True)
    for name in ("answer", "ln_probability", "ln_survival")
    for end in ENDS
}


def compute(point: Point) -> Blocks:
    # A column of this name is a parameter unless it holds text.
    asked = point.values.get("question")
    options: dict[str, Any] = json.loads(asked) if isinstance(asked, str) else {}
    question = options.pop("name", "extinction")
    try:
        return iter(list(_answer(point, question, options)))
    except FadeoutError as error:
        note = _note(point, [error])
    except Exception as error:
        traceback.print_exc()
        note = f"Unexpected {type(error).__name__}: {error}. The job's log in results/logs has the traceback."
    print(f"no answer ({note})", end=", ")
    missing = ("ln_mean_time", "exponent") if question == "extinction" else ("answer",)
    return iter([{f"{name}{suffix}": np.nan for name in missing for suffix in ("", "_se")} | {"note": note}])


def _answer(point: Point, question: str, options: dict[str, Any]) -> Blocks:
    model, method = point.model, point["method"]
    if question != "critical":  # which has yet to set one of the parameters
        check_start(model)
    if "rel_error" in point.values:
        options |= {"rel_error": point["rel_error"], "seed": point.seed}
    if "order_parameter" in point.values:
        options["order_parameter"] = json.loads(point["order_parameter"])
    with warnings.catch_warnings(record=True, action="always", category=FadeoutWarning) as caught:
        result = QUESTIONS[question](model, method=method, **options)
    notes = [w.message for w in caught if w.category is FadeoutWarning]
    common = {"note": _note(point, [*notes, *_lacks(result)])}
    if result.error is not None:
        common["error"] = result.error
    if assumption := getattr(result, "assumption", None):
        common["assumption"] = assumption
    if method == AUTO:
        common |= {"used": result.method, "choice": result.choice or ""}
    blocks = next(make for kind, make in BLOCKS.items() if isinstance(result, kind))
    yield from (block | common for block in map(dict, blocks(result, model)))


def _note(point: Point, messages: list[Any]) -> str:
    """The messages without the model's folder, so that a table does not depend on where the model is."""
    path = Path(point.files[point["model"]]["path"])
    return " ".join(str(text).removeprefix(f"{path}: ").replace(str(path), path.name) for text in messages)


def _lacks(result: object) -> list[str]:
    """Why a result is not the whole answer, which on the command line its printed form says."""
    match result:
        case Barrier(ln_mean_time=None):
            return [f"WKB gives only the exponent here: {result.reason}"]
        case DrivenInstanton():
            return ["Of a risk, WKB gives only the exponent: the answer lacks the ln of its prefactor."]
        case Survival() if result.ln_quantiles["p50"] is None:
            return [f"Fewer than half of the runs have ended by t = {result.times[-1]:g}."]
    return []


def _estimate(
    column: str, value: float | None, se: float | None, interval: Interval | None = None, *, of: str = ""
) -> dict[str, float]:
    """The columns of one number, `of` a route or a quantile. Only an exact one has the standard error 0."""
    if se is None:
        se = 0.0 if value is not None and interval is None else np.nan
    row = {column: np.nan if value is None else value, f"{column}_se": se}
    row |= {f"{column}_{end}": bound for end, bound in zip(ENDS, interval or (), strict=False)}
    return {f"{key}.{of}" if of else key: number for key, number in row.items()}


def _odds(result: Extinction | Risk) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for name, route in result.routes.items():
        odds = route.ln_probability, route.ln_probability_se, route.ln_probability_interval
        row |= _estimate("ln_probability", *odds, of=name)
        if route.ln_mean_time is not None and len(result.routes) > 1:
            row |= _estimate("ln_mean_time", route.ln_mean_time, route.ln_mean_time_se, of=name)
    return row


def _elasticities(result: Extinction | Barrier) -> dict[str, float]:
    return {f"sensitivity.{name}": value for name, value in (result.sensitivity or {}).items()}


def _mean_time(result: Extinction, model: Model) -> Blocks:
    # `_answer` adds the error of an exact time.
    time = Estimate(result.ln_mean_time, result.ln_mean_time_se or 0.0)
    yield rows.mean_time(time, model) | _odds(result) | _elasticities(result)


def _barrier(barrier: Barrier, model: Model) -> Blocks:
    row = {"exponent": barrier.action, "exponent_se": 0.0} | _elasticities(barrier)
    row |= {f"action.{name}": route.action for name, route in barrier.routes.items()}
    if barrier.ln_mean_time is not None:
        # WKB is never exact: an error that was not measured is unknown.
        row |= _estimate("ln_mean_time", barrier.ln_mean_time, barrier.ln_mean_time_se or np.nan)
        for name, route in barrier.routes.items():
            if route.ln_probability is not None:
                se = np.nan if route.ln_probability_se is None else route.ln_probability_se
                row |= _estimate("ln_probability", route.ln_probability, se, of=name)
    yield from [row | path for path in _paths(barrier)] or [row]


def _paths(barrier: Barrier) -> Iterator[dict[str, Any]]:
    for name, route in barrier.routes.items():
        if route.legs:
            legs = (along(leg, PATH_POINTS) for leg in route.legs)
            _, density, momentum = map(np.concatenate, zip(*legs, strict=True))
            for species, x, p in zip(barrier.species, density.T, momentum.T, strict=True):
                if np.isfinite(x).all():
                    path = {"step": np.arange(len(x)), "species": species, "density": x, "momentum": p}
                    yield {"route": name} | path


def _risk(result: Risk, _: Model) -> Blocks:
    row = _estimate("answer", result.ln_probability, result.ln_probability_se, result.ln_probability_interval)
    row |= _estimate("ln_survival", result.ln_survival, result.ln_survival_se, result.ln_survival_interval)
    yield row | _odds(result)


def _driven(result: DrivenInstanton, model: Model) -> Blocks:
    size = model.parameters[model.size or ""]
    yield _estimate("answer", -size * result.action, np.nan) | {f"action.{result.route}": result.action}


def _survival(result: Survival, _: Model) -> Blocks:
    row: dict[str, Any] = {}
    for name, value in result.ln_quantiles.items():
        row |= _estimate("ln_quantile", value, (result.ln_quantiles_se or {}).get(name), of=name)
    row |= {"answer": row["ln_quantile.p50"], "answer_se": row["ln_quantile_se.p50"]}
    yield row | {f"curve.{name}": values for name, values in result.columns().items()}


def _critical(result: Critical, _: Model) -> Blocks:
    yield _estimate("answer", result.value, result.value_se)


BLOCKS: dict[type, Callable[[Any, Model], Blocks]] = {
    Extinction: _mean_time,
    Barrier: _barrier,
    Risk: _risk,
    DrivenInstanton: _driven,
    Survival: _survival,
    Critical: _critical,
}
