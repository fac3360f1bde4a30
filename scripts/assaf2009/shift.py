"""A catastrophe that changes B for good (Sec. V): the numerical instanton beside the master equation."""

from fadeout.io.tables import Column
from fadeout.methods.master.evolution.distribution import evolve
from fadeout.methods.wkb.driven.instanton import driven_instanton
from fadeout.papers.assaf2009 import measures
from fadeout.workflow.steps.compute import Blocks, Point

COLUMNS = measures.COLUMNS | {
    "ln_increase": Column("ln of P0 after recovery, less P0 before the catastrophe", rtol=0, atol=1e-4)
}


def compute(point: Point) -> Blocks:
    before, after = evolve(point.model, [point["tc"], point["until"]]).ln_extinct
    row = measures.action(point, driven_instanton(point.model, until=point["until"]))
    yield row | {"ln_increase": measures.ln_difference(after, before)}
