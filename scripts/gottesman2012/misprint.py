"""What becomes of the infected in Table II as it is printed."""

import math

from fadeout.master import first_passage
from fadeout.model.meanfield import MeanField
from fadeout.tables import Column
from fadeout.workflow.compute import Blocks, Point

COLUMNS = {
    "infected": Column("Largest density of the infected at a stable fixed point of the mean field"),
    "mean_time": Column("Exact mean time until they are gone", rtol=1e-5),
}


def compute(point: Point) -> Blocks:
    infected = max(fixed.counts[1] for fixed in MeanField(point.model).fixed_points() if fixed.stable)
    yield {"infected": infected / point["N"], "mean_time": math.exp(first_passage(point.model).ln_mean_time)}
