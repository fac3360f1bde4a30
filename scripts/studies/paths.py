"""A study's optimal paths, coloured by the first swept parameter, with a row for each route."""

import itertools
import re

import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize
from matplotlib.figure import Figure

from fadeout.io.plotting import BLACK, BLUE, ORANGE, arrows, line, panels, plain
from fadeout.workflow.steps.sweep import swept

COLOURS = LinearSegmentedColormap.from_list("sweep", [BLACK, BLUE, ORANGE])


def draw(table: pd.DataFrame) -> Figure:
    if "route" not in table:
        figure, (ax,) = panels()
        ax.text(0.5, 0.5, "WKB has no path at any point;\nthe table's notes say why.", ha="center")
        ax.set_axis_off()
        return figure
    model = table.attrs["models"][0]
    # A path does not depend on the size.
    first, second, log = swept(table, ignore=model["size"])
    varied = [name for name in (first, second) if name and name != model["size"]] or ["method"]
    found = table.dropna(subset="route")
    missing = table[varied].drop_duplicates().shape[0] - found[varied].drop_duplicates().shape[0]
    if model["size"] in table:
        # Of the points that differ only in size, draw the largest that has a path.
        found = found[found[model["size"]] == found.groupby(varied)[model["size"]].transform("max")]
    table = found
    routes = list(table.groupby("route", sort=False))
    species = table["species"].dropna().unique()
    colours = ScalarMappable((LogNorm if log else Normalize)(table[first].min(), table[first].max()), COLOURS)
    seconds = sorted(table[second].unique()) if second else []
    columns = min(len(species), 3)
    figure, axes = panels(columns, len(routes), height=2.7)
    for row, (route, paths) in enumerate(routes):
        # The species of the route come first; the last panel shows a momentum.
        involved = re.findall(r"\w+", str(model["extinction"][route]))
        names = sorted(species, key=lambda name: name not in involved)
        pairs = [(("density", u), ("density", v)) for u, v in itertools.combinations(names, 2)][: columns - 1]
        pairs.append((("density", names[0]), ("momentum", names[0])))
        for _, rows in paths.groupby("point"):
            path = rows.pivot(index="step", columns="species", values=["density", "momentum"])
            colour = colours.to_rgba(rows[first].iloc[0])
            dashes = line(seconds.index(rows[second].iloc[0]) if seconds else 0)["linestyle"]
            for ax, (u, v) in zip(axes[columns * row :], pairs, strict=False):
                ax.plot(path[u], path[v], color=colour, linestyle=dashes, linewidth=0.9)
                ax.plot(path[u].iloc[0], path[v].iloc[0], "o", color=colour)
        for ax, (u, v) in zip(axes[columns * row :], pairs, strict=False):
            arrows(ax, path[u], path[v], (0.3,), color=BLACK)
            labels = [
                f"{plain(n)} / {plain(model['size'])}" if kind == "density" else f"momentum of {plain(n)}"
                for kind, n in (u, v)
            ]
            ax.set(
                xlabel=labels[0], ylabel=labels[1], title=f"route {plain(route)}" if len(routes) > 1 else ""
            )
    if missing:
        points = "1 point has" if missing == 1 else f"{missing} points have"
        figure.supxlabel(f"{points} no path; the table's notes say why.", fontsize="small")
    if table[first].nunique() > 1:
        figure.colorbar(colours, ax=axes, label=plain(first))
    if seconds:
        handles = [axes[0].plot([], [], **line(i) | {"color": BLACK})[0] for i in range(len(seconds))]
        figure.legend(
            handles,
            [f"{plain(second)} = {v:g}" for v in seconds],
            loc="outside upper center",
            ncols=min(2 * columns, len(seconds)),
        )
    return figure
