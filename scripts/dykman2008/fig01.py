"""Fig. 1: the barrier against R0."""

import pandas as pd
from matplotlib.figure import Figure

from fadeout.io.plotting import BLACK, Style, inset, marker, panels

BARRIER = r"$s_\mathrm{ext}^{(0)}$"
LIMIT: Style = {"color": BLACK, "linestyle": "--", "linewidth": 0.9, "zorder": 1}


def draw(barriers: pd.DataFrame) -> Figure:
    figure, (ax,) = panels(height=3.5)
    small = inset(ax, (0.69, 0.115, 0.28, 0.26), x=r"$\eta = R_0 - 1$", y=BARRIER)
    for index, (mu, rows) in enumerate(barriers.groupby("mu")):
        ax.plot(rows.R0, rows.action, label=f"$\\mu$′ = {mu:g}", **marker(index))
        near = rows[35 * (rows.R0.min() - 1) >= rows.R0 - 1]
        small.loglog(near.R0 - 1, near.action, markersize=2.5, markeredgewidth=0.5, **marker(index))
    ax.plot(rows.R0, rows.action_formula, label="Eq. 10", **LIMIT)
    small.plot(near.R0 - 1, near.action_formula, **LIMIT)
    small.text(0.1, 0.76, r"$\propto \eta^2$", transform=small.transAxes, fontsize=8)
    ax.set(xlabel="$R_0$", ylabel=BARRIER, xlim=(1, None), ylim=(0, None))
    ax.legend(loc="upper left")
    return figure
