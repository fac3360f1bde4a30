"""Fig. 4: ln<T>/N against eta."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fadeout.io.plotting import BLACK, EXACT, PREFACTOR, WKB, marker, panels
from fadeout.papers.drawing import wkb_exponent


def draw(wkb: pd.DataFrame, exact: pd.DataFrame, ffs: pd.DataFrame) -> Figure:
    figure, axes = panels(3, height=2.8)
    for ax, (m, action) in zip(axes, wkb.groupby("m"), strict=True):
        handles = ax.plot(action.eta, action.action, label="WKB, $S$", zorder=1, linewidth=1.6, **WKB)
        for index, (size, points) in enumerate(ffs[ffs.m == m].groupby("N")):
            curve = exact[(exact.m == m) & (size == exact.N)]
            colour = {"color": marker(index)["color"]}
            ax.plot(curve.eta, curve.exponent, linewidth=0.8, **EXACT | colour)
            full = wkb_exponent(size, action.action, action.ln_prefactor, action.power)
            ax.plot(action.eta, full, **PREFACTOR | colour)
            ax.errorbar(points.eta, points.exponent, points.exponent_se, **marker(index))
            handles.append(Line2D([], [], label=f"FFS, $N = {size}$", **marker(index)))
        ax.set(xlabel=r"$\eta$", title=f"$m = {m}$", xlim=(0, None), ylim=(0, None))
    axes[0].set_ylabel(r"$\ln\langle T\rangle/N$")
    handles.insert(1, Line2D([], [], label="WKB with prefactor", **PREFACTOR | {"color": BLACK}))
    handles.insert(2, Line2D([], [], label="exact", linewidth=0.8, **EXACT))
    figure.legend(handles=handles, loc="outside upper center", ncols=6, columnspacing=1.2)
    return figure
