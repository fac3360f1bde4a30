"""The curve x^(m-1) (1 - x), which meets 1/lambda at the endemic fixed points, and its maximum."""

import numpy as np
from scipy.optimize import minimize_scalar

from fadeout.io.tables import Column
from fadeout.model import Floats
from fadeout.workflow.steps.compute import Blocks, Point

COLUMNS = {
    "x": Column("Infected fraction"),
    "y": Column("x^(m-1) (1 - x)"),
    "x_max": Column("Where y is greatest, found numerically"),
    "y_max": Column("The greatest y"),
}


def compute(point: Point) -> Blocks:
    def curve(x: Floats) -> Floats:
        return x ** (point["m"] - 1) * (1 - x)

    x = np.linspace(0, 1, point["points"])
    peak = minimize_scalar(lambda x: -curve(x), bounds=(0, 1), options={"xatol": 1e-9})
    yield {"x": x, "y": curve(x), "x_max": peak.x, "y_max": -peak.fun}
