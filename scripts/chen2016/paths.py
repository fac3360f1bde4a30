"""The numerical optimal path, and the zero-energy line of Eq. 14 that it should follow."""

import numpy as np

from fadeout.io.tables import Column
from fadeout.methods.wkb.stationary.barrier import instantons
from fadeout.workflow.steps.compute import Blocks, Point
from fadeout.workflow.steps.paths import along

COLUMNS = {
    "curve": Column("activation: the instanton from A to B; relaxation: on from B; line: Eq. 14"),
    "x": Column("Infected fraction", atol=1e-3),
    "p": Column("Its momentum", atol=1e-3),
}


def compute(point: Point) -> Blocks:
    (route,) = instantons(point.model, prefactor=False).routes.values()
    for curve, leg in zip(("activation", "relaxation"), route.legs, strict=False):
        _, x, p = along(leg, 100)
        yield {"curve": curve, "x": x[:, 0], "p": p[:, 0]}
    end = route.chain[-1]
    if end.momentum.any():
        # With nobody infected, the momentum returns to zero along the zero-energy line x = 0.
        yield {"curve": "relaxation", "x": end.density[0], "p": np.linspace(end.momentum[0], 0, 100)}
    x = np.linspace(0, 1, 201)[int(point["m"] > 1) : -1]
    yield {"curve": "line", "x": x, "p": -np.log(point["lambda"] * x ** (point["m"] - 1) * (1 - x))}
