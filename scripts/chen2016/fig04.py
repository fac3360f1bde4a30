"""Fig. 4: ln<T>/N against eta."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fadeout.io.plotting import EXACT, WKB, marker, panels


def draw(wkb: pd.DataFrame, exact: pd.DataFrame, ffs: pd.DataFrame) -> Figure:
    figure, axes = panels(3, height=2.8)
    for ax, (m, action) in zip(axes, wkb.groupby("m"), strict=True):
        handles = ax.plot(action.eta, action.action, label="action $S$", linewidth=1.6, **WKB)
        for index, (size, points) in enumerate(ffs[ffs.m == m].groupby("N")):
            curve = exact[(exact.m == m) & (size == exact.N)]
            ax.plot(curve.eta, curve.exponent, linewidth=0.6, zorder=1, color=marker(index)["color"])
            ax.errorbar(points.eta, points.exponent, points.exponent_se, elinewidth=0.8, **marker(index))
            handles.append(Line2D([], [], label=f"FFS, $N = {size}$", **marker(index)))
        ax.set(xlabel=r"$\eta$", title=f"$m = {m}$", xlim=(0, None), ylim=(0, None))
    axes[0].set_ylabel(r"$\ln\langle T\rangle/N$")
    handles.append(Line2D([], [], label="master equation, each $N$", linewidth=0.6, **EXACT))
    figure.legend(handles=handles, loc="outside upper center", ncols=5, columnspacing=1.2)
    return figure
