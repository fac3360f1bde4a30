"""Tables that set the full WKB rates beside the master equation's, as the size grows."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fadeout.io.tables import Column
from fadeout.methods.master.mean_time import first_passage
from fadeout.methods.wkb.stationary.barrier import instantons
from fadeout.model import Model
from fadeout.papers.prefactors import ACCURACY, COLUMNS

COMPARISON = {
    "route": Column("The route that the two rates belong to"),
    "ln_mean_time": Column("ln of the mean time to extinction, by the master equation", rtol=0, atol=1e-5),
    "ln_mean_time_wkb": Column("The same by WKB with its prefactor", rtol=0, atol=ACCURACY),
    "ln_rate": Column("ln of the route's exact probability over the mean time", rtol=0, atol=1e-5),
    "ln_rate_wkb": Column("ln of the route's rate by WKB with its prefactor", rtol=0, atol=ACCURACY),
    "reason": COLUMNS["reason"],
}


def compare(models: Sequence[Model]) -> Iterator[list[dict[str, Any]]]:
    """The rows of `COMPARISON` for one model at rising sizes N, which all share their orbits."""
    barrier = instantons(models[-1])
    for model in models:
        size, exact, rows = model.parameters["N"], first_passage(model), []
        for name, route in exact.odds.items():
            rates = [escape.ln_rate(size) for escape in barrier.escapes if escape.route == name]
            rows.append(
                {
                    "route": name,
                    "ln_mean_time": exact.time.ln,
                    "ln_mean_time_wkb": math.nan if barrier.reason else barrier.ln_mean_time_at(size),
                    "ln_rate": route.ln - exact.time.ln,
                    "ln_rate_wkb": np.logaddexp.reduce(rates) if rates else math.nan,
                    "reason": barrier.routes[name].reason or "",
                }
            )
        yield rows
