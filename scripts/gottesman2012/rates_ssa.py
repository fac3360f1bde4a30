"""r31 and r32 by Gillespie simulation."""

from fadeout.papers.gottesman2012 import rates
from fadeout.methods.sampling.gillespie.mean_time import direct_extinction
from fadeout.workflow.steps.compute import Blocks, Point

COLUMNS = rates.COLUMNS


def compute(point: Point) -> Blocks:
    yield from rates.rates(direct_extinction(point.model, rel_error=point["rel_error"], seed=point.seed))
