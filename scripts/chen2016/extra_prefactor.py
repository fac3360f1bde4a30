"""What the action leaves out of ln<T> in Fig. 4, beside the WKB prefactor."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fadeout.io.plotting import BLACK, PREFACTOR, marker, panels
from fadeout.papers.drawing import wkb_exponent


def draw(wkb: pd.DataFrame, exact: pd.DataFrame) -> Figure:
    figure, axes = panels(3, height=2.6, sharey=True)
    for ax, (m, action) in zip(axes, wkb.groupby("m"), strict=True):
        handles = [Line2D([], [], label="WKB prefactor, each $N$", **PREFACTOR | {"color": BLACK})]
        for index, (size, times) in enumerate(exact[exact.m == m].groupby("N")):
            rows = times[["eta", "ln_mean_time"]].merge(action).sort_values("eta")
            full = wkb_exponent(size, rows.action, rows.ln_prefactor, rows.power)
            ax.plot(rows.eta, size * (full - rows.action), **PREFACTOR | {"color": marker(index)["color"]})
            rest = rows.ln_mean_time - size * rows.action
            handles += ax.plot(rows.eta, rest, label=f"master equation, $N = {size}$", **marker(index))
        ax.set(xlabel=r"$\eta$", title=f"$m = {m}$", xlim=(0, None))
    axes[0].set_ylabel(r"$\ln\langle T\rangle - NS$")
    figure.legend(handles=handles, loc="outside upper center", ncols=4, columnspacing=1, handletextpad=0.3)
    return figure
