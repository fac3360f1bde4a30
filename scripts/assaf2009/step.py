"""The step catastrophe: the numerical instanton, the closed forms and the master equation."""

from fadeout.papers.assaf2009 import measures
from fadeout.wkb import driven_instanton
from fadeout.workflow.steps.compute import Blocks, Point

COLUMNS = measures.COLUMNS


def compute(point: Point) -> Blocks:
    row = measures.step(point, driven_instanton(point.model, until=point["until"]))
    # The points next to the bifurcation test only the closed forms.
    yield row if point["case"] == "limit" else row | measures.increase(point)
