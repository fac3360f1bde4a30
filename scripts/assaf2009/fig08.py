"""Fig. 8: the probability of extinction across a step."""

import pandas as pd
from matplotlib.figure import Figure

from fadeout.papers.assaf2009.drawing import RISK
from fadeout.papers.drawing import parameters
from fadeout.plotting import EXACT, panels


def draw(histories: pd.DataFrame) -> Figure:
    figure, axes = panels(histories.N.nunique())
    for ax, (_, rows) in zip(axes, histories.groupby("N", sort=False), strict=True):
        ax.plot(rows.time, rows.P0, clip_on=False, zorder=3, **EXACT)
        ax.set(xlabel="$t$", ylabel=RISK, title=parameters(rows, "N", "B", "T"), xlim=(0, rows.time.max()))
        ax.set_ylim(0, 1.12 * rows.P0.max())
    return figure
