"""The step catastrophe: the numerical instanton, the closed forms and the master equation."""

from fadeout.methods.master.risk import exact_risk
from fadeout.methods.wkb.driven.instanton import driven_instanton
from fadeout.papers.assaf2009 import measures
from fadeout.questions.risk import Risk
from fadeout.workflow.steps.compute import Blocks, Point

COLUMNS = measures.COLUMNS

# ln P0 when the step begins, which is the same for every duration.
BEFORE: dict[tuple[float, ...], float] = {}


def ln_before(point: Point) -> float:
    key = point["N"], point["B"], point["tc"]
    if key not in BEFORE:
        BEFORE[key] = Risk.read(exact_risk(point.model, until=point["tc"])).ln_probability
    return BEFORE[key]


def compute(point: Point) -> Blocks:
    row = measures.step(point, driven_instanton(point.model, until=point["until"]))
    # The points next to the bifurcation test only the closed forms.
    yield row if point["case"] == "limit" else row | measures.increase(point, ln_before=ln_before(point))
