"""A study's mean times from the master equation."""

from fadeout.master import first_passage
from fadeout.model.reduction import essential
from fadeout.workflow.steps import rows
from fadeout.workflow.steps.compute import Blocks, Point

COLUMNS = rows.COLUMNS


def compute(point: Point) -> Blocks:
    yield rows.or_reason(first_passage, essential(point.model))
