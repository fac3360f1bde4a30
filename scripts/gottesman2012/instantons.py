"""The optimal path of each route."""

import numpy as np

from fadeout.io.tables import Column
from fadeout.methods.wkb.stationary.barrier import instantons
from fadeout.papers.gottesman2012.formulas import name_of
from fadeout.workflow.steps.compute import Blocks, Point
from fadeout.workflow.steps.paths import along

COLUMNS = {
    "route": Column("prey_first ends at F1, and predators_first at F2"),
    "start": Column("Fixed point that this leg of the path leaves"),
    "end": Column("Fixed point that it reaches"),
    "time": Column("Time, from when the vanishing species last falls to one individual", diagnostic=True),
    "x": Column("Prey, R/N", atol=2e-3),
    "y": Column("Predators, F/N", atol=2e-3),
    "px": Column("Momentum of the prey", atol=2e-3),
    "py": Column("Momentum of the predators", atol=2e-3),
    "action": Column("Action of the whole route", atol=1e-5),
    "error": Column("The solver's estimate of its error", diagnostic=True),
    "energy_residual": Column("Largest |H| along the leg", diagnostic=True),
}


def compute(point: Point) -> Blocks:
    model = point.model
    routes = instantons(model, prefactor=False).routes
    for (name, route), vanishing in zip(routes.items(), model.route_masks, strict=True):
        # From F1 or F2 the momentum relaxes at no cost and with the species already gone.
        legs = route.legs[: 1 + max(i for i, leg in enumerate(route.legs) if leg.action > 0)]
        spans = np.cumsum([leg.time[-1] - leg.time[0] for leg in legs])
        last = legs[-1]
        alive = np.flatnonzero(last.density[:, vanishing].sum(axis=1) * model.parameters["N"] >= 1)
        origin = spans[-1] - (last.time[-1] - last.time[alive.max(initial=0)])
        for leg, span in zip(legs, spans, strict=True):
            time, density, momentum = along(leg, 400)
            yield {
                "route": name,
                "start": name_of(leg.start.density, leg.start.momentum),
                "end": name_of(leg.end.density, leg.end.momentum),
                "time": time - time[-1] + span - origin,
                **dict(zip(("x", "y", "px", "py"), (*density.T, *momentum.T), strict=True)),
                "action": route.action,
                "error": route.error,
                "energy_residual": leg.energy_residual,
            }
