"""r31 and r32 by forward flux sampling."""

from fadeout.methods.sampling.ffs.mean_time import forward_flux
from fadeout.papers.gottesman2012 import rates
from fadeout.workflow.steps import rows
from fadeout.workflow.steps.compute import Blocks, Point

COLUMNS = rates.COLUMNS


def compute(point: Point) -> Blocks:
    yield from rates.rates(forward_flux(point.model, rows.sampled_mean(point)))
