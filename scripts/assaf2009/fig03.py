"""Fig. 3: instantons of the Gaussian catastrophe, between the two bounds."""

import pandas as pd
from matplotlib.figure import Figure

from fadeout.io.plotting import BLACK, GUIDE, arrows, line, mark, panels
from fadeout.papers.assaf2009.drawing import curves, plane
from fadeout.papers.drawing import parameters

BOUNDS = {
    "upper": ("no catastrophe", GUIDE | {"color": BLACK}),
    "lower": (r"births at $B - \Delta B$", GUIDE),
}


def draw(paths: pd.DataFrame, constant: pd.DataFrame) -> Figure:
    figure, (ax,) = panels(height=3.3)
    calm = curves(constant[constant.case == "upper"])
    left, top = calm["F"].p.iloc[0], calm["M"].q.iloc[0]
    plane(ax, left, top)
    for index, (width, path) in enumerate(paths.groupby("T")):
        style = line(index) | {"linestyle": "-"}
        ax.plot(path.p, path.q, label=f"{index + 1}: $T = {width:g}$", zorder=3, **style)
        arrows(ax, path.p, path.q, (0.42,), color=style["color"])
        spot = path.loc[(path.p - 0.52 * left).abs().idxmin()]
        ax.annotate(
            str(index + 1), (spot.p, spot.q), (-6, 3), textcoords="offset points", color=style["color"]
        )
    for case, (label, style) in BOUNDS.items():
        bound = curves(constant[constant.case == case])["instanton"]
        ax.plot(bound.p, bound.q, label=label, **style)
    mark(ax, 0, top, "$M$", (9, 0))
    mark(ax, left, 0, "$F$", (-6, -8))
    ax.set_title(parameters(paths, "N", "B", "dB"))
    figure.legend(loc="outside upper center", ncols=2)
    return figure
