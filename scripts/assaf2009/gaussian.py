"""The Gaussian catastrophe: the numerical instanton beside the master equation."""

from fadeout.methods.wkb.driven.instanton import driven_instanton
from fadeout.papers.assaf2009 import measures
from fadeout.workflow.steps.compute import Blocks, Point

COLUMNS = measures.COLUMNS


def compute(point: Point) -> Blocks:
    found = driven_instanton(point.model, until=point["until"])
    yield measures.action(point, found) | measures.increase(point)
