"""Fig. 2: x^(m-1) (1 - x) and its maxima."""

import pandas as pd
from matplotlib.figure import Figure

from fadeout.io.plotting import line, panels


def draw(curves: pd.DataFrame) -> Figure:
    figure, (ax,) = panels()
    for index, (m, curve) in enumerate(curves.groupby("m")):
        ax.plot(curve.x, curve.y, label=f"$m = {m}$", **line(index))
        ax.plot(curve.x_max.iloc[0], curve.y_max.iloc[0], "o", color=line(index)["color"], markersize=4.5)
    ax.set(xlabel="$x$", ylabel="$y = x^{m-1}(1-x)$", xlim=(0, 1), ylim=(0, 1.35 * curves.y.max()))
    ax.legend(loc="upper center", ncols=2)
    return figure
