"""Simulated paths just before each kind of extinction, under the instanton."""

import pandas as pd
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from fadeout.io.plotting import panels
from fadeout.papers.gottesman2012.drawing import ROUTES, TITLES

VIEWS = {"plane": ("x", "y"), "prey": ("time", "x"), "predators": ("time", "y")}
LABELS = {"x": "$x$", "y": "$y$", "time": r"$t - t_\mathrm{extinct}$"}
# The instanton runs where the paths are densest, and so over the darkest cells.
OUTLINE = withStroke(linewidth=2.2, foreground="white")


def draw(density: pd.DataFrame, instantons: pd.DataFrame) -> Figure:
    figure, axes = panels(3, 2, height=2.2)
    norm = PowerNorm(0.7, vmin=0, vmax=density.share.quantile(0.998))
    for row, (route, title) in enumerate(TITLES.items()):
        path = instantons[instantons.route == route]
        for ax, (view, (u, v)) in zip(axes[3 * row :], VIEWS.items(), strict=False):
            cells = density[(density.route == route) & (density["view"] == view)]
            grid = cells.pivot(index="v", columns="u", values="share")
            mesh = ax.pcolormesh(grid.columns, grid.index, grid, cmap="Greys", norm=norm, rasterized=True)
            ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim(), xlabel=LABELS[u], ylabel=LABELS[v])
            ax.plot(path[u], path[v], color=ROUTES[route]["color"], path_effects=[OUTLINE])
        axes[3 * row + 1].set_title(title)
    figure.colorbar(
        mesh, ax=axes, label="fraction of paths that enter a cell", extend="max", aspect=35, pad=0.02
    )
    return figure
