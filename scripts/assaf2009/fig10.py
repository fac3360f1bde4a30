"""Fig. 10: the rise in the risk against the action, for the step."""

import math

import pandas as pd
from matplotlib.figure import Figure

from fadeout.io.plotting import BAND, WKB, line, panels
from fadeout.papers.assaf2009 import formulas
from fadeout.papers.assaf2009.drawing import comparison
from fadeout.papers.drawing import parameters

ACTIONS = {
    "action_formula": ("Eq. 37", WKB),
    "action_steady": ("Eq. 44,\n$S_0 = n_s^2/2N$", line(2)),
    "action_weak": ("Eq. 44,\n$S_0$ from Eq. 17", line(0) | {"linestyle": line(1)["linestyle"]}),
}


def draw(step: pd.DataFrame) -> Figure:
    figure, axes = panels(2, step.N.nunique(), height=2.4)
    for index, (size, rows) in enumerate(step.groupby("N", sort=False)):
        values, ratios = pair = axes[2 * index : 2 * index + 2]
        rows = rows.assign(ln_increase=rows.ln_rise_early).sort_values("T")
        # The actions differ by too little to tell apart except as ratios, so the left keeps the paper's own.
        comparison(pair, rows, ACTIONS, beside=["action_weak"])
        values.set_title(parameters(rows, "N", "B"))
        left, right = rows["T"].min() / 1.6, rows["T"].max() * 1.2
        ratios.set(xlim=(left, right), xscale="log")
        calm = formulas.action(size, rows.B.iloc[0])
        for ends in (left, max(1 / calm, left)), (min(math.log(calm), right), right):
            ratios.axvspan(*ends, **BAND)
        last = rows.iloc[-1]
        for column, (label, style) in ACTIONS.items():
            end = right, -last.ln_increase / last[column]
            ratios.annotate(
                label, end, (4, 0), textcoords="offset points", va="center", color=style["color"], fontsize=8
            )
    handles, labels = axes[0].get_legend_handles_labels()
    axes[0].legend(handles, [label.replace("\n", " ") for label in labels], loc="lower right")
    return figure
