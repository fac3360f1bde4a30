"""Fig. 10: the rise in the risk against the action, for the step."""

import pandas as pd
from matplotlib.figure import Figure

from fadeout.papers.assaf2009.drawing import comparison
from fadeout.papers.drawing import parameters
from fadeout.plotting import FORMULA, WKB, line, panels

ACTIONS = {
    "action": ("numerical instanton", WKB | {"marker": "o", "linestyle": "none", "markerfacecolor": "white"}),
    "action_formula": ("Eq. 37", FORMULA | {"zorder": 1}),
    "action_weak": ("Eq. 44 with $S_0$ from Eq. 17", line(0) | {"linestyle": (0, (5, 2))}),
    "action_mixed": ("Eq. 44 with $S_0$ from Eq. 16", line(2)),
}


def draw(step: pd.DataFrame) -> Figure:
    figure, axes = panels(2, step.N.nunique(), height=2.6)
    for index, (_, rows) in enumerate(step.groupby("N", sort=False)):
        comparison(axes[2 * index : 2 * index + 2], rows, ACTIONS)
        axes[2 * index].set_title(parameters(rows, "N", "B"))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure
