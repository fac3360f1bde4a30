"""The fixed points of the mean field and their stability."""

import numpy as np

from fadeout.io.tables import Column
from fadeout.model.meanfield import MeanField
from fadeout.papers.gottesman2012.formulas import name_of
from fadeout.workflow.steps.compute import Blocks, Point

COLUMNS = {
    "name": Column("M1, M2 or M3"),
    "x": Column("Prey, R/N"),
    "y": Column("Predators, F/N"),
    "kind": Column("Saddle, stable node or stable focus, from the eigenvalues"),
}


def compute(point: Point) -> Blocks:
    for fixed in MeanField(point.model).fixed_points():
        density = fixed.counts / point.model.parameters["N"]
        yield {"name": name_of(density, np.zeros(2)), "x": density[0], "y": density[1], "kind": fixed.kind}
