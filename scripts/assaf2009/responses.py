"""The birth rate across a step, and the mean field's response to it."""

import numpy as np

from fadeout.io.tables import Column
from fadeout.model.meanfield import MeanField
from fadeout.papers.assaf2009.formulas import population
from fadeout.workflow.steps.compute import Blocks, Point

COLUMNS = {
    "time": Column("Time since the step began; each jump has a row on either side"),
    "birth_rate": Column("B f(t), the model's birth rate per head"),
    "n": Column("Numerical solution of the rate equation (Eq. 25)"),
    "n_formula": Column("Eq. 30; empty where B2 differs from B"),
}


def compute(point: Point) -> Blocks:
    N, B, T, tc = (point[name] for name in ("N", "B", "T", "tc"))
    field, n = MeanField(point.model), N * (1 - 1 / B)
    margin = 1e-9 * (tc + T)
    for begin, end, points in (-T, 0, 11), (0, T, 21), (T, 2 * T + 6 / (B - 1), 71):
        time = np.linspace(begin + margin, end - margin, points)
        counts = field.flow([n], tc + time)
        n = counts[-1, 0]
        yield {
            "time": time,
            "birth_rate": field.rates(counts, tc + time)[:, 0] / counts[:, 0],
            "n": counts[:, 0],
            "n_formula": population(time, N, B, T) if point["B2"] == B else np.nan,
        }
