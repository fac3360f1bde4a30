"""The action under a periodic birth rate, between its two limits, and its fall under weak forcing."""

import pandas as pd
from matplotlib.figure import Figure

from fadeout.io.plotting import BLACK, WKB, line, marker, panels
from fadeout.papers.assaf2009.drawing import DOTS


def draw(seasons: pd.DataFrame, seasons_exact: pd.DataFrame, seasons_limits: pd.DataFrame) -> Figure:
    figure, (actions, falls) = panels(2, height=2.9)
    strong, weak = (seasons[seasons.case == case].sort_values("year") for case in ("strong", "weak"))
    limits = seasons_limits.groupby("case").action.first() / seasons.N.iloc[0]
    for index, (case, label) in enumerate({"averaged": "averaged rates", "worst": "worst season"}.items(), 2):
        actions.axhline(limits[case], label=label, **line(index))
    actions.plot(strong.year, strong.action, label="instanton", **WKB | DOTS)
    actions.plot(
        seasons_exact.year, seasons_exact.exponent, label="master equation", **marker(0) | {"color": BLACK}
    )
    actions.set(ylabel="$S/N$", title=rf"$B = {strong.B.iloc[0]:g}$, $\Delta B = {strong.dB.iloc[0]:g}$")

    linear = seasons_limits[seasons_limits.case == "averaged"]
    falls.plot(linear.year, linear.response, label="logarithmic susceptibility", **line(0))
    fall = (limits["averaged"] - weak.action) / weak.dB
    falls.plot(weak.year, fall, label="instanton", **marker(1) | {"color": WKB["color"]})
    falls.set(ylabel=r"$(S_0 - S)/(N \Delta B)$", title=rf"$\Delta B = {weak.dB.iloc[0]:g}$")
    for ax in actions, falls:
        ax.set(xscale="log", xlabel="period")
    actions.legend(loc=(0.02, 0.1))
    falls.legend(loc="lower right")
    return figure
