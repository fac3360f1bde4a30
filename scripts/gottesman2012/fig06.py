"""Fig. 6: the instanton from M3 to F2 when M3 is a focus."""

import pandas as pd
from matplotlib.figure import Figure

from fadeout.io.plotting import BLACK, frame, inset
from fadeout.papers.gottesman2012.drawing import ROUTES, projections


def draw(instantons: pd.DataFrame) -> Figure:
    figure = projections(instantons, {("x", "M3"): (60, 20), ("px", "M3"): (20, -22)})
    # The spiral ends where px is at its most positive; after that the path leaves for F2.
    spiral = instantons.loc[: instantons.px.idxmax()]
    small = inset(figure.axes[1], (0.19, 0.19, 0.45, 0.48), x="$p_x$", y="$p_y$")
    small.plot(spiral.px, spiral.py, alpha=0)
    small.margins(0.15, 0.25)
    small.set(xlim=small.get_xlim(), ylim=small.get_ylim())
    small.plot(instantons.px, instantons.py, color=ROUTES["predators_first"]["color"], linewidth=0.8)
    small.plot(spiral.px.iloc[0], spiral.py.iloc[0], "o", color=BLACK, markersize=2.5)
    small.locator_params(nbins=4)
    frame(figure.axes[1], small)
    return figure
