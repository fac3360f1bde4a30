"""Fig. 8: the probability of extinction across a step."""

import pandas as pd
from matplotlib.figure import Figure

from fadeout.io.plotting import BAND, EXACT, panels
from fadeout.papers.assaf2009.drawing import RISK
from fadeout.papers.drawing import parameters


def draw(histories: pd.DataFrame) -> Figure:
    figure, axes = panels(histories.N.nunique())
    for ax, (_, rows) in zip(axes, histories.groupby("N", sort=False), strict=True):
        begin, duration = rows.tc.iloc[0], rows["T"].iloc[0]
        ax.axvspan(begin, begin + duration, **BAND | {"alpha": 0.6})
        ax.annotate(
            f"no births from\n$t = {begin:g}$ to ${begin + duration:g}$",
            (begin, 0.75 * rows.P0.max()),
            (-18, 0),
            textcoords="offset points",
            ha="right",
            va="center",
            arrowprops={"arrowstyle": "->", "linewidth": 0.6},
        )
        ax.plot(rows.time, rows.P0, clip_on=False, zorder=3, **EXACT)
        ax.set(xlabel="$t$", ylabel=RISK, title=parameters(rows, "N", "B", "T"), xlim=(0, rows.time.max()))
        ax.set_ylim(0, 1.12 * rows.P0.max())
    return figure
