"""The action of extinction under a periodic birth rate, against its period."""

from fadeout.io.tables import Column
from fadeout.methods.wkb.periodic.barrier import cyclic_instantons
from fadeout.workflow.steps.compute import Blocks, Point

# The weak forcing changes the action by a part in a thousand, which must itself be resolved.
RTOL = {"strong": 1e-4, "weak": 1e-6}

COLUMNS = {
    "action": Column("The least action from the periodic attractor, per unit of N", rtol=5e-4),
    "error": Column("Its estimated absolute error", diagnostic=True),
}


def compute(point: Point) -> Blocks:
    barrier = cyclic_instantons(point.model, rtol=RTOL[point["case"]])
    yield {"action": barrier.action, "error": barrier.error}
