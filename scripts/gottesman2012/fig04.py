"""Fig. 4: both instantons when M3 is a node."""

import pandas as pd
from matplotlib.figure import Figure

from fadeout.papers.gottesman2012.drawing import projections


def draw(instantons: pd.DataFrame) -> Figure:
    return projections(instantons, {("x", "F1"): (-8, 5), ("px", "F1"): (-3, 9)})
