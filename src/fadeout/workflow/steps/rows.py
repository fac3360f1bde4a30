"""The solvers' results as rows of a table, for the scripts that share them."""

from typing import Any

from fadeout.io.tables import Column
from fadeout.model import Model
from fadeout.passage.target import Target
from fadeout.questions.extinction import Extinction
from fadeout.workflow.steps.compute import Point

COLUMNS = {
    "ln_mean_time": Column(
        "ln of the mean time to extinction, by the route after any dot",
        rtol=0,
        atol=1e-5,
        se="ln_mean_time_se",
    ),
    "ln_mean_time_se": Column("Its standard error; 0 for the exact method", draws=True),
    "exponent": Column("ln_mean_time per unit of size, or for wkb the action", atol=1e-5, se="exponent_se"),
    "exponent_se": Column("Its standard error; 0 unless sampled", draws=True),
    "error": Column("The solver's estimate of its numerical error", diagnostic=True),
}


def sampled_mean(point: Point) -> Target:
    """The mean time to the point's `rel_error`. The papers plot each route with whatever error that gives."""
    return Target(wanted="mean", rel_error=point["rel_error"], each_route=False, seed=point.seed, points=1)


def mean_time(result: Extinction, model: Model) -> dict[str, Any]:
    size = model.parameters[model.size] if model.size else 1.0
    se = result.ln_mean_time_se or 0.0
    row = {"ln_mean_time": result.ln_mean_time, "ln_mean_time_se": se}
    row |= {"exponent": result.ln_mean_time / size, "exponent_se": se / size}
    return row if result.error is None else row | {"error": result.error}
