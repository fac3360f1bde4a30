"""Fig. 7: the two actions against delta, with an inset where they meet."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fadeout.io.plotting import BAND, BLACK, FORMULA, frame, inset, panels
from fadeout.papers.drawing import parameters
from fadeout.papers.gottesman2012.drawing import action_curves, actions_legend, actions_panel, special_points

CORNER = 0.55, 0.57, 0.41, 0.38


def draw(actions: pd.DataFrame) -> Figure:
    figure, axes = panels(actions.a.nunique(), height=3.0)
    for ax, (_, rows) in zip(axes, actions.groupby("a", sort=False), strict=True):
        actions_panel(ax, rows)
        near = rows[rows.delta < 0.4]
        ax.plot(near.delta, near.S32_formula, label="$S_{32}$, Eq. 33", **FORMULA)
        ax.set(ylabel="action", title=parameters(rows, "a", "b"))
        merged = rows[rows.chain32 == rows.chain31]
        if len(merged):
            gap(ax, rows[rows.delta > merged.delta.min() - 0.1], merged)
        elif (rows.delta > 0.76).sum() > 1:
            enlargement(ax, rows[rows.delta > 0.76])
    actions_legend(figure)
    return figure


def enlargement(ax: Axes, rows: pd.DataFrame) -> None:
    small = inset(ax, CORNER, x=r"$\delta$", y="action")
    action_curves(small, rows)
    special_points(small, rows)
    small.set_ylim(bottom=0)
    frame(ax, small)


def gap(ax: Axes, rows: pd.DataFrame, merged: pd.DataFrame) -> None:
    """Equal actions would hide each other at any scale, so this inset shows their difference."""
    small = inset(ax, CORNER, x=r"$\delta$", y="$S_{31} - S_{32}$")
    small.plot(rows.delta, rows.S31 - rows.S32, ".-", color=BLACK, linewidth=0.7, markersize=2)
    small.axvspan(merged.delta.min(), merged.delta.max(), **BAND | {"alpha": 0.15})
    middle = (merged.delta.min() + merged.delta.max()) / 2
    small.text(
        middle,
        0.55,
        "one path:\n$S_{32} = S_{31}$",
        transform=small.get_xaxis_transform(),
        ha="center",
        fontsize=8,
    )
    small.margins(y=0.12)
    small.locator_params(nbins=5)
