"""The solvers' results as rows of a table, for the scripts that share them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fadeout.errors import MethodError
from fadeout.model import Model
from fadeout.results import Extinction
from fadeout.io.tables import Column

COLUMNS = {
    "ln_mean_time": Column("ln of the mean time to extinction", rtol=0, atol=1e-5, se="ln_mean_time_se"),
    "ln_mean_time_se": Column("Its standard error; 0 for the exact method", draws=True),
    "exponent": Column("ln_mean_time per unit of size, or for wkb the action", atol=1e-5, se="exponent_se"),
    "exponent_se": Column("Its standard error; 0 unless sampled", draws=True),
    "error": Column("The solver's estimate of its numerical error", diagnostic=True),
    "ln_probability": Column("ln of the probability of the route named after the dot"),
    "ln_probability_se": Column("Its standard error; 0 for the exact method", draws=True),
    "note": Column("Why the method has no answer at this point, or why to doubt it; otherwise empty"),
}


def mean_time(result: Extinction, model: Model) -> dict[str, Any]:
    size = model.parameters[model.size] if model.size else 1.0
    se = result.ln_mean_time_se or 0.0
    row = {"ln_mean_time": result.ln_mean_time, "ln_mean_time_se": se}
    row |= {"exponent": result.ln_mean_time / size, "exponent_se": se / size}
    return row if result.error is None else row | {"error": result.error}


def or_reason(solve: Callable[[Model], Extinction], model: Model) -> dict[str, Any]:
    """A study's row. Where the method declines, the row stays, with the reason in place of numbers."""
    try:
        result = solve(model)
    except MethodError as error:
        return declined(error, model)
    row = mean_time(result, model) | {"note": ""}
    for name, route in result.routes.items():
        row[f"ln_probability.{name}"] = route.ln_probability
        row[f"ln_probability_se.{name}"] = route.ln_probability_se or 0.0
    return row


def declined(error: MethodError, model: Model) -> dict[str, Any]:
    return {"exponent": np.nan, "exponent_se": np.nan, "note": str(error).removeprefix(f"{model.source}: ")}
