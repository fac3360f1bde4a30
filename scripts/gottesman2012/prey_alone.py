"""The rate at which the prey die out by themselves, and its instanton action."""

from fadeout.io.tables import Column
from fadeout.methods.master.passage.stationary import quasi_stationary
from fadeout.methods.wkb.stationary.barrier import instantons
from fadeout.workflow.steps.compute import Blocks, Point

COLUMNS = {
    "ln_r21": Column("ln of the decay rate of the quasi-stationary law", rtol=0, atol=1e-5),
    "S21": Column("Action of the numerical instanton from M2 to F1", atol=1e-5),
}


def compute(point: Point) -> Blocks:
    yield {
        "ln_r21": quasi_stationary(point.model).ln_rate,
        "S21": instantons(point.model, prefactor=False).action,
    }
