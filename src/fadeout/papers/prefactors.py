"""The WKB prefactor in tables. Where none applies the numbers are empty, and `reason` says why."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fadeout.io.tables import Column
from fadeout.master import first_passage
from fadeout.model import Model
from fadeout.wkb import Barrier, instantons

# The prefactor is tested to this relative accuracy.
ACCURACY = 1e-3

COLUMNS = {
    "ln_prefactor": Column(
        "ln C in the rate C N^power exp(-N S) of the least orbit, for the route after any dot",
        rtol=0,
        atol=ACCURACY,
    ),
    "power": Column("The power of N in that rate"),
    "reason": Column("Why WKB has no prefactor, if it has none", diagnostic=True),
}

COMPARISON = {
    "route": Column("The route that the two rates belong to"),
    "ln_mean_time": Column("ln of the mean time to extinction, by the master equation", rtol=0, atol=1e-5),
    "ln_mean_time_wkb": Column("The same by WKB with its prefactor", rtol=0, atol=ACCURACY),
    "ln_rate": Column("ln of the route's exact probability over the mean time", rtol=0, atol=1e-5),
    "ln_rate_wkb": Column("ln of the route's rate by WKB with its prefactor", rtol=0, atol=ACCURACY),
    "reason": COLUMNS["reason"],
}


def leading(barrier: Barrier, route: str) -> dict[str, Any]:
    """The `COLUMNS` of a route's least orbit, which sets its rate as N grows."""
    if escapes := [escape for escape in barrier.escapes if escape.route == route]:
        least = min(escapes, key=lambda escape: escape.action)
        return {"ln_prefactor": least.ln_prefactor, "power": least.power, "reason": ""}
    return {"ln_prefactor": math.nan, "power": math.nan, "reason": barrier.routes[route].reason}


def compare(models: Sequence[Model]) -> Iterator[list[dict[str, Any]]]:
    """The rows of `COMPARISON` for one model at rising sizes N, which all share their orbits."""
    barrier = instantons(models[-1])
    for model in models:
        size, exact, rows = model.parameters["N"], first_passage(model), []
        for name, route in exact.routes.items():
            rates = [escape.ln_rate(size) for escape in barrier.escapes if escape.route == name]
            rows.append(
                {
                    "route": name,
                    "ln_mean_time": exact.ln_mean_time,
                    "ln_mean_time_wkb": math.nan if barrier.reason else barrier.ln_mean_time_at(size),
                    "ln_rate": route.ln_probability - exact.ln_mean_time,
                    "ln_rate_wkb": np.logaddexp.reduce(rates) if rates else math.nan,
                    "reason": barrier.routes[name].reason or "",
                }
            )
        yield rows
