"""The solvers' results as rows of a table, for the scripts that share them."""

from typing import Any

from fadeout.io.tables import Column
from fadeout.model import Model
from fadeout.passage.distribution import Estimate
from fadeout.passage.target import Target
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


def mean_time(time: Estimate, model: Model) -> dict[str, Any]:
    size, se = model.parameters[model.size] if model.size else 1.0, time.se or 0.0
    row = {
        "ln_mean_time": time.ln,
        "ln_mean_time_se": se,
        "exponent": time.ln / size,
        "exponent_se": se / size,
    }
    return row if time.bound is None else row | {"error": time.bound}
