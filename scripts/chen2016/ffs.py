"""The mean time to extinction by forward flux sampling."""

from fadeout.sampling import forward_flux
from fadeout.workflow import answers
from fadeout.workflow.compute import Blocks, Point

COLUMNS = answers.COLUMNS


def compute(point: Point) -> Blocks:
    yield answers.mean_time(
        forward_flux(point.model, rel_error=point["rel_error"], seed=point.seed), point.model
    )
