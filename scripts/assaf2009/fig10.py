"""Fig. 10: the rise in the risk against the action, for the step."""

import math

import pandas as pd
from matplotlib.figure import Figure

from fadeout.io.plotting import BAND, WKB, line, marker, panels
from fadeout.papers.assaf2009 import formulas
from fadeout.papers.assaf2009.drawing import comparison
from fadeout.papers.drawing import parameters

ACTIONS = {
    "action_formula": ("Eq. 37", WKB | {"linewidth": 0.8}),
    "action": ("numerical instanton", marker(0) | {"color": WKB["color"], "markersize": 3}),
    "action_weak": ("Eq. 44, $S_0$ from Eq. 17", line(0) | {"linestyle": line(1)["linestyle"]}),
    "action_mixed": ("Eq. 44, $S_0$ from Eq. 16", line(2)),
    "action_steady": ("Eq. 44, $S_0 = n_s^2/2N$", line(3) | {"linewidth": 1.5}),
}


def draw(step: pd.DataFrame) -> Figure:
    figure, axes = panels(2, step.N.nunique(), height=2.7)
    for index, (size, rows) in enumerate(step.groupby("N", sort=False)):
        values, ratios = pair = axes[2 * index : 2 * index + 2]
        # The actions differ by too little to tell apart except as ratios, so the left keeps the paper's two.
        comparison(pair, rows.assign(ln_increase=rows.ln_rise), ACTIONS, beside=["action_weak"])
        values.set_title(parameters(rows, "N", "B"))
        left, right = rows["T"].min() / 1.6, rows["T"].max() * 1.2
        ratios.set(xlim=(left, right), xscale="log")
        calm = formulas.action(size, rows.B.iloc[0])
        for ends in (left, max(1 / calm, left)), (min(math.log(calm), right), right):
            ratios.axvspan(*ends, label="outside Eq. 49", **BAND)
    entries = {
        label: handle
        for ax in axes[:2]
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=4, columnspacing=1.2)
    return figure
