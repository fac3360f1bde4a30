"""Fig. 1: the probability of extinction across a catastrophe."""

import pandas as pd
from matplotlib.figure import Figure

from fadeout.io.plotting import BAND, EXACT, GREY, panels
from fadeout.papers.assaf2009.drawing import RISK
from fadeout.papers.drawing import parameters


def draw(histories: pd.DataFrame) -> Figure:
    figure, (ax,) = panels()
    time, risk, tc, width = histories.time, histories.P0, histories.tc.iloc[0], histories["T"].iloc[0]
    ax.axvspan(tc - width, tc + width, **BAND)
    ax.plot(time, risk, **EXACT)
    before, after = (risk[(time - t).abs().idxmin()] for t in (tc - 2 * width, tc + 4 * width))
    right = min(tc + 7 * width, 0.9 * time.max())
    for level, label in (before, "B"), (after, "*"):
        ax.hlines(level, 0, right, color=GREY, linestyle="--", linewidth=0.6)
        ax.annotate(rf"$\mathcal{{P}}_0^{{{label}}}$", (0, level), (5, 4), textcoords="offset points")
    ax.annotate("", (right, before), (right, after), arrowprops={"arrowstyle": "<->", "linewidth": 0.6})
    ax.annotate(r"$\Delta\mathcal{P}_0$", (right, (before + after) / 2), (4, 0), textcoords="offset points")
    ax.annotate(
        r"$t_c \pm T$", (tc - width, 1.1 * risk.max()), (-3, 0), textcoords="offset points", ha="right"
    )
    title = parameters(histories, "N", "B", "dB", "T")
    ax.set(xlabel="$t$", ylabel=RISK, title=title, xlim=(0, time.max()), ylim=(0, 1.22 * risk.max()))
    return figure
