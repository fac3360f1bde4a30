"""The two actions in the modified models, and for a slightly above b."""

import pandas as pd
from matplotlib.figure import Figure

from fadeout.io.plotting import panels
from fadeout.papers.drawing import parameters
from fadeout.papers.gottesman2012.drawing import actions_legend, actions_panel, special_points

CASES = {"breeding": (r"$F \to 2F$, ", "ad"), "twins": (r"$F + R \to 3F$, ", "a"), "slight": ("", "ab")}


def draw(variant_actions: pd.DataFrame) -> Figure:
    figure, axes = panels(3)
    for ax, (case, (title, names)) in zip(axes, CASES.items(), strict=True):
        rows = variant_actions[variant_actions.case == case]
        actions_panel(ax, rows)
        special_points(ax, rows)
        ax.set_title(title + parameters(rows, *names), loc="right")
    axes[0].set_ylabel("action")
    actions_legend(figure)
    return figure
