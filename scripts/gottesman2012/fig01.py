"""Fig. 1: mean-field phase portraits."""

import pandas as pd
from matplotlib.figure import Figure

from fadeout.io.plotting import MEAN_FIELD, arrows, mark, panels
from fadeout.papers.drawing import parameters
from fadeout.papers.gottesman2012.drawing import symbol

OFFSETS = {"saddle": (9, -8), "stable node": (12, -3), "stable focus": (76, 14)}


def draw(portraits: pd.DataFrame, fixed_points: pd.DataFrame) -> Figure:
    figure, axes = panels(portraits.Gamma.nunique(), height=2.8)
    for ax, (gamma, rows) in zip(axes, portraits.groupby("Gamma", sort=False), strict=True):
        fixed = fixed_points[fixed_points.Gamma == gamma].set_index("name")
        width, height = rows.x.max(), rows.y.max()
        title = f"{parameters(rows, 'Gamma')}: {fixed.kind['M3']}"
        ax.set(
            xlabel="$x$",
            ylabel="$y$",
            title=title,
            xlim=(-0.06 * width, width),
            ylim=(-0.15 * height, 1.03 * height),
        )
        for _, orbit in rows.groupby("orbit"):
            ax.plot(orbit.x, orbit.y, linewidth=0.7, **MEAN_FIELD)
            arrows(ax, orbit.x, orbit.y, (0.25,), color=MEAN_FIELD["color"])
        for name, point in fixed.iterrows():
            offset = OFFSETS[point.kind]
            mark(ax, point.x, point.y, symbol(name), offset, filled=point.kind != "saddle")
    return figure
