"""A study's mean times from the master equation."""

from fadeout.master import first_passage
from fadeout.model.reduction import essential
from fadeout.workflow import answers
from fadeout.workflow.compute import Blocks, Point

COLUMNS = answers.COLUMNS


def compute(point: Point) -> Blocks:
    yield answers.or_reason(first_passage, essential(point.model))
