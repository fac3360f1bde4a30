"""The mean time to extinction from the master equation."""

from fadeout.master import first_passage
from fadeout.workflow import answers
from fadeout.workflow.compute import Blocks, Point

COLUMNS = answers.COLUMNS


def compute(point: Point) -> Blocks:
    yield answers.mean_time(first_passage(point.model), point.model)
