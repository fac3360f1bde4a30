"""The action and the prefactor of the numerical instanton, beside the paper's closed forms."""

from fadeout.io.tables import Column
from fadeout.methods.wkb.stationary.barrier import instantons
from fadeout.papers import prefactors
from fadeout.papers.chen2016.formulas import action, weak_action
from fadeout.workflow.steps.compute import Blocks, Point

COLUMNS = {
    "action": Column("Action of the numerical instanton", rtol=1e-5),
    "error": Column("The solver's estimate of its error", diagnostic=True),
    "action_formula": Column("Eq. 15 for m = 1, and Eqs. 16 and 17 otherwise"),
    "action_weak": Column("Eq. 18 for m = 1, and Eq. 19 otherwise"),
} | prefactors.COLUMNS


def compute(point: Point) -> Blocks:
    barrier = instantons(point.model)
    (route,) = barrier.routes
    yield {
        "action": barrier.action,
        "error": barrier.error,
        "action_formula": action(point["m"], point["lambda"]),
        "action_weak": weak_action(point["m"], point["lambda"]),
    } | prefactors.leading(barrier, route)
