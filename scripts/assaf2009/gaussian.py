"""The Gaussian catastrophe: the numerical instanton beside the master equation."""

from fadeout.methods.master.risk import exact_risk
from fadeout.methods.wkb.driven.instanton import driven_instanton
from fadeout.papers.assaf2009 import measures
from fadeout.workflow.steps.compute import Blocks, Point

COLUMNS = measures.COLUMNS


def compute(point: Point) -> Blocks:
    until = point["until"]
    risk, usual = (
        exact_risk(model, until=until).risk.ln for model in (point.model, measures.calm(point, until))
    )
    row = measures.action(point, driven_instanton(point.model, until=until))
    yield row | {"ln_increase": measures.ln_increase(risk, usual)}
