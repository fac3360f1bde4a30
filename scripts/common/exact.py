"""The mean time to extinction from the master equation."""

from fadeout.methods.master.mean_time import first_passage
from fadeout.workflow.steps import rows
from fadeout.workflow.steps.compute import Blocks, Point

COLUMNS = rows.COLUMNS


def compute(point: Point) -> Blocks:
    yield rows.mean_time(first_passage(point.model).time, point.model)
