"""A study's mean times by Gillespie simulation."""

from fadeout.sampling import direct_extinction
from fadeout.workflow import answers
from fadeout.workflow.compute import Blocks, Point

COLUMNS = answers.COLUMNS


def compute(point: Point) -> Blocks:
    yield answers.or_reason(
        lambda: direct_extinction(point.model, rel_error=point["rel_error"], seed=point.seed), point.model
    )
