"""r31 and r32 by Gillespie simulation."""

from fadeout.methods.sampling.gillespie.mean_time import direct_extinction
from fadeout.papers.gottesman2012 import rates
from fadeout.workflow.steps import rows
from fadeout.workflow.steps.compute import Blocks, Point

COLUMNS = rates.COLUMNS


def compute(point: Point) -> Blocks:
    yield from rates.rates(direct_extinction(point.model, rows.sampled_mean(point)))
