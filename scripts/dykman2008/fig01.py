"""Fig. 1: the barrier against R0."""

import pandas as pd
from matplotlib.figure import Figure

from fadeout.plotting import BLACK, marker, panels


def draw(barriers: pd.DataFrame) -> Figure:
    figure, (ax,) = panels(height=2.7)
    for index, (mu, rows) in enumerate(barriers.groupby("mu")):
        ax.plot(rows.R0, rows.action, label=f"$\\mu$′ = {mu:g}", **marker(index))
    ax.plot(
        rows.R0, rows.action_formula, label="Eq. 10", color=BLACK, linestyle="--", linewidth=0.9, zorder=1
    )
    ax.set(xlabel="$R_0$", ylabel=r"$s_\mathrm{ext}^{(0)}$", xlim=(1, None), ylim=(0, None))
    ax.legend(loc="upper left")
    return figure
