"""A study's least actions, and the optimal path of each route."""

import numpy as np

from fadeout.errors import MethodError
from fadeout.model.reduction import essential
from fadeout.io.tables import Column
from fadeout.wkb import instantons
from fadeout.workflow.steps import rows
from fadeout.workflow.steps.compute import Blocks, Point
from fadeout.workflow.steps.paths import along

COLUMNS = rows.COLUMNS | {
    "action": Column("Action of the route named after the dot, per unit of size", atol=1e-5),
    "route": Column("Route that this path belongs to"),
    "step": Column("Position along the path"),
    "species": Column("Species that the density and momentum belong to"),
    "density": Column("Count per unit of size", atol=2e-3),
    "momentum": Column("Its conjugate momentum", atol=2e-3),
}
TRAPPED = "the population can linger elsewhere on the way, so the action need not be the mean time's exponent"


def compute(point: Point) -> Blocks:
    model = essential(point.model)
    try:
        barrier = instantons(model)
    except MethodError as error:
        yield rows.declined(error, model)
        return
    note = TRAPPED if barrier.traps else ""
    row = {"exponent": barrier.action, "exponent_se": 0.0, "error": barrier.error, "note": note}
    row |= {f"action.{name}": route.action for name, route in barrier.routes.items()}
    for name, route in barrier.routes.items():
        if route.legs:
            _, density, momentum = map(
                np.concatenate, zip(*(along(leg, 150) for leg in route.legs), strict=True)
            )
            for species, x, p in zip(model.species, density.T, momentum.T, strict=True):
                yield row | {
                    "route": name,
                    "step": np.arange(len(x)),
                    "species": species,
                    "density": x,
                    "momentum": p,
                }
