"""Fig. 7: the probability of extinction without a catastrophe."""

import pandas as pd
from matplotlib.figure import Figure

from fadeout.io.plotting import EXACT, inset, panels
from fadeout.papers.assaf2009.drawing import RISK
from fadeout.papers.drawing import parameters


def draw(histories: pd.DataFrame) -> Figure:
    figure, (ax,) = panels(height=2.7)
    span = 0, histories.time.max()
    ax.plot(histories.time, histories.P0, **EXACT)
    ax.set(xlabel="$t$", ylabel=RISK, title=parameters(histories, "N", "B"), xlim=span, ylim=(0, 1.03))
    small = inset(ax, (0.52, 0.2, 0.43, 0.42), x="$t$", y=r"$\ln(1 - \mathcal{P}_0)$")
    small.plot(histories.time, histories.ln_survival, **EXACT)
    small.set(xlim=span, ylim=(None, 0))
    for axes in ax, small:
        axes.ticklabel_format(useMathText=True)
    return figure
