"""The least infection rate with an endemic state, by bisection, beside Eq. 2."""

from scipy.optimize import bisect

from fadeout.io.tables import Column
from fadeout.model.meanfield import MeanField
from fadeout.papers.chen2016.formulas import critical_rate
from fadeout.workflow.steps.compute import Blocks, Point

COLUMNS = {
    "lambda_c": Column("Threshold, found numerically", atol=2e-5),
    "lambda_c_formula": Column("Eq. 2"),
}


def compute(point: Point) -> Blocks:
    def endemic(rate: float) -> int:
        points = MeanField(point.model.with_parameters({"lambda": rate})).fixed_points()
        return 1 if any(fixed.stable and not fixed.extinct for fixed in points) else -1

    yield {"lambda_c": bisect(endemic, 0.3, 10, xtol=1e-5), "lambda_c_formula": critical_rate(point["m"])}
