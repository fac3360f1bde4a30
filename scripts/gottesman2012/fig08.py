"""Fig. 8: the two instantons where they almost coincide."""

import pandas as pd
from matplotlib.figure import Figure

from fadeout.papers.gottesman2012.drawing import projections


def draw(instantons: pd.DataFrame) -> Figure:
    return projections(instantons, {("x", "F1"): (-8, 5), ("x", "M3"): (10, 5), ("px", "M3"): (14, -17)})
