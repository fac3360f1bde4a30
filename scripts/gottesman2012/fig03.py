"""Fig. 3: the runs of Fig. 2 in the plane of the two populations."""

import pandas as pd
from matplotlib.figure import Figure

from fadeout.io.plotting import BLACK, panels
from fadeout.papers.gottesman2012.drawing import ROUTES, TITLES


def draw(runs: pd.DataFrame) -> Figure:
    figure, axes = panels(2, height=2.8)
    for ax, (route, title) in zip(axes, TITLES.items(), strict=True):
        run = runs[runs.route == route]
        ax.plot(run.R, run.F, color=ROUTES[route]["color"], linewidth=0.5)
        gone = run[(run.R == 0) | (run.F == 0)].iloc[0]
        ax.plot(
            run.R.iloc[0],
            run.F.iloc[0],
            "o",
            color=BLACK,
            markerfacecolor="white",
            markersize=5,
            label="start",
        )
        ax.plot(gone.R, gone.F, "X", color=BLACK, markersize=5, markeredgewidth=0, label="first extinction")
        ax.set(xlabel="$R$", ylabel="$F$", title=title)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure
