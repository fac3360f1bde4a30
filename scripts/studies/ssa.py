"""A study's mean times by Gillespie simulation."""

from functools import partial

from fadeout.model.reduction import essential
from fadeout.sampling import direct_extinction
from fadeout.workflow.steps import rows
from fadeout.workflow.steps.compute import Blocks, Point

COLUMNS = rows.COLUMNS


def compute(point: Point) -> Blocks:
    yield rows.or_reason(
        partial(direct_extinction, rel_error=point["rel_error"], seed=point.seed), essential(point.model)
    )
