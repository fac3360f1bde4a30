"""Fig. 11: catastrophes after which the birth rate is lower, or higher, than before."""

import pandas as pd
from matplotlib.figure import Figure

from fadeout.io.plotting import BLUE, EXACT, GUIDE, mark, panels
from fadeout.papers.assaf2009.drawing import curves, plane, segments


def draw(responses: pd.DataFrame, paths: pd.DataFrame) -> Figure:
    figure, axes = panels(2, 2, height=2.3, height_ratios=[1, 1.9])
    for above, below, (later, profile) in zip(axes[:2], axes[2:], responses.groupby("B2"), strict=True):
        earlier, duration = profile.B.iloc[0], profile["T"].iloc[0]
        above.plot(profile.time, profile.birth_rate, **EXACT)
        above.set(xlabel="$t$", ylabel="birth rate", title=f"$B_1 = {earlier:g}$, $B_2 = {later:g}$")
        above.set(xlim=(-duration, 2 * duration), ylim=(-0.2, 1.15 * responses.birth_rate.max()))
        above.set_xticks([0, duration], ["$0$", "$T$"])

        parts = curves(paths[later == paths.B2])
        first, second = parts["line"], parts["line2"]
        plane(below, paths.p.min(), paths.q.max())
        segments(below, parts)
        below.plot(first.p, first.q, label="Eq. 14, $B_1$", zorder=1, **GUIDE)
        below.plot(
            second.p, second.q, label="Eq. 14, $B_2$", zorder=1, color=BLUE, linestyle="-.", linewidth=0.8
        )
        mark(below, 0, first.q.max(), "$M$", (9, 0))
        mark(below, second.p.min(), 0, "$F$", (0, -9))
    axes[2].legend(loc="upper left")
    return figure
