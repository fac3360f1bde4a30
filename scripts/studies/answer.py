"""A study's question, put to one method at one point. Where the method declines, the row keeps the reason."""

import json
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from fadeout import api
from fadeout.errors import FadeoutWarning, MethodError, NoRoot
from fadeout.io.tables import Column
from fadeout.methods import AUTO
from fadeout.model import Model
from fadeout.results import Critical, Extinction, Risk, Survival
from fadeout.wkb import Barrier, DrivenInstanton
from fadeout.workflow.steps import rows
from fadeout.workflow.steps.compute import Blocks, Point
from fadeout.workflow.steps.paths import along

# Points on each leg of an optimal path.
PATH_POINTS = 150

COLUMNS = rows.COLUMNS | {
    "ln_probability": Column("ln of the probability of the route named after the dot"),
    "ln_probability_se": Column("Its standard error; 0 for the exact method", draws=True),
    "note": Column("Why the method has no answer at this point, or why to doubt it; otherwise empty"),
    "used": Column("The method that auto chose"),
    "choice": Column("Why it did, unless that is the exact method", diagnostic=True),
    "sensitivity": Column("d ln(mean time) / d ln(the parameter named after the dot)", rtol=1e-4, atol=1e-4),
    "answer": Column(
        "ln of the risk or of the median time, or the critical value", atol=1e-5, se="answer_se"
    ),
    "answer_se": Column("Its standard error; 0 unless sampled", draws=True),
    "ln_survival": Column("ln of the probability that no route has been met", draws=True),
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


def compute(point: Point) -> Blocks:
    model, method = point.model, point["method"]
    # A column of this name is a parameter unless it holds text.
    asked = point.values.get("question")
    options: dict[str, Any] = json.loads(asked) if isinstance(asked, str) else {}
    question = options.pop("name", "extinction")
    if "rel_error" in point.values:
        options |= {"rel_error": point["rel_error"], "seed": point.seed}
    if "order_parameter" in point.values:
        options["order_parameter"] = json.loads(point["order_parameter"])
    with warnings.catch_warnings(record=True, action="always", category=FadeoutWarning) as caught:
        try:
            result = getattr(api, question)(model, method=method, **options)
        except (MethodError, NoRoot) as error:
            main = "exponent" if question == "extinction" else "answer"
            yield {main: np.nan, f"{main}_se": np.nan, "note": _note(model, [error])}
            return
    common = {"note": _note(model, [w.message for w in caught if w.category is FadeoutWarning])}
    if method == AUTO:
        common |= {"used": result.method, "choice": result.choice or ""}
    blocks = next(make for kind, make in BLOCKS.items() if isinstance(result, kind))
    yield from (block | common for block in map(dict, blocks(result, model)))


def _note(model: Model, messages: list[Any]) -> str:
    return " ".join(str(message).removeprefix(f"{model.source}: ") for message in messages)


def _odds(result: Extinction | Risk) -> dict[str, Any]:
    row = {}
    for name, route in result.routes.items():
        row[f"ln_probability.{name}"] = route.ln_probability
        row[f"ln_probability_se.{name}"] = route.ln_probability_se or 0.0
        if route.ln_mean_time is not None and len(result.routes) > 1:
            row[f"ln_mean_time.{name}"] = route.ln_mean_time
            row[f"ln_mean_time_se.{name}"] = route.ln_mean_time_se or 0.0
    return row


def _elasticities(result: Extinction | Barrier) -> dict[str, float]:
    return {f"sensitivity.{name}": value for name, value in (result.sensitivity or {}).items()}


def _mean_time(result: Extinction, model: Model) -> Blocks:
    yield rows.mean_time(result, model) | _odds(result) | _elasticities(result)


def _barrier(barrier: Barrier, model: Model) -> Blocks:
    row = {"exponent": barrier.action, "exponent_se": 0.0, "error": barrier.error} | _elasticities(barrier)
    row |= {f"action.{name}": route.action for name, route in barrier.routes.items()}
    if barrier.ln_mean_time is not None:
        row |= {"ln_mean_time": barrier.ln_mean_time, "ln_mean_time_se": barrier.ln_mean_time_se or np.nan}
        shares = {name: route.ln_probability for name, route in barrier.routes.items()}
        row |= {f"ln_probability.{name}": share for name, share in shares.items() if share is not None}
    for name, route in barrier.routes.items():
        if route.legs:
            legs = (along(leg, PATH_POINTS) for leg in route.legs)
            _, density, momentum = map(np.concatenate, zip(*legs, strict=True))
            for species, x, p in zip(barrier.species, density.T, momentum.T, strict=True):
                if np.isfinite(x).all():
                    path = {"step": np.arange(len(x)), "species": species, "density": x, "momentum": p}
                    yield row | {"route": name} | path


def _risk(result: Risk, _: Model) -> Blocks:
    row = {"answer": result.ln_probability, "answer_se": result.ln_probability_se or 0.0}
    yield row | {"ln_survival": result.ln_survival} | _odds(result)


def _driven(result: DrivenInstanton, model: Model) -> Blocks:
    size = model.parameters[model.size or ""]
    yield {"answer": -size * result.action, "answer_se": 0.0, f"action.{result.route}": result.action}


def _survival(result: Survival, _: Model) -> Blocks:
    row: dict[str, Any] = {}
    for name, value in result.ln_quantiles.items():
        row[f"ln_quantile.{name}"] = np.nan if value is None else value
        row[f"ln_quantile_se.{name}"] = (result.ln_quantiles_se or {}).get(name) or 0.0
    row |= {"answer": row["ln_quantile.p50"], "answer_se": row["ln_quantile_se.p50"]}
    yield row | {f"curve.{name}": values for name, values in result.columns().items()}


def _critical(result: Critical, _: Model) -> Blocks:
    yield {"answer": result.value, "answer_se": result.value_se or 0.0}


BLOCKS: dict[type, Callable[[Any, Model], Blocks]] = {
    Extinction: _mean_time,
    Barrier: _barrier,
    Risk: _risk,
    DrivenInstanton: _driven,
    Survival: _survival,
    Critical: _critical,
}
