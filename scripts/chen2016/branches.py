"""The fixed points of the mean field and their stability, beside Eqs. 3 and 4."""

import math

from fadeout.io.tables import Column
from fadeout.model.meanfield import MeanField
from fadeout.papers.chen2016.formulas import densities
from fadeout.workflow.steps.compute import Blocks, Point

COLUMNS = {
    "x": Column("Infected fraction at a fixed point, found numerically"),
    "stable": Column("Whether it attracts"),
    "x_formula": Column("The same from Eqs. 3 and 4"),
}


def compute(point: Point) -> Blocks:
    for fixed in MeanField(point.model).fixed_points():
        formula = 0.0
        if not fixed.extinct:
            formula = densities(point["m"], point["lambda"])[fixed.stable] if point["eta"] > 0 else math.nan
        yield {
            "x": fixed.counts[0] / point.model.parameters["N"],
            "stable": fixed.stable,
            "x_formula": formula,
        }
