"""The exponent of the exact mean time under a periodic birth rate.

If ln T = S N + a ln N + c, then the times at N, 2N and 4N give S, whatever the power a of the prefactor is.
"""

import numpy as np

from fadeout.io.tables import Column
from fadeout.methods.master.mean_time import first_passage
from fadeout.papers.assaf2009.settings import SIZES
from fadeout.workflow.steps.compute import Blocks, Point

RTOL = 1e-4

COLUMNS = {"exponent": Column("(ln T(4N) - 2 ln T(2N) + ln T(N)) / N, by the master equation", rtol=1e-3)}


def compute(point: Point) -> Blocks:
    models = [point.model.with_parameters({"N": k * point["N"]}) for k in SIZES]
    times = [first_passage(model, rtol=RTOL).time.ln for model in models]
    yield {"exponent": np.diff(times, 2)[0] / point["N"]}
