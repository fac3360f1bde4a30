"""The three rates and the two mean times, each from a master equation of its own."""

from fadeout.papers.gottesman2012 import reduction
from fadeout.workflow.steps.compute import Blocks, Point

COLUMNS = reduction.COLUMNS


def compute(point: Point) -> Blocks:
    yield reduction.rates_and_times(point.model)
