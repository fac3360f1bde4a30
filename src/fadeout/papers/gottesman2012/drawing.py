"""What the paper's figures share."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fadeout.io.plotting import BLACK, BLUE, ORANGE, VERMILION, Style, arrows, mark, panels
from fadeout.papers.drawing import parameters

ROUTES: dict[str, Style] = {
    "prey_first": {"color": VERMILION, "linestyle": "-"},
    "predators_first": {"color": BLUE, "linestyle": (0, (5, 2))},
}
SPECIES: dict[str, Style] = {
    "R": {"color": ORANGE, "linestyle": "-"},
    "F": {"color": BLACK, "linestyle": (0, (4, 1))},
}
RING: Style = {"linestyle": "none", "markerfacecolor": "none", "markersize": 3.8, "markeredgewidth": 0.7}
CHAIN: Style = RING | {"marker": "s", "color": VERMILION, "label": "$S_{31}$ by a chain of instantons"}
MERGED: Style = RING | {"marker": "o", "color": BLACK, "label": "one path: $S_{32} = S_{31}$"}
TITLES = {"predators_first": "predators vanish first", "prey_first": "prey vanish first"}
INDEX = {"prey_first": "31", "predators_first": "32"}


def symbol(name: str) -> str:
    return f"${name[0]}_{name[1]}$"


def projections(paths: pd.DataFrame, offsets: dict[tuple[str, str], tuple[float, float]]) -> Figure:
    """The xy and momentum projections of instantons. `offsets` places labels by (axis, fixed point)."""
    figure, axes = panels(2, height=2.8)
    alone: Style = {"linestyle": "-"} if paths.route.nunique() == 1 else {}
    for ax, (u, v) in zip(axes, (("x", "y"), ("px", "py")), strict=True):
        for route, path in paths.groupby("route", sort=False):
            chain = [path.start.iloc[0], *path.end.unique()]
            ax.plot(
                path[u], path[v], label="".join(map(symbol, chain)).replace("$$", ""), **ROUTES[route] | alone
            )
        ax.margins(0.1)
        ends: dict[str, pd.Series] = {}
        for (route, start, end), leg in paths.groupby(["route", "start", "end"], sort=False):
            arrows(
                ax,
                leg[u],
                leg[v],
                (0.45, 0.8) if route == "prey_first" else (0.75,),
                color=ROUTES[route]["color"],
            )
            ends |= {start: leg.iloc[0], end: leg.iloc[-1]}
        for name, row in ends.items():
            mark(ax, row[u], row[v], symbol(name), offsets.get((u, name), (8, 7)))
    axes[0].set(xlabel="$x$", ylabel="$y$")
    axes[1].set(xlabel="$p_x$", ylabel="$p_y$")
    title = parameters(paths, "a", "b", "Gamma")
    handles, labels = axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=2, title=title)
    return figure


def action_curves(ax: Axes, rows: pd.DataFrame) -> None:
    """S31 and S32 against delta, with a dot at each computed point."""
    for route, index in INDEX.items():
        style = ROUTES[route] | {"marker": ".", "markersize": 2.5}
        ax.plot(rows.delta, rows[f"S{index}"], label=f"$S_{{{index}}}$", **style)


def special_points(ax: Axes, rows: pd.DataFrame) -> None:
    """Mark where the least action is not that of a direct orbit of the route's own."""
    for points, style in (
        (rows[rows.chain31.str.count(" ") > 1], CHAIN),
        (rows[rows.chain32 == rows.chain31], MERGED),
    ):
        if len(points):
            ax.plot(points.delta, points.S31, **style)


def actions_panel(ax: Axes, rows: pd.DataFrame) -> None:
    """S31 and S32 over the whole range of delta, and S21."""
    action_curves(ax, rows)
    s21 = rows.S21_formula.iloc[0]
    ax.plot(0, s21, "D", color=BLACK, clip_on=False, zorder=4, label="$S_{21}$, Eq. 30")
    ax.set(xlabel=r"$\delta$", xlim=(0, 1), ylim=(0, 1.08 * s21))


def actions_legend(figure: Figure) -> None:
    """One legend for all the panels, since each has only some kinds of point."""
    lines = [line for ax in figure.axes for panel in (ax, *ax.child_axes) for line in panel.lines]
    entries = {line.get_label(): line for line in lines if not str(line.get_label()).startswith("_")}
    figure.legend(handles=entries.values(), loc="outside upper center", ncols=len(entries), columnspacing=1.2)
