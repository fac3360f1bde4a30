"""Fig. 2: the phase plane without a catastrophe."""

import pandas as pd
from matplotlib.figure import Figure

from fadeout.io.plotting import BLACK, BLUE, WKB, Style, arrows, mark, panels
from fadeout.papers.assaf2009.drawing import curves
from fadeout.papers.drawing import parameters

OFFSETS = {"M": (8, -6), "F": (5, -8), "O": (7, -8)}


def draw(constant: pd.DataFrame) -> Figure:
    figure, (ax,) = panels(height=3.0)
    parts = curves(constant)
    line, path, left, top = parts["line"], parts["instanton"], parts["F"].p.iloc[0], parts["M"].q.iloc[0]
    ax.set(xlabel="$p$", ylabel="$q$", xlim=(line.p.min(), line.p.max()), ylim=(-0.2 * top, 1.35 * top))
    thin: Style = {"color": BLACK, "linewidth": 0.7}
    ax.plot(line.p, line.q, label="$H = 0$", **thin)
    ax.axhline(0, **thin)
    ax.axvline(0, **thin)
    arrows(ax, [left, 0], [0, 0])
    arrows(ax, [0, 0], [0, top])
    for name, sense, label in ("above", -1, r"$H \neq 0$"), ("below", 1, None):
        level = parts[name][::sense]
        ax.plot(level.p, level.q, color=BLUE, linestyle=(0, (4, 2)), linewidth=0.9, label=label)
        arrows(ax, level.p, level.q, (0.3,), color=BLUE)
    ax.plot(path.p, path.q, linewidth=1.8, label="instanton", **WKB)
    arrows(ax, path.p, path.q, color=WKB["color"])
    for name, offset in OFFSETS.items():
        mark(ax, parts[name].p.iloc[0], parts[name].q.iloc[0], f"${name}$", offset)
    ax.set_title(parameters(constant, "N", "B"))
    ax.legend(loc="upper left")
    return figure
