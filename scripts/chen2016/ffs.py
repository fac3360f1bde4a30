"""The mean time to extinction by forward flux sampling."""

from fadeout.methods.sampling.ffs.mean_time import forward_flux
from fadeout.workflow.steps import rows
from fadeout.workflow.steps.compute import Blocks, Point

COLUMNS = rows.COLUMNS


def compute(point: Point) -> Blocks:
    yield rows.mean_time(forward_flux(point.model, rows.sampled_mean(point)).time, point.model)
