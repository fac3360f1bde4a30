"""Fig. 7: the two actions against delta."""

import pandas as pd
from matplotlib.figure import Figure

from fadeout.io.plotting import FORMULA, panels
from fadeout.papers.drawing import parameters
from fadeout.papers.gottesman2012.drawing import actions_legend, actions_panel


def draw(actions: pd.DataFrame) -> Figure:
    figure, axes = panels(actions.a.nunique(), height=2.7)
    for ax, (_, rows) in zip(axes, actions.groupby("a", sort=False), strict=True):
        actions_panel(ax, rows)
        near = rows[rows.delta < 0.4]
        ax.plot(near.delta, near.S32_formula, label="$S_{32}$, Eq. 33", **FORMULA)
        ax.set(ylabel="action", title=parameters(rows, "a", "b"))
    actions_legend(figure)
    return figure
