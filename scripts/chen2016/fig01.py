"""Fig. 1: bifurcation diagrams for m = 1 and m = 2."""

import pandas as pd
from matplotlib.figure import Figure

from fadeout.io.plotting import MEAN_FIELD, mark, panels


def draw(branches: pd.DataFrame) -> Figure:
    figure, axes = panels(2)
    for ax, m in zip(axes, (1, 2), strict=True):
        rows = branches[branches.m == m]
        for (endemic, stable), branch in rows.groupby([rows.x > 0, "stable"]):
            label = "stable" if stable else "unstable"
            style = MEAN_FIELD | {"linestyle": "-" if stable else "--"}
            ax.plot(branch["lambda"], branch.x, label=None if endemic else label, **style)
        first = rows[rows.x > 0].query("eta == eta.min()")
        mark(ax, first["lambda"].mean(), first.x.mean(), rf"$\lambda_{{c({m})}}$", (-12, 8))
        ax.set(xlabel=r"$\lambda$", ylabel="$x$", title=f"$m = {m}$", ylim=(-0.05, 1))
        ax.margins(x=0)
    axes[0].legend(loc="upper left")
    return figure
