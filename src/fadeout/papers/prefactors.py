"""The WKB prefactor in tables. Where none applies the numbers are empty, and `reason` says why."""

import math
from typing import Any

from fadeout.io.tables import Column
from fadeout.methods.wkb.stationary.results import Barrier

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


def leading(barrier: Barrier, route: str) -> dict[str, Any]:
    """The `COLUMNS` of a route's least orbit, which sets its rate as N grows."""
    if escapes := [escape for escape in barrier.escapes if escape.route == route]:
        least = min(escapes, key=lambda escape: escape.action)
        return {"ln_prefactor": least.ln_prefactor, "power": least.power, "reason": ""}
    return {"ln_prefactor": math.nan, "power": math.nan, "reason": barrier.routes[route].reason}
