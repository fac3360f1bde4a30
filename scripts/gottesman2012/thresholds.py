"""Where coexistence ends, where its focus turns into a node, and where it has the most predators."""

import numpy as np
from scipy.optimize import bisect, minimize_scalar

from fadeout.io.tables import Column
from fadeout.model.meanfield import FixedPoint, MeanField
from fadeout.model.variants import with_start
from fadeout.workflow.steps.compute import Blocks, Point

COLUMNS = {
    "Gamma_star": Column("Largest Gamma with stable coexistence, by bisection", atol=1e-4),
    "Gamma_0": Column("Gamma at which the eigenvalues at M3 turn real, by bisection", atol=1e-4),
    "Gamma_best": Column("Gamma with the most predators at M3", atol=1e-4),
    "y_best": Column("The predators' density there"),
}


def compute(point: Point) -> Blocks:
    def coexistence(gamma: float) -> FixedPoint | None:
        # The file's starting counts are those of M3, which are negative beyond Gamma*.
        model = with_start(point.model, {"R": None, "F": None}).with_parameters({"Gamma": gamma})
        return next((p for p in MeanField(model).fixed_points() if p.stable and not p.extinct), None)

    def focus(gamma: float) -> float:
        return 1 if (fixed := coexistence(gamma)) and fixed.eigenvalues.imag.any() else -1

    def predators(gamma: float) -> float:
        return fixed.counts[1] / point.model.parameters["N"] if (fixed := coexistence(gamma)) else np.nan

    low = (point["a"] - point["b"]) / 10
    star = bisect(lambda gamma: 1 if coexistence(gamma) else -1, low, 33 * low, xtol=2e-5)
    best = minimize_scalar(lambda gamma: -predators(gamma), bounds=(low, 0.99 * star))
    turn = bisect(focus, low, star, xtol=2e-5)
    yield {"Gamma_star": star, "Gamma_0": turn, "Gamma_best": best.x, "y_best": -best.fun}
