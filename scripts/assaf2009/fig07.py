"""Fig. 7: the probability of extinction without a catastrophe."""

import pandas as pd
from matplotlib.figure import Figure

from fadeout.papers.assaf2009.drawing import RISK
from fadeout.papers.drawing import parameters
from fadeout.plotting import EXACT, panels


def draw(histories: pd.DataFrame) -> Figure:
    figure, (ax,) = panels(height=2.7)
    span = 0, histories.time.max()
    ax.plot(histories.time, histories.P0, **EXACT)
    ax.set(xlabel="$t$", ylabel=RISK, title=parameters(histories, "N", "B"), xlim=span, ylim=(0, 1.03))
    inset = ax.inset_axes((0.52, 0.2, 0.43, 0.42))
    inset.plot(histories.time, histories.ln_survival, **EXACT)
    inset.set(xlim=span, ylim=(None, 0))
    inset.set_xlabel("$t$", fontsize=8, labelpad=0)
    inset.set_ylabel(r"$\ln(1 - \mathcal{P}_0)$", fontsize=8, labelpad=1)
    inset.tick_params(labelsize=7)
    inset.xaxis.get_offset_text().set_fontsize(7)
    for axes in ax, inset:
        axes.ticklabel_format(useMathText=True)
    return figure
