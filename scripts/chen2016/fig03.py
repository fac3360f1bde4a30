"""Fig. 3: the zero-energy lines and the optimal path A, B, C."""

import pandas as pd
from matplotlib.figure import Figure

from fadeout.io.plotting import FORMULA, GUIDE, WKB, arrows, mark, panels

OFFSETS = {1: {"A": (-3, 9), "B": (-8, 0), "C": (-8, 8)}, 2: {"A": (-6, 8), "B": (6, 8), "C": (-8, 8)}}


def draw(paths: pd.DataFrame) -> Figure:
    figure, axes = panels(2)
    for ax, m in zip(axes, (1, 2), strict=True):
        curves = dict(list(paths[paths.m == m].groupby("curve")))
        up, line = curves["activation"], curves.pop("line")
        ax.plot(line.x, line.p, label="$H = 0$", **GUIDE)
        ax.axhline(0, **GUIDE)
        ax.axvline(0, **GUIDE)
        depth = -up.p.min()
        title = rf"$m = {m}$, $\lambda = {up['lambda'].iloc[0]:g}$"
        ax.set(xlabel="$x$", ylabel="$p$", title=title, ylim=(-1.3 * depth, 0.5 * depth))
        ax.set_xlim(-0.12 * up.x.max(), 1.25 * up.x.max())
        ax.fill_between(up.x, up.p, color=WKB["color"], alpha=0.1, linewidth=0, label="area $S$")
        for name, leg in curves.items():
            ax.plot(
                leg.x, leg.p, linewidth=1.8, label="optimal path" if name == "activation" else None, **WKB
            )
            arrows(ax, leg.x, leg.p, (0.35,), color=WKB["color"])
        for label, row in {"A": up.iloc[0], "B": up.iloc[-1], "C": curves["relaxation"].iloc[-1]}.items():
            mark(ax, row.x, row.p, f"${label}$", OFFSETS[m][label])
    # The lowest point of the second path, and the triangle that stands in for its area in Eq. 19.
    corners = up.loc[[up.index[0], up.p.idxmin(), up.index[-1]]]
    triangle = ax.plot(corners.x, corners.p, label="Eq. 19, in (b)", **FORMULA)
    mark(ax, corners.x.iloc[1], corners.p.iloc[1], "$D$", (0, -9), filled=False)
    axes[0].legend(handles=axes[0].get_legend_handles_labels()[0] + triangle, loc="lower right")
    return figure
