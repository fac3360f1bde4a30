"""Fig. 6: the instanton from M3 to F2 when M3 is a focus."""

import pandas as pd
from matplotlib.figure import Figure

from fadeout.papers.gottesman2012.drawing import projections


def draw(instantons: pd.DataFrame) -> Figure:
    return projections(instantons, {("x", "M3"): (60, 20), ("px", "M3"): (20, -22)})
