"""The numerical instanton from M3 to F2 near the bifurcation, in the rescaled variables of Eq. 31."""

import numpy as np

from fadeout.io.tables import Column
from fadeout.methods.wkb.stationary.barrier import instantons
from fadeout.model import with_routes
from fadeout.papers.gottesman2012.formulas import gamma_star
from fadeout.workflow.steps.compute import Blocks, Point
from fadeout.workflow.steps.paths import along

COLUMNS = {
    "tau": Column("delta times the time since the predators were half gone", diagnostic=True),
    "q1": Column("(x - Gamma*)/delta", atol=5e-3),
    "q2": Column("2 y/(delta Gamma*^2)", atol=2e-3),
    "p1": Column("px/delta^2", atol=2e-3),
    "p2": Column("py/delta", atol=2e-3),
}


def compute(point: Point) -> Blocks:
    star, delta = gamma_star(point["a"], point["b"]), point["delta"]
    (route,) = instantons(with_routes(point.model, {"predators": ["F"]}), prefactor=False).routes.values()
    time, density, momentum = along(route.legs[0], 40)
    q2 = 2 * density[:, 1] / (delta * star**2)
    yield {
        "tau": delta * (time - np.interp(-q2[0] / 2, -q2, time)),
        "q1": (density[:, 0] - star) / delta,
        "q2": q2,
        "p1": momentum[:, 0] / delta**2,
        "p2": momentum[:, 1] / delta,
    }
