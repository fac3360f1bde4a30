"""Fig. 5: the instanton from M3 to F1 when M3 is a focus."""

import pandas as pd
from matplotlib.figure import Figure

from fadeout.papers.gottesman2012.drawing import projections


def draw(instantons: pd.DataFrame) -> Figure:
    return projections(
        instantons,
        {("x", "F1"): (-8, 5), ("x", "M3"): (60, 70), ("px", "M3"): (-50, -18), ("px", "F1"): (-3, 9)},
    )
