"""r31 and r32 from the master equation."""

from fadeout.methods.master.mean_time import first_passage
from fadeout.papers.gottesman2012 import rates
from fadeout.workflow.steps.compute import Blocks, Point

COLUMNS = rates.COLUMNS


def compute(point: Point) -> Blocks:
    yield from rates.rates(first_passage(point.model))
