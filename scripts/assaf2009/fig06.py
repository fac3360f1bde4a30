"""Fig. 6: the three segments of the instanton of a step."""

import pandas as pd
from matplotlib.figure import Figure

from fadeout.io.plotting import BLUE, GUIDE, WKB, mark, panels
from fadeout.papers.assaf2009.drawing import curves, plane, segments
from fadeout.papers.drawing import parameters


def draw(paths: pd.DataFrame) -> Figure:
    figure, (ax,) = panels(height=3.0)
    parts = curves(paths)
    line, level, during = parts["line"], parts["level"], parts["during"]
    left, top = line.p.min(), line.q.max()
    plane(ax, left, top)
    segments(ax, parts)
    ax.plot(line.p, line.q, label="$q_0(p)$, Eq. 32", zorder=1, **GUIDE)
    ax.plot(level.p, level.q, color=BLUE, linestyle=":", linewidth=1, label="$q_c(p, E_c)$, Eq. 33", zorder=1)
    shade = {"color": WKB["color"], "alpha": 0.13, "linewidth": 0}
    ax.fill_between(during.p, during.q, during.q_formula, label="integral in Eq. 37", **shade)
    mark(ax, 0, top, "$M$", (9, 0))
    mark(ax, left, 0, "$F$", (6, -8))
    mark(ax, during.p.iloc[0], during.q.iloc[0], "$p_1$", (-8, 7), filled=False)
    mark(ax, during.p.iloc[-1], during.q.iloc[-1], "$p_2$", (-7, 8), filled=False)
    ax.set_title(parameters(paths, "N", "B", "T"))
    ax.legend(loc="upper left")
    return figure
