"""Fig. 8: the probability of extinction across a step."""

import pandas as pd
from matplotlib.figure import Figure

from fadeout.io.plotting import BAND, EXACT, inset, panels
from fadeout.papers.assaf2009.drawing import DOTS, RISK
from fadeout.papers.drawing import parameters


def draw(histories: pd.DataFrame) -> Figure:
    figure, axes = panels(histories.N.nunique(), height=2.8)
    for ax, (_, rows) in zip(axes, histories.groupby("N", sort=False), strict=True):
        begin, duration = rows.tc.iloc[0], rows["T"].iloc[0]
        ax.plot(rows.time, rows.P0, clip_on=False, zorder=3, **EXACT)
        ax.set(xlabel="$t$", ylabel=RISK, title=parameters(rows, "N", "B", "T"), xlim=(0, rows.time.max()))
        ax.set_ylim(0, 1.12 * rows.P0.max())
        arrow = {"arrowstyle": "-|>", "color": "black", "linewidth": 0.6, "relpos": (1, 0), "shrinkB": 1}
        ax.annotate(
            "catastrophe", (begin, 0), (-12, 14), textcoords="offset points", ha="right", arrowprops=arrow
        )

        # The catastrophe is too short to see at full scale, and the risk before it too small.
        small = inset(ax, (0.19, 0.44, 0.3, 0.5), x="$t$", y=RISK)
        small.semilogy(rows.time, rows.P0.where(rows.time > begin / 2), linewidth=0.5, **EXACT | DOTS)
        small.axvspan(begin, begin + duration, **BAND | {"alpha": 0.35})
        small.set_xlim(begin - 2 * duration, begin + 7 * duration)
        small.locator_params("y", numticks=5)
    return figure
